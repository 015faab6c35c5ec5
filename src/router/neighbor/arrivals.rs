//! The data packets that came from one neighbour, for receipts.

use std::collections::VecDeque;
use std::time::Duration;

use crate::time::Time;
use crate::wire::MOST_DIGESTS;

/// How many arrivals are remembered, and for how long, for a neighbour that asks after one.
const MOST: usize = 1024;
const LONGEST: Duration = Duration::from_secs(4);

#[derive(Debug, Default)]
pub(in crate::router) struct Arrivals {
    recent: VecDeque<(Time, u32)>,
    /// How many of the latest are in no receipt yet.
    unreported: usize,
    next_receipt: Time,
}

impl Arrivals {
    pub fn note(&mut self, now: Time, digest: u32) {
        while self.recent.len() >= MOST
            || self.recent.front().is_some_and(|&(at, _)| now - at > LONGEST)
        {
            self.recent.pop_front();
        }
        self.recent.push_back((now, digest));
        self.unreported = (self.unreported + 1).min(self.recent.len()).min(MOST_DIGESTS);
    }

    /// When the next receipt should go, if there is anything to put in it.
    pub fn receipt_due(&self) -> Option<Time> {
        let is_full = self.unreported == MOST_DIGESTS;
        (self.unreported > 0).then_some(if is_full { Time::ZERO } else { self.next_receipt })
    }

    /// The digests of a receipt. Receipts come one to an `interval` on average; half an interval
    /// of slack lets a flow of just that pace have each of its receipts at once.
    pub fn take_receipt(&mut self, now: Time, interval: Duration) -> Vec<u32> {
        self.next_receipt =
            (self.next_receipt + interval).clamp(now + interval / 2, now + interval);
        let first = self.recent.len() - std::mem::take(&mut self.unreported);
        self.recent.range(first..).map(|&(_, digest)| digest).collect()
    }

    /// Those of `digests` that have arrived.
    pub fn among(&self, digests: &[u32]) -> Vec<u32> {
        let arrived = |digest: &u32| self.recent.iter().any(|(_, seen)| seen == digest);
        digests.iter().copied().filter(arrived).collect()
    }
}
