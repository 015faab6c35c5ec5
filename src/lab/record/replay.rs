//! Pictures of the network at even steps, within a bound on their size.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::topology::Topology;
use crate::energy::Percent;
use crate::lab::link::Link;
use crate::lab::node::NodeId;
use crate::time::Time;

const MAX_SCENES: u32 = 500;
pub(super) const SHORTEST_STEP: Duration = Duration::from_millis(100);
/// The most numbers that a replay holds, which comes to about a megabyte of JSON.
const MAX_NUMBERS: usize = 250_000;
/// A link counts as in use for at least this long after it carried a flow.
pub(super) const IN_USE: Duration = Duration::from_secs(1);

/// What the report's replay shows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Replay {
    /// The seconds from one scene to the next. The first is at 0.
    pub step: f64,
    /// The scenes.
    pub scenes: Vec<Scene>,
}

/// The network at one moment. Lists by node are in node order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Scene {
    /// x and y, in decimetres.
    pub positions: Vec<[i32; 2]>,
    /// Whole percent, or null on mains power. Empty if no node has a battery.
    pub levels: Vec<Option<u8>>,
    /// The nodes that are not running.
    pub off: Vec<NodeId>,
    /// The links that came or went since the last scene. `[a, b]` means that b hears a.
    pub toggled: Vec<[NodeId; 2]>,
    /// The links that lately carried a flow, with the flow's index.
    pub routes: Vec<(usize, NodeId, NodeId)>,
}

/// Takes the scenes. When they outgrow the bound it drops every other one and slows down.
pub(super) struct Camera {
    step: Duration,
    present: Scene,
    used: BTreeMap<(usize, Link), Time>,
    /// The links of the last scene, sorted.
    shown: Vec<[NodeId; 2]>,
    scenes: Vec<Scene>,
}

impl Camera {
    pub fn new(nodes: usize, duration: Duration) -> Camera {
        let step = duration.div_duration_f64(SHORTEST_STEP * MAX_SCENES).ceil().max(1.0);
        Camera {
            step: SHORTEST_STEP.mul_f64(step),
            present: Scene { positions: vec![[0; 2]; nodes], ..Scene::default() },
            used: BTreeMap::new(),
            shown: Vec::new(),
            scenes: Vec::new(),
        }
    }

    pub fn position(&mut self, node: NodeId, [x, y, _]: [f64; 3]) {
        self.present.positions[node.index()] = [x, y].map(|metres| (metres * 10.0).round() as i32);
    }

    pub fn level(&mut self, node: NodeId, level: Percent) {
        self.present.levels.resize(self.present.positions.len(), None);
        self.present.levels[node.index()] = Some(level.value().ceil() as u8);
    }

    pub fn power(&mut self, node: NodeId, on: bool) {
        self.present.off.retain(|&off| off != node);
        self.present.off.extend((!on).then_some(node));
    }

    pub fn route(&mut self, now: Time, flow: usize, link: Link) {
        self.used.insert((flow, link), now);
    }

    /// Takes every scene that is due before `now`.
    pub fn advance(&mut self, now: Time, topology: &Topology) {
        loop {
            let due = Time::ZERO + self.step * self.scenes.len() as u32;
            if due >= now {
                return;
            }
            self.shoot(due, topology);
            // With an odd count the last scene survives, so `shown` stays true.
            if self.scenes.len() > 1 && self.scenes.len() % 2 == 1 && self.is_full() {
                self.halve();
            }
        }
    }

    fn shoot(&mut self, time: Time, topology: &Topology) {
        let mut links: Vec<_> = topology.links().map(|link| [link.from, link.to]).collect();
        links.sort_unstable();
        let toggled = either_but_not_both(&self.shown, &links);
        self.shown = links;
        self.used.retain(|_, &mut last| time - last <= self.step.max(IN_USE));
        let routes = self.used.keys().map(|&(flow, link)| (flow, link.from, link.to)).collect();
        self.scenes.push(Scene { toggled, routes, ..self.present.clone() });
    }

    fn is_full(&self) -> bool {
        self.scenes.iter().map(Scene::numbers).sum::<usize>() > MAX_NUMBERS
    }

    fn halve(&mut self) {
        let mut scenes = std::mem::take(&mut self.scenes).into_iter();
        self.scenes.extend(scenes.next());
        while let (Some(dropped), Some(kept)) = (scenes.next(), scenes.next()) {
            let toggled = either_but_not_both(&dropped.toggled, &kept.toggled);
            self.scenes.push(Scene { toggled, ..kept });
        }
        self.step *= 2;
    }

    /// The replay, unless the network is so large that even two scenes break the bound.
    pub fn finish(mut self, end: Time, topology: &Topology) -> Option<Replay> {
        self.advance(end + Duration::from_nanos(1), topology);
        while self.is_full() && self.scenes.len() > 2 {
            self.halve();
        }
        (!self.is_full()).then_some(Replay { step: self.step.as_secs_f64(), scenes: self.scenes })
    }
}

impl Scene {
    fn numbers(&self) -> usize {
        let Scene { positions, levels, off, toggled, routes } = self;
        2 * positions.len() + levels.len() + off.len() + 2 * toggled.len() + 3 * routes.len()
    }
}

/// The symmetric difference of two sorted lists, sorted.
fn either_but_not_both(a: &[[NodeId; 2]], b: &[[NodeId; 2]]) -> Vec<[NodeId; 2]> {
    let mut both = [a, b].concat();
    both.sort();
    both.chunk_by(|a, b| a == b).filter(|run| run.len() == 1).map(|run| run[0]).collect()
}
