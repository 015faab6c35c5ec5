//! The daemon of a node: its files, its command line and its process.

use std::fs::File;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::port::INTERFACE;
use crate::daemon::config::Config;
use crate::lab::node::{PREFIX, PREFIX6};

/// How long a daemon may take to start or to stop on a loaded machine.
const PATIENCE: Duration = Duration::from_secs(60);

/// Where programs such as `ip` and `nft` are, though an ordinary user's `PATH` may lack it.
const SYSTEM_FOLDERS: [&str; 2] = ["/usr/sbin", "/sbin"];

/// Looks for a program beside this one, then on the `PATH`, and then among the system's programs.
pub fn find_program(name: &str) -> Result<PathBuf> {
    let beside = std::env::current_exe().ok().map(|this| this.with_file_name(name));
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut places: Vec<_> = beside.into_iter().collect();
    places.extend(std::env::split_paths(&path).map(|folder| folder.join(name)));
    places.extend(SYSTEM_FOLDERS.map(|folder| Path::new(folder).join(name)));
    if name.contains('/') {
        places = vec![name.into()];
    }
    let found = places.into_iter().find(|place| place.is_file());
    found.with_context(|| format!("`{name}` is not on the PATH; install it"))
}

/// `config`, with the interface and the prefix that every node of the lab has. That is the one of
/// IPv4, unless `config` already has the lab's IPv6 prefix.
pub(super) fn for_node(mut config: Config) -> Config {
    let host = &mut config.host;
    (host.version, host.interfaces) = (Some(1), vec![INTERFACE.into()]);
    if config.settings.prefix6 != Some(PREFIX6) {
        (host.prefix, config.settings.prefix6) = (Some(PREFIX), None);
    }
    config
}

/// The folder of one node's daemon.
#[derive(Clone, Debug)]
pub struct NodeFiles(PathBuf);

impl NodeFiles {
    /// Makes the folder if it is missing.
    pub fn create(folder: PathBuf) -> Result<NodeFiles> {
        std::fs::create_dir_all(&folder)
            .with_context(|| format!("cannot make {}", folder.display()))?;
        Ok(NodeFiles(folder))
    }

    /// The folder itself, which is also the daemon's state directory.
    pub fn folder(&self) -> &Path {
        &self.0
    }

    /// The control socket.
    pub fn socket(&self) -> PathBuf {
        self.0.join("control.sock")
    }

    /// The configuration file.
    pub fn config(&self) -> PathBuf {
        self.0.join("manetd.toml")
    }

    /// All that the daemon prints.
    pub fn log(&self) -> PathBuf {
        self.0.join("log")
    }

    /// Writes `config`, completed so that `manetd --config` runs on a lab node with these files.
    pub fn configure(&self, config: Config) -> Result<()> {
        let mut config = for_node(config);
        let host = &mut config.host;
        host.state_dir = Some(self.0.clone());
        host.socket.get_or_insert_with(|| self.socket());
        std::fs::write(self.config(), toml::to_string(&config)?)
            .with_context(|| format!("cannot write {}", self.config().display()))
    }
}

/// A program on a node. Dropping it kills the program and its process group.
#[derive(Debug)]
pub struct Process {
    child: Child,
    log: PathBuf,
    detached: bool,
}

impl Process {
    /// Starts a [namespace's command](super::Namespace::command), appending its output to `log`.
    pub fn spawn(command: &mut Command, log: PathBuf) -> Result<Process> {
        let output = File::options().create(true).append(true).open(&log);
        let output = output.with_context(|| format!("cannot write {}", log.display()))?;
        command.stdin(Stdio::null()).stdout(output.try_clone()?).stderr(output);
        match command.spawn() {
            Ok(child) => Ok(Process { child, log, detached: false }),
            Err(error) => {
                bail!("cannot run {}: {error}; install it", command.get_program().display())
            }
        }
    }

    /// Its process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Fails, with the last line of the log, if the program has ended.
    pub fn check(&mut self) -> Result<()> {
        let Some(status) = self.child.try_wait()? else { return Ok(()) };
        let log = std::fs::read_to_string(&self.log).unwrap_or_default();
        let last = log.lines().rfind(|line| !line.trim().is_empty()).unwrap_or("no output");
        bail!("the daemon ended with {status}: {}", last.trim_start_matches("error: "))
    }

    /// Waits until the program listens on a Unix socket.
    pub fn await_socket(&mut self, socket: &Path) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        while UnixStream::connect(socket).is_err() {
            self.check()?;
            ensure!(Instant::now() < deadline, "the daemon does not open {}", socket.display());
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    }

    /// Signals its process group, unless it has been waited for and the id is no longer ours.
    pub fn signal(&mut self, signal: Signal) {
        if let Ok(None) = self.child.try_wait() {
            killpg(Pid::from_raw(self.id() as i32), signal).ok();
        }
    }

    /// Sends a signal and waits for the program to end.
    pub fn end(mut self, signal: Signal) -> Result<ExitStatus> {
        self.signal(signal);
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(status) = self.child.try_wait()? {
                return Ok(status);
            }
            ensure!(Instant::now() < deadline, "the daemon ignores {signal}");
            std::thread::sleep(Duration::from_millis(2));
        }
    }

    /// Lets a [lasting command](super::Namespace::lasting_command) run on.
    pub fn detach(mut self) {
        self.detached = true;
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if !self.detached {
            self.signal(Signal::SIGKILL);
            self.child.wait().ok();
        }
    }
}
