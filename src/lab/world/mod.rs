//! A plan as it unfolds: who is where, who hears whom, and who is alive.
//!
//! A runner calls [`World::advance`] at each [`World::next_step`] and applies the [`Step`] to its
//! medium. The world has no clock and knows no protocol, so real and virtual runs of one plan see
//! the same links at the same times.

mod impairments;
mod proximity;
mod script;
mod sensing;
#[cfg(test)]
mod tests;

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::time::Duration;

use self::impairments::Impairments;
use self::proximity::Proximity;
use self::script::{Script, Touched};
use self::sensing::SensingRange;
use super::channel::{Sensing, SensingChange};
use super::graph::Graph;
use super::link::{Impairment, Link, LinkChange};
use super::mobility::{self, Mover, Point};
use super::node::NodeId;
use super::scenario::{Event, Plan};
use crate::energy::Percent;
use crate::motion::Motion;
use crate::time::Time;

/// The longest time between two steps.
pub const TICK: Duration = Duration::from_millis(100);

/// What a script does to a node.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NodeEvent {
    /// It loses power without warning.
    Kill,
    /// It starts afresh, whether or not it was running.
    Restart,
    /// Its battery is set to this level.
    Battery(Percent),
}

/// What has changed since the last step.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Step {
    /// At most one change for each link, in order of links.
    pub links: Vec<LinkChange>,
    /// In the order of the script.
    pub nodes: Vec<(NodeId, NodeEvent)>,
}

/// The positions, links and living nodes of one run.
pub struct World {
    /// The time of the last step, if there was one.
    now: Option<Time>,
    end: Time,
    movers: Vec<Mover>,
    /// Whether a node was put somewhere since the last step.
    is_rearranged: bool,
    ranges: Vec<f64>,
    bounds: [[f64; 2]; 2],
    /// Absent when links are listed, and positions are only for drawing.
    proximity: Option<Proximity>,
    /// Absent unless a channel has a sensing range.
    sensing: Option<SensingRange>,
    script: Script,
    impairments: Impairments,
    /// For each sender, the nodes that hear it, as the steps so far have told the runner.
    hearers: Vec<BTreeMap<NodeId, Impairment>>,
    /// For each node, the first node of its connected part. Worked out when asked for.
    parts: OnceCell<Vec<NodeId>>,
}

impl World {
    /// The world before its first step: nodes at their starting points, and no link up.
    pub fn new(plan: &Plan) -> World {
        let movers = movers(plan);
        let ranges: Vec<_> = plan.nodes.iter().map(|node| node.range).collect();
        let impairments = Impairments::new(&plan.impairments);
        World {
            now: None,
            end: Time::ZERO + plan.duration,
            bounds: bounds(plan, &movers),
            proximity: plan.links.is_none().then(|| Proximity::new(&ranges, impairments.fade())),
            sensing: plan.channel.and_then(|channel| match channel.sensing {
                Sensing::Range(metres) => Some(SensingRange::new(movers.len(), metres)),
                Sensing::Hops(_) => None,
            }),
            script: Script::new(plan),
            hearers: vec![BTreeMap::new(); movers.len()],
            parts: OnceCell::new(),
            movers,
            is_rearranged: false,
            ranges,
            impairments,
        }
    }

    /// When to call [`advance`](Self::advance) next: at time 0, at every [`TICK`], at each
    /// scripted event and at the end. After that, `None`.
    pub fn next_step(&self) -> Option<Time> {
        let Some(now) = self.now else { return Some(Time::ZERO) };
        let ticks = now.elapsed().as_nanos() / TICK.as_nanos();
        let tick = Time::ZERO + TICK.saturating_mul(ticks as u32 + 1);
        (now < self.end)
            .then(|| self.script.next_cue().map_or(tick, |cue| cue.min(tick)))
            .map(|next| next.min(self.end))
    }

    /// Goes on to `now`. A caller that is late gets the net change of the steps that it missed.
    pub fn advance(&mut self, now: Time) -> Step {
        let now = now.clamp(self.now.unwrap_or_default(), self.end);
        let mut moved = self.now.replace(now).is_none() | std::mem::take(&mut self.is_rearranged);
        for mover in &mut self.movers {
            moved |= mover.advance(now.as_secs_f64());
        }
        let mut suspects = match &mut self.proximity {
            Some(proximity) if moved => proximity.update(&self.movers),
            _ => Vec::new(),
        };
        let (touched, nodes) = self.script.play(now);
        if let Some(sensing) = &mut self.sensing {
            sensing.update(moved.then_some(&self.movers), &touched, &self.script);
        }
        match (touched, &self.proximity) {
            (Touched::Links(links), _) => suspects.extend(links),
            (Touched::All, Some(proximity)) => suspects.extend(proximity.links()),
            (Touched::All, None) => suspects.extend(self.script.listed()),
        }
        suspects.sort();
        let links: Vec<_> = suspects.into_iter().filter_map(|l| self.refresh(l, now)).collect();
        if !links.is_empty() {
            self.parts.take();
        }
        Step { links, nodes }
    }

    /// Adds an event to the script.
    pub(crate) fn schedule(&mut self, event: Event) {
        self.script.add(event);
    }

    /// Puts a node at a point, where it stays. Its links follow in the next step.
    pub(crate) fn place(&mut self, node: NodeId, point: Point) {
        self.movers[node.index()] = Mover::standing(point);
        self.is_rearranged = true;
    }

