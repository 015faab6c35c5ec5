//! The schedule of one discovery's requests: rings, retries and back-off (RFC 3561, 6.3 and 6.4).

use std::time::Duration;

use rand::{Rng, RngExt};

use super::search::Strategy;
use crate::ip::Family;
use crate::router::model::Sender;
use crate::router::settings::{Limits, Settings};
use crate::time::Time;
use crate::wire::HopCount;

/// A repeated flood is delayed by up to this many times `timers.jitter`, which is the airtime of
/// many requests.
const RETRY_JITTERS: u32 = 4;

/// A discovery that is under way.
#[derive(Clone, Copy, Debug)]
pub struct Schedule<A: Family> {
    strategy: &'static dyn Strategy,
    /// The route that is to be found: that to the host, or to a subnet that held it.
    pub route: A::Net,
    /// The length of the lost route, if this is a local repair (RFC 3561, 6.12).
    pub repairs: Option<HopCount>,
    /// The TTL of the next request, or `None` if no request is left.
    ttl: Option<u8>,
    /// The number of network-wide requests that have been sent.
    pub floods: u8,
    /// The number of all requests that have been sent.
    pub requests: u8,
    /// The total time allowed so far for their replies.
    waited: Duration,
    /// Whether the destination was reachable lately, and so is likely to be back soon.
    pub was_reachable: bool,
    /// The sender of the packet that started it, and whether that sender is scanning.
    pub sender: Option<Sender<A>>,
    pub is_part_of_scan: bool,
    /// Whether its next request waits for RREQ_RATELIMIT.
    pub is_waiting: bool,
    pub began: Time,
    /// When the last request was sent.
    pub last_sent: Time,
    /// When the next request is due, or the discovery fails.
    pub due: Time,
    /// Whether the next request repeats a flood, and has yet to get its jitter.
    lacks_jitter: bool,
}

/// One request of a discovery.
#[derive(Clone, Copy, Debug)]
pub struct Attempt {
    pub ttl: u8,
    /// The number of network-wide requests that went unanswered before it.
    pub failed_floods: u8,
}

impl<A: Family> Schedule<A> {
    /// A discovery of a destination that was last `distance` away, if it ever was reachable.
    pub fn new(
        now: Time,
        strategy: &'static dyn Strategy,
        (route, distance): (A::Net, Option<HopCount>),
        limits: &Limits,
    ) -> Schedule<A> {
        Schedule {
            strategy,
            route,
            repairs: None,
            ttl: Some(ring_or_flood(strategy.first_ring(distance, limits), limits)),
            floods: 0,
            requests: 0,
            waited: Duration::ZERO,
            was_reachable: distance.is_some(),
            sender: None,
            is_part_of_scan: false,
            is_waiting: false,
            began: now,
            last_sent: now,
            due: now,
            lacks_jitter: false,
        }
    }

    /// Turns it into a local repair, which sends a single request with this TTL (RFC 3561, 6.12).
    pub fn for_repair(self, lost: HopCount, ttl: u8) -> Schedule<A> {
        Schedule { repairs: Some(lost), ttl: Some(ttl), ..self }
    }

    /// Starts again from the first request, because the earlier ones cannot have been accepted.
    pub fn restart(&mut self, now: Time, limits: &Limits) {
        let Schedule { sender, is_part_of_scan, began, .. } = *self;
        let fresh = Schedule::new(now, self.strategy, (self.route, None), limits);
        *self = Schedule { sender, is_part_of_scan, began, ..fresh };
    }

    pub fn is_exhausted(&self) -> bool {
        self.ttl.is_none()
    }

    /// Takes the next request, and sets the wait for its reply (RFC 3561, 6.3 and 6.4).
    /// `hop_time` is what one hop is measured to take, if the strategy uses that.
    pub fn next_attempt(
        &mut self,
        now: Time,
        hop_time: Option<Duration>,
        settings: &Settings,
    ) -> Option<Attempt> {
        let (ttl, limits) = (self.ttl?, &settings.limits);
        let attempt = Attempt { ttl, failed_floods: self.floods };
        (self.last_sent, self.requests) = (now, self.requests.saturating_add(1));
        if self.repairs.is_some() || ttl < limits.net_diameter {
            let wider = ring_or_flood(self.strategy.next_ring(ttl, limits), limits);
            self.ttl = self.repairs.is_none().then_some(wider);
            self.due = now + settings.ring_traversal_time(ttl, hop_time);
            return Some(attempt);
        }
        // The first flood and RREQ_RETRIES more fill this time exactly. Shorter, measured waits
        // leave room in it for more retries.
        let total = settings.net_traversal_time() * ((2 << limits.rreq_retries) - 1);
        self.floods = self.floods.saturating_add(1);
        let wait = self.flood_wait(hop_time, settings);
        self.waited += wait;
        self.ttl = (self.waited < total || self.floods <= limits.rreq_retries).then_some(ttl);
        (self.due, self.lacks_jitter) = (now + wait, self.ttl.is_some());
        Some(attempt)
    }

    /// Delays a repeated flood by a random time once it is due (RFC 5148). Two sources whose floods
    /// have collided would otherwise repeat them in step, and never be heard.
    pub fn jitter_retry(&mut self, now: Time, settings: &Settings, rng: &mut impl Rng) {
        if self.lacks_jitter && self.due <= now {
            let longest = settings.timers.jitter.0 * RETRY_JITTERS;
            (self.due, self.lacks_jitter) =
                (now + rng.random_range(Duration::ZERO..=longest), false);
        }
    }

    /// Shortens the wait for the last flood's reply, because a hop has now been measured.
    pub fn shorten_wait(&mut self, hop_time: Option<Duration>, settings: &Settings) {
        if self.floods > 0 && !self.is_exhausted() {
            let due = self.due.min(self.last_sent + self.flood_wait(hop_time, settings));
            self.waited = self.waited.saturating_sub(self.due - due);
            self.due = due;
        }
    }

    /// The binary exponential back-off: the wait for the first flood is NET_TRAVERSAL_TIME, and
    /// it doubles with each further flood (RFC 3561, 6.3). A measured search stops doubling early.
    fn flood_wait(&self, hop_time: Option<Duration>, settings: &Settings) -> Duration {
        let (traversal, hops) = (settings.net_traversal_time(), settings.limits.net_diameter);
        let first = hop_time.map_or(traversal, |time| traversal.min(time * 2 * hops.into()));
        let max_doublings = self.strategy.max_doublings(hop_time.is_some(), self.was_reachable);
        first.saturating_mul(2_u32.saturating_pow((self.floods - 1).min(max_doublings).into()))
    }
}

/// Beyond TTL_THRESHOLD, a request has a TTL of NET_DIAMETER (RFC 3561, 6.4).
fn ring_or_flood(ring: Option<u8>, limits: &Limits) -> u8 {
    let widest = limits.ttl_threshold.min(limits.net_diameter);
    ring.filter(|&ttl| ttl <= widest).unwrap_or(limits.net_diameter)
}
