//! The file of one run: the [`Run`], and what it takes to repeat it and to tell where it belongs.

use std::path::Path;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Grid, REVISION, Run, Shard, file, printable};
use crate::lab::scenario::Plan;

/// The content of a run's file.
#[derive(Serialize, Deserialize)]
pub(crate) struct Stored {
    #[serde(flatten)]
    pub run: Run,
    /// The revision of the source that made the run.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revision: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub study: Option<Membership>,
    /// The [`Plan`], left unresolved so that a report does not depend on today's scenario keys.
    #[serde(default)]
    pub scenario: Value,
}

/// What a run knows of its study, for when it is copied without the manifest.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Membership {
    pub digest: String,
    #[serde(flatten)]
    pub grid: Grid,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shard: Option<Shard>,
}

impl Stored {
    /// The file for a run that this program made.
    pub fn new(run: Run, plan: &Plan, study: Option<Membership>) -> Result<Stored> {
        let (revision, scenario) = (REVISION.map(str::to_owned), serde_json::to_value(plan)?);
        Ok(Stored { run, revision, study, scenario })
    }

    pub fn read(path: &Path) -> Result<Stored> {
        let stored: Stored = file::read(path, "a result")?;
        let fits = |grid: Grid| grid.is_sound() && (1..=grid.runs()).contains(&stored.run.number);
        ensure!(
            stored.study.as_ref().is_none_or(|study| fits(study.grid)),
            "{} is not a result: its number does not fit its study; move it away",
            path.display()
        );
        Ok(stored)
    }

    /// The program that made the run.
    pub fn build(&self) -> String {
        build(&self.run.program, self.revision.as_deref())
    }
}

/// Names a program with its revision.
pub(crate) fn build(program: &str, revision: Option<&str>) -> String {
    printable(&format!("{program} ({})", revision.unwrap_or("unknown revision")))
}
