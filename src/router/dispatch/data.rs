//! Passing on data packets, and the changes of the table that release waiting ones.

use std::collections::BTreeSet;

use super::state::Router;
use crate::ip::{Family, Network};
use crate::router::context::{Neighborhood, Timer};
use crate::router::discovery::Discovery;
use crate::router::gateway::Replaced;
use crate::router::link::Sent;
use crate::router::model::{Action, Event, Neighbor, Packet, Sender, Traffic};
use crate::router::repair::Rescue;
use crate::router::table::{Change, Table};

impl<A: Family> Router<A> {
    /// Whether a route to `destination` is under discovery or repair, so that its packets wait.
    pub(super) fn is_pending(&self, destination: A) -> bool {
        self.discovery.is_pending(destination) || self.repair.is_pending(destination)
    }

    /// Forwards a packet, makes it wait for a route (RFC 3561, 6.3), or drops it (6.11).
    pub(super) fn route_packet(&mut self, packet: Packet<A>) {
        let packet = self.choose_exit(packet);
        let (source, destination) = (packet.origin(), packet.target());
        if !self.cx.identity.may_route(destination) {
            Table::reject(packet, &mut self.cx);
        } else if let Some(next_hop) = self.use_route(source, destination) {
            match self.links.is_stalled(next_hop) || self.table.draining(destination).is_some() {
                true => self.discovery.buffer_packet(packet, &mut self.cx),
                false => self.links.forward(next_hop, packet, &mut self.cx),
            }
        } else if !self.cx.identity.owns(source) {
            self.on_unroutable_transit(packet);
        } else if self.is_pending(destination) || self.discover(destination, Some(packet.sender()))
        {
            self.discovery.buffer_packet(packet, &mut self.cx);
        } else {
            self.cx.stats.dropped_buffer_full += 1;
        }
    }

    /// Marks a packet with its gateways. A relay that has no route to the chosen gateway chooses
    /// again.
    fn choose_exit(&mut self, packet: Packet<A>) -> Packet<A> {
        let Router { cx, table, gateways, discovery, repair, .. } = self;
        let packet = gateways.with_mesh_ends(packet, cx);
        let exit = packet.target();
        let is_relayed_out = exit != packet.destination() && !cx.identity.owns(packet.origin());
        if !is_relayed_out || table.lookup(exit).is_some() {
            return packet;
        }
        let is_pending = |node| discovery.is_pending(node) || repair.is_pending(node);
        let replaced = gateways.on_unroutable_transit(exit, is_pending, table, cx);
        self.on_gateways_replaced(replaced);
        self.gateways.with_mesh_ends(packet, &self.cx)
    }

    fn on_unroutable_transit(&mut self, packet: Packet<A>) {
        let destination = packet.target();
        self.table.on_unroutable_transit(destination, &mut self.cx);
        let may_wait = self.is_pending(destination) && !self.cx.is_waiting_after_reboot();
        if may_wait || self.rescue(destination) {
            self.discovery.buffer_packet(packet, &mut self.cx);
        } else {
            self.table.drop_unroutable(packet, &mut self.cx);
            self.on_unreachable(destination);
        }
    }

    /// Returns whether another node's packets for `destination` may wait.
    fn rescue(&mut self, destination: A) -> bool {
        let route = self.table.route_of(destination);
        match self.repair.rescue(route, &mut self.table, &self.links, &mut self.cx) {
            None => false,
            Some(Rescue::Discover) => self.discover(destination, None),
            Some(Rescue::HandBack(probe)) => {
                self.links.send_reply(probe, &mut self.cx);
                true
            }
        }
    }

    fn discover(&mut self, destination: A, sender: Option<Sender<A>>) -> bool {
        self.discovery.start((destination, sender), &mut self.table, &self.links, &mut self.cx)
    }

    fn use_route(&mut self, source: A, destination: A) -> Option<Neighbor<A>> {
        let next_hop = self.table.on_route_used(source, destination, &self.cx)?;
        self.links.on_traffic_to(next_hop, &mut self.cx);
        Some(next_hop)
    }

    /// A sample of the traffic keeps routes alive and links watched (RFC 3561, 6.2 and 6.10).
    pub(super) fn on_traffic(&mut self, mut traffic: Traffic<A>) {
        traffic.previous_hop.take_if(|hop| !self.cx.identity.may_route(hop.address));
        let (source, destination) = self.gateways.mesh_ends_of(traffic, &self.cx);
        if !self.cx.identity.is_in_mesh(destination) || self.cx.is_waiting_after_reboot() {
            return;
        }
        let is_own = self.cx.identity.owns(source);
        if !is_own {
            let (hop, is_pending) = (traffic.previous_hop, self.is_pending(destination));
            self.links.on_traffic_from(hop, &mut self.cx);
            self.table.on_reverse_route_used(source, hop, &self.cx);
            self.table.on_transit((source, destination), hop, is_pending, &self.cx);
        }
        self.use_route(source, destination);
        if is_own {
            for check in Discovery::checks_due(destination, &mut self.table, &self.links, &self.cx)
            {
                self.links.send_reply(check, &mut self.cx);
            }
            self.discovery.refresh_if_due(destination, &mut self.table, &self.links, &mut self.cx);
        }
    }

