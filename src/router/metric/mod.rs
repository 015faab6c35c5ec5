//! Route metrics: what relays say of a path, and what the receiver makes of it.
//!
//! Each is one file that implements [`Metric`], and one line in `ALL`. `weakest_battery.rs` is
//! the one to copy; `docs/adding-a-metric.md` walks through it.

mod energy_sill;
mod first;
mod fmar;
mod fusion;
mod weakest_battery;

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::settings::RatingSettings;
use super::{Path, Relay};
use crate::wire::Extension;

const ALL: &[(&str, &dyn Metric)] = &[
    ("first", &first::First),
    ("energy-sill", &energy_sill::EnergySill),
    ("fmar", &fmar::Fmar),
    ("fusion", &fusion::Fusion),
    ("weakest-battery", &weakest_battery::WeakestBattery),
];

/// A way to compare paths. No choice that it makes can cause a loop.
pub trait Metric: Sync {
    /// What `relay` tells others of `path`, the one that it forwards on, with itself added.
    fn advertise(&self, path: &Path, relay: &Relay, settings: &RatingSettings) -> Vec<Extension>;

    /// Rates `path`, one of the `rivals` held for a destination.
    fn rate(&self, path: &Path, rivals: &[Path], settings: &RatingSettings) -> Rating;

    /// What went into the rating, for `manetctl explain`.
    fn explain(&self, path: &Path, rivals: &[Path], settings: &RatingSettings) -> Vec<Input>;

    /// Whether its ratings give lifetimes.
    fn sets_lifetimes(&self) -> bool {
        false
    }
}

/// A metric's verdict on a path.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Rating {
    /// The lowest wins; of equals, the oldest.
    pub cost: f64,
    /// How long the path deserves to live unused.
    pub lifetime: Option<Duration>,
    /// Whether it should be replaced before it breaks.
    pub is_failing: bool,
}

impl Rating {
    /// A rating that is only a cost.
    pub fn cost(cost: f64) -> Rating {
        Rating { cost, ..Rating::default() }
    }
}

/// One thing that a rating rests on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Input {
    /// What it is, with its unit.
    pub name: String,
    /// `None` for unlimited.
    pub value: Option<f64>,
    /// Its fuzzy grade, or its blend of grades.
    pub grade: Option<String>,
}

impl Input {
    /// An input with no grade.
    pub fn new(name: &str, value: impl Into<Option<f64>>) -> Input {
        Input { name: name.into(), value: value.into(), grade: None }
    }

    /// The same with a grade.
    pub fn graded(self, grade: impl ToString) -> Input {
        Input { grade: Some(grade.to_string()), ..self }
    }
}

/// One of the metrics, by its name in files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct MetricName(usize);

impl MetricName {
    /// Paths are used in the order of their arrival.
    pub const FIRST: MetricName = MetricName::named("first");

    /// For presets: in a constant, a wrong name stops the build.
    pub(super) const fn named(name: &str) -> MetricName {
        let mut index = 0;
        while !ALL[index].0.as_bytes().eq_ignore_ascii_case(name.as_bytes()) {
            index += 1;
        }
        MetricName(index)
    }

    /// The metric itself.
    pub fn get(self) -> &'static dyn Metric {
        ALL[self.0].1
    }
}

impl fmt::Display for MetricName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(ALL[self.0].0)
    }
}

impl TryFrom<String> for MetricName {
    type Error = String;

    fn try_from(name: String) -> Result<MetricName, String> {
        ALL.iter().position(|(known, _)| *known == name).map(MetricName).ok_or_else(|| {
            let names: Vec<_> = ALL.iter().map(|(name, _)| *name).collect();
            format!("there is no metric {name:?}; choose from {}", names.join(", "))
        })
    }
}

impl From<MetricName> for String {
    fn from(name: MetricName) -> String {
        name.to_string()
    }
}