    /// The links that would be up if no event had cut them.
    pub(crate) fn cut_links(&self) -> impl Iterator<Item = Link> {
        self.script.cut().filter(|&link| self.reach(link).is_some())
    }

    /// Whether a link is listed, or else whether positions decide on it.
    pub(crate) fn can_have(&self, link: Link) -> bool {
        self.proximity.is_some() || self.script.is_listed(link)
    }

    /// How much of its sender's range a link spans, if it is in range or listed.
    fn reach(&self, link: Link) -> Option<f64> {
        match &self.proximity {
            Some(proximity) => proximity.reach(link),
            None => self.script.is_listed(link).then_some(0.0),
        }
    }

    /// Who came within the sensing range of whom in the last step, or left it.
    pub fn sensing_changes(&self) -> &[SensingChange] {
        self.sensing.as_ref().map_or(&[], |sensing| &sensing.changes)
    }

    /// Brings one link up to date, and returns the change if there is one.
    fn refresh(&mut self, link: Link, now: Time) -> Option<LinkChange> {
        let state = self
            .reach(link)
            .filter(|_| self.script.allows(link))
            .map(|reach| self.impairments.of(link, reach, now));
        let hearers = &mut self.hearers[link.from.index()];
        let before = match state {
            Some(impairment) => hearers.insert(link.to, impairment),
            None => hearers.remove(&link.to),
        };
        (before != state).then_some((link, state))
    }

    /// Where a node is and how it moves.
    pub fn motion(&self, node: NodeId) -> Motion {
        let mover = &self.movers[node.index()];
        Motion {
            position: mover.position(),
            velocity: if self.now.is_some() { mover.velocity() } else { [0.0; 3] },
            range: self.proximity.is_some().then(|| self.ranges[node.index()]),
        }
    }

    /// Where the nodes are, if that decides the links. Listed links leave this empty.
    pub fn radio_positions(&self) -> impl Iterator<Item = Point> {
        self.proximity.iter().flat_map(|_| self.movers.iter().map(Mover::position))
    }

    /// The least and the greatest x and y that any node can reach.
    pub fn bounds(&self) -> [[f64; 2]; 2] {
        self.bounds
    }

    /// The links that are up.
    pub fn links(&self) -> impl Iterator<Item = (Link, Impairment)> {
        NodeId::all(self.hearers.len()).zip(&self.hearers).flat_map(|(from, hearers)| {
            hearers.iter().map(move |(&to, &impairment)| (Link { from, to }, impairment))
        })
    }

    /// Whether a node has power.
    pub fn is_alive(&self, node: NodeId) -> bool {
        self.script.is_alive(node)
    }

    /// Records that a node's battery is empty. Paths avoid it at once, and its links go silent in
    /// the next step. Only a scripted restart brings it back.
    pub fn mark_dead(&mut self, node: NodeId) {
        self.script.set_alive(node, false);
        self.parts.take();
    }

    /// Whether living nodes join `a` to `b` by links that pass some frames both ways.
    pub fn path_exists(&self, a: NodeId, b: NodeId) -> bool {
        self.is_alive(a) && self.part(a) == self.part(b)
    }

    /// The first of the nodes that `node` has a path to, itself included.
    pub fn part(&self, node: NodeId) -> NodeId {
        self.parts.get_or_init(|| self.find_parts())[node.index()]
    }

    fn find_parts(&self) -> Vec<NodeId> {
        let passes = |link: Link| {
            let impairment = self.hearers[link.from.index()].get(&link.to);
            self.is_alive(link.from) && impairment.is_some_and(|it| it.loss < 1.0)
        };
        let links = self.links().map(|(link, _)| link);
        let two_way = links.filter(|&link| passes(link) && passes(link.reversed()));
        Graph::new(self.hearers.len(), two_way).roots()
    }
}

fn movers(plan: &Plan) -> Vec<Mover> {
    let count = plan.nodes.len();
    let drawing = mobility::draw_graph(count, &plan.links.clone().unwrap_or_default());
    let or_drawn =
        |id: NodeId| mover(plan, id).unwrap_or_else(|| Mover::standing(drawing[id.index()]));
    NodeId::all(count).map(or_drawn).collect()
}

/// How a plan moves a node. It is `None` if the plan gives the node no place, but only links.
pub(crate) fn mover(plan: &Plan, node: NodeId) -> Option<Mover> {
    match (&plan.nodes[node.index()].track, &plan.mobility) {
        (Some(track), _) => Some(track.mover()),
        (None, model) => Some(model.as_ref()?.mover(node, plan.nodes.len(), plan.area, plan.seed)),
    }
}

fn bounds(plan: &Plan, movers: &[Mover]) -> [[f64; 2]; 2] {
    let tracks = plan.nodes.iter().filter_map(|node| node.track.as_ref());
    let mut points: Vec<_> = movers.iter().map(Mover::position).collect();
    points.extend(tracks.flat_map(|track| track.waypoints()).map(|waypoint| waypoint.point));
    if plan.mobility.as_ref().is_some_and(|model| model.fills_area()) {
        points.extend([[0.0; 3], [plan.area[0], plan.area[1], 0.0]]);
    }
    [f64::min, f64::max]
        .map(|pick| [0, 1].map(|i| points.iter().map(|point| point[i]).reduce(pick).unwrap_or(0.0)))
}
