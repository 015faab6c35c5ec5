//! Stall warnings, which move a flow to a backup path upstream before its link is declared broken.
//!
//! A relay whose next hop has gone silent may have no other path, while a node upstream has one. The
//! verdict on the link must wait until a busy neighbour cannot explain the silence, but the warning
//! need not, because it deletes nothing. A false one only makes two working paths change places.

use super::precursors::{Precursors, max_rerr_destinations};
use super::state::Table;
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::{Neighbor, Recipient};
use crate::wire::{Extension, Rerr};

impl<A: Family> Table<A> {
    /// Warns the precursors of the active routes that have no path but the one through `neighbor`.
    pub fn warn_of_stall(&mut self, neighbor: Neighbor<A>, cx: &mut Context<A>) {
        let mut stuck = self.via(neighbor);
        stuck.retain(|&route| {
            self.next_hop(route) == Some(neighbor) && self.has_active_route(route, cx)
        });
        stuck.truncate(max_rerr_destinations::<A>());
        self.warn(&stuck, neighbor, cx.settings.limits.net_diameter, cx);
    }

    /// Moves each route that a warning names to its best backup path, or else passes the warning on.
    pub fn on_stall_warning(
        &mut self,
        from: Neighbor<A>,
        rerr: &Rerr<A>,
        hops: u8,
        cx: &mut Context<A>,
    ) {
        let named = rerr.unreachable.iter().filter_map(|lost| Some(self.named_by(lost, from)?.0));
        let mut routes: Vec<_> = named.filter(|&it| self.next_hop(it) == Some(from)).collect();
        routes.retain(|&route| !self.promote_backup(route, cx));
        self.warn(&routes, from, hops.saturating_sub(1), cx);
    }

    /// Returns whether the route had a backup path that is not suspended.
    fn promote_backup(&mut self, route: A::Net, cx: &mut Context<A>) -> bool {
        let backup = self.get(route).and_then(|entry| Some(entry.paths().get(1)?.next_hop));
        let Some(backup) = backup.filter(|hop| !self.suspended.contains(hop)) else { return false };
        if let Some(entry) = self.edit(cx.now, route) {
            entry.paths_mut().swap(0, 1);
        }
        self.extend_lifetime(route, backup, cx.route_timeout(), cx);
        cx.stats.failovers += 1;
        true
    }

    /// A warning is only advice, so the rate limit may drop it.
    fn warn(&mut self, routes: &[A::Net], origin: Neighbor<A>, hops: u8, cx: &mut Context<A>) {
        let entries = routes.iter().filter_map(|&route| self.get(route));
        let precursors = entries.fold(Precursors::Nobody, |all, it| all.and(it.usage.precursors()));
        let to = precursors.recipient().filter(|&to| to != Recipient::Neighbor(origin) && hops > 0);
        if let Some(to) = to.filter(|_| self.errors.allow_one(cx.now)) {
            cx.send(to, 1, self.error_about(routes, true).with([Extension::Stall(hops)]));
        }
    }
}
