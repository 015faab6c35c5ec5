//! Refuses a scenario that is too large to load, before the memory or the time is spent.
//!
//! A short text can stand for much: every node of a range is listed, and every plan has a copy.

use anyhow::{Result, ensure};
use toml::{Table, Value};
use toml_parser::Source;
use toml_parser::parser::{Event, EventKind, RecursionGuard, parse_document};

use super::fault::{Checked, require};
use crate::lab::limits;
use crate::lab::notation::Nodes;

/// The keys whose text may be ranges of nodes.
const NODE_KEYS: [&str; 8] =
    ["id", "from", "to", "nodes", "kill", "restart", "partition", "battery"];

/// Refuses TOML that would not fit in memory once it is parsed. The parser needs about a hundred
/// bytes for a token, and more for an array or a key.
pub(super) fn check_text(text: &str) -> Result<()> {
    /// As deep as the `toml` crate goes.
    const DEPTH: u32 = 80;

    let (tokens, limit) = (|| Source::new(text).lex(), limits::TOML_TOKENS);
    let mut count = tokens().count();
    if count <= limit {
        let mut tally = |event: Event| match event.kind() {
            EventKind::ArrayOpen => count += 4,
            EventKind::SimpleKey => count += 16,
            _ => {}
        };
        let mut receiver = RecursionGuard::new(&mut tally, DEPTH);
        parse_document(&Vec::from_iter(tokens()), &mut receiver, &mut ());
    }
    ensure!(
        count <= limit,
        "the TOML is larger than the limit of {limit} tokens; put long tracks in a movement file, \
         and many flows in a traffic file"
    );
    Ok(())
}

/// Refuses `plans` plans of so many `values` each.
pub(super) fn check(values: usize, plans: usize) -> Checked<()> {
    let limit = limits::VALUES;
    require!(
        values <= limit,
        "",
        "written out for each node, the scenario passes the limit of {limit} values; use fewer \
         tables that name many nodes"
    );
    require!(
        values.saturating_mul(plans) <= limit,
        "",
        "{plans} runs of this size pass the limit of {limit} values; use fewer seeds or sweep values"
    );
    Ok(())
}

/// About how many values a scenario has when it is written out.
pub(super) fn values(scenario: &Table) -> usize {
    /// Each plan checks the settings of each protocol, which takes longer than to copy them.
    const SETTING: usize = 20;
    const USUAL_NODES: usize = 100;

    let nodes = scenario.get("nodes").and_then(Value::as_integer);
    let nodes = nodes.map_or(USUAL_NODES, |count| (count as usize).min(limits::NODES));
    let variants = scenario.get("variant").and_then(Value::as_table).map_or(0, Table::len);
    sum(scenario.iter().map(|(key, value)| {
        let copies = match key.as_str() {
            "settings" => SETTING * (1 + variants),
            "variant" | "daemon" => SETTING,
            _ => 1,
        };
        weigh(key, value, key.len(), nodes).saturating_mul(copies)
    }))
}

/// The weight of the value of `key`, whose dotted name has `path` bytes, in a network of `nodes`.
fn weigh(key: &str, value: &Value, path: usize, nodes: usize) -> usize {
    let inner = match value {
        Value::String(text) if NODE_KEYS.contains(&key) => text.len() / 4 + 4 * listed(value),
        Value::String(text) => text.len() / 4,
        // A random choice shuffles all nodes.
        Value::Integer(_) if matches!(key, "pairs" | "count") => nodes / 4,
        Value::Array(items) => sum(items.iter().map(|item| weigh(key, item, path, nodes))),
        Value::Table(table) => {
            let owners = table.get("id").map_or(1, listed);
            let entries = table.iter().map(|(key, value)| {
                let copies = if matches!(key.as_str(), "name" | "track") { owners } else { 1 };
                weigh(key, value, path + 1 + key.len(), nodes).saturating_mul(copies)
            });
            // A battery is laid over the defaults, and parsed again.
            sum(entries).saturating_add(if key == "battery" { 200 } else { 3 })
        }
        _ => 0,
    };
    // A sweep keeps the dotted name with each value.
    inner.saturating_add(1 + path / 64)
}

/// How many nodes a value lists, or 1 if it is no such list.
fn listed(value: &Value) -> usize {
    Nodes::try_from(value.clone()).map_or(1, |nodes| nodes.0.len())
}

/// Stops once the limit is passed, since weighing takes time too.
fn sum(mut weights: impl Iterator<Item = usize>) -> usize {
    let add = |sum: usize, weight| sum.checked_add(weight).filter(|&sum| sum <= limits::VALUES);
    weights.try_fold(0, add).unwrap_or(usize::MAX)
}
