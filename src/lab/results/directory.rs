//! The directory that holds one experiment's results.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};

use super::owner::Caller;
use super::{Run, VERSION, slug};
use crate::lab::scenario::Plan;

const RUNS: &str = "runs";
/// What the report adds. A new experiment does not go where one of these lies.
const DERIVED: [&str; 6] =
    ["results.csv", "receivers.csv", "summary.csv", "summary.json", "report.html", "plots"];
const LARGEST_RUN: u64 = 1 << 30;

/// The directory of one experiment.
pub struct Directory(PathBuf);

impl Directory {
    /// Takes `path` for a new experiment. Of two that try at once, one is refused.
    pub fn claim(path: &Path) -> Result<Directory> {
        Directory::try_claim(path)?.ok_or_else(|| {
            anyhow!("{} already holds results; give another directory with --out", path.display())
        })
    }

    /// Takes the first of `parent/name-1`, `parent/name-2` and so on that is free.
    pub fn claim_next(parent: &Path, name: &str) -> Result<Directory> {
        let mut attempts = (1u32..).map(|number| parent.join(format!("{}-{number}", slug(name))));
        let claimed = attempts.find_map(|path| Directory::try_claim(&path).transpose());
        claimed.context("every directory name is taken; give one with --out")?
    }

    fn try_claim(path: &Path) -> Result<Option<Directory>> {
        if DERIVED.iter().any(|name| path.join(name).exists()) {
            return Ok(None);
        }
        let refusal =
            |error| anyhow!("cannot create {}: {error}; give another --out", path.display());
        let missing: Vec<_> = path.ancestors().take_while(|part| !part.exists()).collect();
        fs::create_dir_all(path).map_err(refusal)?;
        if let Some(caller) = Caller::of_sudo() {
            missing.into_iter().for_each(|made| caller.take(made));
        }
        match fs::create_dir(path.join(RUNS)) {
            Ok(()) => Ok(Some(Directory(path.to_owned()))),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(None),
            Err(error) => Err(refusal(error)),
        }
    }

    /// Frees the directory for another experiment, if nothing was stored in it.
    pub fn release(self) {
        self.hand_over();
        let _ = fs::remove_dir(self.0.join(RUNS));
    }

    /// Gives the results to the user behind `sudo`, if there is one.
    pub fn hand_over(&self) {
        if let Some(caller) = Caller::of_sudo() {
            DERIVED.iter().chain(&[RUNS]).for_each(|name| caller.take_all(&self.0.join(name)));
        }
    }

    /// The directory of an earlier experiment.
    pub fn open(path: &Path) -> Result<Directory> {
        let shown = path.display();
        ensure!(path.join(RUNS).is_dir(), "{shown} holds no results; give the --out of a run");
        Ok(Directory(path.to_owned()))
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// The path of a run's files, without an extension.
    pub fn stem(&self, number: usize, protocol: &str, seed: u64) -> PathBuf {
        self.0.join(RUNS).join(format!("{number:04}-{}-seed{seed}", slug(protocol)))
    }

    /// Stores a run with the resolved scenario that it ran.
    pub fn store(&self, run: &Run, scenario: &Plan) -> Result<()> {
        #[derive(Serialize)]
        struct Stored<'a> {
            #[serde(flatten)]
            run: &'a Run,
            scenario: &'a Plan,
        }
        let path = self.stem(run.number, &run.protocol, run.seed).with_extension("json");
        write_whole(&path, &(serde_json::to_string(&Stored { run, scenario })? + "\n"))
    }

    /// Every stored run, in the order of the experiment.
    pub fn load(&self) -> Result<Vec<Run>> {
        let folder = self.0.join(RUNS);
        let entries = fs::read_dir(&folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let entries = entries.with_context(|| format!("cannot list {}", folder.display()))?;
        let mut paths: Vec<_> = entries.iter().map(fs::DirEntry::path).collect();
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "json"));
        paths.sort();
        let mut runs = paths.iter().map(|path| read_run(path)).collect::<Result<Vec<_>>>()?;
        runs.sort_by_key(|run| run.number);
        Ok(runs)
    }

    /// Writes or replaces a file that is derived from the runs.
    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        write_whole(&self.0.join(name), text)
    }
}

fn read_run(path: &Path) -> Result<Run> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let text = crate::text::decode(&crate::text::read_bytes(path, LARGEST_RUN)?);
    let shown = path.display();
    let damaged = |error| anyhow!("{shown} is not a result: {error}; move it away");
    match serde_json::from_str::<Versioned>(&text).map_err(damaged)?.version {
        VERSION => serde_json::from_str(&text).map_err(damaged),
        other => bail!("{shown} has version {other}, and this manetlab reads {VERSION}; upgrade"),
    }
}

/// Writes by renaming, so that a kill leaves the whole file or none.
fn write_whole(path: &Path, text: &str) -> Result<()> {
    let partial = path.with_extension("partial");
    path.parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(&partial, text))
        .and_then(|()| fs::rename(&partial, path))
        .with_context(|| format!("cannot write {}", path.display()))
}
