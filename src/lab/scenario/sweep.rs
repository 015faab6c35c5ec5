//! Expands a scenario over its sweep and its seeds.

use anyhow::Result;
use toml::{Table, Value};

use super::condition::{self, Conditions};
use super::fault::{Checked, Fault, require, within};
use super::file::File;
use super::imports::Imports;
use super::source::{Edit, Source};
use super::{Plan, Point, Scenario, size};
use crate::lab::limits;
use crate::time::Time;

/// Keys that describe the whole experiment.
pub(super) const UNSWEPT: [&str; 6] =
    ["version", "name", "description", "protocols", "seeds", "sweep"];

/// One swept key: an edit for each of its values.
type Axis = Vec<Edit>;

pub(super) fn expand(mut source: Source) -> Result<Scenario> {
    size::check(size::values(&source.table), 1).map_err(|fault| source.blame(fault, &[]))?;
    let conditions = Conditions::take(&mut source)?;
    let (axes, flags) = axes(&mut source, &conditions)?;
    let count = axes.iter().fold(1usize, |count, axis| count.saturating_mul(axis.len()));
    let stem = source.path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    source.table.entry("name").or_insert(stem.into());

    let mut points = Vec::new();
    for index in 0..count {
        let swept = combination(&axes, index);
        let edits = [flags.as_slice(), &swept].concat();
        let edits =
            conditions.expand(edits.clone()).map_err(|fault| source.blame(fault, &edits))?;
        let plans = plans(source.table.clone(), &edits, count, &mut source.imports);
        let plans = plans.map_err(|fault| source.blame(fault, &edits))?;
        let values = swept.into_iter().map(|edit| (edit.key, edit.value)).collect();
        points.push(Point { values, plans });
    }
    let Plan { name, description, protocols, .. } = points[0].plans[0].clone();
    Ok(Scenario { name, description, protocols, points, warnings: source.imports.into_warnings() })
}

/// The plans of one of `points` sweep points.
fn plans(table: Table, edits: &[Edit], points: usize, imports: &mut Imports) -> Checked<Vec<Plan>> {
    let mut table = table;
    let unedited = size::values(&table);
    edits.iter().try_for_each(|edit| edit.apply(&mut table))?;
    let values = size::values(&table).max(unedited);
    size::check(values, 1)?;
    let file = File::parse(table)?;
    let seeds = within("seeds", file.seeds.unwrap_or(1), 1..=limits::PLANS, "")?;
    let first = within("seed", file.seed.unwrap_or(1), 0..=limits::SEED - (seeds as u64 - 1), "")?;
    let count = points.saturating_mul(seeds);
    let cure = "use fewer seeds or sweep values";
    require!(
        count <= limits::PLANS,
        "",
        "{count} runs pass the limit of {}; {cure}",
        limits::PLANS
    );
    let plans = (first..).take(seeds).map(|seed| {
        let plan = file.resolve(seed, imports)?;
        require!(
            plan.items() * count <= limits::ITEMS,
            "",
            "{count} runs of this size pass the limit of {} nodes, links, flows and events; {cure}",
            limits::ITEMS
        );
        size::check(values.saturating_add(imports.take_values()), count)?;
        plan.check_legs(Time::ZERO).map_err(|error| Fault::new("mobility.warm_up", error))?;
        Ok(plan)
    });
    plans.collect()
}

/// The `index`-th combination. The last axis changes fastest.
fn combination(axes: &[Axis], mut index: usize) -> Vec<Edit> {
    let mut edits = Vec::new();
    for axis in axes.iter().rev() {
        edits.push(axis[index % axis.len()].clone());
        index /= axis.len();
    }
    edits.reverse();
    edits
}

/// Takes the sweep out of the file and the flags. Returns it, and the other flags.
///
/// A flag that sets a swept key ends the sweep over it. The conditions are the first axis.
fn axes(source: &mut Source, conditions: &Conditions) -> Result<(Vec<Axis>, Vec<Edit>)> {
    let mut lists = Vec::new();
    if let Some(sweep) = source.table.remove("sweep") {
        lists = source.leaves("sweep", &sweep);
        lists.retain(|list| !list.value.is_table());
    }
    if !lists.iter().any(|list| list.key == condition::KEY) {
        lists.extend(conditions.sweep());
    }

    let mut flags = Vec::new();
    for flag in &source.flags {
        let swept = flag.key.strip_prefix("sweep.");
        lists.retain(|list| list.key != swept.unwrap_or(&flag.key));
        match swept {
            Some(key) => lists.push(Edit { key: key.to_owned(), ..flag.clone() }),
            None => flags.push(flag.clone()),
        }
    }
    lists.sort_by_key(|list| list.key != condition::KEY);
    let axes = lists.iter().map(|list| axis(list).map_err(|fault| source.blame(fault, &lists)));
    Ok((axes.collect::<Result<_>>()?, flags))
}

fn axis(list: &Edit) -> Checked<Axis> {
    let key = list.key.as_str();
    require!(!UNSWEPT.contains(&key), key, "this key cannot be swept; set it outside [sweep]");
    require!(
        !key.starts_with("condition."),
        key,
        "the keys of one condition cannot be swept; sweep the key itself, or add more conditions"
    );
    let values = list.value.as_array().filter(|values| !values.is_empty() && !key.is_empty());
    let values = values
        .ok_or_else(|| Fault::new(key, "nothing to sweep; write it like range = [150, 250]"))?;
    let (count, limit) = (values.len(), limits::PLANS);
    require!(count <= limit, key, "{count} values pass the limit of {limit} runs; sweep fewer");
    let edit = |value: &Value| Edit {
        key: key.to_owned(),
        value: value.clone(),
        origin: list.origin.clone(),
    };
    Ok(values.iter().map(edit).collect())
}
