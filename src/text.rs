//! The one place where files that users write become text, and TOML becomes values.

use std::fmt;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use anyhow::{Result, anyhow, bail};
use serde::de::DeserializeOwned;

/// What word processors make of quotes.
pub(crate) const CURLY_QUOTES: [char; 5] =
    ['\u{2018}', '\u{2019}', '\u{201c}', '\u{201d}', '\u{201e}'];
/// The characters that take no room, and that copying from a web page can bring along.
const ZERO_WIDTH: [char; 3] = ['\u{200b}', '\u{2060}', '\u{feff}'];

/// Reads a whole file, refusing one of more than `limit` bytes.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| anyhow!("cannot read {}: {error}; check the path", path.display()))?;
    if bytes.len() as u64 > limit {
        bail!("{} is larger than the limit of {} MiB", path.display(), limit >> 20);
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
///
/// Bytes of a legacy code page become U+FFFD, which is harmless in a comment.
pub fn decode(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => from_utf16(bytes, u16::from_be_bytes).into(),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => from_utf16(bytes, u16::from_le_bytes).into(),
        _ => String::from_utf8_lossy(bytes),
    };
    let text = text.strip_prefix('\u{feff}').unwrap_or(&text);
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text.into() }
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, odd_byte) = bytes.as_chunks();
    let replacement = odd_byte.first().map(|_| char::REPLACEMENT_CHARACTER as u16);
    let units: Vec<_> = pairs.iter().copied().map(unit).chain(replacement).collect();
    String::from_utf16_lossy(&units)
}

/// Refuses [decoded](decode) text that was in a legacy code page, if more than a comment is garbled.
pub fn check_encoding(text: &str) -> Result<()> {
    let is_garbled = |line: &str| {
        let code = line.split_once(" #").or(line.split_once("\t#")).map_or(line, |(code, _)| code);
        !code.trim_start().starts_with('#') && code.contains(char::REPLACEMENT_CHARACTER)
    };
    match text.lines().position(is_garbled) {
        Some(place) => bail!("line {}: the text is not UTF-8; save the file as UTF-8", place + 1),
        None => Ok(()),
    }
}

/// Parses TOML. An error is one line that starts with the line number.
pub fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| toml_error(text, error.span(), &error))
}

/// An error in the TOML `text` as one line, which starts with the line number of `span`.
pub fn toml_error(
    text: &str,
    span: Option<Range<usize>>,
    error: &toml::de::Error,
) -> anyhow::Error {
    TomlError::new(error).at(text, span).into()
}

/// The cause of a TOML error in one line, with the likely spelling of an unknown key.
pub fn describe_toml_error(error: &toml::de::Error) -> String {
    TomlError::new(error).to_string()
}

/// A mistake in a TOML file. It is shown as `line 3: CAUSE; ADVICE`.
#[derive(Debug)]
pub(crate) struct TomlError {
    line: Option<usize>,
    cause: String,
    advice: Option<String>,
}

impl TomlError {
    /// Puts the parser's error in a user's words, with advice where there is some to give.
    pub fn new(error: &toml::de::Error) -> TomlError {
        let message = error.message().trim().replace('\n', "; ");
        let (cause, advice) = match explain(&message) {
            Some((cause, advice)) => (cause, Some(advice)),
            None => (message, None),
        };
        TomlError { line: None, cause, advice }
    }

    /// Names the line of `text` on which `span` starts.
    pub fn at(self, text: &str, span: Option<Range<usize>>) -> TomlError {
        let line = span.map(|span| line_at(text, span.start));
        let mut lines = text.trim_start_matches('\u{feff}').lines();
        let words = line.and_then(|line| lines.nth(line.checked_sub(1)?)).unwrap_or("");
        let is_odd = |it: &char| {
            !it.is_ascii()
                && (it.is_whitespace() || CURLY_QUOTES.contains(it) || ZERO_WIDTH.contains(it))
        };
        let Some(odd) = unquoted(words).find(is_odd) else { return TomlError { line, ..self } };
        let (kind, plain) = match odd {
            '\u{a0}' | '\u{202f}' => ("no-break", "space"),
            _ if ZERO_WIDTH.contains(&odd) => ("zero-width", "space"),
            _ if odd.is_whitespace() => ("special", "space"),
            _ => ("curly", "quote"),
        };
        let cause = format!("the line has a {kind} {plain} (U+{:04X})", u32::from(odd));
        TomlError { line, cause, advice: Some(format!("type a plain {plain} in its place")) }
    }

