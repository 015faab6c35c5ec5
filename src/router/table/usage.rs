//! Who uses a route: its precursors, and the traffic that it has lately carried.

use std::time::Duration;

use derive_where::derive_where;

use super::precursors::Precursors;
use crate::ip::Family;
use crate::router::model::Neighbor;
use crate::time::Time;

/// With more precursors than this, an RERR is broadcast anyway.
const MAX_PRECURSORS: usize = 16;
/// The packets after which a route is first refreshed, and the factor by which that number grows.
const FIRST_REFRESH: u32 = 16;
const REFRESH_GROWTH: u32 = 4;

#[derive_where(Default)]
#[derive(Clone, Debug)]
pub struct Usage<A: Family> {
    /// The neighbours that may route through us (RFC 3561, 6.2).
    precursors: Vec<Neighbor<A>>,
    /// Whether a neighbour that is not in the list routes through us.
    has_unknown_precursor: bool,
    /// When this node last sent a packet of its own.
    local: Option<Time>,
    /// When it last relayed one, and whose.
    transit: Option<(Time, A)>,
    /// The neighbour that the last relayed packet came from.
    upstream: Option<Neighbor<A>>,
    /// When the paths were last checked, and the packets sent since.
    checked: Option<Time>,
    unchecked_packets: u32,
    /// The packets sent since the last discovery, and their number at the last refresh.
    packets: u32,
    refreshed_at: u32,
}

impl<A: Family> Usage<A> {
    pub fn add_precursor(&mut self, neighbor: Neighbor<A>) {
        if self.precursors.len() < MAX_PRECURSORS && !self.precursors.contains(&neighbor) {
            self.precursors.push(neighbor);
        }
    }

    pub fn precursor_list(&self) -> &[Neighbor<A>] {
        &self.precursors
    }

    pub fn precursors(&self) -> Precursors<A> {
        let unknown = if self.has_unknown_precursor { Precursors::All } else { Precursors::Nobody };
        self.precursors.iter().copied().map(Precursors::One).fold(unknown, Precursors::and)
    }

    /// Empties the precursor list, and returns those that must be told of the route's loss.
    pub fn take_precursors(&mut self) -> Precursors<A> {
        let precursors = self.precursors();
        self.precursors.clear();
        self.has_unknown_precursor = false;
        precursors
    }

    pub fn note_local(&mut self, now: Time) {
        self.local = Some(now);
    }

    pub fn note_transit(&mut self, now: Time, source: A, previous_hop: Option<Neighbor<A>>) {
        self.transit = Some((now, source));
        self.upstream = previous_hop;
        match previous_hop {
            Some(neighbor) => self.add_precursor(neighbor),
            None => self.has_unknown_precursor = true,
        }
    }

    /// When the route last carried a packet.
    pub fn last_used(&self) -> Option<Time> {
        self.local.max(self.transit.map(|(at, _)| at))
    }

    pub fn is_local(&self, now: Time, within: Duration) -> bool {
        self.local.is_some_and(|at| now - at < within)
    }

    /// The source of the last packet relayed, if that was lately.
    pub fn transit_source(&self, now: Time, within: Duration) -> Option<A> {
        self.transit.filter(|&(at, _)| now - at < within).map(|(_, source)| source)
    }

    pub fn is_active(&self, now: Time, within: Duration) -> bool {
        self.is_local(now, within) || self.transit_source(now, within).is_some()
    }

    pub fn upstream(&self, now: Time, within: Duration) -> Option<Neighbor<A>> {
        self.transit_source(now, within).and(self.upstream)
    }

    /// A neighbour that has no route itself is no place to hand packets back to.
    pub fn forget_upstream(&mut self, neighbor: Neighbor<A>) {
        self.upstream.take_if(|upstream| *upstream == neighbor);
    }

    pub fn count_packet(&mut self) {
        self.unchecked_packets = self.unchecked_packets.saturating_add(1);
        self.packets = self.packets.saturating_add(1);
    }

    /// Whether the route has earned a refresh. Each takes several times as many packets as the one
    /// before, so that floods are an ever smaller share of a flow's cost.
    pub fn take_refresh(&mut self) -> bool {
        let due = self.refreshed_at.saturating_mul(REFRESH_GROWTH).max(FIRST_REFRESH);
        let is_due = self.packets >= due;
        if is_due {
            self.refreshed_at = self.packets;
        }
        is_due
    }

    pub fn restart_refreshes(&mut self) {
        (self.packets, self.refreshed_at) = (0, 0);
    }

    pub fn since_check(&self, now: Time) -> Duration {
        self.checked.map_or(Duration::ZERO, |at| now - at)
    }

    /// Whether to check the paths now, given the interval as a function of the packets sent since
    /// the last check. The first call starts the clock.
    pub fn take_check(&mut self, now: Time, interval: impl FnOnce(u32) -> Duration) -> bool {
        let due = now - *self.checked.get_or_insert(now) >= interval(self.unchecked_packets);
        if due {
            (self.checked, self.unchecked_packets) = (Some(now), 0);
        }
        due
    }
}
