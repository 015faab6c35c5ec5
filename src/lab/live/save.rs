//! The file that `--save` names.

use std::fs::Permissions;
use std::io::{ErrorKind, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use tempfile::NamedTempFile;

use crate::lab::results::owner::Caller;

/// A name under which a new file could be made when the view began.
pub struct Destination(PathBuf);

impl Destination {
    /// Refuses now what would fail at the end.
    pub fn check(path: PathBuf) -> Result<Destination> {
        let name = path.display();
        let is_folder = path.is_dir() || path.as_os_str().as_bytes().ends_with(b"/");
        ensure!(!is_folder, "{name} names a folder; give --save the name of a file");
        ensure!(path.symlink_metadata().is_err(), "{name} exists; give --save another name");
        file_beside(&path)?;
        Ok(Destination(path))
    }

    /// Writes the scenario and returns its path, which is another if the name was taken meanwhile.
    pub fn write(self, scenario: &str) -> Result<PathBuf> {
        let (mut file, Destination(path)) = (file_beside(&self.0)?, self);
        file.write_all(scenario.as_bytes())
            .with_context(|| format!("cannot write {}", path.display()))?;
        Caller::of_sudo().inspect(|caller| caller.take(file.path()));
        Ok(match file.persist_noclobber(&path) {
            Ok(_) => path,
            Err(refused) => refused.file.keep()?.1,
        })
    }
}

fn file_beside(path: &Path) -> Result<NamedTempFile> {
    let folder = std::path::absolute(path)?.parent().map(Path::to_owned).unwrap_or_default();
    let mut builder = tempfile::Builder::new();
    builder.prefix("live-").suffix(".toml").permissions(Permissions::from_mode(0o666));
    builder.tempfile_in(&folder).map_err(|error| match error.kind() {
        ErrorKind::NotFound => anyhow!("there is no folder {}; make it first", folder.display()),
        cause => anyhow!("cannot write {}: {cause}; give --save another place", path.display()),
    })
}
