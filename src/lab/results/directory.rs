//! The directory that holds one experiment's results.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};

use super::owner::Caller;
use super::{Manifest, Run, Stored, file, slug};
use crate::lab::scenario::Plan;

const RUNS: &str = "runs";
const MANIFEST: &str = "study.json";
/// The scripts and the logs of `manetlab submit`.
pub(crate) const SLURM: &str = "slurm";
/// What the report adds. A new experiment does not go where one of these lies.
const DERIVED: [&str; 6] =
    ["results.csv", "receivers.csv", "summary.csv", "summary.json", "report.html", "plots"];

/// The directory of one experiment.
pub struct Directory(PathBuf);

impl Directory {
    /// Takes `path` for a new experiment. Of two that try at once, one is refused.
    pub fn claim(path: &Path) -> Result<Directory> {
        Directory::try_claim(path)?.ok_or_else(|| Directory::at(path).taken())
    }

    /// The directory at `path`, which need not exist yet.
    pub(crate) fn at(path: &Path) -> Directory {
        Directory(path.to_owned())
    }

    /// The refusal to start another experiment here.
    pub(crate) fn taken(&self) -> anyhow::Error {
        anyhow!("{} already holds results; give another directory with --out", self.0.display())
    }

    /// Takes the first of `parent/name-1`, `parent/name-2` and so on that is free.
    pub fn claim_next(parent: &Path, name: &str) -> Result<Directory> {
        let mut attempts = (1u32..).map(|number| parent.join(format!("{}-{number}", slug(name))));
        let claimed = attempts.find_map(|path| Directory::try_claim(&path).transpose());
        claimed.context("every directory name is taken; give one with --out")?
    }

    fn try_claim(path: &Path) -> Result<Option<Directory>> {
        let directory = Directory::at(path);
        let is_free = !directory.has_report() && !path.join(MANIFEST).exists();
        Ok((is_free && directory.create()?).then_some(directory))
    }

    /// Whether any file of a report is here.
    pub(crate) fn has_report(&self) -> bool {
        DERIVED.iter().any(|name| self.0.join(name).exists())
    }

    /// Makes the folder for the runs, and says whether it is new.
    pub(crate) fn create(&self) -> Result<bool> {
        let path = &self.0;
        let refusal =
            |error| anyhow!("cannot create {}: {error}; give another --out", path.display());
        let missing: Vec<_> = path.ancestors().take_while(|part| !part.exists()).collect();
        fs::create_dir_all(path).map_err(refusal)?;
        if let Some(caller) = Caller::of_sudo() {
            missing.into_iter().for_each(|made| caller.take(made));
        }
        match fs::create_dir(path.join(RUNS)) {
            Ok(()) => Ok(true),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(false),
            Err(error) => Err(refusal(error)),
        }
    }

    /// Frees the directory for another experiment, if nothing was stored in it.
    pub fn release(self) {
        self.hand_over();
        if fs::remove_dir(self.0.join(RUNS)).is_ok() {
            let _ = fs::remove_file(self.0.join(MANIFEST));
        }
    }

    /// Gives the results to the user behind `sudo`, if there is one.
    pub fn hand_over(&self) {
        if let Some(caller) = Caller::of_sudo() {
            let names = DERIVED.iter().chain(&[RUNS, MANIFEST, SLURM]);
            names.for_each(|name| caller.take_all(&self.0.join(name)));
        }
    }

    /// The directory of an earlier experiment.
    pub fn open(path: &Path) -> Result<Directory> {
        let shown = path.display();
        let is_study = path.join(RUNS).is_dir() || path.join(MANIFEST).exists();
        ensure!(is_study, "{shown} holds no results; give the --out of a run");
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

    /// The manifest, if there is one.
    pub(crate) fn manifest(&self) -> Result<Option<Manifest>> {
        let path = self.0.join(MANIFEST);
        path.exists().then(|| Manifest::read(&path)).transpose()
    }

    /// Writes the first manifest. `false` means that another writer was quicker.
    pub(crate) fn create_manifest(&self, manifest: &Manifest) -> Result<bool> {
        file::create(&self.0.join(MANIFEST), &line(manifest)?)
    }

    pub(crate) fn replace_manifest(&self, manifest: &Manifest) -> Result<()> {
        file::write_durably(&self.0.join(MANIFEST), &line(manifest)?)
    }

    /// Stores a run with the resolved scenario that it ran.
    pub fn store(&self, run: &Run, scenario: &Plan) -> Result<()> {
        self.store_file(&Stored::new(run.clone(), scenario, None)?)
    }

    pub(crate) fn store_file(&self, stored: &Stored) -> Result<()> {
        let Run { number, protocol, seed, .. } = &stored.run;
        let path = self.stem(*number, protocol, *seed).with_extension("json");
        file::write_durably(&path, &line(stored)?)
    }

    /// Every stored run, in the order of the experiment. It does not check that they belong together.
    pub fn load(&self) -> Result<Vec<Run>> {
        let runs = self.run_files()?.into_iter().map(|path| Ok(Stored::read(&path)?.run));
        let mut runs = runs.collect::<Result<Vec<_>>>()?;
        runs.sort_by_key(|run| run.number);
        Ok(runs)
    }

    /// The files of the runs, by name.
    pub(crate) fn run_files(&self) -> Result<Vec<PathBuf>> {
        let folder = self.0.join(RUNS);
        if !folder.is_dir() {
            return Ok(Vec::new());
        }
        let entries = fs::read_dir(&folder).and_then(Iterator::collect::<Result<Vec<_>, _>>);
        let entries = entries.with_context(|| format!("cannot list {}", folder.display()))?;
        let mut paths: Vec<_> = entries.iter().map(fs::DirEntry::path).collect();
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "json"));
        paths.sort();
        Ok(paths)
    }

    /// Writes or replaces a file that is derived from the runs.
    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        file::write(&self.0.join(name), text)
    }
}

fn line(content: &impl serde::Serialize) -> Result<String> {
    Ok(serde_json::to_string(content)? + "\n")
}
