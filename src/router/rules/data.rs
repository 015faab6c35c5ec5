//! Data packets: those that have no route, and the use that keeps a route alive (RFC 3561, 6.2).

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use crate::router::deadlines::Timer;
use crate::router::settings::Sensing;
use crate::router::{Action, Neighbor, Packet, Router, Traffic};

impl Router {
    /// Sends a packet on, makes it wait for a route, or drops it.
    pub(in crate::router) fn route_packet(&mut self, packet: Packet) {
        let mut packet = self.with_stand_ins(packet);
        let is_relayed_out =
            packet.target() != packet.destination() && !self.identity.owns(packet.origin());
        if is_relayed_out && self.table.lookup(packet.target()).is_none() {
            self.miss_unrouted_gateways(packet.target());
            packet = self.with_stand_ins(packet);
        }
        let destination = packet.target();
        if !self.identity.may_route(destination) {
            self.stats.dropped_no_route += 1;
            return self.reject(packet);
        }
        if let Some((_, path)) = self.table.lookup(destination) {
            let next_hop = path.next_hop;
            self.use_route(destination, packet.origin());
            return self.forward(next_hop, packet, 0);
        }
        let is_own = self.identity.owns(packet.origin());
        if !is_own {
            self.extend_wait(destination);
            // Neighbours that still route through us must not outlast our memory of the route.
            self.table.edit(self.now, destination);
        }
        let is_rescued = !is_own && !self.is_mute() && self.policy.hand_back;
        if self.is_seeking(destination) && (is_own || !self.is_mute())
            || is_rescued && self.rescue(destination)
        {
            self.keep_waiting(packet);
        } else if !is_own {
            self.drop_unroutable(packet);
            self.miss_gateway(destination);
        } else if self.discover(destination) {
            self.keep_waiting(packet);
        } else {
            self.stats.dropped_buffer_full += 1;
        }
    }

    fn keep_waiting(&mut self, packet: Packet) {
        let expires = self.now + self.settings.timers.buffer_timeout.0;
        if self.buffer.push(packet, expires) {
            self.stats.packets_buffered += 1;
            self.deadlines.arm(Timer::Buffer, expires);
        } else {
            self.stats.dropped_buffer_full += 1;
        }
    }

    pub(in crate::router) fn expire_buffer(&mut self) {
        for packet in self.buffer.take_expired(self.now) {
            self.drop_unroutable(packet);
        }
        if let Some(due) = self.buffer.next_expiry() {
            self.deadlines.arm(Timer::Buffer, due);
        }
    }

    /// A local sender gets an ICMP error, and a neighbour an RERR.
    pub(super) fn drop_unroutable(&mut self, packet: Packet) {
        self.stats.dropped_no_route += 1;
        if !self.identity.owns(packet.origin()) {
            self.report_no_route(packet.target());
        }
        self.reject(packet);
    }

    fn reject(&mut self, packet: Packet) {
        if self.identity.owns(packet.origin())
            && self.identity.is_in_mesh(packet.target())
            && packet.may_draw_icmp_error()
        {
            self.outbox.push(Action::Reject { packet });
        }
    }

    /// `repeats` is how often this link has lost the packet.
    pub(super) fn forward(&mut self, next_hop: Neighbor, packet: Packet, repeats: u8) {
        self.hold(next_hop, packet.clone(), repeats);
        self.outbox.push(Action::Forward { packet, next_hop });
    }

    pub(in crate::router) fn note_traffic(&mut self, traffic: Traffic) {
        let Traffic { source, destination, previous_hop } = traffic;
        let previous_hop = previous_hop.filter(|hop| self.identity.may_route(hop.address));
        // What a neighbour brings has entered the mesh at another gateway than this node.
        let entered = Some(self.stand_in(source))
            .filter(|&node| previous_hop.is_none() || !self.identity.owns(node));
        let (source, destination) = (entered.unwrap_or(source), self.stand_in(destination));
        if !self.identity.is_in_mesh(destination) || self.is_mute() {
            return;
        }
        if !self.identity.owns(source) {
            self.note_previous_hop(source, destination, previous_hop);
        }
        self.use_route(destination, source);
        if self.identity.owns(source) {
            self.check_paths(destination);
        }
    }

    /// Whoever sends us data is a precursor, however it learned the route. The way back to the
    /// source stays alive too, but only where the data shows that it works.
    fn note_previous_hop(
        &mut self,
        source: Ipv4Addr,
        destination: Ipv4Addr,
        previous_hop: Option<Neighbor>,
    ) {
        let gives_receipts = previous_hop.and_then(|hop| self.hear(hop)?.gives_receipts);
        if gives_receipts != Some(true) {
            self.stay_audible();
        }
        // The neighbour may be keeping its own way back alive, so ours must not be forgotten.
        self.table.edit(self.now, source);
        if let Some(hop) = previous_hop {
            for back in [source, hop.address] {
                self.keep_alive(back.into(), hop, self.route_timeout());
            }
        }

        let route = self.table.lookup(destination).map(|(route, path)| (route, path.next_hop));
        let Some((route, next_hop)) = route else {
            let is_seeking = self.is_seeking(destination);
            if let Some(entry) = self.table.edit(self.now, destination).filter(|_| is_seeking) {
                entry.usage.note_transit(self.now, source, previous_hop);
            }
            return;
        };
        if route != destination.into() && self.table.get(destination).is_some() {
            // The sender may follow a host route that we have lost, and ours may lead back to it.
            self.report_no_route(destination);
        }
        if previous_hop != Some(next_hop)
            && let Some(entry) = self.table.edit(self.now, route)
        {
            entry.usage.note_transit(self.now, source, previous_hop);
        }
    }

    /// Data follows a route: it lives on, and its link is watched.
    fn use_route(&mut self, destination: Ipv4Addr, source: Ipv4Addr) {
        let Some((route, path)) = self.table.lookup(destination) else { return };
        let (next_hop, timeout) = (path.next_hop, self.route_timeout());
        let lifetime = self.rated_lifetime(path).unwrap_or(timeout);
        self.keep_alive(route, next_hop, lifetime);
        self.keep_alive(next_hop.address.into(), next_hop, timeout);
        if self.identity.owns(source)
            && let Some(entry) = self.table.edit(self.now, route)
        {
            entry.usage.note_local(self.now);
        }

        self.neighbors.add(self.now, next_hop);
        let Some(link) = self.neighbors.get_mut(next_hop) else { return };
        link.watch.note_use(self.now, self.now + timeout);
        if self.policy.sensing == Sensing::Hello || link.gives_receipts == Some(false) {
            self.stay_audible();
        }
        self.watch(next_hop);
    }

    /// Lets a path live for `lifetime` after a packet. Only one packet in each sample is seen, so
    /// that time is added.
    pub(super) fn keep_alive(
        &mut self,
        destination: Ipv4Net,
        next_hop: Neighbor,
        lifetime: Duration,
    ) {
        if self.table.get(destination).is_none_or(|entry| entry.path_via(next_hop).is_none()) {
            return;
        }
        let until = self.now
            + (lifetime + self.settings.traffic_sample()).min(self.settings.delete_period());
        let paths =
            self.table.edit(self.now, destination).into_iter().flat_map(|entry| entry.paths_mut());
        for path in paths.filter(|path| path.next_hop == next_hop) {
            path.expires = path.expires.max(until);
        }
    }
}
