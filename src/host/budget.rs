//! The budget for the copies of data packets that the router gets.
//!
//! Every packet is copied while the budget lasts. A flow that exceeds it is thinned out for
//! [`HEAVY_TIME`], which means that one of its packets is copied in each [`THINNED_INTERVAL`].
//! Leaving packets other than those of TCP have a second, far larger *bulk* budget, because no
//! transport protocol would repair their loss. Their next hop acknowledges them cumulatively.
//! The daemon writes these rules for nftables, and virtual time applies them with a [`Budget`].

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use derive_where::derive_where;

use crate::ip::Family;
use crate::time::Time;

/// The time between two copies from a flow that is thinned out.
pub const THINNED_INTERVAL: Duration = Duration::from_millis(20);
/// How long a flow stays thinned out.
pub const HEAVY_TIME: Duration = Duration::from_secs(1);
/// How long a flow that has exceeded the budget gets only the [`SUSPECT_BURST`].
pub const SUSPECT_TIME: Duration = Duration::from_secs(10);
/// A flow that is still too fast costs this many further copies a second.
pub const SUSPECT_BURST: u32 = 16;

/// The packets that may be copied at once under a budget of `rate` packets a second.
pub fn burst(rate: u32) -> u32 {
    rate.div_ceil(4)
}

/// What the budget says of one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// It is copied, like every packet of its flow.
    Copied,
    /// It is copied, but others of its flow are not.
    Thinned,
    /// It is not copied.
    Skipped,
}

/// Until when a flow is skipped, is heavy, and is suspect.
#[derive(Clone, Copy, Debug, Default)]
struct Marks {
    skipped: Time,
    heavy: Time,
    suspect: Time,
}

#[derive(Debug, Default)]
struct TokenBucket {
    spent: f64,
    updated: Time,
}

impl TokenBucket {
    fn take(&mut self, now: Time, rate: u32, burst: u32) -> bool {
        let earned = (now - self.updated).as_secs_f64() * f64::from(rate);
        (self.spent, self.updated) = ((self.spent - earned).max(0.0), now);
        let is_allowed = self.spent + 1.0 <= f64::from(burst);
        self.spent += f64::from(is_allowed);
        is_allowed
    }
}

/// The state of one direction of traffic.
#[derive_where(Default)]
#[derive(Debug)]
pub struct Budget<A: Family = Ipv4Addr> {
    ordinary: TokenBucket,
    suspects: TokenBucket,
    bulk: TokenBucket,
    /// By source and destination. Only flows that have exceeded the budget are here.
    flows: BTreeMap<(A, A), Marks>,
}

impl<A: Family> Budget<A> {
    /// Whether a bulk budget of `rate` packets a second has room for a packet.
    pub fn admit_bulk(&mut self, now: Time, rate: u32) -> bool {
        self.bulk.take(now, rate, burst(rate))
    }

    /// Judges a packet of a `flow`, under a budget of `rate` packets a second.
    pub fn admit(&mut self, now: Time, flow: (A, A), rate: u32) -> Verdict {
        let marks = self.flows.get(&flow).copied().unwrap_or_default();
        if now < marks.skipped {
            return Verdict::Skipped;
        }
        let is_within = now >= marks.heavy
            && match now < marks.suspect {
                true => self.suspects.take(now, rate, SUSPECT_BURST),
                false => self.ordinary.take(now, rate, burst(rate)),
            };
        if is_within {
            return Verdict::Copied;
        }
        // A mark that has not expired is not renewed.
        let mark = |until: Time, time: Duration| if now < until { until } else { now + time };
        let marks = Marks {
            skipped: now + THINNED_INTERVAL,
            heavy: mark(marks.heavy, HEAVY_TIME),
            suspect: mark(marks.suspect, SUSPECT_TIME),
        };
        self.flows.insert(flow, marks);
        Verdict::Thinned
    }
}
