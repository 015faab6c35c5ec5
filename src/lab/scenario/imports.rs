//! The files that a scenario names, each read once however many plans use it.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::fault::{Checked, Fault, require};
use crate::lab::import::{Document, Import};

#[derive(Default)]
pub(super) struct Imports {
    directory: PathBuf,
    read: HashMap<PathBuf, Rc<Document>>,
    warnings: BTreeSet<String>,
    /// How many values of these files the current plan has copied.
    values: usize,
}

impl Imports {
    /// Relative names start from the directory of `scenario`.
    pub fn beside(scenario: &Path) -> Imports {
        let directory = scenario.parent().map(Path::to_owned).unwrap_or_default();
        Imports { directory, ..Imports::default() }
    }

    pub fn path_of(&self, name: &Path) -> PathBuf {
        self.directory.join(name)
    }

    pub fn insert(&mut self, name: &Path, import: Rc<Document>) {
        self.read.insert(name.to_owned(), import);
    }

    /// The file that `key` names, if it names one. It must hold what the key is for.
    pub fn get(&mut self, key: &str, name: Option<&Path>) -> Checked<Option<Rc<Document>>> {
        let Some(name) = name else { return Ok(None) };
        if !self.read.contains_key(name) {
            let import = Document::read(&self.path_of(name));
            self.insert(name, Rc::new(import.map_err(|error| Fault::new(key, error))?));
        }
        let file = self.read[name].clone();
        let right = key_for(&file.import);
        let is_activity = matches!(&file.import, Import::Traffic(it) if it.connections.is_empty());
        require!(
            right == key || (key == "activity" && is_activity),
            key,
            "the file holds {right}; give it as `{right}`"
        );
        self.values += copied_values(&file);
        for warning in &file.notes.warnings {
            self.warn(format!("{}: {warning}", name.display()));
        }
        Ok(Some(file))
    }

    /// How many values plans have copied from files since the last call.
    pub fn take_values(&mut self) -> usize {
        std::mem::take(&mut self.values)
    }

    /// Notes something that loads, but perhaps not as the user meant.
    pub fn warn(&mut self, warning: String) {
        self.warnings.insert(warning);
    }

    pub fn into_warnings(self) -> Vec<String> {
        self.warnings.into_iter().collect()
    }
}

/// The scenario key that takes a file of this kind.
pub(super) fn key_for(import: &Import) -> &'static str {
    match import {
        Import::Movement(_) | Import::Parameters(_) => "movement",
        Import::Topology(_) => "topology",
        Import::Traffic(_) => "traffic",
    }
}

/// Plans share their tracks, and each has its own copy of everything else.
fn copied_values(Document { import, notes, .. }: &Document) -> usize {
    let text = |name: &String| name.len() / 16;
    let own = match import {
        Import::Movement(_) | Import::Parameters(_) => 0,
        Import::Topology(topology) => topology.names.iter().map(text).sum(),
        Import::Traffic(workload) => workload.connections.len() + workload.switches.len(),
    };
    own + notes.switches.len() + notes.names.values().map(text).sum::<usize>()
}
