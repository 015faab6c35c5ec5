//! Finds runs that do not belong together in a directory with no manifest, by comparing them.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::compare::{difference, digest};
use super::{Run, Setting, Stored, Summary};

/// The keys of a resolved scenario that no seed changes.
const UNSEEDED: [&str; 15] = [
    "duration",
    "settle",
    "nodes",
    "area",
    "overhearing",
    "tell_positions",
    "links",
    "mobility",
    "channel",
    "settings",
    "settings_except",
    "variant",
    "daemon",
    "impair",
    "event",
];
/// The same for a flow.
const UNSEEDED_IN_FLOW: [&str; 7] =
    ["kind", "size", "response", "interval", "dither", "dscp", "bytes"];

/// What a run must have in common with others.
pub(super) struct Traits {
    /// From the plainest difference to the most obscure.
    required: [Trait; 5],
    /// A flow that would start too late is left out, so a seed can change this, though seldom.
    traffic: Trait,
}

/// A value that all runs of a group share.
struct Trait {
    group: String,
    value: Value,
}

/// A run that differs from most of its group. Runs go by their index among the [`Traits`].
pub(super) struct Outlier {
    pub peer: usize,
    pub difference: String,
}

impl Traits {
    pub fn of(Stored { run, study, scenario, .. }: &Stored) -> Traits {
        let keys: Vec<_> = run.point.iter().map(|setting| &setting.key).collect();
        let outline = json!({
            "name": run.name, "description": run.description, "mode": run.mode,
            "protocols": scenario["protocols"], "sweep": keys,
        });
        let study = study.as_ref().map(|it| json!([it.digest, it.grid.points, it.grid.protocols]));
        let point = Setting::describe(&run.point);
        // The protocols of one point and seed have consecutive numbers.
        let protocols = scenario["protocols"].as_array().map_or(1, |names| names.len().max(1));
        let plan = run.number.saturating_sub(1) / protocols;
        let within = |group: &str, value| Trait { group: group.to_owned(), value };
        Traits {
            required: [
                within("", outline),
                within(&point, unseeded(scenario)),
                within(&format!("{point} {}", run.seed), json!({ "scenario": digest(scenario) })),
                within(&plan.to_string(), json!({ "point": point, "seed": run.seed })),
                within("", json!({ "study": study })),
            ],
            traffic: within(&point, traffic(scenario)),
        }
    }
}

/// The part of a resolved scenario that is the same for every seed.
pub(super) fn unseeded(scenario: &Value) -> Value {
    let mut part = pick(scenario, &UNSEEDED);
    // These are drawn for each node, and so were not drawn if all nodes have the same.
    for key in ["range", "battery"] {
        let mut nodes = scenario["node"].as_array().into_iter().flatten();
        if scenario["nodes"] != 1 && nodes.all(|node| node[key].is_null()) {
            part[key] = scenario[key].clone();
        }
    }
    part
}

/// The kinds of flow in a resolved scenario, without their ends and times.
pub(super) fn traffic(scenario: &Value) -> Value {
    let flows = scenario["flow"].as_array().into_iter().flatten();
    let mut kinds: Vec<_> = flows.map(|flow| pick(flow, &UNSEEDED_IN_FLOW)).collect();
    kinds.dedup();
    json!({ "flow": kinds })
}

fn pick(table: &Value, keys: &[&str]) -> Value {
    Value::Object(keys.iter().map(|&key| (key.to_owned(), table[key].clone())).collect())
}

/// The runs that are certain to be of another study than the rest.
pub(super) fn strays(runs: &[Traits]) -> BTreeMap<usize, Outlier> {
    let mut strays = BTreeMap::new();
    for level in 0..runs.first().map_or(0, |run| run.required.len()) {
        let traits = runs.iter().map(|run| &run.required[level]).enumerate();
        let found = outliers(traits.filter(|(index, _)| !strays.contains_key(index)));
        strays.extend(found);
    }
    strays
}

/// The runs that are likely to be.
pub(super) fn suspects(runs: &[Traits]) -> BTreeMap<usize, Outlier> {
    outliers(runs.iter().map(|run| &run.traffic).enumerate())
}

fn outliers<'a>(traits: impl Iterator<Item = (usize, &'a Trait)>) -> BTreeMap<usize, Outlier> {
    let mut groups = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
    for (index, Trait { group, value }) in traits {
        groups.entry(group).or_default().entry(digest(value)).or_default().push((index, value));
    }
    let mut outliers = BTreeMap::new();
    for kinds in groups.into_values() {
        let most = kinds.values().max_by_key(|alike| (alike.len(), Reverse(alike[0].0)));
        let Some((peer, usual)) = most.map(|alike| alike[0]) else { continue };
        for (index, value) in kinds.into_values().flatten() {
            let found = difference(value, usual).map(|difference| Outlier { peer, difference });
            outliers.extend(found.map(|outlier| (index, outlier)));
        }
    }
    outliers
}

/// What is odd about runs that do not say how many there should be. They are in order.
pub(super) fn doubts(runs: &[Run]) -> Vec<String> {
    let mut doubts = Vec::new();
    if let Some((number, _)) = (1..).zip(runs).find(|(number, run)| run.number != *number) {
        doubts.push(format!("the study is incomplete: run {number} is the first that is missing"));
    }
    let groups = Summary::new(runs).map_or(Vec::new(), |summary| summary.groups);
    let most = groups.iter().map(|group| group.runs.len()).max().unwrap_or(0);
    if let Some(group) =
        groups.iter().min_by_key(|it| it.runs.len()).filter(|it| it.runs.len() < most)
    {
        let (label, seeds) =
            (Run::label(group.protocol, group.point, group.runs[0].seed), group.runs.len());
        doubts.push(format!(
            "the study is incomplete or mixed: the row of {label} has {seeds} of {most} seeds"
        ));
    }
    let mut seen = BTreeSet::new();
    let mut labels = runs.iter().map(|run| Run::label(&run.protocol, &run.point, run.seed));
    if let Some(label) = labels.find(|label| !seen.insert(label.clone())) {
        doubts.push(format!("{label} is stored twice, and counts twice"));
    }
    doubts
}
