//! The example scenarios, which the program carries so that it needs no checkout.
//!
//! `locate` gives a name such as `radio/cut` a path below `ROOT`, and `read` reads such paths.
//! An example therefore finds the files that it names as any scenario does.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Component, Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use include_dir::{Dir, DirEntry, File, include_dir};

use super::results::owner::Caller;
use crate::{cli, text};

static EXAMPLES: Dir = include_dir!("$CARGO_MANIFEST_DIR/scenarios");

/// Stands for the folder of the examples, in paths and so in messages.
const ROOT: &str = "<examples>";

/// The arguments of `manetlab examples`.
#[derive(clap::Args)]
pub struct Args {
    /// The example to print or copy [default: list or copy them all]
    name: Option<PathBuf>,
    /// Copy into this folder, with the movement and traffic files that are needed
    #[arg(long, value_name = "FOLDER")]
    copy: Option<PathBuf>,
}

/// Lists the examples, prints one, or copies them.
pub fn run(Args { name, copy }: Args) -> Result<()> {
    let chosen = name.map(|name| {
        let unknown =
            || anyhow!("there is no example {}; `manetlab examples` lists them", name.display());
        find(&without_toml(&name)).ok_or_else(unknown)
    });
    match (chosen.transpose()?, copy) {
        (None, None) => list(),
        (Some(example), None) => cli::print(String::from_utf8_lossy(example.contents()).trim_end()),
        (None, Some(folder)) => write(&files(&EXAMPLES), &folder, Path::new("failover.toml")),
        (Some(example), Some(folder)) => write(&with_named_files(example), &folder, example.path()),
    }
}

/// The path of the example that `name` stands for, or else `name` itself. A file of that name wins.
pub(crate) fn locate(name: &Path) -> PathBuf {
    let example = find(name).filter(|_| name.is_dir() || name.symlink_metadata().is_err());
    example.map_or_else(|| name.to_owned(), |example| Path::new(ROOT).join(example.path()))
}

/// Reads a file of at most `limit` bytes, from the disk or from among the examples.
pub(crate) fn read(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let Ok(inner) = path.strip_prefix(ROOT) else {
        return text::read_bytes(path, limit).map_err(|error| match namesake(path) {
            Some(name) => anyhow!("{error}, or give `{}` for the built-in example", name.display()),
            None => error,
        });
    };
    let file = normalised(inner).and_then(|inner| EXAMPLES.get_file(inner)).with_context(|| {
        format!(
            "the examples have no file {}; give an absolute path to one of yours",
            inner.display()
        )
    })?;
    Ok(file.contents().into())
}

/// The example that a missing file may have been meant for, as in `scenarios/failover.toml`.
fn namesake(path: &Path) -> Option<PathBuf> {
    let name = without_toml(path.strip_prefix("scenarios").unwrap_or(path));
    find(&name).filter(|_| !path.exists()).map(|_| name)
}

fn without_toml(path: &Path) -> PathBuf {
    if path.extension().is_some_and(|it| it == "toml") {
        path.with_extension("")
    } else {
        path.into()
    }
}

fn find(name: &Path) -> Option<&'static File<'static>> {
    EXAMPLES.get_file(name.with_added_extension("toml"))
}

/// The path without `..`, unless that leads out of its first folder.
fn normalised(path: &Path) -> Option<PathBuf> {
    path.components().try_fold(PathBuf::new(), |mut plain, step| {
        match step {
            Component::ParentDir => plain.pop().then_some(())?,
            step => plain.push(step),
        }
        Some(plain)
    })
}

fn files(folder: &'static Dir) -> Vec<&'static File<'static>> {
    let below = |entry: &'static DirEntry| match entry {
        DirEntry::Dir(folder) => files(folder),
        DirEntry::File(file) => vec![file],
    };
    folder.entries().iter().flat_map(below).collect()
}

fn table(example: &File) -> toml::Table {
    example.contents_utf8().and_then(|text| text.parse().ok()).unwrap_or_default()
}

fn list() -> Result<()> {
    let mut all = files(&EXAMPLES);
    all.retain(|file| file.path().extension().is_some_and(|it| it == "toml"));
    all.sort_by_key(|file| (file.path().parent(), file.path()));
    let row = |example: &&File| {
        let description = table(example).remove("description").and_then(|it| it.try_into().ok());
        [example.path().with_extension("").display().to_string(), description.unwrap_or_default()]
    };
    cli::print(cli::table(&["example", "what it is"], all.iter().map(row)))?;
    cli::print("\nRun one with `manetlab run NAME`, or watch it with `manetlab live NAME`.")
}

/// An example, and each file that one of its values names.
fn with_named_files(example: &'static File) -> Vec<&'static File<'static>> {
    let (mut open, mut named) = (vec![toml::Value::Table(table(example))], BTreeSet::new());
    while let Some(value) = open.pop() {
        match value {
            toml::Value::Table(table) => open.extend(table.into_iter().map(|(_, value)| value)),
            toml::Value::Array(values) => open.extend(values),
            toml::Value::String(name) => {
                named.extend(normalised(&example.path().with_file_name(name)))
            }
            _ => {}
        }
    }
    named.into_iter().filter_map(|path| EXAMPLES.get_file(path)).chain([example]).collect()
}

/// Writes all of `files` below `folder`, or none if that would replace a file which differs.
fn write(files: &[&File], folder: &Path, to_try: &Path) -> Result<()> {
    ensure!(!folder.is_file(), "{} is a file; give --copy a folder", folder.display());
    let places = files.iter().map(|file| (folder.join(file.path()), file.contents()));
    let new: Vec<_> =
        places.filter(|(path, bytes)| fs::read(path).ok().as_deref() != Some(bytes)).collect();
    for (path, _) in &new {
        let is_free = path.symlink_metadata().is_err();
        ensure!(is_free, "{} exists and differs; give --copy another folder", path.display());
    }
    for (path, bytes) in &new {
        let made: Vec<_> = path.ancestors().take_while(|it| !it.exists()).collect();
        (path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(path, bytes)))
            .with_context(|| format!("cannot write {}", path.display()))?;
        Caller::of_sudo().inspect(|caller| made.iter().for_each(|path| caller.take(path)));
    }
    cli::print(format!(
        "The copy is in {}. Try `manetlab run {}`.",
        folder.display(),
        folder.join(to_try).display()
    ))
}
