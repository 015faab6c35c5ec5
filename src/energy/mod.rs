//! Batteries: what traffic costs, how fast a node drains, and how long it has left.
//!
//! Start at [`Battery`]. A [`Charge`] is all that the rest of the program knows about power.

mod battery;
mod model;

use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use battery::Battery;
pub use model::{Cost, Model, Tally, Usage};

/// An amount of energy.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Joules(pub f64);

/// A rate of consumption.
#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd, Serialize, Deserialize)]
pub struct Watts(pub f64);

/// A share of a battery's capacity, from 0 to 100.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(try_from = "f64")]
pub struct Percent(f64);

impl Percent {
    /// A full battery.
    pub const FULL: Percent = Percent(100.0);

    /// The percentage nearest to `value`.
    pub const fn clamped(value: f64) -> Percent {
        Percent(value.max(0.0).min(100.0))
    }

    /// From 0 to 100.
    pub fn value(self) -> f64 {
        self.0
    }

    /// From 0 to 1.
    pub fn fraction(self) -> f64 {
        self.0 / 100.0
    }
}

impl TryFrom<f64> for Percent {
    type Error = String;

    fn try_from(value: f64) -> Result<Percent, String> {
        if (0.0..=100.0).contains(&value) {
            Ok(Percent(value))
        } else {
            Err(format!("{value} is not a percentage; give a number from 0 to 100"))
        }
    }
}

impl std::str::FromStr for Percent {
    type Err = String;

    fn from_str(text: &str) -> Result<Percent, String> {
        let number = text.trim_end_matches('%').parse::<f64>();
        number.map_err(|_| "give a number from 0 to 100".to_owned())?.try_into()
    }
}

/// The state of a battery at one moment.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Charge {
    /// What it holds when full.
    pub capacity: Joules,
    /// What it holds now.
    pub remaining: Joules,
    /// How fast it has lately drained.
    pub rate: Watts,
}

impl Charge {
    /// The share that is left.
    pub fn level(&self) -> Percent {
        Percent::clamped(100.0 * self.remaining.0 / self.capacity.0)
    }

    /// Whether nothing is left.
    pub fn is_empty(&self) -> bool {
        self.remaining.0 <= 0.0
    }

    /// How long it lasts at the present rate, or `None` if it is not draining.
    pub fn residual_time(&self) -> Option<Duration> {
        if self.is_empty() {
            return Some(Duration::ZERO);
        }
        Duration::try_from_secs_f64(self.remaining.0 / self.rate.0).ok()
    }
}