    pub(super) fn on_data_sent(&mut self, next_hop: Neighbor<A>, packet: Packet<A>) {
        let packet = self.gateways.with_mesh_ends(packet, &self.cx);
        let is_silent = self.links.is_broken(next_hop) || self.links.is_stalled(next_hop);
        if is_silent && !self.is_routed_via(next_hop, &packet) {
            // The packet left after the link went silent, but before the kernel's route had changed.
            return self.salvage(packet);
        }
        self.table.count_own_packet(&packet, &self.cx);
        self.links.on_data_sent(next_hop, packet, &mut self.cx);
    }

    pub(super) fn is_routed_via(&self, next_hop: Neighbor<A>, packet: &Packet<A>) -> bool {
        self.table.lookup(packet.target()).is_some_and(|(_, path)| path.next_hop == next_hop)
    }

    /// Routes a packet again because its link has lost it.
    pub(super) fn salvage(&mut self, packet: Packet<A>) {
        self.cx.stats.packets_salvaged += 1;
        self.route_packet(packet);
    }

    /// Salvages the packets on stalled links whose routes now lead elsewhere.
    pub(super) fn salvage_from_stalled_links(&mut self) {
        for neighbor in self.table.suspended().to_vec() {
            let next_hop =
                |packet: &Packet<A>| Some(self.table.lookup(packet.target())?.1.next_hop);
            let has_other_path = |packet: &_| {
                next_hop(packet).is_some_and(|hop| !self.table.suspended().contains(&hop))
            };
            let rerouted = self.links.take_rerouted(neighbor, has_other_path, &mut self.cx);
            self.salvage_all(rerouted);
        }
    }

    /// Salvages a link's packets. Where the next link may be dead too, they join the backlog of
    /// their route, so that they are released with care.
    pub(super) fn salvage_all(&mut self, packets: Vec<Sent<A>>) {
        let is_cautious = self.links.has_seen_breaks() && self.links.is_scarce(&self.cx);
        let mut backlogs = BTreeSet::new();
        for Sent { packet, at, .. } in packets {
            if is_cautious && self.table.next_hop(packet.target()).is_some() {
                self.cx.stats.packets_salvaged += 1;
                backlogs.insert(packet.target());
                self.discovery.buffer_since(at, packet, &mut self.cx);
            } else {
                self.salvage(packet);
            }
        }
        for destination in backlogs {
            self.release_backlog(destination.into());
        }
    }

    /// Sends the packets that have waited for a route, at once or at a pace.
    fn release_backlog(&mut self, destination: A::Net) {
        let (Router { cx, table, links, discovery, .. }, host) = (&mut *self, destination.addr());
        if destination == host.into() && discovery.start_pacing(host, table, links, cx) {
            self.release_paced(host);
        } else {
            self.route_waiting_packets(destination);
        }
    }

    pub(super) fn route_waiting_packets(&mut self, destination: A::Net) {
        for packet in self.discovery.take_packets(destination) {
            self.route_packet(packet);
        }
    }

    /// Sends the packets of a backlog whose turn has come.
    pub(super) fn release_paced(&mut self, destination: A) {
        let Router { cx, table, links, discovery, .. } = self;
        let Some((next_hop, packets)) = discovery.take_paced(destination, table, links, cx) else {
            return;
        };
        for packet in packets {
            self.use_route(packet.origin(), destination);
            self.links.forward(next_hop, packet, &mut self.cx);
        }
    }

    pub(super) fn on_unreachable(&mut self, node: A) {
        let replaced = self.gateways.on_unreachable(node, &self.table, &mut self.cx);
        self.on_gateways_replaced(replaced);
    }

    pub(super) fn on_gateways_replaced(&mut self, Replaced(gateways): Replaced<A>) {
        for gateway in gateways {
            for packet in self.discovery.take_packets_through(gateway) {
                self.route_packet(packet);
            }
        }
    }

    /// Passes each change of the table on to the other mechanisms and to the kernel, and then
    /// sends the RERRs that are queued. This ends the handling of every input.
    pub(super) fn apply_table_changes(&mut self) {
        while let Some(&neighbor) =
            self.table.suspended().iter().find(|&&it| !self.links.is_stalled(it))
        {
            self.table.resume(neighbor, &self.cx);
        }
        while let Some(change) = self.table.next_change() {
            self.on_table_change(change);
        }
        self.table.send_queued_errors(&mut self.cx);
    }

    fn on_table_change(&mut self, change: Change<A>) {
        let Change { destination, action, is_held, is_released, expires } = change;
        if let Some(due) = expires {
            self.cx.timers.arm(Timer::Route(destination), due);
        }
        if self.gateways.is_gateway(destination.addr()) {
            let replaced = self.gateways.choose(&self.table, &mut self.cx);
            self.on_gateways_replaced(replaced);
        }
        if is_released {
            self.salvage_from_stalled_links();
        }
        match action {
            Some(action @ Action::SetRoute { next_hop, .. }) => {
                self.cx.events.push(|| Event::Route { destination, next_hop: next_hop.address });
                self.discovery.on_route_found(destination, &mut self.table, &mut self.cx);
                self.repair.on_route_found(destination);
                self.release_backlog(destination);
                if destination.prefix_len() < A::BITS
                    || self.table.draining(destination.addr()).is_none()
                {
                    self.cx.outbox.push_before_messages(action);
                }
            }
            Some(action) => {
                if !is_held {
                    self.cx.events.push(|| Event::RouteGone { destination });
                }
                self.cx.outbox.push_before_messages(action);
            }
            None if is_released => {
                self.cx.events.push(|| Event::RouteGone { destination });
                self.route_waiting_packets(destination);
            }
            None => {}
        }
    }
}
