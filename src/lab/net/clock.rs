//! A scenario's time on the host's clocks.

use std::time::{Instant, SystemTime};

use crate::time::Time;

/// Counts from when it was started.
#[derive(Clone, Copy, Debug)]
pub struct Clock(Instant);

impl Clock {
    /// Time 0 is now.
    pub fn start() -> Clock {
        Clock(Instant::now())
    }

    /// The present.
    pub fn now(self) -> Time {
        Time::ZERO + self.0.elapsed()
    }

    /// When `time` comes.
    pub fn instant(self, time: Time) -> Instant {
        self.0 + time.elapsed()
    }

    /// The time of a recent timestamp of the kernel's. Going by its age withstands clock steps.
    pub fn time_of(self, stamp: SystemTime) -> Time {
        Time::ZERO + self.0.elapsed().saturating_sub(stamp.elapsed().unwrap_or_default())
    }

    /// Blocks until `time`.
    pub fn sleep_until(self, time: Time) {
        std::thread::sleep(time - self.now());
    }
}
