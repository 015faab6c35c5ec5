//! What a node remembers between runs: one small file, replaced atomically.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use tracing::warn;

use super::background::Job;
use crate::ip::Family;
use crate::router::Memory;

const VERSION: u32 = 1;
/// The folder of the default state directories. They have a hardware address in their names,
/// because network namespaces share it.
pub(super) const DEFAULT_HOME: &str = "/var/lib/manetd";

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
struct Saved<A: Family> {
    version: u32,
    /// The saved sequence numbers are valid only for this address.
    address: A,
    memory: Memory<A>,
}

#[derive(Clone)]
pub(super) struct StateFile<A: Family> {
    directory: PathBuf,
    address: A,
}

impl<A: Family> StateFile<A> {
    pub fn new(directory: Option<&Path>, address: A, mac: &[u8]) -> StateFile<A> {
        let mac = hex::encode(mac);
        let default = || format!("{DEFAULT_HOME}/{address}-{mac}").into();
        StateFile { directory: directory.map_or_else(default, Path::to_owned), address }
    }

    /// Reads the state of the last run. If the file is unusable, the result says that the state is
    /// lost.
    pub fn load(&self) -> Memory<A> {
        // A file that cannot be written may be out of date, because earlier runs could not save to
        // it either.
        let writable =
            |memory| Ok(write_draft(&self.path(), &self.saved(&memory)).map(|_| memory)?);
        self.read().and_then(writable).unwrap_or_else(|error| {
            warn!("cannot use {}: {error}", self.path().display());
            Memory::unreadable()
        })
    }

    fn read(&self) -> Result<Memory<A>> {
        let bytes = match fs::read(self.path()) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Default::default()),
            result => result?,
        };
        let saved: Saved<A> = serde_json::from_slice(&bytes)?;
        ensure!(saved.version == VERSION, "it is of version {}, not {VERSION}", saved.version);
        ensure!(saved.address == self.address, "it belongs to {}", saved.address);
        Ok(saved.memory)
    }

    fn save(&self, memory: &Memory<A>) -> io::Result<()> {
        write_durably(&self.path(), &self.saved(memory))
    }

    fn saved(&self, memory: &Memory<A>) -> Saved<A> {
        Saved { version: VERSION, address: self.address, memory: memory.clone() }
    }

    fn path(&self) -> PathBuf {
        self.directory.join(A::VERSION.pick("state.json", "state6.json"))
    }
}

/// Replaces a file of JSON. Once this returns, a power cut cannot bring the old content back.
pub(super) fn write_durably(path: &Path, content: &impl Serialize) -> io::Result<()> {
    write_draft(path, content)?.sync_all()?;
    fs::rename(path.with_extension("new"), path)?;
    File::open(path.with_file_name("."))?.sync_all()
}

fn write_draft(path: &Path, content: &impl Serialize) -> io::Result<File> {
    path.parent().map(fs::create_dir_all).transpose()?;
    let mut file = File::create(path.with_extension("new"))?;
    file.write_all((serde_json::to_string(content)? + "\n").as_bytes())?;
    Ok(file)
}

/// Saves one state after another without holding up the event loop.
pub(super) struct StateWriter<A: Family> {
    file: StateFile<A>,
    has_started: bool,
    writing: Job<io::Result<()>>,
    /// The newest state, if it has had to wait for the write before it.
    next: Option<Memory<A>>,
}

impl<A: Family> StateWriter<A> {
    pub fn new(file: StateFile<A>) -> StateWriter<A> {
        StateWriter { file, has_started: false, writing: Job::default(), next: None }
    }

    /// The first state records that the node runs, so it is stored before anything is sent. Later
    /// ones only extend a reservation of sequence numbers that has not run out yet.
    pub fn save(&mut self, memory: Memory<A>) -> io::Result<()> {
        if !std::mem::replace(&mut self.has_started, true) {
            return self.file.save(&memory);
        }
        self.next = Some(memory);
        self.poll()
    }

    /// Starts the next write if the last has ended, and returns how that went.
    pub fn poll(&mut self) -> io::Result<()> {
        let result = self.writing.take();
        if let Some(memory) = self.next.take_if(|_| !self.writing.is_running()) {
            let file = self.file.clone();
            self.writing.start(move || file.save(&memory));
        }
        result.unwrap_or(Ok(()))
    }

    /// Blocks until the newest state is stored.
    pub fn flush(&mut self) -> io::Result<()> {
        let result = self.writing.join().unwrap_or(Ok(()));
        self.next.take().map_or(result, |memory| self.file.save(&memory))
    }
}
