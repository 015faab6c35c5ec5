//! What stands in for Linux under one virtual node: its routes, its radio and its battery.

use std::collections::BTreeSet;
use std::rc::Rc;

use foldhash::HashMap;

use super::{Control, Frame, Observation, Payload};
use crate::energy::{Battery, Model, Percent, Usage};
use crate::host::{Datagram, ModelledBattery, Platform, RadioSwitch};
use crate::ip::{Family, Network};
use crate::lab::lane::work;
use crate::lab::node::{NodeId, name_of, prefix};
use crate::router::{Action, InterfaceId, Memory, Neighbor};
use crate::time::Time;
use crate::wire::Message;

#[derive(Debug)]
pub(super) struct Kernel<A: Family> {
    pub id: NodeId,
    pub is_running: bool,
    /// On a channel, the radio says what the battery pays for.
    pub is_on_channel: bool,
    /// The saved state.
    pub memory: Memory<A>,
    pub battery: Option<ModelledBattery>,
    /// When the battery would be empty with no more traffic.
    pub empty_at: Option<Time>,
    pub routes: HashMap<A::Net, Neighbor<A>>,
    /// The groups that its programs have joined.
    pub groups: BTreeSet<A>,
    pub observations: Vec<Observation<A>>,
}

impl<A: Family> Kernel<A> {
    pub fn new(id: NodeId, battery: Option<(Model, Percent)>) -> Kernel<A> {
        let battery = battery.map(|(model, level)| Battery::new(model, level, Time::ZERO));
        Kernel {
            id,
            is_running: false,
            is_on_channel: false,
            memory: Default::default(),
            battery: battery.map(ModelledBattery::new),
            empty_at: None,
            routes: HashMap::default(),
            groups: BTreeSet::new(),
            observations: Vec::new(),
        }
    }

    pub fn set_route(&mut self, destination: A::Net, next_hop: Option<Neighbor<A>>) {
        match next_hop {
            Some(next_hop) => self.routes.insert(destination, next_hop),
            None => self.routes.remove(&destination),
        };
    }

    /// The next hop of the longest matching route.
    pub fn next_hop(&self, address: A) -> Option<Neighbor<A>> {
        std::iter::successors(Some(A::Net::from(address)), A::Net::supernet)
            .take_while(|subnet| subnet.prefix_len() > prefix::<A>().prefix_len())
            .find_map(|subnet| self.routes.get(&subnet).copied())
    }

    /// A node on mains gets a battery.
    pub fn set_battery(&mut self, now: Time, level: Percent) {
        self.drain(now, Usage::default());
        let new = || ModelledBattery::new(Battery::new(Model::default(), level, now));
        let change = self.battery.get_or_insert_with(new).set_level(level);
        self.on_battery_changed(now, change);
    }

    pub fn drain(&mut self, now: Time, usage: Usage) {
        if let Some(battery) = &mut self.battery {
            let change = battery.drain(now, usage);
            self.on_battery_changed(now, change);
        }
    }

    fn on_battery_changed(&mut self, now: Time, change: Option<RadioSwitch>) {
        let battery = self.battery.as_ref().filter(|battery| !battery.is_radio_off());
        self.empty_at = battery.and_then(|it| it.battery().idle_time()).map(|time| now + time);
        if change == Some(RadioSwitch::Off) {
            self.observations.push(Observation::Drained(self.id));
        }
    }

    /// Pays for a frame on the ideal medium.
    pub fn pay(&mut self, now: Time, usage: Usage) {
        if !self.is_on_channel {
            self.drain(now, usage);
        }
    }

    pub fn is_radio_on(&self) -> bool {
        self.is_running && !self.battery.as_ref().is_some_and(ModelledBattery::is_radio_off)
    }

    /// Sends a frame to a neighbour, or with `None` to all.
    pub fn send_frame(&mut self, now: Time, to: Option<Neighbor<A>>, payload: Payload<A>) {
        if self.is_radio_on() {
            let to = to.and_then(|neighbor| NodeId::from_address(name_of(neighbor.address)));
            let frame = Frame { from: self.id, to, payload: Rc::new(payload) };
            let usage = Usage { sent: work(frame.size()), ..Usage::default() };
            self.observations.push(Observation::Frame(frame));
            self.pay(now, usage);
        }
    }
}

impl<A: Family> Platform<A> for Kernel<A> {
    fn interface(&self, place: usize) -> Option<(InterfaceId, [u8; 6])> {
        (place == 0).then(|| (InterfaceId(0), self.id.mac()))
    }

    fn transmit(&mut self, now: Time, Datagram { to, ttl, bytes, .. }: Datagram<A>) {
        let message = Message::from_bytes(&bytes).expect("a router sends what routers read");
        self.send_frame(now, to, Payload::Control(Control { ttl, bytes, message }));
    }

    fn perform(&mut self, now: Time, action: Action<A>) {
        match action {
            Action::SetRoute { destination, next_hop } => {
                self.set_route(destination, Some(next_hop));
            }
            Action::RemoveRoute { destination } => self.set_route(destination, None),
            Action::Forward { packet, next_hop } => {
                self.send_frame(now, Some(next_hop), Payload::Data(packet));
            }
            Action::Multicast { packet } => self.send_frame(now, None, Payload::Data(packet)),
            Action::Deliver { packet } => {
                self.observations.push(Observation::Delivered(self.id, packet));
            }
            Action::Reject { packet } => {
                self.observations.push(Observation::Unreachable(self.id, packet));
            }
            Action::Remember(memory) => self.memory = memory,
            // Messages come through `transmit`, and virtual time has no hosts outside the mesh.
            Action::Send { .. } | Action::SetExit { .. } => {}
        }
    }
}
