//! What this node advertises: its route to a destination, or itself (RFC 3561, 6.6).

use std::time::Duration;

use super::state::Table;
use crate::ip::Family;
use crate::router::context::{Context, millis};
use crate::router::model::Neighbor;
use crate::wire::{Extension, HopCount, Rank, Rrep, SeqNo, max_addresses};

/// What this node says of its route to a destination.
pub struct Advert<A: Family> {
    pub seq: SeqNo,
    pub rank: Rank,
    pub hop_count: HopCount,
    pub lifetime: Duration,
    pub extensions: Vec<Extension<A>>,
}

impl<A: Family> Advert<A> {
    /// Advertises this node, with a sequence number no older than `wanted` and a lifetime of
    /// MY_ROUTE_TIMEOUT (RFC 3561, 6.6.1).
    pub fn of_self(wanted: Option<SeqNo>, cx: &mut Context<A>) -> Advert<A> {
        Advert {
            seq: cx.raise_seq(wanted.unwrap_or(cx.seq())),
            rank: Rank(0),
            hop_count: HopCount::ZERO,
            lifetime: cx.initial_lifetime(cx.settings.timers.my_route_timeout()),
            extensions: Vec::new(),
        }
    }

    /// The fixed part of an RREP about `destination`, for `originator`.
    pub fn reply(&self, destination: A, originator: A) -> Rrep<A> {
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

impl<A: Family> Table<A> {
    /// Advertises the primary path, which fixes this node's rank (RFC 3561, 6.6.2). With `via`,
    /// the last hop is that of the path through that neighbour, so that the receiver can tell two
    /// replies apart.
    pub fn advertise(
        &mut self,
        destination: A::Net,
        via: Option<Neighbor<A>>,
        cx: &Context<A>,
    ) -> Option<Advert<A>> {
        self.get(destination)?.primary()?;
        let records_routes = self.records_routes;
        let entry = self.edit(cx.now, destination)?;
        let rank = entry.advertise()?;
        let primary = entry.primary()?;

        let relay = cx.status.relay(cx.now);
        let mut extensions = cx.policy.metric.advertise(primary, &relay, &cx.settings.rating);
        let named = via.and_then(|next_hop| entry.path_via(next_hop)).unwrap_or(primary);
        extensions.extend(named.last_hop.map(Extension::LastHop));
        if records_routes {
            let nodes = primary.recorded_route().take(max_addresses::<A>(cx.identity.prefix));
            extensions.push(Extension::Trail(nodes.collect()));
        }
        let lifetime = primary.expires - cx.now;
        Some(Advert { seq: entry.seq()?, rank, hop_count: rank.hops()?, lifetime, extensions })
    }
}