    /// Gives this advice, unless the error has its own.
    #[cfg(any(test, feature = "lab"))]
    pub fn or_advise(self, advice: &str) -> TomlError {
        TomlError { advice: self.advice.or_else(|| Some(advice.into())), ..self }
    }
}

/// The characters of a line of TOML that are in neither a string nor a comment.
fn unquoted(line: &str) -> impl Iterator<Item = char> {
    let (mut quote, mut is_escaped) = (None, false);
    let is_bare = move |&character: &char| {
        match (quote, character) {
            _ if std::mem::take(&mut is_escaped) => {}
            (None, '"' | '\'') => quote = Some(character),
            (None, _) => return true,
            (Some('"'), '\\') => is_escaped = true,
            _ => quote = quote.filter(|&quote| quote != character),
        }
        false
    };
    line.chars().filter(is_bare).take_while(|&character| character != '#')
}

impl fmt::Display for TomlError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.cause)?;
        self.advice.iter().try_for_each(|advice| write!(f, "; {advice}"))
    }
}

impl std::error::Error for TomlError {}

/// The cause and the advice for a message of the parser or of serde, if it is of a known kind.
fn explain(message: &str) -> Option<(String, String)> {
    let (cause, advice) = if let Some(names) = message.strip_prefix("unknown field ") {
        return Some(explain_unknown_key(names));
    } else if let Some(key) = message.strip_prefix("missing field ") {
        (format!("{key} is missing"), "add it")
    } else if message.starts_with("invalid float") || message.starts_with("string values must be") {
        ("this is not a number".into(), "put text in quotes")
    } else if message.starts_with("key with no value") {
        ("key with no value".into(), "give `=` and a value, or start a title or comment with `#`")
    } else if message == "invalid socket address syntax" {
        ("this is no address with a port".into(), "write it like \"127.0.0.1:9654\"")
    } else {
        let (found, expected) = message.rsplit_once(", expected ")?;
        return Some((found.into(), format!("give {}", in_plain_words(expected))));
    };
    Some((cause, advice.into()))
}

/// `names` quotes the unknown key in backticks, and then each known one.
fn explain_unknown_key(names: &str) -> (String, String) {
    let mut names = names.split('`').skip(1).step_by(2);
    let key = names.next().unwrap_or_default();
    let known: Vec<_> = names.collect();
    let likeness = |name: &str| strsim::normalized_damerau_levenshtein(&key.to_lowercase(), name);
    let advice = match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(name) if likeness(name) > 0.6 => format!("did you mean `{name}`?"),
        _ => format!("the keys here are {}", known.join(", ")),
    };
    (format!("unknown key `{key}`"), advice)
}

/// Replaces the Rust type in serde's "invalid type: ..., expected u64".
fn in_plain_words(expected: &str) -> &str {
    match expected {
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" | "u64" | "usize" => "a whole number from 0 up",
        "i32" | "i64" => "a whole number",
        "f32" | "f64" => "a number",
        "a sequence" => "an array: [a, b] for values, [[name]] for tables",
        "path string" => "a file name in quotes",
        table if table.starts_with("struct ") || table == "a map" => "a table",
        other => other,
    }
}

/// The line, from 1, that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

/// A hardware address as `ip link` writes it.
pub fn hardware_address(bytes: &[u8; 6]) -> String {
    bytes.map(|byte| format!("{byte:02x}")).join(":")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn encodings_and_line_ends_change_nothing() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(bytes).collect()
        };
        for bytes in [
            "\u{feff}a é\r\nb\r".as_bytes().to_vec(),
            utf16("\u{feff}a é\nb\n", u16::to_le_bytes),
            utf16("\u{feff}a é\nb\n", u16::to_be_bytes),
            utf16("a é\r\nb\r\n", u16::to_le_bytes),
            utf16("a é\nb\n", u16::to_be_bytes),
        ] {
            assert_eq!(decode(&bytes), "a é\nb\n");
        }
    }

    #[test]
    fn general_advice_is_given_only_where_an_error_has_none() {
        let complaint = |text| {
            let error = toml::from_str::<toml::Table>(text).unwrap_err();
            TomlError::new(&error).at(text, error.span()).or_advise("correct it").to_string()
        };
        assert_eq!(complaint("a = 1\na = 2"), "line 2: duplicate key; correct it");
        assert_eq!(complaint("a = 1.2.3"), "line 1: this is not a number; put text in quotes");
    }

    #[test]
    fn half_a_character_is_marked() {
        assert_eq!(decode(b"a\0b"), "a\u{fffd}");
    }
}
