//! The present state of a network that runs with no set end, in bounded memory.
//!
//! Start at [`Monitor`]. `datagrams` keeps the account of each flow, and `history` the plots.

mod datagrams;
mod history;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use serde::Serialize;

pub use datagrams::Count;
pub use history::Sample;

use self::datagrams::Datagrams;
use self::history::History;
use super::frame::Content;
use super::replay::IN_USE;
use super::spread::Spread;
use super::topology::Topology;
use super::{Frame, Lag, Observer, Stamp};
use crate::energy::{Charge, Joules, Percent};
use crate::lab::channel::Tally;
use crate::lab::link::{Link, LinkChange};
use crate::lab::node::{NodeId, name_of};
use crate::lab::scenario::{Flow, Membership, Plan, Traffic};
use crate::router::Event;
use crate::time::Time;

/// The most notices that are kept.
const NOTICES: usize = 100;
/// A deadline that is missed by this much shows in the delays.
const STALL: Duration = Duration::from_millis(250);
/// The busy shares are those of the last so many intervals.
const BUSY_INTERVALS: usize = 3;
/// Overload is reported for so many intervals.
const OVERLOAD_INTERVALS: usize = 20;

/// Something that the user did, or that a daemon reported.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Notice {
    pub time: f64,
    pub text: String,
    pub by_user: bool,
}

/// Watches a network. Call [`advance`](Monitor::advance) at every step of its world.
pub struct Monitor {
    now: Time,
    /// Each flow, with the members that ever listen to it.
    flows: Vec<(Flow, BTreeMap<NodeId, Vec<Membership>>)>,
    datagrams: Datagrams,
    history: History,
    topology: Topology,
    spread: Spread,
    /// When each link last carried each flow. The traffic of other programs has no flow.
    used: BTreeMap<(Option<usize>, Link), Time>,
    levels: Vec<Option<Percent>>,
    silent: BTreeSet<NodeId>,
    last_tally: Time,
    notices: VecDeque<Notice>,
}

impl Monitor {
    /// For a network of `nodes` that has no flow yet.
    pub fn new(nodes: usize) -> Monitor {
        Monitor {
            now: Time::ZERO,
            flows: Vec::new(),
            datagrams: Datagrams::default(),
            history: History::default(),
            topology: Topology::new(nodes),
            spread: Spread::default(),
            used: BTreeMap::new(),
            levels: vec![None; nodes],
            silent: BTreeSet::new(),
            last_tally: Time::ZERO,
            notices: VecDeque::new(),
        }
    }

    /// Takes on the flows that `plan` has gained since the last call.
    pub fn add_flows(&mut self, plan: &Plan) {
        let new = plan.flows.iter().skip(self.flows.len());
        self.flows.extend(new.map(|flow| (*flow, plan.receivers(flow))));
        self.datagrams.counts.resize(self.flows.len(), Count::default());
    }

    /// Goes on to `now`, at which the medium applied `changes`.
    pub fn advance(&mut self, now: Time, changes: &[LinkChange]) {
        self.now = now;
        changes.iter().for_each(|change| self.topology.apply(now, change));
        self.datagrams.advance(now);
        self.history.advance(now);
        self.used.retain(|_, &mut last| now - last <= IN_USE);
    }

    /// The level of a battery, or `None` on mains power.
    pub fn set_level(&mut self, now: Time, node: NodeId, level: Option<Percent>) {
        let before = std::mem::replace(&mut self.levels[node.index()], level);
        if level != before && level.is_some_and(|level| level.value() == 0.0) {
            self.note(now, format!("The battery of node {node} is empty."), false);
        }
    }

    /// Whether a node that should be running has a daemon that does not answer.
    pub fn set_silent(&mut self, now: Time, node: NodeId, is_silent: bool) {
        if !is_silent {
            self.silent.remove(&node);
        } else if self.silent.insert(node) {
            self.note(now, format!("The daemon of node {node} does not answer."), false);
        }
    }

    pub fn is_silent(&self, node: NodeId) -> bool {
        self.silent.contains(&node)
    }

    pub fn note(&mut self, time: Time, text: String, by_user: bool) {
        if self.notices.len() == NOTICES {
            // A busy mesh must not push out what the user did.
            let of_mesh = self.notices.iter().take(NOTICES / 2).position(|it| !it.by_user);
            self.notices.remove(of_mesh.unwrap_or(0));
        }
        self.notices.push_back(Notice { time: time.as_secs_f64(), text, by_user });
    }

    pub fn notices(&self) -> &VecDeque<Notice> {
        &self.notices
    }

    /// The account of each flow.
    pub fn counts(&self) -> &[Count] {
        &self.datagrams.counts
    }

    /// By node.
    pub fn levels(&self) -> &[Option<Percent>] {
        &self.levels
    }

