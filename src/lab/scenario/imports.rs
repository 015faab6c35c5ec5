//! The files that a scenario names, each read once however many plans use it.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::fault::{Checked, Fault};
use crate::lab::import::{self, Import};

#[derive(Default)]
pub(super) struct Imports {
    directory: PathBuf,
    read: HashMap<PathBuf, Rc<Import>>,
    warnings: BTreeSet<String>,
}

impl Imports {
    /// Relative names start from the directory of `scenario`.
    pub fn beside(scenario: &Path) -> Imports {
        let directory = scenario.parent().map(Path::to_owned).unwrap_or_default();
        Imports { directory, ..Imports::default() }
    }

    pub fn insert(&mut self, name: &Path, import: Rc<Import>) {
        self.read.insert(name.to_owned(), import);
    }

    /// The file that `key` names, if it names one. It must hold what the key is for.
    pub fn get(&mut self, key: &str, name: Option<&Path>) -> Checked<Option<Rc<Import>>> {
        let Some(name) = name else { return Ok(None) };
        if !self.read.contains_key(name) {
            let import = import::read(&self.directory.join(name));
            self.insert(name, Rc::new(import.map_err(|error| Fault::new(key, error))?));
        }
        let import = &self.read[name];
        match key_for(import) {
            right if right == key => Ok(Some(import.clone())),
            right => Err(Fault::new(key, format!("the file holds {right}; give it as `{right}`"))),
        }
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
