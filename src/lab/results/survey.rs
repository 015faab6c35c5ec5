//! Checks the runs in a directory: that each belongs there, and that none is missing.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};

use super::gap::list;
use super::mixture::{self, Outlier, Traits};
use super::{Directory, Gap, Manifest, Membership, Run, Stored, printable};

/// The most faulty files that an error explains, and the most further ones that it names.
const MAX_EXPLAINED: usize = 3;
const MAX_NAMED: usize = 20;

/// The runs of one study, and what a reader must know about them as a whole.
pub(crate) struct Survey {
    /// In the order of the study.
    pub runs: Vec<Run>,
    pub gap: Option<Gap>,
    /// The numbers of the runs that each build of the program made.
    pub builds: BTreeMap<String, Vec<usize>>,
    /// Whether every run says which study it is of.
    pub is_labelled: bool,
    doubts: Vec<String>,
}

/// A run's file, without the bulk of its scenario.
struct Entry {
    path: PathBuf,
    run: Run,
    build: String,
    study: Option<Membership>,
}

/// A file that must not be averaged in, and a sentence that says why and what to do.
type Fault = (PathBuf, String);

impl Survey {
    /// Surveys a directory by its own manifest, if it has one.
    pub fn of(directory: &Directory) -> Result<Survey> {
        // Listed first, because a writer extends the manifest before it adds runs.
        let files = directory.run_files()?;
        Survey::of_files(files, directory.manifest()?.as_ref())
    }

    /// Fails if a file is damaged, a duplicate, or of another study.
    pub fn of_files(files: Vec<PathBuf>, manifest: Option<&Manifest>) -> Result<Survey> {
        let (mut entries, mut faults, mut doubts) = read(files, manifest);
        entries.sort_by_key(|entry| entry.run.number);
        entries.dedup_by(|later, first| {
            let is_duplicate = later.run.number == first.run.number;
            if is_duplicate {
                let cause =
                    format!("and {} are both run {}", first.path.display(), first.run.number);
                let text = format!("{} {cause}; move one away", later.path.display());
                faults.push((later.path.clone(), text));
            }
            is_duplicate
        });
        if !faults.is_empty() {
            bail!(describe(&faults));
        }

        let mut builds = BTreeMap::<_, Vec<_>>::new();
        for entry in &entries {
            builds.entry(entry.build.clone()).or_default().push(entry.run.number);
        }
        let gap = gap(&entries, manifest);
        let is_labelled = entries.iter().all(|entry| entry.study.is_some());
        let runs: Vec<_> = entries.into_iter().map(|entry| entry.run).collect();
        if manifest.is_none() && !is_labelled {
            doubts.extend(mixture::doubts(&runs));
        }
        Ok(Survey { runs, gap, builds, is_labelled, doubts })
    }

    /// What casts doubt on the tables, apart from the [`gap`](Self::gap).
    pub fn warnings(&self) -> Vec<String> {
        let made = |(build, runs): (&String, &Vec<usize>)| {
            format!("{build} made {}", list("run", runs.iter().copied()))
        };
        let made = self.builds.iter().map(made).collect::<Vec<_>>();
        let mixed = (made.len() > 1).then(|| {
            format!(
                "the runs come from {} revisions, which may behave differently: {}",
                made.len(),
                made.join("; ")
            )
        });
        mixed.into_iter().chain(self.doubts.iter().cloned()).collect()
    }
}

/// Sorts the files into those of the study and the others, and says if one of the former looks odd.
fn read(files: Vec<PathBuf>, manifest: Option<&Manifest>) -> (Vec<Entry>, Vec<Fault>, Vec<String>) {
    let stray =
        |path: &Path, cause| (path.to_owned(), format!("{} {cause}; move it away", path.display()));
    let (mut entries, mut faults, mut traits) = (Vec::new(), Vec::new(), Vec::new());
    for path in files {
        let stored = match Stored::read(&path) {
            Ok(stored) => stored,
            Err(error) => {
                faults.push((path, format!("{error:#}")));
                continue;
            }
        };
        match manifest.map(|manifest| manifest.objection_to(&stored)) {
            Some(Some(cause)) => {
                faults.push(stray(&path, cause));
                continue;
            }
            Some(None) => {}
            None => traits.push(Traits::of(&stored)),
        }
        entries.push(Entry { path, build: stored.build(), run: stored.run, study: stored.study });
    }
    let strays = mixture::strays(&traits);
    let unlike = |Outlier { peer, difference }: &Outlier| {
        format!("of another study than {}: {difference}", entries[*peer].path.display())
    };
    for (&index, outlier) in &strays {
        faults.push(stray(&entries[index].path, format!("is {}", unlike(outlier))));
    }
    let doubts =
        mixture::suspects(&traits).into_iter().take(MAX_EXPLAINED).map(|(index, outlier)| {
            printable(&format!("{} may be {}", entries[index].path.display(), unlike(&outlier)))
        });
    let doubts = doubts.collect();
    let kept = entries.into_iter().enumerate().filter(|(index, _)| !strays.contains_key(index));
    (kept.map(|(_, entry)| entry).collect(), faults, doubts)
}

/// What is missing, by the manifest or else by what the runs say of their study.
fn gap(entries: &[Entry], manifest: Option<&Manifest>) -> Option<Gap> {
    let (grid, shards) = match manifest {
        Some(manifest) => (manifest.grid(), manifest.shards.map(NonZero::get)),
        None => {
            let studies = entries.iter().filter_map(|entry| entry.study.as_ref());
            let sizes = studies.map(|study| (study.grid, study.shard.map(|shard| shard.count)));
            sizes.max_by_key(|&(grid, shards)| (grid.seeds, shards))?
        }
    };
    let present: BTreeSet<_> = entries.iter().map(|entry| entry.run.number).collect();
    let missing: Vec<_> = (1..=grid.runs()).filter(|number| !present.contains(number)).collect();
    let arguments = manifest.map(|manifest| manifest.arguments.clone());
    (!missing.is_empty()).then_some(Gap { grid, missing, shards, arguments })
}

fn describe(faults: &[Fault]) -> String {
    let (explained, rest) = faults.split_at(faults.len().min(MAX_EXPLAINED));
    let mut parts: Vec<_> = explained.iter().map(|(_, text)| text.clone()).collect();
    if !rest.is_empty() {
        let names = rest.iter().take(MAX_NAMED).filter_map(|(path, _)| path.file_name());
        let names: Vec<_> = names.map(|name| name.to_string_lossy()).collect();
        let end = if rest.len() > MAX_NAMED { " and others" } else { "" };
        parts.push(format!("{} more cannot be used: {}{end}", rest.len(), names.join(", ")));
    }
    printable(&parts.join(". "))
}
