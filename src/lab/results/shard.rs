//! How the runs of a study are numbered, and dealt to shards.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// The most runs that a stored file may announce.
const MAX_RUNS: usize = 10_000_000;

/// One of the equal shares of a study's runs, written `K/N`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub(crate) struct Shard {
    /// From 1 to `count`.
    pub index: u32,
    pub count: u32,
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Shard, String> {
        let numbers = text.split_once('/').and_then(|(k, n)| k.parse().ok().zip(n.parse().ok()));
        match numbers.ok_or("write it as K/N, such as 2/8 for the second of eight shards")? {
            (_, 0) => Err("there must be at least one shard; give an N of 1 or more".into()),
            (index, count) if (1..=count).contains(&index) => Ok(Shard { index, count }),
            (_, count) => Err(format!("shards count from 1; give a K from 1 to {count}")),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}/{}", self.index, self.count)
    }
}

impl TryFrom<String> for Shard {
    type Error = String;

    fn try_from(text: String) -> Result<Shard, String> {
        text.parse()
    }
}

impl From<Shard> for String {
    fn from(shard: Shard) -> String {
        shard.to_string()
    }
}

/// The size of a study. Its runs are numbered from 1: by seed, then by point, then by protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Grid {
    pub seeds: usize,
    pub points: usize,
    pub protocols: usize,
}

/// Where a run lies in a [`Grid`]. Each index counts from 0.
pub(crate) struct Place {
    pub seed: usize,
    pub point: usize,
    pub protocol: usize,
}

impl Grid {
    /// Whether a study can have this size. The other methods rely on it.
    pub fn is_sound(self) -> bool {
        (1..=MAX_RUNS).contains(&self.runs())
    }

    pub fn runs(self) -> usize {
        self.seeds.saturating_mul(self.points).saturating_mul(self.protocols)
    }

    /// The place that a run has in this study, or would have with more seeds.
    pub fn place(self, number: usize) -> Place {
        let index = number.saturating_sub(1);
        let plan = index / self.protocols;
        Place {
            seed: plan / self.points,
            point: plan % self.points,
            protocol: index % self.protocols,
        }
    }

    /// Which of `count` shards makes a run.
    ///
    /// The runs are dealt like cards: point by point, and within a point protocol by protocol. The
    /// shards' shares of the study, of each point, and of each protocol at each point thus differ
    /// by at most one run. Whenever a point would start with the same shard as an earlier one, the
    /// deal skips a shard, so that no shard keeps getting the same protocol or seed.
    pub fn shard_of(self, number: usize, count: u32) -> Shard {
        let Place { seed, point, protocol } = self.place(number);
        let (per_point, shards) = (self.protocols * self.seeds, count.max(1) as usize);
        let skipped = point / (shards / gcd(per_point, shards));
        let card = point * per_point + protocol * self.seeds + seed + skipped;
        Shard { index: (card % shards) as u32 + 1, count }
    }
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many more of the chosen runs one shard gets than another.
    fn imbalance(grid: Grid, count: u32, is_chosen: impl Fn(Place) -> bool) -> usize {
        let mut shares = vec![0; count as usize];
        for number in (1..=grid.runs()).filter(|&number| is_chosen(grid.place(number))) {
            shares[grid.shard_of(number, count).index as usize - 1] += 1;
        }
        shares.iter().max().unwrap() - shares.iter().min().unwrap()
    }

    #[test]
    fn shards_get_like_shares_of_every_point_and_protocol() {
        for (size, count) in (0..216).flat_map(|size| (1..=12).map(move |count| (size, count))) {
            let grid =
                Grid { seeds: size / 36 + 1, points: size / 6 % 6 + 1, protocols: size % 6 + 1 };
            let is_even = |chosen: &dyn Fn(Place) -> bool| imbalance(grid, count, chosen) <= 1;
            assert!(is_even(&|_| true), "{grid:?} in {count}");
            for (a, b) in (0..36).map(|pair| (pair / 6, pair % 6)) {
                assert!(is_even(&|at| at.point == a), "{grid:?} in {count}");
                assert!(is_even(&|at| (at.point, at.protocol) == (a, b)), "{grid:?} in {count}");
                assert!(is_even(&|at| (at.seed, at.protocol) == (a, b)), "{grid:?} in {count}");
            }
        }
    }
}
