//! All that a standing network leaves on the machine, and how to find and remove it.
//!
//! Each thing is recorded under [`HOME`] before it is made, so [`remove`] works after a crash at
//! any point, and touches nothing that it did not make.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};

use super::pid::{self, Recorded};
use super::{channel, private};
use crate::daemon::config::Config;
use crate::daemon::control::default_socket;
use crate::lab::channel::Parameters;
use crate::lab::net::{Medium, Namespace, NodeFiles, Process, find_program};
use crate::lab::node::NodeId;
use crate::lab::notation::Links;
use crate::text;

/// The record, and a folder for each node. It is locked while a network is made or removed.
pub const HOME: &str = "/run/manetd/lab";
/// Where iproute2 names namespaces.
const NAMES: &str = "/run/netns";
/// The namespace of the bridge. Its name must not pass for a node's.
pub const MEDIUM: &str = "manetlab-air";

/// What the process of the 802.11 channel prints.
pub const CHANNEL_LOG: &str = "channel.log";
const CHANNEL_PID: &str = "channel.pid";
const DAEMON_PID: &str = "pid";
const RECORD: &str = "network.toml";
/// Exists once the network works. It is locked by a command that changes links.
const READY: &str = "ready";
const VERSION: u32 = 1;

/// The name of a node's namespace.
pub fn name(node: NodeId) -> String {
    format!("manet-{node}")
}

pub fn home(entry: impl ToString) -> PathBuf {
    Path::new(HOME).join(entry.to_string())
}

fn pid_file(node: NodeId) -> PathBuf {
    home(node).join(DAEMON_PID)
}

/// The pid files that a network may have in `home`.
pub fn pid_files(home: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    let entries = fs::read_dir(home).into_iter().flatten().flatten();
    entries.map(|entry| entry.path().join(DAEMON_PID)).chain([home.join(CHANNEL_PID)])
}

/// Where a node's daemon is reached.
pub fn control_socket(node: NodeId) -> Result<PathBuf> {
    Ok(NodeFiles::create(home(node))?.socket())
}

/// The network that is being started, and the namespace of its bridge.
pub fn starting() -> Result<(Record, Namespace)> {
    let record = Record::read()?.filter(|_| !home(READY).exists());
    let record =
        record.context("no network is being started; give --channel to `manetlab net up`")?;
    Ok((record, Namespace::open(&Path::new(NAMES).join(MEDIUM))?))
}

/// The network as it was started.
#[derive(Debug, Serialize, Deserialize)]
pub struct Record {
    version: u32,
    pub nodes: usize,
    pub overhearing: bool,
    pub links: Links,
    /// Whether the nodes are containers, and this is the one of their medium.
    #[serde(default)]
    pub contained: bool,
    /// Whether the oracle routes, so that the nodes run no daemon.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub oracle: bool,
    /// Whether the nodes have only IPv6 addresses.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ipv6: bool,
    /// Where the nodes of a shape stand, in metres.
    #[serde(default)]
    pub places: Vec<[f64; 2]>,
    /// The 802.11 channel, unless the medium is ideal.
    pub channel: Option<Parameters>,
}

impl Record {
    pub fn new(nodes: usize, overhearing: bool, links: Links) -> Record {
        Record {
            version: VERSION,
            nodes,
            overhearing,
            links,
            contained: false,
            oracle: false,
            ipv6: false,
            places: Vec::new(),
            channel: None,
        }
    }

    pub fn address(&self, node: NodeId) -> IpAddr {
        if self.ipv6 { node.address6().into() } else { node.address().into() }
    }

    fn read() -> Result<Option<Record>> {
        let Ok(text) = fs::read_to_string(home(RECORD)) else { return Ok(None) };
        let record: Record = text::parse_toml(&text).context(home(RECORD).display().to_string())?;
        ensure!(
            record.version == VERSION,
            "another version of manetlab made this network; use that"
        );
        Ok(Some(record))
    }

    fn write(&self) -> Result<()> {
        fs::write(home("draft"), toml::to_string(self)?)?;
        Ok(fs::rename(home("draft"), home(RECORD))?)
    }

