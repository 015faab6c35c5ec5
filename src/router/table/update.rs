//! Accepting advertised paths, and choosing the primary path among them (RFC 3561, 6.2).

use std::time::Duration;

use super::entry::Outcome;
use super::offer::Offer;
use super::state::Table;
use crate::ip::{Family, Network};
use crate::router::context::{Context, Received};
use crate::router::model::{Neighbor, Path};
use crate::wire::Rank;

impl<A: Family> Table<A> {
    /// Creates or updates the route to `destination` if the offer allows that (RFC 3561, 6.2).
    /// No node holds a route to itself.
    pub fn update(
        &mut self,
        destination: A::Net,
        offer: Option<Offer<A>>,
        cx: &mut Context<A>,
    ) -> Outcome {
        let Some(offer) = offer.filter(|_| !cx.identity.owns(destination.addr())) else {
            return Outcome::Refused;
        };
        if self.is_recovering(destination, cx)
            || self.get(destination).is_some_and(|entry| !entry.is_safe(&offer))
        {
            return Outcome::Refused;
        }
        let Some(entry) = self.create(cx.now, destination) else {
            cx.stats.routes_refused += 1;
            return Outcome::Refused;
        };
        let next_hop = offer.path.next_hop;
        let outcome = entry.update(offer, cx.policy.paths);
        let has_rivals = entry.paths().len() > 1;
        if outcome == Outcome::Refused || !has_rivals {
            return outcome;
        }
        if outcome == Outcome::Refreshed {
            // A rating may depend on the other paths, so all of them are rated again.
            self.select_primary(destination, f64::INFINITY, cx);
            return outcome;
        }
        // Once a node has advertised a path, it must go on forwarding on that path.
        let margin = if entry.rank() == Rank::INFINITE { 0.0 } else { f64::INFINITY };
        self.select_primary(destination, margin, cx);
        let is_kept = self.get(destination).is_some_and(|entry| entry.path_via(next_hop).is_some());
        if is_kept { Outcome::Accepted } else { Outcome::Refused }
    }

    /// Accepts a detour, if that is safe, in place of the paths that it makes `obsolete`. Returns
    /// whether it was accepted.
    pub fn replace_paths(
        &mut self,
        destination: A::Net,
        offer: Offer<A>,
        obsolete: impl Fn(&Path<A>) -> bool,
        cx: &mut Context<A>,
    ) -> bool {
        if self.get(destination).is_some_and(|entry| entry.is_safe(&offer))
            && let Some(entry) = self.edit(cx.now, destination)
        {
            entry.remove_paths(obsolete);
        }
        self.update(destination, Some(offer), cx) != Outcome::Refused
    }

    /// Rates the paths and keeps the best ones, in order. The primary path stays primary unless
    /// a backup path costs at least `margin` less. Suspended paths come last.
    pub fn select_primary(&mut self, destination: A::Net, margin: f64, cx: &Context<A>) {
        let suspended = self.suspended.clone();
        let Some(entry) = self.edit(cx.now, destination) else { return };
        let (paths, metric) = (entry.paths_mut(), cx.policy.metric);
        for place in 0..paths.len() {
            paths[place].rating = metric.rate(&paths[place], paths, &cx.settings.rating);
        }
        let by_cost = |a: &Path<A>, b: &Path<A>| a.rating.cost.total_cmp(&b.rating.cost);
        let [primary, backups @ ..] = paths else { return };
        backups.sort_by(by_cost);
        let should_switch = backups.first().is_some_and(|backup| {
            let is_urgent =
                margin.is_finite() && primary.rating.is_failing && !backup.rating.is_failing;
            backup.rating.cost + if is_urgent { 0.0 } else { margin } < primary.rating.cost
        });
        if should_switch {
            paths.sort_by(by_cost);
        }
        paths.sort_by_key(|path| suspended.contains(&path.next_hop));
        entry.keep_first(cx.settings.max_paths());
    }

    /// Creates or renews the route to the previous hop of a message, without a valid sequence
    /// number (RFC 3561, 6.5 and 6.7).
    pub fn add_previous_hop(&mut self, received: Received<A>, lifetime: Duration, cx: &Context<A>) {
        let neighbor = received.from;
        if received.link.is_some()
            && !self.is_recovering(neighbor.address.into(), cx)
            && let Some(entry) = self.create(cx.now, neighbor.address)
        {
            entry.hear_directly(neighbor, cx.now + lifetime);
        }
    }

    /// Makes the neighbour on each side of a new route a precursor for the other side (RFC 3561,
    /// 6.6.2 and 6.7). Each side is given as its far end and the next hop towards that end.
    pub fn add_precursors(
        &mut self,
        (destination, onward): (A::Net, Neighbor<A>),
        (source, back): (A, Neighbor<A>),
        cx: &Context<A>,
    ) {
        for (route, precursor) in
            [(destination, back), (onward.address.into(), back), (source.into(), onward)]
        {
            if let Some(entry) = self.edit(cx.now, route) {
                entry.usage.add_precursor(precursor);
            }
        }
    }

    /// Lets a path live for `lifetime` after a packet (RFC 3561, 6.2). The router sees only one
    /// packet in each sampling interval, so that interval is added.
    pub fn extend_lifetime(
        &mut self,
        destination: A::Net,
        next_hop: Neighbor<A>,
        lifetime: Duration,
        cx: &Context<A>,
    ) {
        if self.get(destination).is_none_or(|entry| entry.path_via(next_hop).is_none()) {
            return;
        }
        let until =
            cx.now + (lifetime + cx.settings.traffic_sample()).min(cx.settings.delete_period());
        let paths = self.edit(cx.now, destination).into_iter().flat_map(|entry| entry.paths_mut());
        for path in paths.filter(|path| path.next_hop == next_hop) {
            path.expires = path.expires.max(until);
        }
    }

    /// Whether a path to `destination` could date from before this node's reboot, and so must not
    /// be accepted yet (RFC 3561, 6.13).
    pub fn is_recovering(&self, destination: A::Net, cx: &Context<A>) -> bool {
        cx.now < cx.reboot.recovery.end
            && self.get(destination).is_none_or(|entry| !entry.is_seq_after_reboot)
    }
}
