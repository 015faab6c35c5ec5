//! What runs in the containers of a compose testbed.
//!
//! No container is on a Docker network. A node hands its network namespace to the medium's
//! container over a Unix socket, and gets one end of a veth pair put into it. That takes
//! `CAP_NET_ADMIN` and nothing more.

use std::collections::BTreeMap;
use std::io::{IoSlice, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::site::{Record, Site, home};
use crate::daemon::config::{Config, Flags};
use crate::daemon::control::default_socket;
use crate::lab::net::{INTERFACE, Medium, Namespace, NodeFiles, find_program};
use crate::lab::node::NodeId;
use crate::linux::{bridge, child};
use crate::text;

const SOCKET: &str = "medium.sock";
/// The time between a node's tries to reach the medium.
const RETRY: Duration = Duration::from_millis(100);
/// How long the medium waits for a node that has connected.
const PATIENCE: Duration = Duration::from_secs(5);
/// With this variable, a node is plugged in with its IPv6 address in place of that of IPv4.
const IPV6: &str = "MANET_PLUG_IPV6";

/// Be one container of the testbed that `manetlab compose` describes
#[derive(clap::Subcommand)]
pub enum Role {
    /// Hold the bridge, and give each node its interface
    Medium {
        /// The nodes and their first links
        network: PathBuf,
    },
    /// Run a node's daemon
    Node {
        /// Its number
        number: usize,
        /// The daemon's configuration
        config: PathBuf,
    },
    /// Keep a node plugged into the medium
    Plug {
        /// Its number
        number: usize,
    },
}

impl Role {
    /// Plays it until the container is stopped.
    pub fn run(self) -> Result<()> {
        let node = |number| NodeId::try_from(number).map_err(anyhow::Error::msg);
        // This keeps the medium from touching a real machine's network.
        let is_first = std::process::id() == 1 || matches!(self, Role::Plug { .. });
        ensure!(is_first, "this runs as a container's command; see `manetlab compose`");
        match self {
            Role::Medium { network } => hold_medium(&network),
            Role::Node { number, config } => run_daemon(node(number)?, &config),
            Role::Plug { number } => stay_plugged(node(number)?, std::env::var_os(IPV6).is_some()),
        }
    }
}

fn hold_medium(network: &Path) -> Result<()> {
    let record = std::fs::read_to_string(network).map_err(anyhow::Error::from);
    let record: Record =
        record.and_then(|it| text::parse_toml(&it)).context(network.display().to_string())?;
    let site = Site::create_contained(record)?;
    let mut medium = Medium::new(Namespace::current()?, site.record.overhearing)?;
    medium.reset(&site.record.links.0)?;
    std::fs::remove_file(home(SOCKET)).ok();
    let listener = UnixListener::bind(home(SOCKET))?;
    site.mark_ready()?;
    // A node learns that the medium is gone when its connection closes.
    let mut connections = BTreeMap::new();
    for stream in listener.incoming() {
        match plug_in(&medium, stream?, site.record.nodes) {
            Ok((node, stream)) => drop(connections.insert(node, stream)),
            Err(error) => eprintln!("warning: {error:#}"),
        }
    }
    Ok(())
}

fn plug_in(medium: &Medium, mut stream: UnixStream, nodes: usize) -> Result<(NodeId, UnixStream)> {
    stream.set_read_timeout(Some(PATIENCE))?;
    let mut number = [0; 2];
    let namespace = child::receive_descriptor(&stream, &mut number)?;
    let number = usize::from(u16::from_be_bytes(number));
    ensure!((1..=nodes).contains(&number), "there is no node {number}; give 1 to {nodes}");
    let node = NodeId::from_index(number - 1);
    medium.plug(node, namespace.as_fd())?;
    stream.write_all(&[1])?;
    Ok((node, stream))
}

/// The daemon takes this process over, so that it gets the container's signals.
fn run_daemon(node: NodeId, config: &Path) -> Result<()> {
    let link = NodeFiles::create(home(node))?.socket();
    // An earlier container's socket, in a namespace that has gone.
    std::fs::remove_file(&link).ok();
    std::os::unix::fs::symlink(default_socket()?, link)?;
    let mut plug = std::process::Command::new(std::env::current_exe()?);
    plug.args(["container", "plug", &node.to_string()]);
    let given = Config::load(Flags { config: Some(config.into()), ..Flags::default() })?;
    plug.envs(given.settings.prefix6.map(|_| (IPV6, "1"))).spawn()?;
    let mut daemon = std::process::Command::new(find_program("manetd")?);
    daemon.args(["--wait", "--config"]).arg(config).arg("--state-dir").arg(home(node));
    Err(daemon.exec().into())
}

fn stay_plugged(node: NodeId, ipv6: bool) -> Result<()> {
    let namespace = Namespace::current()?;
    loop {
        // Until the medium is up, there is nobody to ask.
        if let Ok(mut stream) = ask_for_port(node, &namespace) {
            match ipv6 {
                true => bridge::raise_with(INTERFACE, node.address6().into())?,
                false => bridge::raise(INTERFACE, node.address())?,
            }
            stream.read_exact(&mut [0]).ok();
        }
        std::thread::sleep(RETRY);
    }
}

fn ask_for_port(node: NodeId, namespace: &Namespace) -> Result<UnixStream> {
    let mut stream = UnixStream::connect(home(SOCKET))?;
    let (number, handles) = ((node.number() as u16).to_be_bytes(), [namespace.as_fd().as_raw_fd()]);
    let rights = [ControlMessage::ScmRights(&handles)];
    sendmsg::<()>(stream.as_raw_fd(), &[IoSlice::new(&number)], &rights, MsgFlags::empty(), None)?;
    stream.read_exact(&mut [0])?;
    Ok(stream)
}
