//! Processes that outlive the command that started them.
//!
//! A pid file here is a copy of `/proc/PID/stat`. That also holds the process's start time, so an
//! id that has since gone to another process is never signalled.

use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::lab::net::Namespace;

/// How long processes get to obey a signal.
const PATIENCE: Duration = Duration::from_secs(10);

/// A command that writes its own pid file before it runs `program`. However its parent ends, it
/// never runs unrecorded.
pub fn recorded_command(namespace: &Namespace, program: &Path, pid_file: &Path) -> Command {
    let script = r#"read -r stat </proc/self/stat && echo "$stat" >"$0" && exec "$@""#;
    let mut command = namespace.lasting_command("sh");
    command.args(["-c", script]).arg(pid_file).arg(program);
    command
}

/// One process, and no later one with the same id.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Recorded {
    id: Pid,
    start_time: u64,
}

impl Recorded {
    /// The process in a pid file, if it still runs.
    pub fn running(pid_file: &Path) -> Option<Recorded> {
        Recorded::read(pid_file).filter(Recorded::is_running)
    }

    /// Nothing for a process that has ended, even if nobody has waited for it.
    fn read(stat: &Path) -> Option<Recorded> {
        let stat = std::fs::read_to_string(stat).ok()?;
        let id = stat.split_once(' ')?.0.parse().ok().filter(|&id| id > 1)?;
        let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let (state, threads, start_time) = (fields[0], *fields.get(17)?, fields.get(19)?);
        // The first thread is a zombie while the others still hold the process's sockets.
        let has_ended = state == "Z" && threads == "1";
        Some(Recorded { id: Pid::from_raw(id), start_time: start_time.parse().ok()? })
            .filter(|_| !has_ended)
    }

    fn is_running(&self) -> bool {
        Recorded::read(format!("/proc/{}/stat", self.id).as_ref()) == Some(*self)
    }

    /// Opens one of its namespaces, such as `net`.
    pub fn namespace(&self, kind: &str) -> Result<File> {
        let namespace = File::open(format!("/proc/{}/ns/{kind}", self.id));
        ensure!(self.is_running(), "process {} has ended; try again", self.id);
        namespace.with_context(|| format!("cannot open the namespaces of process {}", self.id))
    }

    /// Signals it if it still runs.
    pub fn signal(&self, signal: Signal) {
        if self.is_running() {
            kill(self.id, signal).ok();
        }
    }
}

/// Kills processes and waits until they have ended.
pub fn kill_all(mut processes: Vec<Recorded>) -> Result<()> {
    processes.iter().for_each(|process| process.signal(Signal::SIGKILL));
    let deadline = Instant::now() + PATIENCE + Duration::from_millis(100) * processes.len() as u32;
    loop {
        processes.retain(Recorded::is_running);
        match processes.first() {
            None => return Ok(()),
            Some(stuck) if Instant::now() > deadline => {
                bail!("process {} does not end; try again later", stuck.id)
            }
            Some(_) => std::thread::sleep(Duration::from_millis(5)),
        }
    }
}
