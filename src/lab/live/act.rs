//! What a user can do to the network.

use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::energy::Percent;
use crate::lab::limits;
use crate::lab::link::Link;
use crate::lab::node::NodeId;
use crate::lab::notation::{Links, Nodes};
use crate::lab::scenario::{Action, SIZES, Traffic};
use crate::lab::world::World;

/// The datagrams a second of a flow that a user starts.
const RATES: RangeInclusive<f64> = 0.1..=10_000.0;

/// The most links or nodes that a notice names.
const MAX_LISTED: usize = 6;

/// One action, as the page sends it.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Act {
    /// Puts a node at x and y, in metres.
    Move {
        node: NodeId,
        to: [f64; 2],
    },
    Cut([NodeId; 2]),
    Restore([NodeId; 2]),
    Battery {
        node: NodeId,
        level: Percent,
    },
    Kill(NodeId),
    Restart(NodeId),
    /// Starts UDP at a constant rate, in datagrams a second.
    StartFlow {
        from: NodeId,
        to: NodeId,
        rate: f64,
        size: usize,
    },
    /// Flows count from 1.
    StopFlow(usize),
}

/// An act that makes sense in a network of some size.
pub enum Change {
    Move(NodeId, [f64; 2]),
    Event(Action),
    StartFlow([NodeId; 2], Traffic),
    /// With the flow's index.
    StopFlow(usize),
}

impl Act {
    pub fn check(self, nodes: usize, world: &World) -> Result<Change> {
        let known = |node: NodeId| {
            ensure!(node.index() < nodes, "There is no node {node}; give 1 to {nodes}.");
            Ok(node)
        };
        let one = |node| known(node).map(|node| Nodes(vec![node]));
        let two = |[a, b]: [NodeId; 2]| {
            ensure!(a != b, "Give two different nodes.");
            Ok([known(a)?, known(b)?])
        };
        // To restore a direction that was never listed would add it.
        let between = |ends| {
            let [from, to] = two(ends)?;
            let directions = [Link { from, to }, Link { from: to, to: from }].into_iter();
            let links = Links(directions.filter(|&link| world.can_have(link)).collect());
            ensure!(!links.0.is_empty(), "There is no link between nodes {from} and {to}.");
            Ok(links)
        };
        Ok(match self {
            Act::Move { node, to } => {
                let most = limits::DISTANCE;
                ensure!(to.iter().all(|it| it.abs() <= most), "Give metres within ±{most:e}.");
                Change::Move(known(node)?, to)
            }
            Act::Cut(ends) => Change::Event(Action::Down(between(ends)?)),
            Act::Restore(ends) => Change::Event(Action::Up(between(ends)?)),
            Act::Battery { node, level } => Change::Event(Action::Battery(one(node)?, level)),
            Act::Kill(node) => Change::Event(Action::Kill(one(node)?)),
            Act::Restart(node) => Change::Event(Action::Restart(one(node)?)),
            Act::StartFlow { from, to, rate, size } => {
                let (least, most) = RATES.into_inner();
                ensure!(RATES.contains(&rate), "Give {least} to {most} datagrams a second.");
                let (least, most) = SIZES.into_inner();
                ensure!(SIZES.contains(&size), "Give {least} to {most} bytes.");
                let interval = Duration::from_secs_f64(1.0 / rate);
                let traffic = Traffic::Cbr { size, interval, dither: false, dscp: 0 };
                Change::StartFlow(two([from, to])?, traffic)
            }
            Act::StopFlow(number) => Change::StopFlow(number.wrapping_sub(1)),
        })
    }
}

/// What an event did, in words that follow "You" or "The scenario".
pub fn deed(action: &Action) -> String {
    let listed = |noun: &str, mut items: Vec<String>| {
        let (count, plural) = (items.len(), if items.len() == 1 { "" } else { "s" });
        items.truncate(MAX_LISTED);
        let rest = (count > MAX_LISTED).then(|| format!(" and {} more", count - MAX_LISTED));
        format!("{noun}{plural} {}{}", items.join(", "), rest.unwrap_or_default())
    };
    let links = |links: &Links| {
        listed("the link", String::from(links.clone()).split(' ').map(str::to_owned).collect())
    };
    let nodes = |nodes: &Nodes| listed("node", nodes.0.iter().map(NodeId::to_string).collect());
    match action {
        Action::Down(them) => format!("cut {}", links(them)),
        Action::Up(them) => format!("restored {}", links(them)),
        Action::Flap { links: them, .. } => format!("made {} flap", links(them)),
        Action::Partition(them) => format!("parted {} from the rest", nodes(them)),
        Action::Heal => "healed the partitions".into(),
        Action::Kill(them) => format!("killed {}", nodes(them)),
        Action::Restart(them) => format!("restarted {}", nodes(them)),
        Action::Battery(them, level) => {
            format!("set the battery of {} to {}%", nodes(them), level.value())
        }
    }
}
