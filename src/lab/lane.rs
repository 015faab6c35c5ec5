//! What an [`Impairment`] does to each frame, in virtual time and in the delay line alike.

use std::collections::VecDeque;
use std::time::Duration;

use rand::{Rng, RngExt};

use super::link::Impairment;
use crate::time::Time;

/// The frames that may wait for a link of limited rate.
pub const QUEUE_FRAMES: usize = 50;

/// One direction of a link, with its queue.
#[derive(Debug, Default)]
pub struct Lane {
    /// It may change while frames wait.
    pub impairment: Impairment,
    /// When each queued frame will have left.
    backlog: VecDeque<Time>,
}

impl Lane {
    /// When an IP packet of `size` bytes that is sent `now` arrives, unless it is lost.
    pub fn carry(
        &mut self,
        now: Time,
        size: usize,
        is_unicast: bool,
        rng: &mut impl Rng,
    ) -> Option<Time> {
        let Impairment { delay, jitter, loss, rate, largest_unicast } = self.impairment;
        let is_too_large = is_unicast && largest_unicast.is_some_and(|most| size > most.into());
        if is_too_large || happens(loss, rng) {
            return None;
        }
        let left = match rate {
            Some(rate) => self.enqueue(now, size as f64 * 8.0 / rate.max(1) as f64)?,
            None => now,
        };
        let spread =
            if jitter.is_zero() { jitter } else { jitter.mul_f64(rng.random_range(0.0..=2.0)) };
        Some(left + (delay + spread).saturating_sub(jitter))
    }

    /// When a frame that takes `seconds` to send has left, unless the queue is full.
    fn enqueue(&mut self, now: Time, seconds: f64) -> Option<Time> {
        self.backlog.drain(..self.backlog.partition_point(|&left| left <= now));
        let left = *self.backlog.back().unwrap_or(&now) + Duration::from_secs_f64(seconds);
        (self.backlog.len() < QUEUE_FRAMES).then(|| self.backlog.push_back(left))?;
        Some(left)
    }
}

/// Draws an event of this chance. One that cannot happen takes no number from `rng`.
pub(super) fn happens(chance: f64, rng: &mut impl Rng) -> bool {
    chance > 0.0 && rng.random::<f64>() < chance
}