    fn namespaces(&self) -> impl Iterator<Item = String> {
        NodeId::all(self.nodes).map(name).chain([MEDIUM.into()])
    }
}

/// The standing network.
pub struct Site {
    pub record: Record,
    lock: File,
}

impl Site {
    /// Records a new network and makes its namespaces. What an interrupted start left goes first.
    pub fn create(record: Record) -> Result<Site> {
        fs::create_dir_all(HOME).with_context(|| format!("cannot make {HOME}"))?;
        let lock = File::open(HOME)?;
        ensure!(lock.try_lock().is_ok(), "a network is being started or removed; wait for that");
        if let Some(old) = Record::read()? {
            ensure!(
                !home(READY).exists(),
                "a network of {} nodes is already up; remove it with netns/down.sh or `manetlab net down`",
                old.nodes
            );
            clear(&old)?;
        }
        if let Some(taken) = record.namespaces().find(|name| Path::new(NAMES).join(name).exists()) {
            vacate()?;
            bail!(
                "something else made the namespace {taken}; remove it with `ip netns del {taken}`"
            );
        }
        record.write()?;
        Ok(Site { record, lock })
    }

    /// Records a network of containers, over what an earlier start left.
    pub fn create_contained(record: Record) -> Result<Site> {
        fs::create_dir_all(HOME).with_context(|| format!("cannot make {HOME}"))?;
        fs::remove_file(home(READY)).ok();
        let record = Record { contained: true, ..record };
        record.write()?;
        Ok(Site { record, lock: File::open(HOME)? })
    }

    /// Finds the network that is up. If that is this user's own, the process enters its namespaces,
    /// for which it must have no other thread.
    pub fn open() -> Result<Site> {
        private::join()?;
        if Path::new(HOME).exists() {
            require_root()?;
        }
        match (Record::read()?, File::open(home(READY))) {
            (Some(record), Ok(lock)) => Ok(Site { record, lock }),
            _ => bail!("no network is up; start one with netns/up.sh or `manetlab net up`"),
        }
    }

