//! One run, with nothing left to decide.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use toml::Table;

use super::file::File;
use super::imports::Imports;
use super::{Daemon, Event, Flow, Membership, Node, Rule, Scenario};
use crate::ip::Version;
use crate::lab::channel::Parameters;
use crate::lab::mobility::Mobility;
use crate::lab::notation::Links;

/// Everything about a run but its protocol, so every protocol meets the same movement and flows.
///
/// It serialises as a scenario that names no other file and loads to an equal plan.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// The scenario's name.
    pub name: String,
    /// The scenario's description.
    pub description: String,
    /// What the scenario compares.
    pub protocols: Vec<String>,
    /// The source of all randomness.
    pub seed: u64,
    /// From time 0 to the end.
    pub duration: Duration,
    /// How long daemons run before time 0, with the nodes standing still.
    pub settle: Duration,
    /// Whether a node hears, and pays for, unicast frames to others.
    pub overhearing: bool,
    /// The version of IP that the nodes and the flows use.
    pub family: Version,
    /// Whether each daemon is told its own position and velocity.
    pub tell_positions: bool,
    /// By [`NodeId::index`](crate::lab::node::NodeId::index).
    pub nodes: Vec<Node>,
    /// The width and height that random models fill, in metres.
    pub area: [f64; 2],
    /// What places the nodes that have no track.
    pub mobility: Option<Mobility>,
    /// The links, if they are listed. Otherwise positions and ranges decide.
    pub links: Option<Links>,
    /// The 802.11 channel that the nodes share, or `None` for the ideal medium.
    pub channel: Option<Parameters>,
    /// What links do to frames. Later rules win.
    pub impairments: Vec<Rule>,
    /// The test traffic. Every flow starts before the end.
    pub flows: Vec<Flow>,
    /// Who listens to multicast groups, by group, node and time.
    pub members: Vec<Membership>,
    /// The script, in order of time.
    pub events: Vec<Event>,
    pub(super) settings: Table,
    /// The protocols that `settings` leaves alone.
    pub(super) settings_except: Vec<String>,
    pub(super) variants: BTreeMap<String, Table>,
    pub(super) daemons: BTreeMap<String, Daemon>,
}

impl Plan {
    /// The first plan of the scenario in `text`.
    pub fn from_toml(text: &str) -> Result<Plan> {
        Ok(Scenario::from_toml(text)?.points.swap_remove(0).plans.swap_remove(0))
    }

    /// The resolved scenario.
    pub fn to_toml(&self) -> Result<String> {
        Ok(toml::to_string(&File::describing(self)?)?)
    }

    /// A measure of the memory that it takes.
    pub(super) fn items(&self) -> usize {
        let links = self.links.as_ref().map_or(0, |links| links.0.len());
        let traffic = self.flows.len() + self.members.len();
        self.nodes.len() + links + self.impairments.len() + traffic + self.events.len()
    }
}

impl Serialize for Plan {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // By way of a table, which leaves out absent keys where JSON would have nulls.
        let table = File::describing(self).and_then(Table::try_from);
        table.map_err(ser::Error::custom)?.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Plan {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Plan, D::Error> {
        File::parse(Table::deserialize(deserializer)?)
            .and_then(|file| file.resolve(file.seed.unwrap_or(1), &mut Imports::default()))
            .map_err(de::Error::custom)
    }
}
