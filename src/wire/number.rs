//! The two numbers that loop freedom rests on.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A destination sequence number. It wraps around, so it has no total order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SeqNo(pub u32);

impl SeqNo {
    /// Compares in signed 32-bit arithmetic (RFC 3561, 6.1).
    pub fn is_newer_than(self, other: SeqNo) -> bool {
        (self.0.wrapping_sub(other.0) as i32) > 0
    }

    /// The newer of the two.
    pub fn newest(self, other: SeqNo) -> SeqNo {
        if other.is_newer_than(self) { other } else { self }
    }

    /// The number after this one.
    pub fn next(self) -> SeqNo {
        SeqNo(self.0.wrapping_add(1))
    }
}

impl fmt::Display for SeqNo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The number of links on a path.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct HopCount(pub u8);

impl HopCount {
    /// The distance from a node to itself.
    pub const ZERO: HopCount = HopCount(0);
    /// The distance to a neighbour.
    pub const ONE: HopCount = HopCount(1);

    /// One hop further, or `None` where the field cannot say that.
    pub fn next(self) -> Option<HopCount> {
        self.0.checked_add(1).map(HopCount)
    }
}

impl fmt::Display for HopCount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
