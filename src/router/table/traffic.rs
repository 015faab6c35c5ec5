//! How data packets keep routes alive and add precursors (RFC 3561, 6.2).

use super::entry::Entry;
use super::offer::rated_lifetime;
use super::precursors::Precursors;
use super::state::Table;
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::{Neighbor, Packet};

impl<A: Family> Table<A> {
    /// A packet from `source` follows the route to `destination`. That route and the route to its
    /// next hop live on (RFC 3561, 6.2). Returns the next hop.
    pub fn on_route_used(
        &mut self,
        source: A,
        destination: A,
        cx: &Context<A>,
    ) -> Option<Neighbor<A>> {
        let (route, path) = self.lookup(destination)?;
        let (next_hop, timeout) = (path.next_hop, cx.route_timeout());
        let lifetime = rated_lifetime(path, cx).unwrap_or(timeout);
        self.extend_lifetime(route, next_hop, lifetime, cx);
        self.extend_lifetime(next_hop.address.into(), next_hop, timeout, cx);
        if cx.identity.owns(source)
            && let Some(entry) = self.edit(cx.now, route)
        {
            entry.usage.note_local(cx.now);
        }
        Some(next_hop)
    }

    /// A packet from `source` has come from another node. The reverse route lives on, but only
    /// through the neighbour that the packet came from (RFC 3561, 6.2).
    pub fn on_reverse_route_used(
        &mut self,
        source: A,
        previous_hop: Option<Neighbor<A>>,
        cx: &Context<A>,
    ) {
        // The neighbour may keep its own reverse route alive, so our entry must not be deleted.
        let reverse = self.route_of(source);
        self.edit(cx.now, source);
        self.edit(cx.now, reverse);
        if let Some(hop) = previous_hop {
            for back in [reverse, hop.address.into()] {
                self.extend_lifetime(back, hop, cx.route_timeout(), cx);
            }
        }
    }

    /// A neighbour that sends us data is a precursor, however it learned the route (RFC 3561,
    /// 6.2). That also holds while the route `is_pending`, which means under discovery or repair.
    pub fn on_transit(
        &mut self,
        (source, destination): (A, A),
        previous_hop: Option<Neighbor<A>>,
        is_pending: bool,
        cx: &Context<A>,
    ) {
        let route = self.lookup(destination).map(|(route, path)| (route, path.next_hop));
        let Some((route, next_hop)) = route else {
            if let Some(entry) =
                self.edit(cx.now, self.route_of(destination)).filter(|_| is_pending)
            {
                entry.usage.note_transit(cx.now, source, previous_hop);
            }
            return;
        };
        if route != destination.into() && self.get(destination).and_then(Entry::seq).is_some() {
            // The sender may follow a host route that we have lost, and our subnet route may lead
            // back to the sender.
            self.errors.report(destination.into(), Precursors::All);
        }
        if previous_hop != Some(next_hop)
            && let Some(entry) = self.edit(cx.now, route)
        {
            entry.usage.note_transit(cx.now, source, previous_hop);
        }
    }

    /// Packets for `destination` can no longer be handed back to `neighbor`.
    pub fn forget_upstream(&mut self, destination: A::Net, neighbor: Neighbor<A>, cx: &Context<A>) {
        if let Some(entry) = self.edit(cx.now, destination) {
            entry.usage.forget_upstream(neighbor);
        }
    }

    /// Counts a packet of this node's own. Busy routes have their paths checked more often.
    pub fn count_own_packet(&mut self, packet: &Packet<A>, cx: &Context<A>) {
        if cx.identity.owns(packet.origin())
            && let Some((route, _)) = self.lookup(packet.target())
            && let Some(entry) = self.edit(cx.now, route)
        {
            entry.usage.count_packet();
        }
    }
}
