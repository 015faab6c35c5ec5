//! What sets one node apart: its name, range, track and battery.

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::fault::{self, Checked, Fault, each, exist, require, within};
use super::file::File;
use crate::energy::{Model, Percent};
use crate::lab::limits;
use crate::lab::mobility::{Track, Waypoint};
use crate::lab::node::NodeId;
use crate::lab::notation::{Nodes, Seconds, Uniform};
use crate::lab::seed::{Purpose, stream};

/// The usual range of ns-2's radios, in metres.
pub(super) const RANGE: f64 = 250.0;

/// One node of a plan.
#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    /// What the user's file calls it. Any text.
    pub name: Option<String>,
    /// How far it is heard, in metres.
    pub range: f64,
    /// Where it goes, unless the plan's model decides.
    pub track: Option<Track>,
    /// `None` on mains power.
    pub battery: Option<Battery>,
}

/// A node's battery at the start.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Battery {
    /// Its capacity, and what drains it.
    #[serde(flatten)]
    pub model: Model,
    /// How full it is.
    pub level: Percent,
}

impl Default for Node {
    fn default() -> Node {
        Node { name: None, range: RANGE, track: None, battery: None }
    }
}

impl Node {
    /// Without the part of its track that lies past the end.
    pub(super) fn until(self, end: Seconds) -> Node {
        Node { track: self.track.map(|track| track.until(end.into())), ..self }
    }
}

/// A `[[node]]`.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NodeTable {
    pub id: Nodes,
    name: Option<String>,
    range: Option<Uniform<f64>>,
    position: Option<Vec<f64>>,
    track: Option<Vec<Vec<f64>>>,
    /// Keys to lay over `[battery]`, or `false` for mains power.
    battery: Option<Value>,
}

/// Applies the file's `range` and `[battery]`, and then each `[[node]]`.
pub(super) fn resolve(file: &File, seed: u64, nodes: &mut [Node]) -> Checked<()> {
    let everyone = NodeTable {
        id: Nodes(NodeId::all(nodes.len()).collect()),
        name: None,
        range: file.range,
        position: None,
        track: None,
        battery: file.battery.clone().map(Value::Table),
    };
    everyone.apply(file, seed, nodes)?;
    each("node", &file.node, |_, table| table.apply(file, seed, nodes))
}

impl NodeTable {
    fn apply(&self, file: &File, seed: u64, nodes: &mut [Node]) -> Checked<()> {
        exist("id", self.id.0.iter().copied(), nodes.len())?;
        for range in self.range.iter().flat_map(|range| [range.low, range.high]) {
            within("range", range, 0.001..=limits::DISTANCE, " metres")?;
        }
        let track = self.track()?;
        let battery = self.battery.as_ref().map(|own| battery(file.battery.as_ref(), own));
        let battery = battery.transpose().map_err(|fault| fault.under("battery"))?;
        for index in self.id.0.iter().map(|id| id.index()) {
            let node = &mut nodes[index];
            node.name = self.name.clone().or(node.name.take());
            node.track = track.clone().or(node.track.take());
            if let Some(range) = self.range {
                node.range = range.draw(&mut stream(seed, Purpose::Range, index));
            }
            if let Some(battery) = battery {
                node.battery = battery.map(|(model, level)| {
                    let level = level.draw(&mut stream(seed, Purpose::Battery, index));
                    Battery { model, level: Percent::clamped(level) }
                });
            }
        }
        Ok(())
    }

    fn track(&self) -> Checked<Option<Track>> {
        let (key, shape, rows) = match (&self.position, &self.track) {
            (None, None) => return Ok(None),
            (Some(point), None) => ("position", "[x, y]", vec![[&[0.0], &point[..]].concat()]),
            (None, Some(rows)) => ("track", "[[time, x, y], ...]", rows.clone()),
            _ => return Err(Fault::new("track", "`position` places it too; keep one of the two")),
        };
        let waypoints: Option<_> = rows.iter().map(|row| Waypoint::from_numbers(row)).collect();
        let waypoints = waypoints.ok_or(format!("the wrong count of numbers; write {shape}"));
        waypoints.and_then(Track::new).map(Some).map_err(|cause| Fault::new(key, cause))
    }
}

fn battery(shared: Option<&Table>, own: &Value) -> Checked<Option<(Model, Uniform<f64>)>> {
    #[derive(Deserialize)]
    struct Level {
        level: Option<Uniform<f64>>,
    }

    let Value::Table(own) = own else {
        let mains = own.as_bool() == Some(false);
        require!(mains, "", "{own} is no battery; write {{ level = 50 }}, or false for mains");
        return Ok(None);
    };
    // Starting from the defaults lets a file set half of a cost.
    let mut table = Table::try_from(Model::default()).map_err(|error| Fault::new("", error))?;
    shared.into_iter().chain([own]).for_each(|over| fault::merge(&mut table, over));
    let level = fault::parse::<Level>(table.clone())?.level.unwrap_or(Uniform::fixed(100.0));
    within("level", level.low, 0.0..=100.0, " percent")?;
    within("level", level.high, 0.0..=100.0, " percent")?;
    table.remove("level");
    let model: Model = fault::parse(table).map_err(|fault| match fault.key.contains('.') {
        true => fault,
        false => Fault { message: fault.message.replace("here are ", "here are level, "), ..fault },
    })?;
    model.validate().map_err(|error| Fault::new("", error))?;
    Ok(Some((model, level)))
}

/// Writes the first node's range and the first battery as the rule, and the rest as exceptions.
pub(super) fn describe(nodes: &[Node], file: &mut File) -> Result<(), toml::ser::Error> {
    let usual_range = nodes.first().map_or(RANGE, |node| node.range);
    let usual_battery = nodes.iter().find_map(|node| node.battery);
    file.range = Some(Uniform::fixed(usual_range));
    file.battery = usual_battery.map(Table::try_from).transpose()?;
    let usual = Node { range: usual_range, battery: usual_battery, ..Node::default() };
    for (id, node) in NodeId::all(nodes.len()).zip(nodes).filter(|(_, node)| **node != usual) {
        let battery = match node.battery {
            same if same == usual_battery => None,
            None => Some(false.into()),
            Some(battery) => {
                let mut own = Table::try_from(battery)?;
                own.retain(|key, value| {
                    file.battery.as_ref().and_then(|b| b.get(key)) != Some(value)
                });
                Some(own.into())
            }
        };
        let row = |&Waypoint { time, point: [x, y, z] }| match z {
            0.0 => vec![time, x, y],
            _ => vec![time, x, y, z],
        };
        file.node.push(NodeTable {
            id: Nodes(vec![id]),
            name: node.name.clone(),
            range: (node.range != usual_range).then(|| Uniform::fixed(node.range)),
            position: None,
            track: node.track.as_ref().map(|track| track.waypoints().iter().map(row).collect()),
            battery,
        });
    }
    Ok(())
}
