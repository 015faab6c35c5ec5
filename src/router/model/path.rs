//! One way to a destination.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::action::Neighbor;
use crate::ip::Family;
use crate::time::Time;
use crate::wire::{Extension, HopCount, Rank, find};

/// A path through one neighbour.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path<A: Family = Ipv4Addr> {
    /// The neighbour.
    pub next_hop: Neighbor<A>,
    /// The node before the destination, if the advertisement named it.
    pub last_hop: Option<A>,
    /// The links from here to the destination.
    pub hops: HopCount,
    /// The rank that the next hop advertised.
    pub rank: Rank,
    /// When it ends unless it is used or advertised again.
    pub expires: Time,
    /// The extensions in which the relays described the path.
    pub extensions: Vec<Extension<A>>,
    /// The first link, as it was when the path was last advertised.
    pub link: LinkHealth,
    /// What the metric makes of it.
    pub rating: Rating,
}

/// What this node has measured of the link to a neighbour.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LinkHealth {
    /// The share of packets that it loses, from 0 to 1.
    pub loss: f64,
    /// How long it has left, if positions show that it will end.
    pub lasts: Option<Duration>,
}

impl<A: Family> Path<A> {
    /// How long the path is expected to last, if it leads over a battery and that is soon.
    pub(in crate::router) fn battery_life(&self) -> Option<Duration> {
        let quality = find!(self.extensions, Quality)?;
        let is_short = quality.battery < 100 && quality.seconds < u8::MAX;
        is_short.then(|| Duration::from_secs(quality.seconds.into()))
    }

    /// A path with nothing known of it but its length.
    pub fn new(next_hop: Neighbor<A>, hops: HopCount, expires: Time) -> Path<A> {
        Path {
            next_hop,
            last_hop: None,
            hops,
            rank: HopCount(hops.0.saturating_sub(1)).into(),
            expires,
            extensions: Vec::new(),
            link: LinkHealth::default(),
            rating: Rating::default(),
        }
    }

    /// Its nodes from the next hop on, as far as they were recorded.
    pub fn recorded_route(&self) -> impl Iterator<Item = A> {
        let rest = find!(self.extensions, Trail).into_iter().flatten().copied();
        std::iter::once(self.next_hop.address).chain(rest)
    }

    #[doc(hidden)]
    pub fn trail(&self) -> impl Iterator<Item = A> {
        self.recorded_route()
    }
}

/// A metric's verdict on a path.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Rating {
    /// The lowest wins; of equals, the oldest.
    pub cost: f64,
    /// How long the path deserves to live unused.
    pub lifetime: Option<Duration>,
    /// Whether it should be replaced before it breaks.
    pub is_failing: bool,
}

impl Rating {
    /// A rating that is only a cost.
    pub fn cost(cost: f64) -> Rating {
        Rating { cost, ..Rating::default() }
    }
}
