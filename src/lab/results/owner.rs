//! Results that were made under `sudo` belong to the user who asked for them.

use std::fs;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::Path;

use nix::unistd::Uid;

/// The user behind `sudo`. A file system that has no owners refuses, and that is no error.
#[derive(Clone, Copy)]
pub(crate) struct Caller {
    user: u32,
    group: u32,
}

impl Caller {
    pub fn of_sudo() -> Option<Caller> {
        let id = |name| std::env::var(name).ok()?.parse().ok();
        let caller = Caller { user: id("SUDO_UID")?, group: id("SUDO_GID")? };
        Uid::effective().is_root().then_some(caller)
    }

    /// Takes one file or directory.
    pub fn take(self, path: &Path) {
        lchown(path, Some(self.user), Some(self.group)).ok();
    }

    /// Takes what root has written at and below `path`, and follows no link.
    pub fn take_all(self, path: &Path) {
        let Ok(found) = fs::symlink_metadata(path) else { return };
        if found.is_dir() {
            let entries = fs::read_dir(path).into_iter().flatten().flatten();
            entries.for_each(|entry| self.take_all(&entry.path()));
        }
        if found.uid() == 0 && (found.is_dir() || found.nlink() == 1) {
            self.take(path);
        }
    }
}