    /// The links that pass frames.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.topology.links()
    }

    /// The links that lately carried a flow, or the traffic of other programs.
    pub fn routes(&self) -> impl Iterator<Item = (Option<usize>, Link)> {
        self.used.keys().copied()
    }

    /// The points of the plots, oldest first.
    pub fn samples(&self) -> Vec<Sample> {
        self.history.samples(self.now)
    }

    /// The percentage of the last second in which each node found the channel busy. It is empty on
    /// the ideal medium.
    pub fn busy(&self) -> Vec<u8> {
        let recent = self.history.newest(BUSY_INTERVALS);
        let sensed: Duration = recent.clone().map(|sums| sums.sensed).sum();
        let share = |index| {
            let busy: Duration = recent.clone().filter_map(|sums| sums.busy.get(index)).sum();
            (100.0 * busy.div_duration_f64(sensed)).round().min(100.0) as u8
        };
        (0..self.levels.len()).filter(|_| !sensed.is_zero()).map(share).collect()
    }

    /// Whether the host has lately been too slow for the figures to be trusted.
    pub fn is_overloaded(&self) -> bool {
        let (recent, mut lag) = (self.history.newest(OVERLOAD_INTERVALS), Lag::default());
        recent.clone().for_each(|sums| lag += sums.lag);
        let mut recent = recent;
        lag.warning().is_some() || recent.any(|it| it.lateness >= STALL || it.missed_frames > 0)
    }
}

impl Observer for Monitor {
    fn sent(&mut self, now: Time, stamp: Stamp) {
        let Some((flow, members)) = self.flows.get(stamp.flow) else { return };
        let members = members.iter().filter(|(_, stays)| stays.iter().any(|it| it.covers(now)));
        let addressee = if stamp.response { Some(flow.from) } else { flow.to.node() };
        for receiver in members.map(|(&node, _)| node).chain(addressee) {
            self.datagrams.expect(now, stamp, receiver);
            self.history.book(now, |sums| sums.sent += 1);
        }
    }

    fn received(
        &mut self,
        now: Time,
        node: NodeId,
        payload: &[u8],
        _: Option<u8>,
    ) -> Option<Stamp> {
        let stamp = Stamp::read(payload)?;
        let sent = self.datagrams.arrive(stamp, node, payload.len())?;
        self.history.book(sent, |sums| {
            sums.delivered += 1;
            sums.delay += now - sent;
            sums.worst_delay = sums.worst_delay.max(now - sent);
        });
        let is_request = matches!(self.flows[stamp.flow].0.traffic, Traffic::Request { .. });
        (is_request && !stamp.response).then_some(Stamp { response: true, ..stamp })
    }

    fn streamed(&mut self, _: Time, flow: usize, bytes: usize) {
        self.datagrams.counts[flow].bytes += bytes as u64;
    }

    fn frame(&mut self, now: Time, frame: Frame) {
        // A program on a node can send from or to any hardware address.
        let nodes = self.levels.len();
        if frame.to.into_iter().chain([frame.from]).any(|node| node.index() >= nodes) {
            return;
        }
        self.history.book(now, |sums| sums.bytes += frame.packet.len() as u64);
        let (flow, links) = match frame.content(self.flows.len()) {
            Some(Content::Data(data)) => {
                let (flow, members) = &self.flows[data.flow];
                let links = match (data.destination, data.stamp) {
                    (None, Some(stamp)) => {
                        let is_member = |node| members.contains_key(&node);
                        self.spread.follow((stamp, data.source), frame, &self.topology, is_member)
                    }
                    _ => Vec::from_iter(frame.link().filter(|_| data.source == flow.from)),
                };
                (Some(data.flow), links)
            }
            _ => (None, Vec::from_iter(frame.link().filter(|_| frame.is_between_programs()))),
        };
        self.used.extend(links.into_iter().map(|link| ((flow, link), now)));
    }

    fn event(&mut self, now: Time, node: NodeId, event: &Event<IpAddr>) {
        let (what, other) = match *event {
            Event::LinkLost { neighbor, .. } => ("lost its link to", neighbor),
            Event::Search { destination } => ("searched for", destination),
            Event::Repair { destination } => ("began to repair its route to", destination),
            Event::SearchFailed { destination } => ("found no route to", destination),
            _ => return,
        };
        let known = NodeId::from_address(name_of(other));
        let other = known.map_or_else(|| other.to_string(), |other| format!("node {other}"));
        self.note(now, format!("Node {node} {what} {other}."), false);
    }

    fn channel(&mut self, now: Time, tally: &Tally) {
        let span = now - std::mem::replace(&mut self.last_tally, now);
        self.history.book(now - span / 2, |sums| {
            sums.busy.resize(tally.busy.len().max(sums.busy.len()), Duration::ZERO);
            sums.busy.iter_mut().zip(&tally.busy).for_each(|(sum, &more)| *sum += more);
            sums.sensed += span;
        });
    }

    fn channel_lag(&mut self, lag: Lag) {
        self.history.book(self.now, |sums| sums.lag += lag);
    }

    fn battery(&mut self, now: Time, node: NodeId, charge: Charge, _: Joules) {
        self.set_level(now, node, Some(charge.level()));
    }

    fn lateness(&mut self, lateness: Duration) {
        self.history.book(self.now, |sums| sums.lateness = sums.lateness.max(lateness));
    }

    fn missed_frames(&mut self, count: u64) {
        self.history.book(self.now, |sums| sums.missed_frames += count);
    }
}
