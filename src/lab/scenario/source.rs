//! A scenario's text and the edits that flags and sweeps make to it. It knows where each key came
//! from, and so whom to blame for a fault.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use anyhow::{Context, Error, Result, anyhow};
use toml::de::{DeTable, DeValue};
use toml::{Spanned, Table, Value};

use super::fault::{Checked, Fault, require};
use super::imports::{self, Imports};
use super::size;
use crate::lab::import::{self, Document, Import};
use crate::text::{self, TomlError};

/// A value that replaces or adds to what the file says.
#[derive(Clone)]
pub(super) struct Edit {
    /// Dotted; arrays count from 1.
    pub key: String,
    pub value: Value,
    pub origin: Origin,
}

#[derive(Clone)]
pub(super) enum Origin {
    /// This flag.
    Flag(String),
    /// The file's `[sweep]` or `[condition]`, at this byte.
    Sweep(usize),
}

pub(super) struct Source {
    pub path: PathBuf,
    /// What the file holds, unless it is a scenario.
    pub import: Option<Rc<Document>>,
    pub table: Table,
    pub flags: Vec<Edit>,
    pub imports: Imports,
    /// Empty unless the file is a scenario.
    text: String,
}

impl Source {
    /// Reads a scenario, or makes one that does no more than name a movement or topology file.
    pub fn read(path: &Path) -> Result<Source> {
        let text = import::read_text(path)?;
        let Some(import) = Document::parse(&text).with_context(|| path.display().to_string())?
        else {
            return match text.contains('=') && !text.contains('\0') {
                true => Source::parse(path, text),
                false => Err(import::unrecognised(path, &text)),
            };
        };
        let (key, import) = (imports::key_for(&import.import), Rc::new(import));
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let mut source = Source::parse(path, String::new())?;
        source.import = Some(import.clone());
        source.table.insert("version".into(), 1.into());
        source.table.insert(key.into(), name.as_ref().into());
        source.imports.insert(Path::new(name.as_ref()), import);
        Ok(source)
    }

    /// Removes the traffic file. An activity file that was given as such stays, as it has no flows.
    pub fn forget_traffic(&mut self) {
        let Some(Value::String(name)) = self.table.remove("traffic") else { return };
        let file = Document::read(&self.imports.path_of(name.as_ref()));
        if file.is_ok_and(|it| it.is_activity()) {
            self.table.entry("activity").or_insert(name.into());
        }
    }

    pub fn parse(path: &Path, text: String) -> Result<Source> {
        let explain = |error: toml::de::Error| {
            TomlError::new(&error).at(&text, error.span()).or_advise("correct the TOML")
        };
        let table = text::check_encoding(&text)
            .and_then(|()| size::check_text(&text))
            .and_then(|()| Ok(toml::from_str(&text).map_err(explain)?));
        Ok(Source {
            path: path.to_owned(),
            import: None,
            table: table.with_context(|| path.display().to_string())?,
            flags: Vec::new(),
            imports: Imports::beside(path),
            text,
        })
    }

    /// Whether the file is one of traffic, and so has no network.
    pub fn is_traffic(&self) -> bool {
        self.import.as_ref().is_some_and(|file| matches!(file.import, Import::Traffic(_)))
    }

    /// The file's values with their places, which takes another pass of the parser.
    fn spans(&self) -> Option<Spanned<DeValue<'_>>> {
        let root = DeTable::parse(&self.text).ok()?;
        Some(Spanned::new(root.span(), DeValue::Table(root.into_inner())))
    }

    /// The values in the file's table `name` as edits, in the order of the file. Their keys are
    /// dotted, so `a.b = 1` and `"a.b" = 1` mean the same. A table with no keys counts as a value.
    pub fn leaves(&self, name: &str, table: &Value) -> Vec<Edit> {
        let (mut leaves, mut open) = (Vec::new(), vec![(vec![name], table)]);
        let spans = self.spans();
        while let Some((steps, value)) = open.pop() {
            match value.as_table().filter(|table| !table.is_empty() || steps.len() == 1) {
                Some(table) => {
                    open.extend(table.iter().map(|(key, it)| ([&steps[..], &[key]].concat(), it)));
                }
                None => {
                    let offset = spans.as_ref().and_then(|root| offset(root, &steps));
                    leaves.push((offset.unwrap_or(0), steps[1..].join("."), value))
                }
            }
        }
        leaves.sort_by_key(|&(offset, ..)| offset);
        let edit = |(offset, key, value): (_, _, &Value)| Edit {
            key,
            value: value.clone(),
            origin: Origin::Sweep(offset),
        };
        leaves.into_iter().map(edit).collect()
    }

    /// One line that names the flag or the line behind a fault, given the edits in force.
    pub fn blame(&self, fault: Fault, edits: &[Edit]) -> Error {
        let steps: Vec<_> = fault.key.split('.').collect();
        let related = |edit: &&Edit| edit.key.split('.').zip(&steps).all(|(a, b)| a == *b);
        let offset = match edits.iter().rfind(related).map(|edit| &edit.origin) {
            Some(Origin::Flag(flag)) => return anyhow!("{flag}: {fault}"),
            Some(Origin::Sweep(offset)) => Some(*offset),
            None => self.spans().and_then(|root| offset(&root, &steps)),
        };
        let path = self.path.display();
        match offset {
            Some(offset) => anyhow!("{path}: line {}: {fault}", text::line_at(&self.text, offset)),
            None => anyhow!("{path}: {fault}"),
        }
    }
}

impl Edit {
    /// Sets the key in `table`, making any tables on the way to it.
    pub fn apply(&self, table: &mut Table) -> Checked<()> {
        const DEEPEST: usize = 8;

        let mut steps = self.key.split('.');
        require!(steps.clone().count() <= DEEPEST, &self.key, "no key is this deep; shorten it");
        let empty = || Value::Table(Table::new());
        let mut slot = table.entry(steps.next().unwrap_or_default()).or_insert_with(empty);
        for step in steps {
            let fault = |message| Fault::new(&self.key, message);
            slot = match (slot, position(step)) {
                (Value::Array(items), index) => {
                    let count = items.len();
                    let item = index.and_then(|index| items.get_mut(index));
                    item.ok_or_else(|| fault(format!("no item `{step}`; give 1 to {count}")))?
                }
                (Value::Table(table), None) => table.entry(step).or_insert_with(empty),
                _ => return Err(fault(format!("there is no `{step}` to set; shorten the key"))),
            };
        }
        *slot = self.value.clone();
        Ok(())
    }
}

/// Where a file has the deepest of `steps` that it has at all, in bytes.
fn offset(root: &Spanned<DeValue>, steps: &[&str]) -> Option<usize> {
    let values = steps.iter().scan(root, |value, step| {
        let item = position(step).and_then(|index| value.get_ref().get(index));
        *value = item.or_else(|| value.get_ref().get(*step))?;
        Some(value.span().start)
    });
    values.last()
}

/// The index that a step such as the 2 of `flow.2.size` stands for.
fn position(step: &str) -> Option<usize> {
    step.parse::<usize>().ok()?.checked_sub(1)
}
