//! One virtual node: a [`Host`] on a virtual [`Kernel`], and the way of a packet through both.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::Ipv4Net;

use super::kernel::Kernel;
use super::{Frame, Observation, Payload};
use crate::energy::{Model, Percent, Usage};
use crate::host::budget::{Budget, Verdict};
use crate::host::{Host, Input};
use crate::ip::header::rewrite;
use crate::ip::{Family, Network};
use crate::lab::lane::work;
use crate::lab::node::{NodeId, prefix};
use crate::motion::Motion;
use crate::router::auth::Key;
use crate::router::settings::Limits;
use crate::router::{Envelope, Flow, Identity, Neighbor, Packet, Settings, Traffic};
use crate::time::Time;

/// How a node starts.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// The protocol.
    pub settings: Settings,
    /// Its battery and the level at the start, or `None` for mains.
    pub battery: Option<(Model, Percent)>,
    /// A subnet behind it, if it routes IPv4.
    pub subnet: Option<Ipv4Net>,
}

#[derive(Debug)]
pub(super) struct Node<A: Family> {
    identity: Identity<A>,
    settings: Settings,
    keys: Vec<Key>,
    /// Without one, it only forwards by the routes that it is given.
    has_router: bool,
    pub host: Option<Host<A>>,
    pub kernel: Kernel<A>,
    pub keeps_events: bool,
    /// Until when each flow goes unreported.
    sampled: BTreeMap<(A, A), Time>,
    copies: Budget<A>,
    arrivals: Budget<A>,
    /// The earliest wake-up that is scheduled.
    alarm: Option<Time>,
}

impl<A: Family> Node<A> {
    pub fn new(id: NodeId, setup: Setup, has_router: bool, seed: u64) -> Node<A> {
        let mut identity = Identity::of(id.ip::<A>(), prefix::<A>());
        identity.subnet = setup.subnet.and_then(|it| A::Net::from_ip(it.into()));
        let mut node = Node {
            identity,
            settings: setup.settings,
            keys: Vec::new(),
            has_router,
            host: None,
            kernel: Kernel::new(id, setup.battery),
            keeps_events: false,
            sampled: BTreeMap::new(),
            copies: Budget::default(),
            arrivals: Budget::default(),
            alarm: None,
        };
        node.start(Time::ZERO, seed);
        node
    }

    pub fn start(&mut self, now: Time, seed: u64) {
        self.kill();
        let (identity, settings) = (self.identity.clone(), self.settings.clone());
        let memory = self.kernel.memory.clone();
        self.host = self.has_router.then(|| Host::new(now, identity, settings, memory, [seed; 2]));
        self.set_keys(self.keys.clone());
        self.kernel.is_running = true;
        self.kernel.drain(now, Usage::default());
        self.set_groups(now, self.kernel.groups.clone());
    }

    pub fn stop(&mut self, now: Time) {
        self.tell(now, |host, kernel| drop(host.shut_down(now, kernel)));
        self.kill();
    }

    pub fn kill(&mut self) {
        self.kernel.is_running = false;
        if self.host.take().is_some() {
            self.kernel.routes.clear();
        }
        self.sampled.clear();
    }

    pub fn set_keys(&mut self, keys: Vec<Key>) {
        self.host.iter_mut().for_each(|host| host.guard.set_keys(keys.clone(), false));
        self.keys = keys;
    }

    pub fn report_link_failure(&mut self, now: Time, neighbor: NodeId) {
        self.tell(now, |host, _| host.router.handle_link_failure(now, neighbor.ip::<A>().into()));
    }

    pub fn set_motion(&mut self, now: Time, motion: Motion) {
        if let Some(host) = &mut self.host {
            host.router.set_motion(now, motion);
        }
    }

    pub fn set_groups(&mut self, now: Time, groups: BTreeSet<A>) {
        self.kernel.groups = groups.clone();
        self.input(now, Input::Memberships(groups));
    }

    pub fn wake(&mut self, now: Time) {
        if self.alarm.take_if(|&mut alarm| alarm <= now).is_some() {
            self.kernel.drain(now, Usage::default());
            self.tell(now, |host, _| host.router.handle_timeout(now));
        }
    }

    /// A wake-up that has yet to be scheduled.
    pub fn take_alarm(&mut self) -> Option<Time> {
        let timeout = self.host.as_ref().and_then(|host| host.router.poll_timeout());
        let wanted = timeout.into_iter().chain(self.kernel.empty_at).min();
        let wanted = wanted.filter(|_| self.kernel.is_running)?;
        self.alarm.is_none_or(|alarm| wanted < alarm).then(|| *self.alarm.insert(wanted))
    }

    /// A program on the node sends a packet.
    pub fn send(&mut self, now: Time, packet: Packet<A>) {
        if self.is_routed_multicast(&packet) {
            self.input(now, Input::GroupSend(packet));
        } else if packet.destination().is_multicast() {
            self.kernel.send_frame(now, None, Payload::Data(packet));
        } else {
            self.sample(now, &packet, None);
            self.route(now, packet);
        }
    }

