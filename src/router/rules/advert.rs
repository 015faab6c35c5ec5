//! Taking the paths that neighbours advertise, choosing among them, and advertising our own.
//!
//! Every RREQ, RREP, HELLO and R-RREQ advertises a path, and all of them pass through here.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use super::Heard;
use super::send::millis;
use crate::router::settings::{Lifetime, PathSet, Repair};
use crate::router::table::{Offer, Outcome};
use crate::router::{Neighbor, Path, Router};
use crate::wire::{Extension, HopCount, MOST_ADDRESSES, Rank, Rrep, SeqNo, find};

/// The extensions kept with one path.
const MOST_EXTENSIONS: usize = 6;

/// What this node says of its way to a destination.
pub(super) struct Advert {
    pub seq: SeqNo,
    pub rank: Rank,
    pub hop_count: HopCount,
    pub lifetime: Duration,
    pub extensions: Vec<Extension>,
}

impl Advert {
    /// As an RREP about `destination`, for `originator`.
    pub fn reply(&self, destination: Ipv4Addr, originator: Ipv4Addr) -> Rrep {
        Rrep {
            repair: false,
            ack_required: false,
            prefix_size: 0,
            hop_count: self.hop_count,
            destination,
            destination_seq: self.seq,
            originator,
            lifetime_ms: millis(self.lifetime),
        }
    }
}

/// Whether an extension says something of the path, and not of the message or its sender.
fn describes_path(extension: &Extension) -> bool {
    use Extension::{ControlCount, Energy, Opaque, Quality, ResidualTime, Trail};
    matches!(
        extension,
        Energy(_) | ControlCount(_) | ResidualTime(_) | Trail(_) | Quality(_) | Opaque { .. }
    )
}

impl Router {
    /// The path that a message advertises, unless it is too long to count or its sender is banned.
    pub(super) fn offer(
        &self,
        heard: Heard,
        seq: SeqNo,
        hop_count: HopCount,
        lifetime: Duration,
    ) -> Option<Offer> {
        let link = self.neighbors.get(heard.from).filter(|link| link.ban(self.now).is_none())?;
        let mut path = Path::new(heard.from, hop_count.next()?, self.now);
        if self.policy.paths != PathSet::Single {
            let is_direct = hop_count == HopCount::ZERO;
            let named = find!(heard.extensions, LastHop).copied();
            path.last_hop = if is_direct { Some(self.identity.address) } else { named };
        }
        let about_path = heard.extensions.iter().filter(|extension| describes_path(extension));
        path.extensions = about_path.take(MOST_EXTENSIONS).cloned().collect();
        path.link = link.health(self.now, self.vitals.motion(self.now));
        path.rating = self.policy.metric.get().rate(&path, &[], &self.settings.rating);

        let longest = self.rated_lifetime(&path).unwrap_or(self.settings.delete_period());
        path.expires = self.now + lifetime.min(longest);
        Some(Offer { seq, path })
    }

    pub(super) fn offer_in_reply(&self, heard: Heard, rrep: &Rrep) -> Option<Offer> {
        let lifetime = Duration::from_millis(rrep.lifetime_ms.into());
        self.offer(heard, rrep.destination_seq, rrep.hop_count, lifetime)
    }

    pub(super) fn rated_lifetime(&self, path: &Path) -> Option<Duration> {
        path.rating.lifetime.filter(|_| self.policy.lifetime == Lifetime::Rated)
    }

    /// Puts an offer to the table (RFC 3561, 6.2). No node holds a route to itself.
    pub(super) fn consider(&mut self, destination: Ipv4Net, offer: Option<Offer>) -> Outcome {
        let Some(offer) = offer.filter(|_| !self.identity.owns(destination.addr())) else {
            return Outcome::Refused;
        };
        if self.is_wary_of(destination)
            || self.table.get(destination).is_some_and(|entry| !entry.is_safe(&offer))
        {
            return Outcome::Refused;
        }
        let Some(entry) = self.table.create(self.now, destination) else {
            self.stats.routes_refused += 1;
            return Outcome::Refused;
        };
        let next_hop = offer.path.next_hop;
        let outcome = entry.consider(offer, self.policy.paths);
        let has_rivals = entry.paths().len() > 1;
        if outcome == Outcome::Refused || !has_rivals {
            return outcome;
        }
        if outcome == Outcome::Refreshed {
            // A rating may depend on the rivals, so all are rated again.
            self.select(destination, f64::INFINITY);
            return outcome;
        }
        // What a node has advertised must describe the path that it forwards on.
        let margin = if entry.rank() == Rank::INFINITE { 0.0 } else { f64::INFINITY };
        self.select(destination, margin);
        let is_kept =
            self.table.get(destination).is_some_and(|entry| entry.path_via(next_hop).is_some());
        if is_kept { Outcome::Accepted } else { Outcome::Refused }
    }