    /// Finds the network that is up, and keeps other commands from changing its links.
    pub fn claim() -> Result<Site> {
        let site = Site::open()?;
        // Another cut takes milliseconds. A scenario is not worth waiting for.
        for _ in 0..200 {
            if site.lock.try_lock().is_ok() {
                return Ok(site);
            }
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        bail!("a scenario is playing on the network, or its live view is open; end that first")
    }

    /// Makes the namespaces.
    pub fn add_namespaces(&self) -> Result<()> {
        let script: String =
            self.record.namespaces().map(|name| format!("netns add {name}\n")).collect();
        Namespace::current()?.ip(&script).map(drop)
    }

    /// Says that the network works.
    pub fn mark_ready(&self) -> Result<()> {
        Ok(fs::write(home(READY), "")?)
    }

    /// Whether the network that was [opened](Self::open) has been removed since.
    pub fn is_gone(&self) -> bool {
        use std::os::unix::fs::MetadataExt;
        self.lock.metadata().is_ok_and(|ready| ready.nlink() == 0)
    }

    /// Removes a network that this process is making.
    pub fn abandon(self) -> Result<()> {
        clear(&self.record).and_then(|()| vacate())
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + Clone + use<> {
        NodeId::all(self.record.nodes)
    }

    /// The node with a number that a user gave.
    pub fn node(&self, number: usize) -> Result<NodeId> {
        let count = self.record.nodes;
        ensure!((1..=count).contains(&number), "there is no node {number}; give 1 to {count}");
        Ok(NodeId::from_index(number - 1))
    }

    pub fn namespace(&self, node: NodeId) -> Result<Namespace> {
        Namespace::open(&Path::new(NAMES).join(name(node)))
    }

    pub fn air(&self) -> Result<Namespace> {
        Namespace::open(&Path::new(NAMES).join(MEDIUM))
    }

    pub fn medium(&self) -> Result<Medium> {
        match self.record.contained {
            true => {
                Ok(Medium::open(Namespace::current()?, self.record.overhearing)?.without_tools())
            }
            false => Medium::open(self.air()?, self.record.overhearing),
        }
    }

    pub fn files(&self, node: NodeId) -> Result<NodeFiles> {
        NodeFiles::create(home(node))
    }

    /// Writes a node's configuration. Its daemon listens where a bare `manetctl` on the node
    /// looks, and the node's folder links to that.
    pub fn configure(&self, node: NodeId, mut config: Config) -> Result<()> {
        let (files, socket) = (self.files(node)?, self.namespace(node)?.enter(default_socket)?);
        std::os::unix::fs::symlink(&socket, files.socket())?;
        config.host.socket = Some(socket);
        config.settings.name.get_or_insert_with(|| format!("node{node}"));
        files.configure(config)
    }

    /// Starts a node's daemon, after killing the one that it has.
    pub fn start_daemon(&self, node: NodeId) -> Result<Process> {
        pid::kill_all(self.daemon(node).into_iter().collect())?;
        let (files, program) = (self.files(node)?, find_program("manetd")?);
        let mut command = pid::recorded_command(&self.namespace(node)?, &program, &pid_file(node));
        Process::spawn(command.arg("--config").arg(files.config()), files.log())
    }

    /// Starts the process of the channel, and waits until it takes requests.
    pub fn start_channel(&self) -> Result<()> {
        let (program, pid_file) = (find_program("manetlab")?, home(CHANNEL_PID));
        let mut command = pid::recorded_command(&self.air()?, &program, &pid_file);
        let mut process = Process::spawn(command.arg("channel"), home(CHANNEL_LOG))?;
        process.await_socket(&home(channel::SOCKET)).context("cannot start the channel")?;
        process.detach();
        Ok(())
    }

    /// A node's daemon, if it runs.
    pub fn daemon(&self, node: NodeId) -> Option<Recorded> {
        Recorded::running(&pid_file(node))
    }
}

/// Removes the network, whole or half made. Returns whether there was one.
pub fn remove() -> Result<bool> {
    if let Some(folder) = private::Folder::find()? {
        return folder.remove().map(|()| true);
    }
    let lock = match File::open(HOME) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(false),
        lock => lock?,
    };
    require_root()?;
    lock.lock()?;
    let record = Record::read()?;
    let is_contained = record.as_ref().is_some_and(|record| record.contained);
    ensure!(!is_contained, "this network is made of containers; remove it with docker/down.sh");
    record.as_ref().map(clear).transpose()?;
    vacate()?;
    Ok(record.is_some())
}

/// Removes what the record names, if there is one.
pub fn clear_recorded() -> Result<()> {
    Record::read()?.as_ref().map_or(Ok(()), clear)
}

/// Removes all but [`HOME`] itself. The record goes last, so this too may be interrupted.
fn clear(record: &Record) -> Result<()> {
    fs::remove_file(home(READY)).ok();
    // A daemon need not tidy a namespace that is about to go.
    let nodes = NodeId::all(record.nodes);
    let pid_files = pid_files(HOME.as_ref());
    pid::kill_all(pid_files.filter_map(|file| Recorded::running(&file)).collect())?;
    fs::remove_file(home(channel::SOCKET)).ok();
    for folder in nodes.map(home).filter(|folder| folder.exists()) {
        let files = NodeFiles::create(folder)?;
        fs::read_link(files.socket()).and_then(fs::remove_file).ok();
        fs::remove_dir_all(files.folder())?;
    }
    let named = record.namespaces().filter(|name| Path::new(NAMES).join(name).exists());
    Namespace::current()?
        .ip(&named.map(|name| format!("netns del {name}\n")).collect::<String>())?;
    Ok(fs::remove_file(home(RECORD))?)
}

/// Removes [`HOME`], and its parent unless a daemon of the machine's own uses that.
fn vacate() -> Result<()> {
    match fs::remove_dir_all(HOME) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error.into()),
        _ => {
            Path::new(HOME).parent().map(fs::remove_dir);
            Ok(())
        }
    }
}

fn require_root() -> Result<()> {
    ensure!(
        nix::unistd::geteuid().is_root(),
        "root started the network that is up, so this needs root too; run it with sudo"
    );
    Ok(())
}
