//! Instants that belong to no clock, and durations as users write them.

use std::ops::{Add, Sub};
use std::time::Duration;

/// An instant, counted from a start that the caller chooses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time {
    nanos: u64,
}

impl Time {
    /// The start.
    pub const ZERO: Time = Time { nanos: 0 };

    /// The instant `seconds` after the start. Negative values give the start.
    pub fn from_secs_f64(seconds: f64) -> Time {
        Time { nanos: (seconds * 1e9).round() as u64 }
    }

    /// The time since the start.
    pub fn elapsed(self) -> Duration {
        self - Time::ZERO
    }

    /// The seconds since the start.
    pub fn as_secs_f64(self) -> f64 {
        self.nanos as f64 / 1e9
    }
}

impl Add<Duration> for Time {
    type Output = Time;

    fn add(self, span: Duration) -> Time {
        let span = u64::try_from(span.as_nanos()).unwrap_or(u64::MAX);
        Time { nanos: self.nanos.saturating_add(span) }
    }
}

impl Sub<Duration> for Time {
    type Output = Time;

    /// The instant `span` earlier, or the start.
    fn sub(self, span: Duration) -> Time {
        Time { nanos: self.elapsed().saturating_sub(span).as_nanos() as u64 }
    }
}

impl Sub for Time {
    type Output = Duration;

    /// The time from `earlier` to `self`, or zero if `earlier` is later.
    fn sub(self, earlier: Time) -> Duration {
        Duration::from_nanos(self.nanos.saturating_sub(earlier.nanos))
    }
}

/// A duration in a file: text with a unit, such as `"40ms"` or `"1.5s"`.
///
/// A bare number is refused, because RFC 3561 counts in milliseconds and simulators in seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub Duration);

impl Span {
    /// A span of whole milliseconds.
    pub const fn millis(millis: u64) -> Span {
        Span(Duration::from_millis(millis))
    }
}

impl std::fmt::Display for Span {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        humantime::format_duration(self.0).fmt(f)
    }
}

impl std::str::FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Span, String> {
        humantime::parse_duration(text.trim())
            .map(Span)
            .map_err(|_| format!("{text:?} is not a duration; write it like \"40ms\" or \"3s\""))
    }
}

impl serde::Serialize for Span {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Span {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Span, D::Error> {
        struct WithUnit;

        impl serde::de::Visitor<'_> for WithUnit {
            type Value = Span;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("a duration with its unit, such as \"40ms\" or \"3s\"")
            }

            fn visit_str<E: serde::de::Error>(self, text: &str) -> Result<Span, E> {
                text.parse().map_err(E::custom)
            }
        }

        deserializer.deserialize_str(WithUnit)
    }
}
