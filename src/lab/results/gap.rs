//! The runs that a study lacks, and how to make them.

use std::collections::BTreeSet;
use std::path::Path;

use super::{Grid, printable, shell_words};

/// The most numbers and ranges that a list names.
const MAX_LISTED: usize = 20;

/// What a study lacks.
pub(crate) struct Gap {
    pub(super) grid: Grid,
    /// The numbers of the runs, ascending. One or more.
    pub(super) missing: Vec<usize>,
    /// How many shards the study was split into.
    pub(super) shards: Option<u32>,
    /// The arguments of `manetlab run`, if a manifest has them.
    pub(super) arguments: Option<Vec<String>>,
}

impl Gap {
    /// Such as "lacks 4 of its 12 runs: runs 2, 5-7, from shard 2 of 3".
    pub fn describe(&self) -> String {
        let (count, runs) = (self.missing.len(), list("run", self.missing.iter().copied()));
        let shards =
            self.shards.map(|all| format!(", from {} of {all}", list("shard", self.unfinished())));
        format!(
            "lacks {count} of its {} runs: {runs}{}",
            self.grid.runs(),
            shards.unwrap_or_default()
        )
    }

    /// How to complete the study in `directory`.
    pub fn cure(&self, directory: &Path) -> String {
        let mut flags = shell_words([format!("--out={}", directory.display())]);
        let mut each = "";
        match (self.shards, Vec::from_iter(self.unfinished()).as_slice()) {
            (Some(all), [only]) => flags += &format!(" --shard={only}/{all}"),
            (Some(all), _) => {
                flags += &format!(" --shard=K/{all}");
                each = " for each such shard K";
            }
            (None, _) => {}
        }
        printable(&match &self.arguments {
            Some(words) => format!("run `manetlab run {} {flags}`{each}", shell_words(words)),
            None => format!("run the study's command with `{flags}`{each}"),
        })
    }

    fn unfinished(&self) -> BTreeSet<usize> {
        let shard = |&number| Some(self.grid.shard_of(number, self.shards?).index as usize);
        self.missing.iter().filter_map(shard).collect()
    }
}

/// Ascending numbers after their noun, such as "runs 2, 5-7".
pub(super) fn list(noun: &str, numbers: impl IntoIterator<Item = usize>) -> String {
    let numbers = Vec::from_iter(numbers);
    let ranges = numbers.chunk_by(|a, b| a.checked_add(1) == Some(*b)).map(|range| match range {
        [first, .., last] => format!("{first}-{last}"),
        _ => range[0].to_string(),
    });
    let mut ranges: Vec<_> = ranges.take(MAX_LISTED + 1).collect();
    if let Some(excess) = ranges.get_mut(MAX_LISTED) {
        *excess = "and more".to_owned();
    }
    format!("{noun}{} {}", if numbers.len() == 1 { "" } else { "s" }, ranges.join(", "))
}
