//! The flat Tcl that ns-2's generators write. It is split into words, and never run.

use anyhow::{Context, Result, anyhow, ensure};

use super::{content, number, quoted};

/// Calls `handle` with the words of each command, and with its time if `$ns at` schedules it.
///
/// Commands that change neither movement nor traffic are skipped.
pub(super) fn each_command(
    text: &str,
    mut handle: impl FnMut(Option<f64>, &[&str]) -> Result<()>,
) -> Result<()> {
    for (line_number, line) in content(text) {
        let mut commands = line.split(';').map(str::trim).take_while(|c| !c.starts_with('#'));
        commands
            .try_for_each(|command| split(command, &mut handle))
            .with_context(|| format!("line {line_number}"))?;
    }
    Ok(())
}

fn split(command: &str, handle: &mut impl FnMut(Option<f64>, &[&str]) -> Result<()>) -> Result<()> {
    let closed = command.matches('"').count().is_multiple_of(2);
    ensure!(closed, "a quote is not closed; see whether the file was cut short");
    let words = command.split(|c: char| c.is_whitespace() || "\"{}[]\\".contains(c));
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    let (time, words) = match words.as_slice() {
        [_, "at", time, words @ ..] => (Some(number(time)?), words),
        words => (None, words),
    };
    ensure!(time.is_none_or(|time| time >= 0.0), "the time is negative; times count from 0");
    match words {
        [] | ["puts", ..] | [_, _, "God", ..] | [_, "set-dist", ..] | [_, "random-motion", "0"] => {
            Ok(())
        }
        [_, "color" | "label" | "shape" | "initial_node_pos" | "trace-annotate", ..] => Ok(()),
        words => handle(time, words),
    }
}

/// The 7 of `$node_(7)` or `$n7`.
pub(super) fn node_index(word: &str) -> Result<usize> {
    let digits = word.strip_prefix('$').map(|name| {
        name.trim_start_matches(|c: char| c.is_alphabetic() || "_(".contains(c))
            .trim_end_matches(')')
    });
    let index = digits.and_then(|digits| digits.parse::<u32>().ok()).map(|index| index as usize);
    index.ok_or_else(|| anyhow!("{} is not a node; write it like $node_(7)", quoted(word)))
}

/// The error for a command that a file of this `kind` cannot hold.
pub(super) fn unknown(words: &[&str], kind: &str) -> anyhow::Error {
    let command = quoted(&words.join(" "));
    anyhow!("{command} is no {kind} command, and Tcl is never run; correct or remove it")
}
