//! Lost routes and route errors (RFC 3561, 6.11 and 6.12).

use super::entry::Entry;
use super::precursors::Precursors;
use super::state::Table;
use crate::ip::{Family, Network};
use crate::router::context::{Context, Timer};
use crate::router::model::{Action, Neighbor, Packet, Path, Recipient};
use crate::wire::{Body, Message, Rerr, SeqNo, Unreachable};

impl<A: Family> Table<A> {
    /// Removes the path through a neighbour, and lets a backup path take over. If there is no
    /// backup, returns the path that was removed.
    pub fn remove_path(
        &mut self,
        destination: A::Net,
        next_hop: Neighbor<A>,
        cx: &mut Context<A>,
    ) -> Option<Path<A>> {
        let path = self.get(destination)?.path_via(next_hop)?.clone();
        let timeout = cx.route_timeout();
        let entry = self.edit(cx.now, destination)?;
        let was_primary = entry.primary() == Some(&path);
        entry.remove_paths(|path| path.next_hop == next_hop);
        if entry.primary().is_none() {
            return Some(path);
        }
        if was_primary {
            cx.stats.failovers += u64::from(entry.usage.is_active(cx.now, timeout));
            self.select_primary(destination, 0.0, cx);
            if let Some(backup) = self.next_hop(destination) {
                self.extend_lifetime(destination, backup, timeout, cx);
            }
        }
        None
    }

    /// Invalidates a route, and queues an RERR for its precursors (RFC 3561, 6.11, case i).
    pub fn invalidate(&mut self, destination: A::Net, cx: &Context<A>) {
        if let Some(entry) = self.edit(cx.now, destination) {
            entry.invalidate();
            let precursors = entry.usage.take_precursors();
            self.errors.report(destination, precursors);
        }
    }

    /// Queues an RERR because a neighbour sends packets for a destination that has no route
    /// (RFC 3561, 6.11, case ii). It is broadcast, because the neighbour is not known.
    pub fn report_no_route(&mut self, address: A) {
        self.errors.report(self.route_of(address), Precursors::All);
    }

    /// Like [`report_no_route`](Self::report_no_route), where the neighbour is known.
    pub fn report_no_route_to(&mut self, neighbor: Neighbor<A>, address: A) {
        self.errors.report(address.into(), Precursors::One(neighbor));
    }

    /// Drops a packet that has no route. A neighbour that sent it gets an RERR (RFC 3561, 6.11,
    /// case ii), and a local sender gets an ICMP error (6.3).
    pub fn drop_unroutable(&mut self, packet: Packet<A>, cx: &mut Context<A>) {
        if !cx.identity.owns(packet.origin()) {
            self.report_no_route(packet.target());
        }
        Table::reject(packet, cx);
    }

    /// Drops a packet, and tells a local sender that the host is unreachable (RFC 3561, 6.3).
    pub fn reject(packet: Packet<A>, cx: &mut Context<A>) {
        cx.stats.dropped_no_route += 1;
        if cx.identity.owns(packet.origin())
            && cx.identity.is_in_mesh(packet.target())
            && packet.may_draw_icmp_error()
        {
            cx.outbox.push(Action::Reject { packet });
        }
    }

    /// Handles an RERR (RFC 3561, 6.11, case iii), which affects only the paths through its
    /// sender. With the N flag it is passed on and deletes nothing (6.12). Returns the destinations
    /// whose routes it has invalidated.
    pub fn on_error(
        &mut self,
        from: Neighbor<A>,
        rerr: &Rerr<A>,
        cx: &mut Context<A>,
    ) -> Vec<A::Net> {
        let (mut invalidated, mut repaired) = (Vec::new(), Vec::new());
        let mut precursors = Precursors::Nobody;
        for lost in &rerr.unreachable {
            let Some((destination, entry)) = self.named_by(lost, from) else { continue };
            if rerr.no_delete {
                repaired.push(destination);
                precursors = precursors.and(entry.usage.precursors());
            } else if self.remove_path(destination, from, cx).is_some()
                && let Some(entry) = self.edit(cx.now, destination)
            {
                entry.usage.forget_upstream(from);
                if entry.usage.is_active(cx.now, cx.route_timeout()) {
                    cx.status.last_break = Some(cx.now);
                }
                // A sender that knows no sequence number writes zero.
                if lost.seq != SeqNo(0) {
                    entry.invalidate_up_to(lost.seq);
                }
                self.invalidate(destination, cx);
                invalidated.push(destination);
            }
        }
        self.send_no_delete(&repaired, precursors, from, cx);
        invalidated
    }

