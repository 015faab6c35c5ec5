//! Whether a study may go into a directory, and which of its runs are there already.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Result, bail};

use crate::lab::results::{Directory, Manifest, PROGRAM, REVISION, Shard, Survey, build};

/// One process's wish to add runs to a directory.
pub(super) struct Writer<'a> {
    pub directory: &'a Directory,
    pub manifest: &'a Manifest,
    pub shard: Option<Shard>,
    /// Whether `--resume` was given.
    pub resume: bool,
}

/// What a writer finds in its directory.
pub(super) struct Found {
    /// The numbers of the finished runs in the writer's share.
    pub kept: BTreeSet<usize>,
    /// Whether the study starts with this writer.
    pub is_new: bool,
    earlier: Option<Manifest>,
    builds: Vec<String>,
}

impl Writer<'_> {
    /// Whether a run is this writer's to make.
    pub fn owns(&self, number: usize) -> bool {
        let grid = self.manifest.grid();
        let is_dealt = |shard: Shard| grid.shard_of(number, shard.count) == shard;
        number <= grid.runs() && self.shard.is_none_or(is_dealt)
    }

    /// Refuses a directory that holds anything but a part of this study. Changes nothing.
    pub fn inspect(&self) -> Result<Found> {
        let Writer { directory, manifest, .. } = *self;
        // In the reverse of the order in which another writer makes them.
        let has_report = directory.has_report();
        let mut files = directory.run_files()?;
        let earlier = directory.manifest()?;
        let path = directory.path().display();

        if let Some(conflict) = earlier.as_ref().and_then(|it| manifest.conflict_with(it)) {
            bail!(
                "{path} already holds results of another study: in this one, {conflict}; \
                 repeat that study's command, or give another directory with --out"
            );
        }
        if earlier.is_none() && (has_report || !files.is_empty()) {
            // Runs that do not say how many there should be may well be a complete study.
            let is_resumable = || Survey::of(directory).is_ok_and(|found| found.is_labelled);
            if files.is_empty() || !(self.resume || is_resumable()) {
                return Err(directory.taken());
            }
        } else if self.shard.is_some() {
            // A thousand shards should not each read every run.
            files.retain(|file| number_in(file).is_none_or(|number| self.owns(number)));
        }
        let survey = Survey::of_files(files, Some(manifest)).map_err(|error| {
            error.context(format!("{path} already holds results that do not fit"))
        })?;
        if survey.gap.is_none() && self.shard.is_none() && !self.resume {
            bail!("{}, or add --resume to write their report again", directory.taken());
        }
        let numbers = survey.runs.iter().map(|run| run.number);
        Ok(Found {
            kept: numbers.filter(|&number| self.owns(number)).collect(),
            is_new: earlier.is_none() && survey.runs.is_empty(),
            earlier,
            builds: survey.builds.into_keys().collect(),
        })
    }

    /// Starts, continues or extends the study in the directory, and says what it keeps.
    pub fn enter(&self) -> Result<Found> {
        let Writer { directory, manifest, .. } = *self;
        let mut found = self.inspect()?;
        directory.create()?;
        if found.earlier.is_none() && !directory.create_manifest(manifest)? {
            found = self.inspect()?;
        }
        if let Some(earlier) = &found.earlier {
            let (seeds, had) = (manifest.grid().seeds, earlier.grid().seeds);
            if seeds > had || manifest.shards != earlier.shards {
                directory.replace_manifest(manifest)?;
            }
            if seeds > had {
                eprintln!("extending the study from {had} to {seeds} seeds");
            }
        }
        let share = (1..=manifest.grid().runs()).filter(|&number| self.owns(number)).count();
        if !found.kept.is_empty() {
            eprintln!("resuming: kept {} of {share} runs", found.kept.len());
        }
        let ours = build(PROGRAM, REVISION);
        let other = found.builds.iter().find(|&build| *build != ours);
        if let Some(other) = other.filter(|_| found.kept.len() < share) {
            eprintln!("warning: {other} made runs of this study, and {ours} makes the rest");
        }
        Ok(found)
    }
}

/// The number that the name of a run's file starts with.
fn number_in(file: &Path) -> Option<usize> {
    file.file_name()?.to_str()?.split_once('-')?.0.parse().ok()
}
