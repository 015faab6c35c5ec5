//! Rewrites the marked parts of a page of the manual.

use std::fs;

use anyhow::{Context, Result};

use crate::support::in_project;

/// Replaces what stands between `<!-- begin NAME -->` and `<!-- end NAME -->` in `docs/PAGE.md`.
pub fn fill(page: &str, name: &str, content: &str) -> Result<()> {
    let path = in_project(&format!("docs/{page}.md"));
    let text = fs::read_to_string(&path)?;
    let [begin, end] = ["begin", "end"].map(|edge| format!("<!-- {edge} {name} -->"));
    let lack = |mark: &str| format!("{} has no {mark}; put it back", path.display());
    let (before, rest) = text.split_once(&begin).with_context(|| lack(&begin))?;
    let (_, after) = rest.split_once(&end).with_context(|| lack(&end))?;
    Ok(fs::write(&path, format!("{before}{begin}\n\n{}\n\n{end}{after}", content.trim_end()))?)
}

/// A table in Markdown.
pub fn table(titles: &[impl AsRef<str>], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let titles: Vec<_> = titles.iter().map(AsRef::as_ref).collect();
    let head = format!("| {} |\n|{}\n", titles.join(" | "), "---|".repeat(titles.len()));
    rows.into_iter().fold(head, |text, row| text + &format!("| {} |\n", row.join(" | ")))
}
