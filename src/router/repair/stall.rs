//! What happens to the routes over a link that has stalled, before it is known to be broken.

use std::time::Duration;

use super::state::LocalRepair;
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood};
use crate::router::model::Neighbor;
use crate::router::table::Table;

/// Where links break, a detour is a better bet than a backup whose next hop is silent for this long.
const STALE_BACKUP: Duration = Duration::from_secs(2);

impl<A: Family> LocalRepair<A> {
    /// Moves the routes over a stalled link to their backup paths. Once the stall `is_confirmed`,
    /// it asks the neighbours for a detour for each active route that has none. The stalled path
    /// stays until one is found.
    pub fn on_link_stalled(
        &mut self,
        neighbor: Neighbor<A>,
        is_confirmed: bool,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) {
        let destinations = table.via(neighbor);
        let is_stale = |hop| links.link(hop, cx).is_none_or(|link| link.silence > STALE_BACKUP);
        for &destination in destinations.iter().filter(|_| links.has_seen_breaks()) {
            if table.next_hop(destination) == Some(neighbor) {
                table.drop_backups(destination, is_stale, cx);
            }
        }
        table.suspend(neighbor, cx);
        // Only a quick flow's link stalls unconfirmed. On a busy radio, that is too common to tell of.
        if !is_confirmed && !links.is_scarce(cx) {
            table.warn_of_stall(neighbor, cx);
        }
        // On a full channel whose links hold, a detour would only lengthen the route.
        let is_busy =
            !links.has_seen_breaks() && links.link(neighbor, cx).is_some_and(|it| it.is_congested);
        for destination in destinations.into_iter().filter(|_| is_confirmed && !is_busy) {
            let primary = table.get(destination).and_then(|entry| entry.primary());
            if let Some(primary) = primary.filter(|path| table.suspended().contains(&path.next_hop))
                && self.method.predicts_breaks()
                && table.has_active_route(destination, cx)
                && !self.pending.contains_key(&destination)
                && !self.hand_backs.contains_key(&destination)
            {
                // If the rate limit refuses the request, the break will bring another.
                _ = self.start(destination, primary, table, links, cx);
            }
        }
    }
}
