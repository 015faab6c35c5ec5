//! The Tcl variables that stand for nodes, and the index that each gets.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::Result;

use super::{check_node_count, tcl};

/// A variable such as `$rsu(0)`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Variable {
    /// As the file spells it, without the `$`.
    pub name: String,
    pub array: String,
    /// Its index in that array.
    pub index: usize,
    /// Whether that is the file's main array: `$node_`, or else the largest.
    pub is_main: bool,
}

/// The variables of a file, in the order in which it first names them.
#[derive(Default)]
pub(super) struct Variables {
    found: Vec<Variable>,
    places: HashMap<(String, usize), usize>,
}

impl Variables {
    /// The place of a variable in that order.
    pub fn place(&mut self, word: &str) -> Result<usize> {
        let (array, index) = tcl::node(word)?;
        let place = *self.places.entry((array.into(), index)).or_insert(self.found.len());
        if place == self.found.len() {
            let name = word.trim_start_matches('$').into();
            self.found.push(Variable { name, array: array.into(), index, is_main: false });
            check_node_count(self.found.len())?;
        }
        Ok(place)
    }

    /// Gives the index for each place, and the variable for each index.
    ///
    /// Nodes keep their indices if no two share one. Otherwise those of the main array do, and the
    /// others follow them, by array and index.
    pub fn number(self) -> (Vec<usize>, BTreeMap<usize, Variable>) {
        let main = self.main_array().to_owned();
        let mut seen = HashSet::new();
        let are_distinct = self.found.iter().all(|variable| seen.insert(variable.index));
        let mut sorted: Vec<_> = self.found.into_iter().enumerate().collect();
        sorted.sort_by_cached_key(|(_, it)| (it.array != main, it.array.clone(), it.index));

        let (mut indices, mut variables, mut next) = (vec![0; sorted.len()], BTreeMap::new(), 0);
        for (place, variable) in sorted {
            let is_main = variable.array == main;
            let index = if is_main || are_distinct { variable.index } else { next };
            (indices[place], next) = (index, index.saturating_add(1));
            variables.insert(index, Variable { is_main, ..variable });
        }
        (indices, variables)
    }

    fn main_array(&self) -> &str {
        let mut sizes = BTreeMap::<&str, usize>::new();
        self.found.iter().for_each(|variable| *sizes.entry(&variable.array).or_default() += 1);
        let rank = |&(array, size): &(&str, usize)| {
            (array != "node_", !array.starts_with("node"), Reverse(size))
        };
        sizes.into_iter().min_by_key(rank).map_or("", |(array, _)| array)
    }
}
