//! Results on disk, and their summary across seeds.
//!
//! A [`Run`] is one file, written the moment that it ends. The `manifest` of a [`Directory`] says
//! which runs belong in it, and a `survey` checks them against that. Everything else is derived from
//! the runs. `docs/results.md` gives the formats.

mod compare;
mod directory;
mod file;
mod gap;
mod manifest;
mod mixture;
pub(crate) mod owner;
pub mod paired;
mod shard;
mod stored;
mod summary;
mod survey;
mod tables;

use serde::{Deserialize, Serialize};

pub(crate) use compare::difference;
pub use directory::Directory;
pub(crate) use directory::SLURM;
pub(crate) use gap::Gap;
pub(crate) use manifest::Manifest;
pub(crate) use shard::{Grid, Shard};
pub(crate) use stored::{Membership, Stored, build};
pub use summary::{Estimate, Group, Summary, distinct, figure};
pub(crate) use survey::Survey;
pub use tables::{receivers_csv, runs_csv, summary_csv, summary_json, terminal_table};

use super::node::NodeId;
use super::record::{Lag, Measurements, Reception};

/// The version of the formats that this program writes.
pub const VERSION: u32 = 1;

/// The program that writes them.
pub const PROGRAM: &str = concat!("manetlab ", env!("CARGO_PKG_VERSION"));

/// The revision of its source, if the build could tell.
pub(crate) const REVISION: Option<&str> = option_env!("MANETD_REVISION");

/// One protocol on one point of a sweep with one seed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// The version of the format.
    pub version: u32,
    /// The program that made the run, with its version.
    pub program: String,
    /// Its place in the experiment, from 1.
    pub number: usize,
    /// The scenario's name.
    pub name: String,
    /// The scenario's description.
    pub description: String,
    /// What it ran on.
    pub mode: Mode,
    /// The point of the sweep. Empty without a sweep.
    pub point: Vec<Setting>,
    /// A preset, or a contender that the scenario defines.
    pub protocol: String,
    /// The seed of mobility, traffic and loss.
    pub seed: u64,
    /// The name of each node, or else its number.
    pub node_names: Vec<String>,
    /// The flows, in the order of the plan.
    pub flows: Vec<FlowName>,
    /// What it measured.
    pub measurements: Measurements,
}

/// What a flow is.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FlowName {
    /// Its ends and its kind, in words.
    pub name: String,
    /// Its source.
    pub from: NodeId,
    /// Its destination, unless that is a group.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to: Option<NodeId>,
    /// The nodes that ever join its group.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub receivers: Vec<NodeId>,
}

/// What a run runs on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Real daemons in network namespaces.
    Namespaces,
    /// Routers in virtual time.
    Virtual,
}

impl Mode {
    /// Its name in CSV and JSON.
    pub fn name(self) -> &'static str {
        match self {
            Mode::Namespaces => "namespaces",
            Mode::Virtual => "virtual",
        }
    }
}

/// The value that a sweep gives one key of the scenario.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    /// The dotted key.
    pub key: String,
    /// Its value.
    pub value: serde_json::Value,
}

impl Setting {
    /// The value, with no quotes around a string.
    pub fn text(&self) -> String {
        self.value.as_str().map_or_else(|| self.value.to_string(), str::to_owned)
    }

    /// `key = value, key = value`.
    pub fn describe(point: &[Setting]) -> String {
        let pairs = point.iter().map(|setting| format!("{} = {}", setting.key, setting.text()));
        pairs.collect::<Vec<_>>().join(", ")
    }
}

impl Run {
    /// Names the run in a message.
    pub fn label(protocol: &str, point: &[Setting], seed: u64) -> String {
        let point = if point.is_empty() { String::new() } else { Setting::describe(point) + ", " };
        printable(&format!("{protocol}, {point}seed {seed}"))
    }

    /// The names of the flow and of the node of a reception.
    pub fn names_of(&self, reception: &Reception) -> [&str; 2] {
        let flow = self.flows.get(reception.flow).map(|flow| &flow.name);
        [flow, self.node_names.get(reception.node.index())].map(|name| name.map_or("", |name| name))
    }

    /// What a reader of its figures must know, if anything.
    pub fn warning(&self) -> Option<String> {
        let Measurements { timing, metrics, .. } = &self.measurements;
        let warning = timing.warning_beside(Lag::warning_in(metrics))?;
        Some(format!("{}: {warning}", Run::label(&self.protocol, &self.point, self.seed)))
    }
}

/// `text` without control characters, which a terminal would obey and XML refuses.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// `text` as a part of a file name.
pub fn slug(text: &str) -> String {
    let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let mut slug = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    slug.truncate(60);
    if slug.is_empty() { "unnamed".to_owned() } else { slug }
}

/// `words` as a shell would have to be given them.
pub(crate) fn shell_words(words: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_=+/.,:@%".contains(c);
    let quote = |word: &str| match !word.is_empty() && word.chars().all(is_plain) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    words.into_iter().map(|word| quote(word.as_ref())).collect::<Vec<_>>().join(" ")
}
