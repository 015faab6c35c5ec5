//! The standing network of an ordinary user.
//!
//! It lives in user and mount namespaces of its own. There the user is root, and `/run/manetd` is
//! the user's [`Folder`], so every command works as it does for root. An idle process, the keeper,
//! holds those namespaces for later commands to join.

use std::fs::{self, DirBuilder, File};
use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, setns};
use nix::unistd::geteuid;

use super::pid::{self, Recorded};
use super::site;
use crate::lab::net::{Namespace, Process, find_program, neighbor_table, rootless};

const KEEPER: &str = "keeper.pid";
/// The entries of `/run` that the network has to itself.
const OWN: [&str; 2] = ["manetd", "netns"];

/// The folder that holds all files of a user's network.
pub struct Folder(PathBuf);

impl Folder {
    fn of_this_user() -> Folder {
        let path = std::env::temp_dir().join(format!("manetlab-{}", geteuid()));
        Folder(std::path::absolute(&path).unwrap_or(path))
    }

    /// The folder of this user's network, if there is one. Root has none.
    pub fn find() -> Result<Option<Folder>> {
        let Folder(path) = Folder::of_this_user();
        let found = match fs::symlink_metadata(&path) {
            _ if geteuid().is_root() => return Ok(None),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            found => found.with_context(|| format!("cannot read {}", path.display()))?,
        };
        ensure!(
            found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o077 == 0,
            "{} is not a private folder of this user; remove it, or set TMPDIR to another place",
            path.display()
        );
        Ok(Some(Folder(path)))
    }

    fn create() -> Result<Folder> {
        let Folder(path) = Folder::of_this_user();
        match DirBuilder::new().mode(0o700).create(&path) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => {
                bail!("cannot make {}: {error}; set TMPDIR to another place", path.display())
            }
            _ => Folder::find()?.context("a network is being removed; wait for that"),
        }
    }

    fn keeper(&self) -> Option<Recorded> {
        Recorded::running(&self.0.join(KEEPER))
    }

    /// Moves this process, which must have no other thread, into the keeper's namespaces.
    fn join(&self) -> Result<()> {
        let keeper = self.keeper().context(
            "the process that kept this user's network has ended; run `manetlab net down`, and \
             start again",
        )?;
        neighbor_table::read_limit();
        let here = std::env::current_dir();
        let kinds = ["user", "mnt", "net"].map(|kind| keeper.namespace(kind));
        for namespace in kinds {
            setns(namespace?, CloneFlags::empty())
                .map_err(|error| anyhow!("cannot enter this user's network: {error}"))?;
        }
        // Joining a mount namespace leads to its root.
        here.and_then(std::env::set_current_dir).ok();
        Ok(())
    }

    /// Moves this process into new namespaces, and starts their keeper.
    fn found(&self) -> Result<()> {
        rootless::become_root(CloneFlags::CLONE_NEWNS, "use `manetlab run --virtual` instead")?;
        self.mount().context("cannot give this user's network a /run of its own")?;
        let (home, sleep) = (Namespace::current()?, find_program("sleep")?);
        let mut command = pid::recorded_command(&home, &sleep, &self.0.join(KEEPER));
        command.arg("infinity").current_dir("/");
        let mut keeper = Process::spawn(&mut command, self.0.join("keeper.log"))?;
        while self.keeper().is_none() {
            keeper.check().context("cannot keep the namespaces")?;
            std::thread::sleep(Duration::from_millis(1));
        }
        keeper.detach();
        Ok(())
    }

    /// Covers `/run` with a writable copy, in which all but the network's [own](OWN) entries are
    /// still the machine's.
    fn mount(&self) -> Result<()> {
        let none = None::<&str>;
        let bind = |from: &Path, to: &Path| {
            if from.is_dir() { fs::create_dir(to) } else { File::create(to).map(drop) }?;
            anyhow::Ok(mount(Some(from), to, none, MsFlags::MS_BIND | MsFlags::MS_REC, none)?)
        };
        let through = |open: &File| PathBuf::from(format!("/proc/self/fd/{}", open.as_raw_fd()));
        let (run, folder) = (File::open("/run")?, File::open(&self.0)?);
        mount(Some("tmpfs"), "/run", Some("tmpfs"), MsFlags::empty(), Some("mode=755"))?;
        for entry in fs::read_dir(through(&run))?.flatten() {
            let (from, to) = (entry.path(), Path::new("/run").join(entry.file_name()));
            // An entry may vanish meanwhile, and the network needs none of them.
            match fs::read_link(&from) {
                _ if OWN.iter().any(|&own| entry.file_name() == own) => {}
                Ok(target) => drop(symlink(target, to)),
                Err(_) => drop(bind(&from, &to)),
            }
        }
        bind(&through(&folder), Path::new("/run/manetd"))
    }

    /// Ends every process that is recorded in it, and empties it. The kernel then removes the
    /// namespaces.
    fn clear(&self) -> Result<()> {
        let recorded = site::pid_files(&self.0.join("lab")).chain([self.0.join(KEEPER)]);
        pid::kill_all(recorded.filter_map(|file| Recorded::running(&file)).collect())?;
        for path in fs::read_dir(&self.0)?.flatten().map(|entry| entry.path()) {
            fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path))?;
        }
        Ok(())
    }

    /// Removes the network, whole or half made. This process must have no other thread.
    pub fn remove(self) -> Result<()> {
        let lock = File::open(&self.0)?;
        lock.lock()?;
        // Another command may have been quicker.
        if !self.0.exists() {
            return Ok(());
        }
        // A program on a node would keep every namespace alive that still has its name.
        let dismantled = self.keeper().map(|_| self.join().and_then(|()| site::clear_recorded()));
        self.vacate().and(dismantled.unwrap_or(Ok(())))
    }

    fn vacate(self) -> Result<()> {
        self.clear()?;
        Ok(fs::remove_dir(&self.0)?)
    }
}

/// Enters this user's own network, if there is one.
pub fn join() -> Result<()> {
    Folder::find()?.map_or(Ok(()), |folder| folder.join())
}

/// Calls `start` as root of this user's own namespaces. If it leaves no network, nothing is left.
pub fn start_in_own(start: impl FnOnce() -> Result<()>) -> Result<()> {
    let folder = Folder::create()?;
    let lock = File::open(&folder.0)?;
    ensure!(lock.try_lock().is_ok(), "a network is being started or removed; wait for that");
    let entered = match folder.keeper() {
        Some(_) => folder.join(),
        None => folder.clear().and_then(|()| folder.found()),
    };
    let outcome = entered.and_then(|()| start());
    if folder.0.join("lab").exists() { outcome } else { outcome.and(folder.vacate()) }
}
