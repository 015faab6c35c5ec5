//! A network of real [`Router`]s in virtual time, deterministic by its seed.
//!
//! Start at [`Sim`]. Each `node` runs the daemon's own host logic on a `kernel` that stands in for
//! Linux. `air` is the ideal medium, and `radios` puts an 802.11 channel in its place.

mod agenda;
mod air;
mod frame;
mod kernel;
mod node;
mod radios;

use std::net::Ipv4Addr;

use std::collections::VecDeque;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

pub use air::HOP_LATENCY;
pub use frame::{Control, Frame, Payload};
pub use node::Setup;

use super::channel::{Channel, Parameters, SensingChange, Tally};
use super::link::{Link, LinkChange};
use super::mobility::Point;
use super::node::NodeId;
use super::oracle::RouteChange;
use crate::energy::{Battery, Percent};
use crate::host::ModelledBattery;
use crate::ip::Family;
use crate::motion::Motion;
use crate::router::auth::Key;
use crate::router::{Event as RouterEvent, Memory, Packet, Router};
use crate::time::Time;
use agenda::{Agenda, Input};
use air::Air;
use node::Node;

/// Something that happened, at [`Sim::now`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Observation<A: Family = Ipv4Addr> {
    /// A node transmitted, whether or not anyone heard.
    Frame(Frame<A>),
    /// A packet reached this node, its destination or a member of its group.
    Delivered(NodeId, Packet<A>),
    /// This node told its own sender that the packet's destination is unreachable.
    Unreachable(NodeId, Packet<A>),
    /// This node's battery ran empty.
    Drained(NodeId),
    /// This node's router told of an event. See [`Sim::keep_events`].
    Event(NodeId, RouterEvent<A>),
}

/// The network. It starts with no links.
#[derive(Debug)]
pub struct Sim<A: Family = Ipv4Addr> {
    now: Time,
    nodes: Vec<Node<A>>,
    air: Air,
    /// It takes the place of `air`.
    channel: Option<Channel<Frame<A>>>,
    rng: Pcg64Mcg,
    agenda: Agenda<A>,
    observations: VecDeque<Observation<A>>,
}

impl Sim {
    /// Starts an IPv4 node for each set-up.
    pub fn new(setups: Vec<Setup>, seed: u64) -> Sim {
        Sim::build(setups, true, seed)
    }

    /// The same, but the nodes run no router, and forward only by what [`route`](Self::route) sets.
    pub fn without_routers(setups: Vec<Setup>, seed: u64) -> Sim {
        Sim::build(setups, false, seed)
    }
}

impl<A: Family> Sim<A> {
    /// Starts a node of either family for each set-up, with a router or without.
    pub fn build(setups: Vec<Setup>, has_routers: bool, seed: u64) -> Sim<A> {
        let mut rng = Pcg64Mcg::seed_from_u64(seed);
        let nodes = NodeId::all(setups.len());
        let mut sim = Sim {
            now: Time::ZERO,
            air: Air::new(setups.len()),
            channel: None,
            nodes: nodes
                .zip(setups)
                .map(|(id, setup)| Node::new(id, setup, has_routers, rng.random()))
                .collect(),
            rng,
            agenda: Agenda::default(),
            observations: VecDeque::new(),
        };
        NodeId::all(sim.nodes.len()).for_each(|node| sim.at(node, |_| ()));
        sim
    }

    /// Puts the nodes on an 802.11 channel. Call it before any link is set.
    pub fn use_channel(&mut self, parameters: Parameters) {
        let mut channel = Channel::new(self.nodes.len(), parameters, self.rng.random());
        channel.set_overhearing(self.air.overhearing);
        self.channel = Some(channel);
        self.nodes.iter_mut().for_each(|it| it.kernel.is_on_channel = true);
    }

    /// What the channel has counted since the last call, if there is one.
    pub fn take_tally(&mut self) -> Option<Tally> {
        let tally = self.channel.as_mut()?.take_tally(self.now);
        self.collect_from_channel();
        Some(tally)
    }

    /// The virtual time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The next thing to happen up to `until`. With `None`, the time is `until`.
    pub fn next(&mut self, until: Time) -> Option<Observation<A>> {
        while self.observations.is_empty() && self.step(until).is_some() {}
        self.observation()
    }

    /// Handles one event and says at which node, or moves the time to `until` if none is due.
    pub fn step(&mut self, until: Time) -> Option<NodeId> {
        let horizon = |sim: &Sim<A>| sim.agenda.next_time().map_or(until, |next| next.min(until));
        while let Some(due) = self.channel.as_ref().and_then(Channel::poll_timeout)
            && due <= horizon(self)
        {
            self.channel.as_mut()?.handle_timeout(due);
            self.collect_from_channel();
        }
        let Some((at, node, input)) = self.agenda.pop(until) else {
            self.now = self.now.max(until);
            return None;
        };
        self.now = at;
        self.at(node, |it| match input {
            Input::Wake => it.wake(at),
            Input::Frame(frame) => it.receive(at, &frame),
            Input::LinkFailure(neighbor) => it.report_link_failure(at, neighbor),
            Input::Work(usage) => it.kernel.drain(at, *usage),
        });
        Some(node)
    }

    /// The oldest observation not yet taken.
    pub fn observation(&mut self) -> Option<Observation<A>> {
        self.observations.pop_front()
    }

    /// A program on `node` sends a packet.
    pub fn send(&mut self, node: NodeId, packet: Packet<A>) {
        let now = self.now;
        self.at(node, |it| it.send(now, packet));
    }

