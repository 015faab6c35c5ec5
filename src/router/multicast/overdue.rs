//! How often the keepalives of a source's primary routes are overdue.
//!
//! One that is overdue now and then means a break, which is worth a quick repair. Where that is
//! common, the channel is full, and more floods and retransmissions would only make it worse.

use std::time::Duration;

use crate::time::Time;

/// Overdue keepalives are rare while they are on average further apart than this.
const SPACING: Duration = Duration::from_secs(20);
/// So many may come at once.
const BURST: u32 = 3;

/// A leaky bucket, as the time at which it will be empty.
#[derive(Debug)]
pub struct Overdue(Time);

impl Overdue {
    pub const NONE: Overdue = Overdue(Time::ZERO);

    pub fn is_rare(&self, now: Time) -> bool {
        self.0 <= now + SPACING * (BURST - 1)
    }

    /// Counts one, and says whether it means a break.
    pub fn note(&mut self, now: Time) -> bool {
        let is_break = self.is_rare(now);
        self.0 = (self.0.max(now) + SPACING).min(now + SPACING * BURST * 2);
        is_break
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_of_many_mean_a_break_until_they_have_stopped_for_a_while() {
        let mut overdue = Overdue::NONE;
        let at = |seconds| Time::ZERO + Duration::from_secs(seconds);
        let breaks = (0..100).filter(|&second| overdue.note(at(second))).count();
        assert_eq!((breaks, overdue.is_rare(at(150)), overdue.is_rare(at(200))), (3, false, true));
    }
}
