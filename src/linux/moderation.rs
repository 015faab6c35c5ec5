//! Interrupt moderation. A wake-up costs more than the packet that causes it, so a daemon that gets
//! thousands of packets a second sleeps between readings, and takes them in batches.

use std::time::{Duration, Instant};

/// The sleep between two readings. It is far below the time that a neighbour waits for an answer.
pub(super) const PAUSE: Duration = Duration::from_micros(500);
/// Readings are moderated while so many packets come within each window.
const BUSY_PACKETS: usize = 30;
const WINDOW: Duration = Duration::from_millis(10);

pub(super) struct Moderation {
    since: Instant,
    packets: usize,
    pub is_busy: bool,
}

impl Moderation {
    pub fn new(now: Instant) -> Moderation {
        Moderation { since: now, packets: 0, is_busy: false }
    }

    /// A reading has brought so many packets.
    pub fn note(&mut self, now: Instant, packets: usize) {
        self.packets += packets;
        let windows = (now - self.since).div_duration_f64(WINDOW);
        if windows >= 1.0 {
            let is_busy = self.packets as f64 >= BUSY_PACKETS as f64 * windows;
            *self = Moderation { is_busy, ..Moderation::new(now) };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_starts_with_a_fast_flow_and_ends_with_it() {
        let start = Instant::now();
        let mut moderation = Moderation::new(start);
        let mut after = |from: u64, to: u64, packets| {
            (from..to).for_each(|ms| moderation.note(start + Duration::from_millis(ms), packets));
            moderation.is_busy
        };
        assert_eq!([after(0, 50, 1), after(50, 75, 10), after(75, 100, 0)], [false, true, false]);
    }
}
