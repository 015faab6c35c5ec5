//! The numbers that loop freedom rests on.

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

/// An advertised hop count in 256ths of a hop.
///
/// For one sequence number, ranks fall strictly along every path, so no path is a loop. The
/// fractions let a detour put a node between two that were neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Rank(pub u16);

impl Rank {
    /// The rank of a node that has advertised nothing, and so may take any path.
    pub const INFINITE: Rank = Rank(u16::MAX);

    /// The least whole rank above this one.
    pub fn next_whole(self) -> Rank {
        Rank((self.0 | 0xff).saturating_add(1))
    }

    /// The hop count that stands for it on the wire, rounded up, if the field can hold that.
    pub fn hops(self) -> Option<HopCount> {
        self.0.div_ceil(256).try_into().ok().map(HopCount)
    }

    /// A rank strictly between this one and `above`, a whole one if there is room.
    pub fn short_of(self, above: Rank) -> Option<Rank> {
        let whole = self.next_whole();
        let rank = if whole < above { whole } else { Rank(self.0.midpoint(above.0)) };
        (self < rank && rank < above).then_some(rank)
    }
}

impl From<HopCount> for Rank {
    fn from(hops: HopCount) -> Rank {
        Rank(u16::from(hops.0) << 8)
    }
}
