//! The flat Tcl that ns-2's generators write. It is split into words, and never run.

use std::borrow::Cow;

use anyhow::{Context, Result, anyhow, ensure};

use super::{content, number, quoted};
use crate::text::CURLY_QUOTES;

/// Calls `handle` with the words of each command, and with its time if `$ns at` schedules it.
///
/// Commands that change neither movement nor traffic are skipped.
pub(super) fn each_command(
    text: &str,
    mut handle: impl FnMut(Option<f64>, &[&str]) -> Result<()>,
) -> Result<()> {
    let mut script = Script::default();
    for (line_number, line) in joined_lines(text) {
        let commands = line.split(';').map(str::trim).take_while(|c| !c.starts_with('#'));
        let quotes: usize = commands.clone().map(|command| command.matches('"').count()).sum();
        ensure!(
            quotes.is_multiple_of(2),
            "line {line_number}: a quote is not closed; see whether the file was cut short"
        );
        for command in commands {
            let words: Vec<_> = words(command).collect();
            (script.schedule(line_number, command, &words))
                .and_then(|(time, words)| dispatch(command, time, words, &mut handle))
                .with_context(|| format!("line {line_number}"))?;
        }
    }
    ensure!(
        script.braces == 0,
        "line {}: a brace is not closed; see whether the file was cut short",
        script.line
    );
    Ok(())
}

/// The lines with content. One that ends in a backslash goes on in the next.
fn joined_lines(text: &str) -> impl Iterator<Item = (usize, Cow<'_, str>)> {
    let mut lines = content(text);
    std::iter::from_fn(move || {
        let (number, first) = lines.next()?;
        let mut line = Cow::from(first);
        while line.ends_with('\\')
            && let Some((_, next)) = lines.next()
        {
            line.to_mut().extend([" ", next]);
        }
        Some((number, line))
    })
}

/// The quotes or braces that are open. All the commands within them share the time of their `at`.
#[derive(Default)]
struct Script {
    /// The line on which it starts.
    line: usize,
    time: Option<f64>,
    braces: usize,
    is_quoted: bool,
}

impl Script {
    /// Takes the next command, and gives its time and the words after that.
    fn schedule<'a>(
        &mut self,
        line: usize,
        command: &str,
        words: &'a [&'a str],
    ) -> Result<(Option<f64>, &'a [&'a str])> {
        let is_within = self.braces > 0 || self.is_quoted;
        if !is_within {
            (self.line, self.time) = (line, None);
        }
        for byte in command.bytes() {
            match byte {
                b'"' => self.is_quoted = !self.is_quoted,
                b'{' if !self.is_quoted => self.braces += 1,
                b'}' if !self.is_quoted => self.braces = self.braces.saturating_sub(1),
                _ => {}
            }
        }
        let [_, "at", time, words @ ..] = words else { return Ok((self.time, words)) };
        ensure!(
            !is_within,
            "this `at` is within the command of line {}; end that one first",
            self.line
        );
        ensure!(
            !words.is_empty() || command.contains(['"', '{']),
            "`at` has no command; put that on the same line"
        );
        self.time = Some(number(time)?);
        Ok((self.time, words))
    }
}

fn dispatch(
    command: &str,
    time: Option<f64>,
    words: &[&str],
    handle: &mut impl FnMut(Option<f64>, &[&str]) -> Result<()>,
) -> Result<()> {
    ensure!(time.is_none_or(|time| time >= 0.0), "the time is negative; times count from 0");
    match words {
        [] | ["puts", ..] | [_, _, "God", ..] | [_, "set-dist", ..] | [_, "random-motion", "0"] => {
            Ok(())
        }
        [_, "color" | "label" | "shape" | "initial_node_pos" | "trace-annotate", ..] => Ok(()),
        words => handle(time, words).map_err(|error| match command.contains(CURLY_QUOTES) {
            true => anyhow!("the line has curly quotes; type plain ones in their place"),
            false => error,
        }),
    }
}

/// The words of a command, without its quotes and brackets.
pub(super) fn words(command: &str) -> impl Iterator<Item = &str> {
    let words = command.split(|c: char| c.is_whitespace() || "\"{}[]\\".contains(c));
    words.filter(|word| !word.is_empty())
}

/// The name of the array and the index: `node_` and 7 for `$node_(7)`, and `n` and 7 for `$n7`.
pub(super) fn node(word: &str) -> Result<(&str, usize)> {
    let parts = word.strip_prefix('$').and_then(|name| {
        let digits = name.trim_start_matches(|c: char| c.is_alphabetic() || "_(".contains(c));
        let array = name[..name.len() - digits.len()].trim_end_matches('(');
        Some((array, digits.trim_end_matches(')').parse::<u32>().ok()? as usize))
    });
    parts.ok_or_else(|| anyhow!("{} is not a node; write it like $node_(7)", quoted(word)))
}

/// The error for a command that a file of this `kind` cannot hold.
pub(super) fn unknown(words: &[&str], kind: &str) -> anyhow::Error {
    let command = quoted(&words.join(" "));
    let cure = match words {
        [vehicle, "start" | "stop"] if vehicle.starts_with("$g(") => {
            "keep SUMO's activity in a file of its own, and give that as `activity`"
        }
        [_, "setdest", _, _, _] | [_, "set", "X_" | "Y_" | "Z_", _] => {
            "give movement and traffic as two files"
        }
        [_, verb, ..] if is_miscased(verb) || words.get(2).is_some_and(|it| is_miscased(it)) => {
            "mind its letter case"
        }
        [class, "set", _, _] if class.contains('/') => "set this on each object, and not its class",
        _ => "correct or remove it",
    };
    anyhow!("{command} is no {kind} command, and Tcl is never run; {cure}")
}

/// Whether a word is a known one in another letter case.
fn is_miscased(word: &str) -> bool {
    let known = ["at", "set", "setdest", "X_", "Y_", "Z_", "new", "start", "stop", "connect"];
    known.iter().any(|&known| word != known && word.eq_ignore_ascii_case(known))
}
