//! Routes that are kept from the kernel for a while, so that their packets come to the router.
//!
//! That holds while the next hop is suspended because its link has stalled, and while a backlog
//! drains, which new packets must not overtake.

use super::state::Table;
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::Neighbor;

impl<A: Family> Table<A> {
    /// Stops the traffic to a neighbour. Each route through it moves to its best backup path. One
    /// that has none leaves the kernel, so that its packets come to the router and wait.
    pub fn suspend(&mut self, neighbor: Neighbor<A>, cx: &mut Context<A>) {
        if !self.suspended.contains(&neighbor) {
            self.suspended.push(neighbor);
        }
        for destination in self.via(neighbor) {
            self.leave_suspended_path(destination, cx);
        }
    }

    /// Lets the traffic return, on the routes for which the neighbour is clearly the best.
    pub fn resume(&mut self, neighbor: Neighbor<A>, cx: &Context<A>) {
        self.suspended.retain(|&other| other != neighbor);
        for destination in self.via(neighbor) {
            self.select_primary(destination, cx.settings.rating.switch_margin / 4.0, cx);
        }
    }

    /// Drops the backup paths whose next hops are `unwanted`.
    pub fn drop_backups(
        &mut self,
        destination: A::Net,
        unwanted: impl Fn(Neighbor<A>) -> bool,
        cx: &Context<A>,
    ) {
        let primary = self.next_hop(destination);
        if let Some(entry) = self.edit(cx.now, destination) {
            entry.remove_paths(|path| Some(path.next_hop) != primary && unwanted(path.next_hop));
        }
    }

    pub fn suspended(&self) -> &[Neighbor<A>] {
        &self.suspended
    }

    /// Keeps a host's route from the kernel until [`end_drain`](Self::end_drain) is called or the
    /// next hop changes. Returns whether there is a route that carries packets.
    pub fn start_drain(&mut self, destination: A) -> bool {
        let next_hop = self.next_hop(destination).filter(|hop| !self.suspended.contains(hop));
        self.set_draining(destination, next_hop);
        next_hop.is_some()
    }

    pub fn end_drain(&mut self, destination: A) {
        self.set_draining(destination, None);
    }

    /// The next hop over which a host's backlog is being released.
    pub fn draining(&self, destination: A) -> Option<Neighbor<A>> {
        let slot = self.slots.get(&destination.into())?;
        slot.draining.filter(|&hop| slot.entry.primary().is_some_and(|path| path.next_hop == hop))
    }

    fn set_draining(&mut self, destination: A, next_hop: Option<Neighbor<A>>) {
        if let Some(slot) = self.slots.get_mut(&destination.into()) {
            slot.draining = next_hop;
            self.touched.push(destination.into());
        }
    }

    fn leave_suspended_path(&mut self, destination: A::Net, cx: &mut Context<A>) {
        let before = self.next_hop(destination);
        self.select_primary(destination, f64::INFINITY, cx);
        if let Some(backup) = self.next_hop(destination).filter(|&hop| Some(hop) != before)
            && self
                .get(destination)
                .is_some_and(|it| it.usage.is_active(cx.now, cx.route_timeout()))
        {
            self.extend_lifetime(destination, backup, cx.route_timeout(), cx);
            cx.stats.failovers += 1;
        }
    }
}