    /// The programs on `node` are members of these groups, and of no others.
    pub fn set_groups(&mut self, node: NodeId, groups: impl IntoIterator<Item = A>) {
        let now = self.now;
        self.at(node, |it| it.set_groups(now, groups.into_iter().collect()));
    }

    /// Brings a link up, changes it or silences it. Frames under way still arrive.
    pub fn set_link(&mut self, (link, impairment): LinkChange) {
        match &mut self.channel {
            Some(channel) => channel.set_link((link, impairment)),
            None => self.air.set(link, impairment),
        }
    }

    /// Tells the channel where all nodes are.
    pub fn set_positions(&mut self, positions: impl Iterator<Item = Point>) {
        if let Some(channel) = &mut self.channel {
            channel.set_positions(positions);
        }
    }

    /// Tells the channel who is within the sensing range of whom.
    pub fn set_sensing(&mut self, change: SensingChange) {
        self.channel.iter_mut().for_each(|channel| channel.set_sensing(change));
    }

    /// Sets or removes a route in a node's kernel.
    pub fn route(&mut self, RouteChange { node, destination, next_hop }: RouteChange) {
        let next_hop = next_hop.map(|hop| hop.ip::<A>().into());
        self.nodes[node.index()].kernel.set_route(destination.ip::<A>().into(), next_hop);
    }

    /// Whether frames cross `link`.
    pub fn has_link(&self, link: Link) -> bool {
        self.channel.as_ref().map_or_else(|| self.air.has(link), |channel| channel.has_link(link))
    }

    /// Whether nodes in range pay for unicasts that are meant for others.
    pub fn set_overhearing(&mut self, on: bool) {
        self.air.overhearing = on;
        self.channel.iter_mut().for_each(|channel| channel.set_overhearing(on));
    }

    /// Whether the routers' events are observed too.
    pub fn keep_events(&mut self, on: bool) {
        self.nodes.iter_mut().for_each(|it| it.keeps_events = on);
    }

    /// Makes every node authenticate its messages with these keys.
    pub fn set_keys(&mut self, keys: &[Key]) {
        self.nodes.iter_mut().for_each(|it| it.set_keys(keys.to_vec()));
    }

    /// The chance that a link of the ideal medium delivers a frame twice.
    pub fn set_duplication(&mut self, chance: f64) {
        self.air.duplication = chance;
    }

    /// Tells a node where it is.
    pub fn set_motion(&mut self, node: NodeId, motion: Motion) {
        self.nodes[node.index()].set_motion(self.now, motion);
    }

    /// Charges or empties a battery. A mains-powered node gets one.
    pub fn set_battery(&mut self, node: NodeId, level: Percent) {
        let now = self.now;
        self.at(node, |it| it.kernel.set_battery(now, level));
    }

    /// The node dies without a word.
    pub fn kill(&mut self, node: NodeId) {
        self.nodes[node.index()].kill();
        self.channel.iter_mut().for_each(|channel| channel.switch_off(node));
    }

    /// The node's daemon stops cleanly.
    pub fn stop(&mut self, node: NodeId) {
        let now = self.now;
        self.at(node, |it| it.stop(now));
    }

    /// Starts a node from what it had saved. One that is running is killed first.
    pub fn restart(&mut self, node: NodeId) {
        let (now, seed) = (self.now, self.rng.random());
        self.at(node, |it| it.start(now, seed));
    }

    /// What a node will start from next.
    pub fn memory_mut(&mut self, node: NodeId) -> &mut Memory<A> {
        &mut self.nodes[node.index()].kernel.memory
    }

    /// Whether the node has power.
    pub fn is_running(&self, node: NodeId) -> bool {
        self.nodes[node.index()].kernel.is_running
    }

    /// The node's router, while it runs.
    pub fn router(&self, node: NodeId) -> Option<&Router<A>> {
        self.nodes[node.index()].host.as_ref().map(|host| &host.router)
    }

    /// The node's battery as it is now, unless it is on mains.
    pub fn battery(&mut self, node: NodeId) -> Option<&Battery> {
        let now = self.now;
        self.at(node, |it| it.kernel.drain(now, Default::default()));
        self.nodes[node.index()].kernel.battery.as_ref().map(ModelledBattery::battery)
    }

    /// Lets a node act, and carries out what comes of it.
    fn at(&mut self, node: NodeId, act: impl FnOnce(&mut Node<A>)) {
        let it = &mut self.nodes[node.index()];
        act(it);
        let alarm = it.take_alarm();
        for observation in it.kernel.observations.drain(..) {
            match (&observation, &mut self.channel) {
                (Observation::Frame(frame), Some(channel)) => {
                    channel.send(self.now, radios::outgoing(frame));
                }
                (Observation::Frame(frame), None) => {
                    self.air.transmit(self.now, frame, &mut self.rng, |at, hearer| {
                        self.agenda.schedule(at, hearer, Input::Frame(frame.clone()));
                    });
                }
                _ => {}
            }
            self.observations.push_back(observation);
        }
        self.collect_from_channel();
        if let Some(at) = alarm {
            self.agenda.schedule(at.max(self.now), node, Input::Wake);
        }
    }

    /// Schedules for the nodes what the channel has for them.
    fn collect_from_channel(&mut self) {
        let Some(channel) = &mut self.channel else { return };
        let has_battery = |node: NodeId| self.nodes[node.index()].kernel.battery.is_some();
        while let Some((at, node, input)) = radios::next_input(channel, has_battery, &mut self.rng)
        {
            self.agenda.schedule(at.max(self.now), node, input);
        }
    }
}
