//! Noticing that two partitions have merged, whose nodes could not hear each other's claims.
//!
//! Each node that joins adds a random *step* to a sum, the *epoch*, at every node that hears its
//! claim. Neighbours whose epochs differ have therefore missed a claim. The lower side takes over
//! the higher epoch, and each of its nodes floods its record again, which any twin then hears.

use std::ops::Range;
use std::time::Duration;

use rand::RngExt;

use crate::ip::Family;
use crate::router::context::Context;
use crate::time::Time;

/// The time between two frames of a node that has picked its address. They are all that an idle
/// mesh sends.
const BEACON_INTERVAL: Range<Duration> = Duration::from_secs(12)..Duration::from_secs(20);
/// The wait before a neighbour is told that it is behind. The claims that it lacks are often on
/// their way.
const CORRECTION_DELAY: Range<Duration> = Duration::from_millis(500)..Duration::from_secs(1);

#[derive(Debug, Default)]
pub struct Epoch {
    sum: u64,
    /// When the neighbours are told of it, unless a frame does that earlier.
    beacon_at: Option<Time>,
}

impl Epoch {
    /// The epoch, unless the node has heard of no node that picks its address.
    pub fn get(&self) -> Option<u64> {
        (self.sum > 0).then_some(self.sum)
    }

    pub fn add(&mut self, step: u16) {
        self.sum = self.sum.saturating_add(step.into());
    }

    /// Takes a neighbour's epoch. Returns whether this node is the one that has missed a claim.
    pub fn on_heard<A: Family>(&mut self, theirs: u64, cx: &mut Context<A>) -> bool {
        if theirs < self.sum {
            let soon = cx.now + cx.rng.random_range(CORRECTION_DELAY);
            self.beacon_at = Some(self.beacon_at.map_or(soon, |at| at.min(soon)));
        }
        let is_behind = theirs > self.sum;
        self.sum = self.sum.max(theirs);
        is_behind
    }

    /// A frame has told the neighbours. A node whose address is configured then falls silent.
    pub fn on_told<A: Family>(&mut self, keeps_beaconing: bool, cx: &mut Context<A>) {
        self.beacon_at = keeps_beaconing.then(|| cx.now + cx.rng.random_range(BEACON_INTERVAL));
    }

    pub fn next_due(&self) -> Option<Time> {
        self.beacon_at
    }

    pub fn take_beacon_due(&mut self, now: Time) -> bool {
        self.beacon_at.take_if(|at| *at <= now).is_some()
    }
}
