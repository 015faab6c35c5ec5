//! `study.json`: which study a directory holds, and so which runs belong in it.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::path::Path;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::compare::{difference, digest};
use super::mixture::{traffic, unseeded};
use super::{Grid, Membership, Mode, PROGRAM, Setting, Shard, Stored, VERSION, file};
use crate::lab::scenario::Scenario;

/// The content of `study.json`.
#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    version: u32,
    program: String,
    /// Of the mode, the points and the first seed's plans, so that more seeds leave it as it is.
    digest: String,
    mode: Mode,
    protocols: Vec<String>,
    pub points: Vec<Vec<Setting>>,
    /// For each seed, the digest of each point's plan.
    plans: Vec<Vec<String>>,
    /// How many shards the study was last split into.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shards: Option<NonZero<u32>>,
    /// The arguments of `manetlab run` that define the study. They are only ever shown.
    pub arguments: Vec<String>,
    /// The first plan, by which a refusal names the keys that differ.
    scenario: Value,
}

impl Manifest {
    pub fn new(scenario: &Scenario, mode: Mode, arguments: Vec<String>) -> Result<Manifest> {
        let (mut points, mut plans) = (Vec::new(), Vec::<Vec<String>>::new());
        for point in &scenario.points {
            let settings = point.values.iter().map(|(key, value)| {
                Ok(Setting { key: key.clone(), value: serde_json::to_value(value)? })
            });
            points.push(settings.collect::<Result<Vec<_>>>()?);
            plans.resize(point.plans.len(), Vec::new());
            for (plan, digests) in point.plans.iter().zip(&mut plans) {
                digests.push(digest(&serde_json::to_value(plan)?));
            }
        }
        let manifest = Manifest {
            version: VERSION,
            program: PROGRAM.to_owned(),
            digest: digest(&json!([mode, points, plans.first()])),
            mode,
            protocols: scenario.protocols.clone(),
            points,
            plans,
            shards: None,
            arguments,
            scenario: serde_json::to_value(scenario.plans().next())?,
        };
        ensure!(manifest.is_sound(), "the study has too many runs; compare fewer protocols");
        Ok(manifest)
    }

    pub(super) fn read(path: &Path) -> Result<Manifest> {
        let manifest: Manifest = file::read(path, "a manifest")?;
        let shown = path.display();
        ensure!(manifest.is_sound(), "{shown} is not a manifest: it lacks plans; move it away");
        Ok(manifest)
    }

    fn is_sound(&self) -> bool {
        self.grid().is_sound() && self.plans.iter().all(|seed| seed.len() == self.points.len())
    }

    pub fn grid(&self) -> Grid {
        Grid { seeds: self.plans.len(), points: self.points.len(), protocols: self.protocols.len() }
    }

    /// What the study's runs say of it.
    pub fn membership(&self, shard: Option<Shard>) -> Membership {
        Membership { digest: self.digest.clone(), grid: self.grid(), shard }
    }

    /// What keeps this study from continuing an `earlier` one. More seeds do not.
    pub fn conflict_with(&self, earlier: &Manifest) -> Option<String> {
        let outline = |it: &Manifest| json!({ "mode": it.mode, "seed": it.scenario["seed"], "sweep": it.sweep() });
        let (seeds, had) = (self.plans.len(), earlier.plans.len());
        let other_plan = |(seed, (ours, theirs)): (usize, (&Vec<String>, &Vec<String>))| {
            let point = ours.iter().zip(theirs).position(|(ours, theirs)| ours != theirs)?;
            let number = (seed * self.points.len() + point) * self.protocols.len() + 1;
            Some(format!("the scenario of run {number} differs"))
        };
        difference(&outline(self), &outline(earlier))
            .or_else(|| difference(&self.scenario, &earlier.scenario))
            .or_else(|| (self.points != earlier.points).then(|| "the sweep's order differs".into()))
            .or_else(|| self.plans.iter().zip(&earlier.plans).enumerate().find_map(other_plan))
            .or_else(|| (seeds < had).then(|| format!("`seeds` is {seeds} instead of {had}")))
    }

    /// The values of each swept key.
    fn sweep(&self) -> Value {
        let mut axes = BTreeMap::<_, Vec<_>>::new();
        for Setting { key, value } in self.points.iter().flatten() {
            let values = axes.entry(key).or_default();
            if !values.contains(&value) {
                values.push(value);
            }
        }
        json!(axes)
    }

    /// Why a run is not one of this study's, if it is not. Its content decides, not its label.
    pub(super) fn objection_to(&self, stored: &Stored) -> Option<String> {
        let (run, place) = (&stored.run, self.grid().place(stored.run.number));
        let point = Setting::describe(&self.points[place.point]);
        let found = json!({
            "name": run.name, "mode": run.mode, "protocols": stored.scenario["protocols"],
            "protocol": run.protocol, "point": Setting::describe(&run.point),
        });
        let expected = json!({
            "name": self.scenario["name"], "mode": self.mode, "protocols": self.protocols,
            "protocol": self.protocols[place.protocol], "point": point,
        });
        if let Some(difference) = difference(&found, &expected) {
            return Some(format!("is of another study: {difference}"));
        }
        let Some(plans) = self.plans.get(place.seed).filter(|_| run.number > 0) else {
            return Some(format!(
                "lies beyond the study's {} seeds, which --seeds can raise",
                self.plans.len()
            ));
        };
        if digest(&stored.scenario) == plans[place.point] && stored.scenario["seed"] == run.seed {
            return None;
        }
        let keys = match (place.seed, place.point) {
            (0, 0) => difference(&stored.scenario, &self.scenario),
            (_, 0) => [unseeded, traffic]
                .iter()
                .find_map(|part| difference(&part(&stored.scenario), &part(&self.scenario))),
            _ => None,
        };
        let keys = keys.unwrap_or_else(|| "its scenario has other values".to_owned());
        Some(format!("is of another study: {keys}"))
    }
}