    pub fn receive(&mut self, now: Time, frame: &Frame<A>) {
        let Kernel { id, .. } = self.kernel;
        if !self.kernel.is_radio_on() {
            return;
        }
        if frame.to.is_some_and(|to| to != id) {
            return self
                .kernel
                .pay(now, Usage { overheard: work(frame.size()), ..Usage::default() });
        }
        self.kernel.pay(now, Usage { received: work(frame.size()), ..Usage::default() });
        let from = frame.from.ip::<A>().into();
        match &*frame.payload {
            Payload::Control(control) => {
                let envelope = Envelope { from, ttl: control.ttl, broadcast: frame.to.is_none() };
                let message = (&control.message, &control.bytes[..]);
                self.tell(now, |host, kernel| host.receive(now, envelope, message, kernel));
            }
            Payload::Data(packet) if self.is_routed_multicast(packet) => {
                self.input(now, Input::GroupPacket(packet.clone()));
            }
            Payload::Data(packet) if packet.destination().is_multicast() => {
                if self.kernel.groups.contains(&packet.destination()) {
                    self.kernel.observations.push(Observation::Delivered(id, packet.clone()));
                }
            }
            Payload::Data(packet) => self.receive_data(now, from, packet),
        }
    }

    /// Any other packet for a group stays on its link, and the router never sees it.
    fn is_routed_multicast(&self, packet: &Packet<A>) -> bool {
        self.has_router
            && self.settings.carries_group(packet.destination())
            && packet.header().ttl > 1
    }

    fn receive_data(&mut self, now: Time, from: Neighbor<A>, packet: &Packet<A>) {
        self.sample(now, packet, Some(from));
        if self.identity.owns(packet.destination()) {
            self.kernel.observations.push(Observation::Delivered(self.kernel.id, packet.clone()));
        } else if let Some(packet) = aged(packet) {
            self.route(now, packet);
        }
        // As under Linux, the packet has gone on by the time that the daemon learns of it.
        if self.settings.acknowledges_data() {
            let verdict = self.arrivals.admit(now, flow(packet), self.settings.limits.salvage_rate);
            if verdict == Verdict::Thinned {
                let (source, destination) = flow(packet);
                let flow = Flow { source, destination, protocol: None };
                self.tell(now, |host, _| host.router.handle_overrun_of(now, flow));
            }
            if verdict != Verdict::Skipped {
                self.input(now, Input::Arrived(from, packet.bytes().clone()));
            }
        }
    }

    fn sample(&mut self, now: Time, packet: &Packet<A>, previous_hop: Option<Neighbor<A>>) {
        let (source, destination) = flow(packet);
        let next = self.sampled.entry((source, destination)).or_default();
        if *next <= now {
            *next = now + self.settings.traffic_sample();
            self.input(now, Input::Traffic(Traffic { source, destination, previous_hop }));
        }
    }

    /// The kernel forwards by its own routes. Only a packet with none reaches the router.
    fn route(&mut self, now: Time, packet: Packet<A>) {
        let Some(next_hop) = self.kernel.next_hop(packet.destination()) else {
            return self.input(now, Input::Unrouted(packet));
        };
        self.kernel.send_frame(now, Some(next_hop), Payload::Data(packet.clone()));
        let Limits { salvage_rate, bulk_rate, .. } = self.settings.limits;
        if self.settings.salvages()
            && (!packet.is_tcp() && self.copies.admit_bulk(now, bulk_rate)
                || self.copies.admit(now, flow(&packet), salvage_rate) != Verdict::Skipped)
        {
            self.input(now, Input::Sent(next_hop, packet));
        }
    }

    fn input(&mut self, now: Time, input: Input<A>) {
        self.tell(now, |host, kernel| host.handle(now, input, kernel));
    }

    /// Gives the host something to handle, and lets it act on the kernel.
    fn tell(&mut self, now: Time, handle: impl FnOnce(&mut Host<A>, &mut Kernel<A>)) {
        let (Some(host), kernel) = (&mut self.host, &mut self.kernel) else { return };
        host.router.record_events(self.keeps_events);
        host.router.set_charge(now, kernel.battery.as_ref().map(|it| it.battery().charge()));
        handle(host, kernel);
        let events = std::iter::from_fn(|| host.router.poll_event());
        kernel.observations.extend(events.map(|event| Observation::Event(kernel.id, event)));
        host.carry_out(now, kernel);
    }
}

fn flow<A: Family>(packet: &Packet<A>) -> (A, A) {
    (packet.source(), packet.destination())
}

/// The packet as a relay forwards it, unless its TTL has run out.
fn aged<A: Family>(packet: &Packet<A>) -> Option<Packet<A>> {
    let (ttl, mut bytes) =
        (packet.header().ttl.checked_sub(1).filter(|&ttl| ttl > 0)?, packet.bytes().to_vec());
    rewrite(&mut bytes, ttl, None);
    Packet::new(bytes)
}
