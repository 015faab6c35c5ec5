//! Route metrics: what relays say of a path, and what the receiver makes of it.
//!
//! Start at [`Metric`]. Each metric is one file that implements it, and one line in `ALL`.
//! `weakest_battery.rs` is the one to copy; `docs/adding-a-metric.md` walks through it.

mod api;
mod energy_sill;
mod family;
mod first;
mod fmar;
mod fusion;
pub(super) mod settings;
#[cfg(test)]
mod tests;
mod weakest_battery;

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::ip::Family;
use api::{Extension, Path, RatingSettings, Relay};
pub use api::{Input, Metric, Rating};
use family::{all_seen_by_metric, in_family, seen_by_metric};

const ALL: &[(&str, &dyn Metric)] = &[
    ("first", &first::First),
    ("energy-sill", &energy_sill::EnergySill),
    ("fmar", &fmar::Fmar),
    ("fusion", &fusion::Fusion),
    ("weakest-battery", &weakest_battery::WeakestBattery),
];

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

    pub(super) fn advertise<A: Family>(
        self,
        path: &Path<A>,
        relay: &Relay,
        settings: &RatingSettings,
    ) -> Vec<Extension<A>> {
        in_family(self.get().advertise(&seen_by_metric(path), relay, settings))
    }

    pub(super) fn rate<A: Family>(
        self,
        path: &Path<A>,
        rivals: &[Path<A>],
        settings: &RatingSettings,
    ) -> Rating {
        self.get().rate(&seen_by_metric(path), &all_seen_by_metric(rivals), settings)
    }

    pub(super) fn explain<A: Family>(
        self,
        path: &Path<A>,
        rivals: &[Path<A>],
        settings: &RatingSettings,
    ) -> Vec<Input> {
        self.get().explain(&seen_by_metric(path), &all_seen_by_metric(rivals), settings)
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
