//! Keeping copies of sent packets, and sending them again when their link turns out to be dead.

use crate::router::held::Sent;
use crate::router::packet::digest;
use crate::router::{Neighbor, Packet, Router};

impl Router {
    pub(in crate::router) fn note_sent(&mut self, next_hop: Neighbor, packet: Packet) {
        let packet = self.with_stand_ins(packet);
        let route = self.table.lookup(packet.target()).map(|(route, path)| (route, path.next_hop));
        let is_lost = self.neighbors.get(next_hop).is_some_and(|link| link.is_down());
        if is_lost && route.is_none_or(|(_, current)| current != next_hop) {
            // It left between the verdict and the change of route.
            self.stats.packets_salvaged += 1;
            return self.route_packet(packet);
        }
        if self.identity.owns(packet.origin())
            && let Some(entry) = route.and_then(|(route, _)| self.table.edit(self.now, route))
        {
            entry.usage.count_packet();
        }
        self.hold(next_hop, packet, 0);
    }

    pub(super) fn hold(&mut self, next_hop: Neighbor, packet: Packet, repeats: u8) {
        let Some(digest) = digest(packet.bytes()).filter(|_| self.policy.salvage) else { return };
        self.neighbors.add(self.now, next_hop);
        let until = self.now + self.route_timeout();
        let Some(link) = self.neighbors.get_mut(next_hop) else { return };
        link.watch.note_use(self.now, until);
        if repeats == 0 {
            link.watch.note_packet(self.now);
            link.repeats.earn();
        }
        self.stats.salvage_evicted +=
            self.held.hold(next_hop, Sent { packet, digest, at: self.now, repeats });
        self.watch(next_hop);
    }

    /// Without receipts, a packet counts as delivered once the next hop was heard after it.
    pub(super) fn release_on_sign_of_life(&mut self, neighbor: Neighbor) {
        if self.policy.salvage
            && let Some(link) = self.neighbors.get(neighbor)
            && !link.takes_receipts(self.policy.sensing)
        {
            self.held.take_until(neighbor, self.now - link.round_trip().unwrap_or_default());
        }
    }

    pub(super) fn salvage(&mut self, lost: Neighbor) {
        for sent in self.held.take_all(lost) {
            self.stats.packets_salvaged += 1;
            self.route_packet(sent.packet);
        }
    }
}
