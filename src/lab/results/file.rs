//! Reads and writes whole files, beside other writers that may be on other hosts.
//!
//! Each writer fills a draft with a random name, and then gives it the real name in one step. That
//! needs no locks, which not every network file system has. A kill leaves at most a draft, which
//! nothing reads.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

use super::{VERSION, printable};

const LARGEST: u64 = 1 << 30;

/// Reads a JSON file of this program's [`VERSION`]. `what` it should be goes into the error.
pub(super) fn read<T: DeserializeOwned>(path: &Path, what: &str) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    // On NFS, a read fails if another host replaces the file meanwhile.
    let bytes = || crate::text::read_bytes(path, LARGEST);
    let text = crate::text::decode(&bytes().or_else(|_| bytes())?);
    let shown = path.display();
    let damaged =
        |error| anyhow!(printable(&format!("{shown} is not {what}: {error}; move it away")));
    match serde_json::from_str::<Versioned>(&text).map_err(damaged)?.version {
        VERSION => serde_json::from_str(&text).map_err(damaged),
        other => bail!("{shown} has version {other}, and this manetlab reads {VERSION}; upgrade"),
    }
}

/// Writes or replaces a file that can be derived again.
pub(super) fn write(path: &Path, text: &str) -> Result<()> {
    explain(path, draft(path, text).and_then(|draft| rename(draft, path)))
}

/// Writes or replaces a file such that even a power cut leaves all of it or none.
pub(super) fn write_durably(path: &Path, text: &str) -> Result<()> {
    explain(path, durable_draft(path, text).and_then(|draft| rename(draft, path)))
}

/// Writes a file unless it exists. Of several writers at once, exactly one gets `true`.
pub(super) fn create(path: &Path, text: &str) -> Result<bool> {
    let attempt = |draft: NamedTempFile| match draft.persist_noclobber(path) {
        Ok(_) => Ok(true),
        Err(lost) if lost.error.kind() == ErrorKind::AlreadyExists || path.exists() => Ok(false),
        // The file system has neither hard links nor an exclusive rename.
        Err(failed) => rename(failed.file, path).map(|()| true),
    };
    explain(path, durable_draft(path, text).and_then(attempt))
}

fn draft(path: &Path, text: &str) -> io::Result<NamedTempFile> {
    let folder = path.parent().unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let mut draft = (tempfile::Builder::new().prefix(".").rand_bytes(12).suffix(".partial"))
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(folder)?;
    draft.write_all(text.as_bytes())?;
    Ok(draft)
}

fn durable_draft(path: &Path, text: &str) -> io::Result<NamedTempFile> {
    let draft = draft(path, text)?;
    draft.as_file().sync_all()?;
    Ok(draft)
}

fn rename(draft: NamedTempFile, path: &Path) -> io::Result<()> {
    draft.persist(path).map(drop).map_err(|failed| failed.error)
}

fn explain<T>(path: &Path, outcome: io::Result<T>) -> Result<T> {
    outcome.with_context(|| format!("cannot write {}", path.display()))
}