    /// Rates the paths and keeps the best, in order. The one in use stays in use unless another
    /// costs at least `margin` less.
    pub(super) fn select(&mut self, destination: Ipv4Net, margin: f64) {
        let Some(entry) = self.table.edit(self.now, destination) else { return };
        let paths = entry.paths_mut();
        for place in 0..paths.len() {
            paths[place].rating =
                self.policy.metric.get().rate(&paths[place], paths, &self.settings.rating);
        }
        let by_cost = |a: &Path, b: &Path| a.rating.cost.total_cmp(&b.rating.cost);
        let [main, spares @ ..] = paths else { return };
        spares.sort_by(by_cost);
        let should_yield = spares.first().is_some_and(|spare| {
            let is_rescue =
                margin.is_finite() && main.rating.is_failing && !spare.rating.is_failing;
            spare.rating.cost + if is_rescue { 0.0 } else { margin } < main.rating.cost
        });
        if should_yield {
            paths.sort_by(by_cost);
        }
        entry.keep_first(self.settings.most_paths());
    }

    /// A route to a neighbour whose message was heard (RFC 3561, 6.5 and 6.7).
    pub(super) fn route_to_neighbor(&mut self, neighbor: Neighbor, lifetime: Duration) {
        let is_banned =
            self.neighbors.get(neighbor).is_none_or(|link| link.ban(self.now).is_some());
        if !is_banned
            && !self.is_wary_of(neighbor.address.into())
            && let Some(entry) = self.table.create(self.now, neighbor.address)
        {
            entry.hear_directly(neighbor, self.now + lifetime);
        }
    }

    /// Advertises the path in use, which fixes this node's rank. With `via`, the last hop is that
    /// of the path through that neighbour, so that the receiver can tell two replies apart.
    pub(super) fn advertise(
        &mut self,
        destination: Ipv4Net,
        via: Option<Neighbor>,
    ) -> Option<Advert> {
        self.table.get(destination)?.main()?;
        let entry = self.table.edit(self.now, destination)?;
        let rank = entry.advertise()?;
        let main = entry.main()?;

        let relay = self.vitals.relay(self.now);
        let mut extensions =
            self.policy.metric.get().advertise(main, &relay, &self.settings.rating);
        let last_hop = via.and_then(|next_hop| entry.path_via(next_hop)).unwrap_or(main).last_hop;
        extensions.extend(last_hop.map(Extension::LastHop));
        if matches!(self.policy.repair, Repair::Qlr | Repair::Flrr) {
            extensions.push(Extension::Trail(main.trail().take(MOST_ADDRESSES).collect()));
        }
        let lifetime = main.expires - self.now;
        Some(Advert { seq: entry.seq()?, rank, hop_count: rank.hops()?, lifetime, extensions })
    }

    /// Advertises this node, with a number no older than `wanted` (RFC 3561, 6.6.1).
    pub(super) fn advertise_self(&mut self, wanted: Option<SeqNo>) -> Advert {
        Advert {
            seq: self.raise_seq(wanted.unwrap_or(self.seq.get())),
            rank: Rank(0),
            hop_count: HopCount::ZERO,
            lifetime: self.longest_lifetime(self.settings.timers.my_route_timeout()),
            extensions: Vec::new(),
        }
    }

    /// Where ratings set lifetimes, they start from the longest; elsewhere `fixed` holds.
    pub(super) fn longest_lifetime(&self, fixed: Duration) -> Duration {
        match self.policy.lifetime {
            Lifetime::Fixed => fixed,
            Lifetime::Rated => self.settings.rating.max_lifetime.0,
        }
    }
}
