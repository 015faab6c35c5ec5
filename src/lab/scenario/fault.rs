//! A mistake in a scenario, tied to the key that holds it.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use toml::Table;

use crate::lab::node::NodeId;
use crate::text;

#[derive(Debug)]
pub(super) struct Fault {
    /// Such as `flow.2.size`; arrays count from 1. Empty if no key is to blame.
    pub key: String,
    /// The cause and the cure.
    pub message: String,
}

pub(super) type Checked<T> = Result<T, Fault>;

impl Fault {
    pub fn new(key: &str, message: impl Display) -> Fault {
        Fault { key: key.to_owned(), message: format!("{message:#}") }
    }

    /// The same fault, seen from the table that holds `parent`.
    pub fn under(self, parent: impl Display) -> Fault {
        Fault { key: format!("{parent}.{}", self.key).trim_matches('.').to_owned(), ..self }
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let colon = if self.key.is_empty() { "" } else { ": " };
        // Both parts can quote the user's text.
        f.write_str(&[&self.key, colon, &self.message].concat().replace(char::is_control, " "))
    }
}

/// Returns a [`Fault`] at a key unless a condition holds.
macro_rules! require {
    ($condition:expr, $key:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::lab::scenario::fault::Fault::new($key, format_args!($($message)+)));
        }
    };
}
pub(super) use require;

/// Refuses a number outside `bounds`, or one that is not a number.
pub(super) fn within<T>(key: &str, value: T, bounds: RangeInclusive<T>, unit: &str) -> Checked<T>
where
    T: PartialOrd + Display,
{
    let (low, high) = (bounds.start(), bounds.end());
    require!(bounds.contains(&value), key, "{value} is out of bounds; give {low} to {high}{unit}");
    Ok(value)
}

/// Refuses nodes that a network of `count` does not have.
pub(super) fn exist(
    key: &str,
    nodes: impl IntoIterator<Item = NodeId>,
    count: usize,
) -> Checked<()> {
    let last = nodes.into_iter().map(NodeId::number).max().unwrap_or(0);
    require!(last <= count, key, "there is no node {last}; the nodes are 1 to {count}");
    Ok(())
}

/// Resolves each table of the array `key`.
pub(super) fn each<T>(
    key: &str,
    tables: &[T],
    mut resolve: impl FnMut(usize, &T) -> Checked<()>,
) -> Checked<()> {
    tables.iter().enumerate().try_for_each(|(index, table)| {
        resolve(index, table).map_err(|fault| fault.under(index + 1).under(key))
    })
}

/// Deserialises a table, keeping track of keys.
pub(super) fn parse<T: DeserializeOwned>(table: Table) -> Checked<T> {
    serde_path_to_error::deserialize(table).map_err(|error| {
        let steps = error.path().iter().map(|segment| match segment {
            Segment::Seq { index } => (index + 1).to_string(),
            segment => segment.to_string(),
        });
        let message = text::describe_toml_error(error.inner());
        Fault { key: steps.collect::<Vec<_>>().join("."), message }
    })
}

/// Lays `over` on `base`, table by table.
pub(super) fn merge(base: &mut Table, over: &Table) {
    for (key, value) in over {
        match (base.get_mut(key).and_then(|old| old.as_table_mut()), value.as_table()) {
            (Some(old), Some(new)) => merge(old, new),
            _ => _ = base.insert(key.clone(), value.clone()),
        }
    }
}
