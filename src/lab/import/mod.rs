//! Movement, traffic and topology files from other tools, recognised by their content.
//!
//! Start at [`Document::read`]. Each tool has one file here. `tcl` and `variables` are what the
//! ns-2 formats share, and `foreign` names the formats that are not read.

mod bonnmotion;
mod cbrgen;
mod document;
mod foreign;
mod loose;
mod setdest;
mod sumo;
mod tcl;
#[cfg(test)]
mod tests;
mod topology;
mod variables;

use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use flate2::read::MultiGzDecoder;

pub use bonnmotion::Parameters;
pub use cbrgen::{Cbr, Connection, Switch, Workload};
pub use document::Document;
pub(crate) use foreign::unrecognised;
pub use topology::Topology;
pub(crate) use variables::Variable;

use super::limits;
use super::mobility::Track;
use crate::text;

/// What a file holds.
#[derive(Clone, Debug, PartialEq)]
pub enum Import {
    /// Where each node is at each time.
    Movement(Movement),
    /// A model to draw movement from.
    Parameters(Parameters),
    /// Flows, and nodes switched off and on.
    Traffic(Workload),
    /// Nodes and links, without positions.
    Topology(Topology),
}

impl Import {
    /// How many nodes the file names or implies.
    pub fn node_count(&self) -> usize {
        match self {
            Import::Movement(movement) => movement.tracks.len(),
            Import::Parameters(parameters) => parameters.nodes,
            Import::Traffic(workload) => workload.node_count(),
            Import::Topology(topology) => topology.names.len(),
        }
    }
}

/// The tracks of a movement file.
#[derive(Clone, Debug, PartialEq)]
pub struct Movement {
    /// Each node's index in the file, which may have gaps, and its track. In order of index.
    pub tracks: Vec<(usize, Track)>,
    /// How long the movement lasts, in seconds.
    pub end: f64,
}

/// The kinds of plain text that can be imported. [`Document`] reads SUMO's XML too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// ns-2 movement, as setdest, BonnMotion and SUMO write it.
    Setdest,
    /// ns-2 traffic, as cbrgen writes it, or SUMO's activity file.
    Cbrgen,
    /// BonnMotion's `.movements`.
    BonnMotion,
    /// BonnMotion's `.params`.
    BonnMotionParameters,
    /// The JSON of meshnet-lab, NetworkX or meshviewer, or a NetJSON graph or collection.
    Json,
}

impl Format {
    /// The format of `text`, if it is one of these.
    pub fn of(text: &str) -> Option<Format> {
        let lines = || content(text).map(|(_, line)| line);
        let first = lines().next()?;
        let has_key = |key| has_key(text, key);
        let has_list = || ["\"links\"", "\"edges\""].iter().any(|key| text.contains(key));
        let is_json = first.starts_with('{') || (!text.contains('=') && has_list());
        if is_json {
            Some(Format::Json)
        } else if has_key("version") {
            None
        } else if has_key("model") && has_key("nn") {
            Some(Format::BonnMotionParameters)
        } else if lines()
            .any(|line| line.contains("attach-agent") || line.contains("create-connection"))
            || sumo::is_activity(text)
        {
            Some(Format::Cbrgen)
        } else if lines().any(|line| line.starts_with('$')) {
            Some(Format::Setdest)
        } else {
            let word = first.split_whitespace().next()?;
            word.parse::<f64>().is_ok().then_some(Format::BonnMotion)
        }
    }

    /// Reads `text`. An error starts with the line, if one is to blame.
    pub fn parse(self, text: &str) -> Result<Import> {
        Ok(Document::parse_as(self, text)?.import)
    }

    /// Its name for users.
    pub fn name(self) -> &'static str {
        match self {
            Format::Setdest => "ns-2 movement",
            Format::Cbrgen => "ns-2 traffic",
            Format::BonnMotion => "BonnMotion movement",
            Format::BonnMotionParameters => "BonnMotion parameters",
            Format::Json => "JSON topology",
        }
    }
}

/// The movement, traffic or topology of a file, without the rest of its [`Document`].
pub fn read(path: &Path) -> Result<Import> {
    Ok(Document::read(path)?.import)
}

/// The text of a file, unpacked if it is gzip. The size limit holds before and after. A file in
/// a known foreign format is refused.
pub fn read_text(path: &Path) -> Result<String> {
    let mut bytes = super::examples::read(path, limits::FILE_BYTES)?;
    if bytes.starts_with(&[0x1f, 0x8b]) {
        let (name, packed) = (path.display(), std::mem::take(&mut bytes));
        MultiGzDecoder::new(packed.as_slice())
            .take(limits::FILE_BYTES + 1)
            .read_to_end(&mut bytes)
            .map_err(|error| anyhow!("{name} is damaged gzip ({error}); copy it again"))?;
        ensure!(
            bytes.len() as u64 <= limits::FILE_BYTES,
            "{name} unpacks to more than the limit of {} MiB; use a shorter trace",
            limits::FILE_BYTES >> 20
        );
    }
    let text = text::decode(&bytes);
    ensure!(!text.trim().is_empty(), "{} is empty; check what wrote it", path.display());
    match foreign::refusal(&bytes, &text) {
        Some(refusal) => Err(anyhow!("{}: {refusal}", path.display())),
        None => Ok(text),
    }
}

/// The lines that are neither blank nor comments, trimmed, with their numbers.
fn content(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = (1..).zip(text.lines().map(str::trim));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// Whether a line gives `key = ...`, in any letter case.
fn has_key(text: &str, key: &str) -> bool {
    let mut keys = content(text).filter_map(|(_, line)| Some(line.split_once('=')?.0));
    keys.any(|found| found.trim().eq_ignore_ascii_case(key))
}

fn number(word: &str) -> Result<f64> {
    let number = word.parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| anyhow!("{} is not a number; write it like 12.5", quoted(word)))
}

/// Text from a file, made short and safe for a terminal.
fn quoted(text: &str) -> String {
    let start: String = text.chars().take(60).collect();
    let more = if start.len() < text.len() { "..." } else { "" };
    format!("`{}{more}`", start.replace(char::is_control, " "))
}

/// The first few of some words from a file, for a message.
fn listing(words: &BTreeSet<String>) -> String {
    const SHOWN: usize = 5;

    let shown: Vec<_> = words.iter().take(SHOWN).map(|word| quoted(word)).collect();
    match words.len() - shown.len() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

fn last_arrival(tracks: &[(usize, Track)]) -> f64 {
    let last = tracks.iter().filter_map(|(_, track)| track.waypoints().last());
    last.map(|waypoint| waypoint.time).fold(0.0, f64::max)
}

fn check_node_count(count: usize) -> Result<()> {
    let limit = limits::NODES;
    ensure!(count <= limit, "more nodes than the limit of {limit}; use a smaller network");
    Ok(())
}
