//! Searches for a route that are under way: their rings, retries and waits (RFC 3561, 6.3, 6.4).

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use super::rate::RateLimit;
use super::settings::{Limits, Search, Settings};
use crate::time::Time;
use crate::wire::HopCount;

/// One search.
#[derive(Clone, Copy, Debug)]
pub(super) struct Discovery {
    /// The length of the lost route, if this is a local repair (RFC 3561, 6.12).
    pub repairs: Option<HopCount>,
    /// The TTL of the next request, or `None` if no request is left.
    ttl: Option<u8>,
    /// The network-wide requests sent.
    floods: u8,
    /// The time waited for their replies.
    waited: Duration,
    /// Whether the destination was lately in reach, and so is likely to be back soon.
    was_in_reach: bool,
    /// When the last request went.
    pub asked: Time,
    pub due: Time,
}

/// One request of a search.
#[derive(Clone, Copy, Debug)]
pub(super) struct Attempt {
    pub ttl: u8,
    /// The network-wide requests that went unanswered before it.
    pub failed_floods: u8,
}

impl Discovery {
    /// A search for a destination that was last `distance` away, if it ever was in reach.
    pub fn new(now: Time, distance: Option<HopCount>, settings: &Settings) -> Discovery {
        let limits = &settings.limits;
        let near = distance.map(|hops| hops.0.saturating_add(limits.ttl_increment));
        let ttl = match settings.policy().search {
            Search::Ring => Some(near.unwrap_or(limits.ttl_start)),
            Search::Measured => near,
            Search::Flood => None,
        };
        Discovery {
            repairs: None,
            was_in_reach: distance.is_some(),
            ..Discovery::repair(now, HopCount::ZERO, widen(ttl, limits))
        }
    }

    /// A local repair: one request.
    pub fn repair(now: Time, lost: HopCount, ttl: u8) -> Discovery {
        Discovery {
            repairs: Some(lost),
            ttl: Some(ttl),
            floods: 0,
            waited: Duration::ZERO,
            was_in_reach: true,
            asked: now,
            due: now,
        }
    }

    pub fn is_exhausted(&self) -> bool {
        self.ttl.is_none()
    }

    /// The next request. `hop_time` is what one hop is measured to take, if the search uses that.
    pub fn attempt(
        &mut self,
        now: Time,
        hop_time: Option<Duration>,
        settings: &Settings,
    ) -> Option<Attempt> {
        let (ttl, limits) = (self.ttl?, &settings.limits);
        let attempt = Attempt { ttl, failed_floods: self.floods };
        self.asked = now;
        if self.repairs.is_some() || ttl < limits.net_diameter {
            let is_expanding = settings.policy().search == Search::Ring;
            let wider = is_expanding.then(|| ttl.saturating_add(limits.ttl_increment));
            self.ttl = self.repairs.is_none().then(|| widen(wider, limits));
            self.due = now + ring_traversal_time(ttl, hop_time, settings);
            return Some(attempt);
        }
        // Shorter, measured waits leave room for more retries within the RFC's total.
        let total = settings.net_traversal_time() * ((2 << limits.rreq_retries) - 1);
        self.floods = self.floods.saturating_add(1);
        let wait = self.flood_wait(hop_time, settings);
        self.waited += wait;
        self.ttl = (self.waited < total || self.floods <= limits.rreq_retries).then_some(ttl);
        self.due = now + wait;
        Some(attempt)
    }

    /// Shortens the wait for the last flood's reply, now that a hop has been timed.
    pub fn hasten(&mut self, hop_time: Option<Duration>, settings: &Settings) {
        if self.floods > 0 && !self.is_exhausted() {
            let due = self.due.min(self.asked + self.flood_wait(hop_time, settings));
            self.waited = self.waited.saturating_sub(self.due - due);
            self.due = due;
        }
    }

    /// The wait doubles with each flood (RFC 3561, 6.3). A measured search stops doubling early,
    /// because packets wait for the first flood after the destination's return.
    fn flood_wait(&self, hop_time: Option<Duration>, settings: &Settings) -> Duration {
        let (traversal, hops) = (settings.net_traversal_time(), settings.limits.net_diameter);
        let first = hop_time.map_or(traversal, |time| traversal.min(time * 2 * hops.into()));
        let most_doublings = match (settings.policy().search, hop_time) {
            (Search::Ring | Search::Flood, _) => u8::MAX,
            // Nobody has relayed a request, so one more costs a single frame.
            (Search::Measured, None) => 0,
            (Search::Measured, Some(_)) if self.was_in_reach => 1,
            (Search::Measured, Some(_)) => 2,
        };
        first.saturating_mul(2_u32.saturating_pow((self.floods - 1).min(most_doublings).into()))
    }
}

/// A ring, or the whole network beyond the threshold.
fn widen(ring: Option<u8>, limits: &Limits) -> u8 {
    let widest = limits.ttl_threshold.min(limits.net_diameter);
    ring.filter(|&ttl| ttl <= widest).unwrap_or(limits.net_diameter)
}

/// RING_TRAVERSAL_TIME. However slow a measured link is, a ring gets no longer than a flood.
pub(super) fn ring_traversal_time(
    ttl: u8,
    hop_time: Option<Duration>,
    settings: &Settings,
) -> Duration {
    let hops = u32::from(ttl) + u32::from(settings.limits.timeout_buffer);
    match hop_time {
        Some(measured) => (measured * 2 * hops).min(settings.net_traversal_time()),
        None => settings.timers.node_traversal_time.0 * 2 * hops,
    }
}

/// The searches, and the limit on the requests that they send.
#[derive(Debug)]
pub(super) struct Discoveries {
    pending: BTreeMap<Ipv4Addr, Discovery>,
    capacity: usize,
    pub limit: RateLimit,
}

impl Discoveries {
    pub fn new(limits: &Limits) -> Discoveries {
        let limit = RateLimit::new(limits.rreq_ratelimit);
        Discoveries { pending: BTreeMap::new(), capacity: limits.discoveries, limit }
    }

    pub fn get(&self, destination: Ipv4Addr) -> Option<Discovery> {
        self.pending.get(&destination).copied()
    }

    /// Adds or replaces a search. Says whether there was room.
    pub fn set(&mut self, destination: Ipv4Addr, discovery: Discovery) -> bool {
        let fits = self.pending.len() < self.capacity || self.pending.contains_key(&destination);
        if fits {
            self.pending.insert(destination, discovery);
        }
        fits
    }

    /// Ends the searches for a host, or for all hosts of a subnet.
    pub fn end(&mut self, destination: Ipv4Net) -> Vec<Discovery> {
        let hosts = destination.network()..=destination.broadcast();
        self.pending.extract_if(hosts, |_, _| true).map(|(_, discovery)| discovery).collect()
    }
}
