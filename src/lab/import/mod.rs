//! Movement, traffic and topology files from other tools, recognised by their content.
//!
//! Start at [`read`]. Each format has one file here; `tcl` is what the two ns-2 formats share.

mod bonnmotion;
mod cbrgen;
mod setdest;
mod tcl;
#[cfg(test)]
mod tests;
mod topology;

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use flate2::read::MultiGzDecoder;

pub use bonnmotion::Parameters;
pub use cbrgen::{Cbr, Connection, Switch, Workload};
pub use topology::Topology;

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

/// The kinds of file that can be imported.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// ns-2 movement, as setdest, BonnMotion and SUMO write it.
    Setdest,
    /// ns-2 traffic, as cbrgen writes it.
    Cbrgen,
    /// BonnMotion's `.movements`.
    BonnMotion,
    /// BonnMotion's `.params`.
    BonnMotionParameters,
    /// meshnet-lab's JSON, or a NetJSON graph or collection.
    Json,
}

impl Format {
    /// The format of `text`, if it is one of these.
    pub fn of(text: &str) -> Option<Format> {
        let lines = || content(text).map(|(_, line)| line);
        let first = lines().next()?;
        let has_key = |key| lines().any(|l| l.split('=').next().map(str::trim) == Some(key));
        let is_json = first.starts_with('{') || (!text.contains('=') && text.contains("\"links\""));
        if is_json {
            Some(Format::Json)
        } else if has_key("version") {
            None
        } else if has_key("model") && has_key("nn") {
            Some(Format::BonnMotionParameters)
        } else if lines().any(|line| line.contains("attach-agent")) {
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
        Ok(match self {
            Format::Setdest => Import::Movement(setdest::parse(text)?),
            Format::Cbrgen => Import::Traffic(cbrgen::parse(text)?),
            Format::BonnMotion => Import::Movement(bonnmotion::parse_movements(text)?),
            Format::BonnMotionParameters => Import::Parameters(bonnmotion::parse_parameters(text)?),
            Format::Json => Import::Topology(topology::parse(text)?),
        })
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

/// Reads a file of any [`Format`].
pub fn read(path: &Path) -> Result<Import> {
    let text = read_text(path)?;
    let format = Format::of(&text).ok_or_else(|| unrecognised(path))?;
    format.parse(&text).with_context(|| path.display().to_string())
}

/// The error for a file in no known format.
pub(super) fn unrecognised(path: &Path) -> anyhow::Error {
    anyhow!(
        "{} is in no format that fits here; docs/file-formats.md describes ns-2 movement and \
         traffic, BonnMotion, meshnet-lab JSON and NetJSON, and docs/scenarios.md scenarios",
        path.display()
    )
}

/// The text of a file, unpacked if it is gzip. The size limit holds before and after.
pub fn read_text(path: &Path) -> Result<String> {
    let mut bytes = text::read_bytes(path, limits::FILE_BYTES)?;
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
    Ok(text)
}

/// The lines that are neither blank nor comments, trimmed, with their numbers.
fn content(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = (1..).zip(text.lines().map(str::trim));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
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

fn last_arrival(tracks: &[(usize, Track)]) -> f64 {
    let last = tracks.iter().filter_map(|(_, track)| track.waypoints().last());
    last.map(|waypoint| waypoint.time).fold(0.0, f64::max)
}

fn check_node_count(count: usize) -> Result<()> {
    let limit = limits::NODES;
    ensure!(count <= limit, "more nodes than the limit of {limit}; use a smaller network");
    Ok(())
}
