//! Routes whose packets the host does not forward, mostly because its firewall drops them.
//!
//! The node withdraws as a relay for such a route, so that the traffic goes round it. The firewall
//! may drop only some packets, so the node still takes part in a discovery's last resort.

use super::state::Table;
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::Neighbor;
use crate::wire::Flags;

impl<A: Family> Table<A> {
    /// The host has dropped the packets that a neighbour has sent for `destination`. That neighbour
    /// gets an RERR, unless it has already found that there is no other way.
    pub fn refuse_transit(&mut self, destination: A, from: Neighbor<A>, cx: &mut Context<A>) {
        let route = self.route_of(destination);
        let is_avoided = self.refusals.get(cx.now, &route).copied().unwrap_or(true);
        self.refusals.insert(cx.now, route, is_avoided);
        if is_avoided && self.errors.allow_one(cx.now) {
            cx.stats.transit_refusals += 1;
            self.send_error_now(from, route, cx);
        }
    }

    /// Whether this node offers itself as a relay between the two `ends` of a message with `flags`.
    pub fn carries(&mut self, ends: [A; 2], flags: Flags, cx: &Context<A>) -> bool {
        if self.refusals.is_empty(cx.now) {
            return true;
        }
        let mut refused = Vec::from(ends.map(|end| self.route_of(end)));
        refused.retain(|route| self.refusals.get(cx.now, route) == Some(&true));
        if flags.contains(Flags::LAST_RESORT) {
            refused.drain(..).for_each(|route| self.refusals.insert(cx.now, route, false));
        }
        refused.is_empty()
    }
}
