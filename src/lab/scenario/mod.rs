//! Scenario files, and the plans that they expand to.
//!
//! A [`Scenario`] is what the user wrote, with flags applied. It has one [`Plan`] for each sweep
//! point and seed; read that type first. `source` holds the text and finds the line of a fault,
//! `file` lists the keys, and the other files each resolve one part of it. `size` and `cost`
//! refuse what is too large to load or to play.

mod args;
pub(super) mod channel;
mod condition;
mod contender;
mod cost;
mod event;
mod fault;
mod file;
mod flow;
mod group;
mod imports;
pub mod inspect;
mod layout;
mod node;
mod plan;
mod rule;
mod size;
mod source;
mod sweep;
#[cfg(test)]
mod tests;
mod traffic;
mod workload;

use std::path::Path;

use anyhow::Result;
use toml::Value;

pub use args::Args;
pub use contender::{Contender, Daemon};
pub use event::{Action, Event};
pub(crate) use flow::SIZES;
pub use group::{Group, Membership};
pub use node::{Battery, Node};
pub use plan::Plan;
pub use rule::Rule;
pub use traffic::{Flow, Target, Traffic};

/// An experiment: what to compare, and the runs to compare it on.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// Its `name`, or else that of its file. Any text.
    pub name: String,
    /// What it is about. May be empty.
    pub description: String,
    /// The names to give to [`Plan::contender`]. At least one.
    pub protocols: Vec<String>,
    /// Every combination of the swept values. Without a sweep there is one.
    pub points: Vec<Point>,
    /// What the user should know of, though it is no error.
    pub warnings: Vec<String>,
}

/// One combination of swept values.
#[derive(Clone, Debug, PartialEq)]
pub struct Point {
    /// Each swept key with its value here, in the order of the file.
    pub values: Vec<(String, Value)>,
    /// One for each seed.
    pub plans: Vec<Plan>,
}

impl Scenario {
    /// Loads a scenario, movement or topology file as it is. [`Args::load`] applies flags too.
    pub fn load(path: &Path) -> Result<Scenario> {
        sweep::expand(source::Source::read(path)?)
    }

    /// Loads the text of a scenario file. Files that it names are found from the working directory.
    pub fn from_toml(text: &str) -> Result<Scenario> {
        sweep::expand(source::Source::parse(Path::new("scenario"), text.to_owned())?)
    }

    /// The plans of every point.
    pub fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.points.iter().flat_map(|point| &point.plans)
    }
}

impl Point {
    /// Such as `range=250, mobility.max_speed=20`. Empty without a sweep.
    pub fn label(&self) -> String {
        let pairs = self.values.iter().map(|(key, value)| match value.as_str() {
            Some(text) => format!("{key}={text}"),
            None => format!("{key}={value}"),
        });
        pairs.collect::<Vec<_>>().join(", ")
    }
}