    /// The route through its sender that an RERR means. An RERR has no prefix size, and names a
    /// subnet by its first address. Where routes share that, the sequence number tells them apart.
    /// A sender that knows no sequence number names the host of a packet, whatever route it took.
    pub(super) fn named_by(
        &self,
        lost: &Unreachable<A>,
        from: Neighbor<A>,
    ) -> Option<(A::Net, &Entry<A>)> {
        let mut through_sender =
            self.covering(lost.destination).filter(|(_, entry)| entry.path_via(from).is_some());
        if lost.seq == SeqNo(0) {
            return through_sender.next();
        }
        let distance = |seq: SeqNo| (lost.seq.0.wrapping_sub(seq.0) as i32).unsigned_abs();
        let named = through_sender.filter(|(route, _)| route.addr() == lost.destination);
        named.min_by_key(|(_, entry)| entry.seq().map_or(u32::MAX, distance))
    }

    /// Tells the precursors that a local repair has made the route longer (RFC 3561, 6.12).
    pub fn report_longer_route(&mut self, destination: A::Net, cx: &mut Context<A>) {
        if let Some(entry) = self.get(destination) {
            let precursors = entry.usage.precursors();
            self.send_no_delete(&[destination], precursors, cx.identity.address.into(), cx);
        }
    }

    /// Sends an RERR with the N flag (RFC 3561, 6.12), but not back to its `origin` alone. It is
    /// only advice, so the rate limit may drop it.
    fn send_no_delete(
        &mut self,
        destinations: &[A::Net],
        precursors: Precursors<A>,
        origin: Neighbor<A>,
        cx: &mut Context<A>,
    ) {
        let to = precursors.recipient().filter(|&to| to != Recipient::Neighbor(origin));
        if let Some(to) = to.filter(|_| self.errors.allow_one(cx.now)) {
            self.send_error(to, destinations, true, cx);
        }
    }

    /// Sends an RERR to one neighbour at once, outside the rate limit and in place of a queued one.
    pub fn send_error_now(&mut self, to: Neighbor<A>, destination: A::Net, cx: &mut Context<A>) {
        self.errors.withdraw(destination, to);
        self.send_error(Recipient::Neighbor(to), &[destination], false, cx);
    }

    /// Sends the queued RERRs, as far as RERR_RATELIMIT allows (RFC 3561, 6.11).
    pub fn send_queued_errors(&mut self, cx: &mut Context<A>) {
        loop {
            match self.errors.next(cx.now) {
                Ok(None) => return,
                Err(free) => return cx.timers.arm(Timer::Errors, free),
                Ok(Some((to, mut lost))) => {
                    lost.retain(|&destination| self.next_hop(destination).is_none());
                    self.send_error(to, &lost, false, cx);
                }
            }
        }
    }

    pub(super) fn send_error(
        &self,
        to: Recipient<A>,
        destinations: &[A::Net],
        no_delete: bool,
        cx: &mut Context<A>,
    ) {
        if !destinations.is_empty() {
            cx.send(to, 1, self.error_about(destinations, no_delete));
        }
    }

    pub(super) fn error_about(&self, destinations: &[A::Net], no_delete: bool) -> Message<A> {
        let unreachable = |&destination: &A::Net| Unreachable {
            destination: destination.addr(),
            seq: self.get(destination).and_then(Entry::seq).unwrap_or_default(),
        };
        let unreachable = destinations.iter().map(unreachable).collect();
        Body::Rerr(Rerr { no_delete, unreachable }).into()
    }
}
