//! A modelled battery as it drains.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Charge, Joules, Model, Percent, Usage, Watts};
use crate::time::Time;

/// The most points kept for each window of history.
const POINTS_PER_WINDOW: u32 = 32;

/// A battery that traffic and time drain.
#[derive(Clone, Debug)]
pub struct Battery {
    model: Model,
    remaining: Joules,
    consumed: Joules,
    updated: Time,
    /// `consumed` at earlier times. The first point is at or before the window's start.
    history: VecDeque<(Time, Joules)>,
}

impl Battery {
    /// A battery filled to `level`.
    pub fn new(model: Model, level: Percent, now: Time) -> Battery {
        Battery {
            model,
            remaining: Joules(model.capacity.0 * level.fraction()),
            consumed: Joules(0.0),
            updated: now,
            history: VecDeque::from([(now, Joules(0.0))]),
        }
    }

    /// Pays for `usage`, and for the time since the last call.
    pub fn drain(&mut self, now: Time, usage: Usage) {
        let paid = self.model.cost(usage, now - self.updated).0.min(self.remaining.0);
        self.remaining.0 -= paid;
        self.consumed.0 += paid;
        self.updated = self.updated.max(now);

        let window = self.model.window.0;
        if self.history.back().is_none_or(|&(at, _)| now - at >= window / POINTS_PER_WINDOW) {
            self.history.push_back((now, self.consumed));
        }
        while self.history.get(1).is_some_and(|&(at, _)| now - at >= window) {
            self.history.pop_front();
        }
    }

    /// Charges or empties the battery to `level`. That is not consumption.
    pub fn set_level(&mut self, level: Percent) {
        self.remaining = Joules(self.model.capacity.0 * level.fraction());
    }

    /// All the energy that was ever taken from it.
    pub fn consumed(&self) -> Joules {
        self.consumed
    }

    /// How long it lasts with no traffic, rounded up to a microsecond, if not for ever.
    pub fn idle_time(&self) -> Option<Duration> {
        Duration::try_from_secs_f64(self.remaining.0 / self.model.idle.0 + 1e-6).ok()
    }

    /// Its state at the last [`drain`](Self::drain).
    pub fn charge(&self) -> Charge {
        Charge { capacity: self.model.capacity, remaining: self.remaining, rate: self.rate() }
    }

    /// The energy consumed in the last window, over the window. Before the battery was made, and
    /// between two points of history, the drain is taken as idle and as even.
    fn rate(&self) -> Watts {
        let window = self.model.window.0.as_secs_f64();
        let age = |at: Time| (self.updated - at).as_secs_f64();
        let latest = (self.updated, self.consumed);
        let (first_at, first) = self.history.front().copied().unwrap_or(latest);
        let (second_at, second) = self.history.get(1).copied().unwrap_or(latest);

        let excess = age(first_at) - window;
        let at_window_start = if excess > 0.0 {
            first.0 + (second.0 - first.0) * excess / (age(first_at) - age(second_at))
        } else {
            first.0 + self.model.idle.0 * excess
        };
        Watts((self.consumed.0 - at_window_start) / window)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::energy::{Cost, Tally};
    use crate::time::Span;

    fn battery() -> Battery {
        let cost = |packet, byte| Cost { per_packet: Joules(packet), per_byte: Joules(byte) };
        let model = Model {
            capacity: Joules(1000.0),
            idle: Watts(1.0),
            send: cost(4.0, 0.5),
            receive: cost(2.0, 0.25),
            overhear: cost(1.0, 0.125),
            window: Span::millis(10_000),
        };
        Battery::new(model, Percent::FULL, Time::ZERO)
    }

    fn at(seconds: u32) -> Time {
        Time::from_secs_f64(seconds.into())
    }

    fn sent(packets: u64) -> Usage {
        Usage { sent: Tally { packets, bytes: 0 }, ..Usage::default() }
    }

    #[test]
    fn each_kind_of_work_has_its_own_price() {
        let mut battery = battery();
        let tally = |packets, bytes| Tally { packets, bytes };
        let usage = Usage { sent: tally(1, 8), received: tally(2, 16), overheard: tally(3, 64) };
        battery.drain(at(5), usage);
        assert_eq!(battery.charge().remaining, Joules(1000.0 - 5.0 - 8.0 - 8.0 - 11.0));
    }

    #[test]
    fn the_rate_follows_the_last_window() {
        let mut battery = battery();
        assert_eq!(battery.charge().rate, Watts(1.0));
        (1..=20).for_each(|second| battery.drain(at(second), sent(1)));
        assert_eq!(battery.charge().rate, Watts(5.0));
        assert_eq!(battery.charge().residual_time().unwrap().as_secs(), 180);
        battery.drain(at(25), Usage::default());
        assert_eq!(battery.charge().rate, Watts(3.0));
        battery.drain(at(100), Usage::default());
        assert_eq!(battery.charge().rate, Watts(1.0));
    }

    #[test]
    fn it_stops_at_empty_and_can_be_recharged() {
        let mut battery = battery();
        battery.drain(at(1), sent(9999));
        assert!(battery.charge().is_empty());
        battery.set_level(Percent::clamped(40.0));
        assert_eq!(battery.charge().remaining, Joules(400.0));
        assert_eq!(battery.consumed(), Joules(1000.0));
    }
}
