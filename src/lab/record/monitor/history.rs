//! The last minute of a network, in short intervals.

use std::collections::VecDeque;
use std::time::Duration;

use serde::Serialize;

use crate::lab::record::Lag;
use crate::lab::record::totals::millis;
use crate::time::Time;

/// The length of an interval.
pub const INTERVAL: Duration = Duration::from_millis(500);
/// How far back the history goes.
pub const SPAN: Duration = Duration::from_secs(60);
/// An interval is shown this long after its end, so that a datagram on its way is no gap in it.
const SETTLING: Duration = Duration::from_millis(250);

/// The sums of one interval. A datagram counts in the interval in which it was sent.
#[derive(Clone, Debug, Default)]
pub(super) struct Interval {
    pub sent: u64,
    pub delivered: u64,
    pub delay: Duration,
    pub worst_delay: Duration,
    /// The IP bytes of all frames.
    pub bytes: u64,
    /// For each node, the time in which it found the channel busy, out of the time `sensed`.
    pub busy: Vec<Duration>,
    pub sensed: Duration,
    pub lateness: Duration,
    pub lag: Lag,
    pub missed_frames: u64,
}

/// One point of the plots.
#[derive(Debug, PartialEq, Serialize)]
pub struct Sample {
    /// The end of its interval, in seconds.
    pub time: f64,
    /// The percentage of the datagrams of that time which have arrived by now.
    pub delivery: Option<f64>,
    pub delay_ms: Option<f64>,
    pub worst_delay_ms: Option<f64>,
    /// What all nodes transmitted together.
    pub kbit_per_s: f64,
    /// The busy percentage of the node that found the channel busiest.
    pub busy: Option<f64>,
}

#[derive(Default)]
pub(super) struct History {
    /// The number of the first interval that is kept.
    first: u32,
    intervals: VecDeque<Interval>,
}

fn number(time: Time) -> u32 {
    (time.elapsed().as_millis() / INTERVAL.as_millis()) as u32
}

impl History {
    /// Changes the sums of the interval around `time`, unless that is forgotten.
    pub fn book(&mut self, time: Time, change: impl FnOnce(&mut Interval)) {
        let Some(index) = number(time).checked_sub(self.first) else { return };
        let length = self.intervals.len().max(index as usize + 1);
        self.intervals.resize_with(length, Interval::default);
        change(&mut self.intervals[index as usize]);
    }

    /// Goes on to `now`, and forgets what is too old.
    pub fn advance(&mut self, now: Time) {
        self.book(now, |_| ());
        while self.first < number(now - SPAN) {
            self.intervals.pop_front();
            self.first += 1;
        }
    }

    /// The last intervals, the newest first.
    pub fn newest(&self, count: usize) -> impl Iterator<Item = &Interval> + Clone {
        self.intervals.iter().rev().take(count)
    }

    pub fn samples(&self, now: Time) -> Vec<Sample> {
        let numbered = (self.first..number(now - SETTLING)).zip(&self.intervals);
        numbered.map(|(number, sums)| sums.sample(INTERVAL * (number + 1))).collect()
    }
}

impl Interval {
    fn sample(&self, end: Duration) -> Sample {
        let round = |value: f64| (value * 100.0).round() / 100.0;
        let ratio = |part: f64, whole: f64| (whole > 0.0).then(|| round(part / whole));
        let busiest = self.busy.iter().max().map_or(0.0, Duration::as_secs_f64);
        Sample {
            time: end.as_secs_f64(),
            delivery: ratio(100.0 * self.delivered as f64, self.sent as f64),
            delay_ms: ratio(millis(self.delay), self.delivered as f64),
            worst_delay_ms: (self.delivered > 0).then(|| round(millis(self.worst_delay))),
            kbit_per_s: round(8.0 * self.bytes as f64 / millis(INTERVAL)),
            busy: ratio(100.0 * busiest, self.sensed.as_secs_f64()).map(|it| it.min(100.0)),
        }
    }
}
