//! A tutorial as a list of steps, read from the code blocks of its Markdown.
//!
//! | block | step |
//! |---|---|
//! | `console` | Commands after `$ `, each followed by its output. `...` stands for more output. |
//! | `diff` | Lines to add to the file that the text before the block names last. |
//! | `toml`, `rust`, `conf` | The content of the file that the text before the block names last. |
//! | `sh radio` | Commands that need a physical radio. They are the only ones that are not run. |
//! | no language | A drawing. |

use std::path::Path;

use markdown::ParseOptions;
use markdown::mdast::Node;

/// Something that a tutorial tells its reader to do.
#[derive(Debug, PartialEq)]
pub enum Step {
    Run { command: String, shown: Vec<String> },
    Save { path: String, content: String },
    Insert { path: String, after: String, line: String },
    OnRadio(String),
}

/// The steps of a page in `docs/`.
pub fn steps_of(page: &str) -> Vec<Step> {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("docs").join(page);
    parse(&std::fs::read_to_string(path).unwrap())
}

/// The elements of a Markdown text, in the order of reading.
pub fn elements(markdown: &str) -> Vec<Node> {
    let mut pending = vec![markdown::to_mdast(markdown, &ParseOptions::gfm()).unwrap()];
    let mut elements = Vec::new();
    while let Some(element) = pending.pop() {
        pending.extend(element.children().into_iter().flatten().rev().cloned());
        elements.push(element);
    }
    elements
}

fn parse(markdown: &str) -> Vec<Step> {
    let (mut steps, mut last_named) = (Vec::new(), String::new());
    for element in elements(markdown) {
        match element {
            Node::InlineCode(name) => last_named = name.value,
            Node::Code(code) => {
                let language: Vec<_> = code.lang.into_iter().chain(code.meta).collect();
                steps.extend(block(&language.join(" "), &(code.value + "\n"), &last_named));
            }
            _ => {}
        }
    }
    steps
}

fn block(language: &str, text: &str, path: &str) -> Vec<Step> {
    match language {
        "" => Vec::new(),
        "console" => commands(text),
        "diff" => insertions(text, path),
        "toml" | "rust" | "conf" => vec![Step::Save { path: path.into(), content: text.into() }],
        "sh radio" => text.lines().map(|line| Step::OnRadio(line.into())).collect(),
        _ => panic!("a block of {language} would be neither run nor saved:\n{text}"),
    }
}

/// An indented line straight after a command continues it.
fn commands(text: &str) -> Vec<Step> {
    let mut steps = Vec::new();
    for line in text.lines() {
        match (line.strip_prefix("$ "), steps.last_mut()) {
            (Some(command), _) => steps.push(Step::Run { command: command.into(), shown: vec![] }),
            (None, Some(Step::Run { command, shown })) => {
                if shown.is_empty() && line.starts_with("  ") {
                    *command += &format!("\n{line}");
                } else if !["", "..."].contains(&line) {
                    shown.push(line.into());
                }
            }
            (None, _) => panic!("{line:?} follows no command"),
        }
    }
    steps
}

/// Each added line goes after the line that the block shows above it.
fn insertions(text: &str, path: &str) -> Vec<Step> {
    assert!(text.lines().all(|line| line.starts_with([' ', '+', '@'])), "lines can only be added");
    let pairs = text.lines().zip(text.lines().skip(1));
    pairs
        .filter_map(|(above, line)| {
            let line = line.strip_prefix('+')?.into();
            Some(Step::Insert { path: path.into(), after: above[1..].into(), line })
        })
        .collect()
}

/// Whether `output` has the `shown` lines in order, each with its words in order.
///
/// Times and counters vary, so any number matches any other, but an address must be the same.
/// Each tutorial's test checks the numbers that its text speaks of.
pub fn shows(output: &str, shown: &[String]) -> bool {
    let mut lines = output.lines().map(words);
    shown.iter().map(|line| words(line)).all(|wanted| {
        lines.any(|line| {
            let mut line = line.iter();
            wanted.iter().all(|word| line.any(|it| it == word))
        })
    })
}

/// The words of a line with `#` for each number, less the notes on a mean: `±0.2` and `(n=4)`.
fn words(line: &str) -> Vec<String> {
    let in_number = |byte: &u8| byte.is_ascii_digit() || *byte == b'.';
    let mask = |word: &str| {
        // A table has a dash for a figure that a run has not produced.
        let word = if word == "-" { "0" } else { word };
        let runs = word.as_bytes().chunk_by(|a, b| in_number(a) == in_number(b));
        let runs = runs.map(|run| std::str::from_utf8(run).unwrap());
        runs.map(|run| if in_number(&run.as_bytes()[0]) && is_number(run) { "#" } else { run })
            .collect()
    };
    let is_note = |word: &&str| word.starts_with('±') || word.starts_with("(n=");
    line.split_whitespace().filter(|word| !is_note(word)).map(mask).collect()
}

fn is_number(text: &str) -> bool {
    text.parse::<f64>().is_ok()
}

#[test]
fn output_may_differ_in_numbers_but_not_in_words_addresses_or_order() {
    let shown = ["via 10.77.0.2 time=1.5 ms".to_owned(), "done".to_owned()];
    assert!(shows("first\nvia  10.77.0.2 time=20 ms (DUP!)\ndone", &shown));
    assert!(!shows("via 10.77.0.3 time=1.5 ms\ndone", &shown));
    assert!(!shows("via 10.77.0.2 time=1.5 s\ndone", &shown));
    assert!(!shows("done\nvia 10.77.0.2 time=1.5 ms", &shown));
}

#[test]
#[should_panic(expected = "neither run nor saved")]
fn no_block_of_commands_is_skipped_silently() {
    parse("```sh\ntrue\n```");
}
