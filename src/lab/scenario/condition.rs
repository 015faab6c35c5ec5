//! `[condition.NAME]`: sets of changes, under each of which the whole experiment runs once.
//!
//! The conditions are swept like a key whose values are their names.

use std::collections::HashMap;

use anyhow::Result;
use toml::Value;

use super::fault::{Checked, Fault, require};
use super::source::{Edit, Origin, Source};
use super::sweep::UNSWEPT;

/// The table that holds the conditions, and the key under which they are swept.
pub(super) const KEY: &str = "condition";

#[derive(Default)]
pub(super) struct Conditions {
    /// In the order of the file.
    names: Vec<String>,
    edits: HashMap<String, Vec<Edit>>,
}

impl Conditions {
    /// Takes the conditions out of the file, and their edits out of the flags.
    pub fn take(source: &mut Source) -> Result<Conditions> {
        let mut edits = Vec::new();
        if let Some(tables) = source.table.remove(KEY) {
            let mut names = tables.as_table().into_iter().flat_map(|tables| tables.keys());
            if let Some(name) = names.find(|name| name.contains('.')) {
                let fault =
                    Fault::new(KEY, format!("\"{name}\" has a dot; choose a name without one"));
                return Err(source.blame(fault, &[]));
            }
            edits = source.leaves(KEY, &tables);
        }
        let in_file = edits.len();
        let flags = source.flags.extract_if(.., |flag| flag.key.starts_with("condition."));
        let flags: Vec<_> = flags.collect();
        edits.extend(
            flags.iter().map(|it| Edit { key: it.key[KEY.len() + 1..].into(), ..it.clone() }),
        );
        let mut conditions = Conditions::default();
        for (index, edit) in edits.into_iter().enumerate() {
            let key = format!("{KEY}.{}", edit.key).trim_end_matches('.').to_owned();
            let blamed = [Edit { key: key.clone(), ..edit.clone() }];
            // Where the file has conditions, another name in a flag is most likely misspelt.
            let may_be_new = in_file == 0 || index < in_file;
            conditions.add(edit, may_be_new, &key).map_err(|fault| source.blame(fault, &blamed))?;
        }
        Ok(conditions)
    }

    /// Adds an edit whose key starts with the name of its condition. Faults are laid at `blamed`.
    fn add(&mut self, edit: Edit, may_be_new: bool, blamed: &str) -> Checked<()> {
        let (name, key) = edit.key.split_once('.').unwrap_or((&edit.key, ""));
        let is_empty_table = edit.value.as_table().is_some_and(|table| table.is_empty());
        require!(
            !name.is_empty() && (!key.is_empty() || is_empty_table),
            blamed,
            "a condition is a named table of changes; write [condition.NAME], and keys under it"
        );
        let head = key.split('.').next().unwrap_or_default();
        require!(
            head != KEY && head != "seed" && !UNSWEPT.contains(&head),
            blamed,
            "all conditions share `{head}`; set it outside [condition]"
        );
        if !self.edits.contains_key(name) {
            require!(may_be_new, blamed, "{}", self.unknown(&name.into()).message);
            self.names.push(name.to_owned());
        }
        let edits = self.edits.entry(name.to_owned()).or_default();
        edits.extend((!is_empty_table).then(|| Edit { key: key.to_owned(), ..edit.clone() }));
        Ok(())
    }

    /// The sweep over all conditions, if there are any.
    pub fn sweep(&self) -> Option<Edit> {
        let names: Vec<_> = self.names().collect();
        let origin = Origin::Sweep(0);
        (!names.is_empty()).then(|| Edit { key: KEY.into(), value: names.into(), origin })
    }

    /// Replaces the edit that chooses a condition by the condition's own edits. Those come first,
    /// so that flags and swept values win over them.
    pub fn expand(&self, mut edits: Vec<Edit>) -> Checked<Vec<Edit>> {
        let chosen = edits.extract_if(.., |edit| edit.key == KEY).last();
        let Some(Edit { value, .. }) = chosen else { return Ok(edits) };
        // After `--set`, a name such as 2 reads as a number.
        let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let own = self.edits.get(&text).ok_or_else(|| self.unknown(&value))?;
        Ok([own.as_slice(), &edits].concat())
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.names.iter().map(String::as_str)
    }

    fn unknown(&self, name: &Value) -> Fault {
        let names: Vec<_> = self.names().map(|name| format!("\"{name}\"")).collect();
        let cure = match names.is_empty() {
            true => "define it in a table [condition.NAME]".to_owned(),
            false => format!("give {}", names.join(" or ")),
        };
        Fault::new(KEY, format!("there is no condition {name}; {cure}"))
    }
}
