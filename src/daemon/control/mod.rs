//! The control socket, through which `manetctl` and the lab ask a running daemon.
//!
//! Start at [`Client`]. Each [`Request`] is one line of JSON, and so is its answer.

mod client;
#[doc(hidden)]
pub mod command;
pub(super) mod handle;
mod netjson;
mod query;
pub(crate) mod render;
pub(super) mod server;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::time::SystemTime;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

pub use client::Client;
pub use query::Families;
pub(super) use query::Query;

use super::config::Source;
pub use super::doctor::{Finding, Severity};
use crate::energy::{Charge, Joules, Percent, Watts};
use crate::ip::Address;
use crate::motion::Motion;
use crate::router::{Name, News, Protocol};
use crate::wire::SeqNo;

/// The socket of the daemon in the calling thread's network namespace.
pub fn default_socket() -> Result<PathBuf> {
    let namespace = std::fs::metadata("/proc/thread-self/ns/net")
        .context("cannot tell the network namespace without /proc; give --socket")?;
    Ok(format!("/run/manetd/net-{}.sock", namespace.ino()).into())
}

/// What a client can ask, as in `{"command": "set_battery", "percent": 40}`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case")]
#[allow(missing_docs, reason = "`Client` has a documented method for each")]
#[non_exhaustive]
pub enum Request {
    Status,
    Routes,
    Neighbors,
    Groups,
    Gateways,
    Stats,
    Monitor,
    Reload,
    Explain { destination: Ipv4Addr },
    Battery,
    SetBattery { percent: Percent },
    Position,
    SetPosition(Motion),
    LinkFailure { neighbor: Ipv4Addr },
    ClearPosition,
    Nodes,
    Resolve { name: Name },
    NameAt { address: Ipv4Addr },
}

/// `{"ok": ANSWER}` or `{"error": "CAUSE"}`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Reply<T> {
    Ok(T),
    Error(String),
}

impl<T> From<Result<T>> for Reply<T> {
    fn from(result: Result<T>) -> Reply<T> {
        result.map_or_else(|error| Reply::Error(format!("{error:#}")), Reply::Ok)
    }
}

/// An event and its time.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Report<A: Address = Ipv4Addr> {
    /// By the wall clock, in RFC 3339.
    pub time: String,
    /// What happened.
    #[serde(flatten)]
    pub news: News<A>,
}

impl Report<IpAddr> {
    fn now(news: News<IpAddr>) -> Report<IpAddr> {
        // The format has no room for a clock that is set before 1970.
        let time = SystemTime::now().max(SystemTime::UNIX_EPOCH);
        Report { time: humantime::format_rfc3339_millis(time).to_string(), news }
    }
}

/// What a reload did.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Reloaded {
    /// Whether a change made the router start anew, so that routes must be found again.
    pub restarted: bool,
}

/// A daemon at a glance.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct Status<A: Address = Ipv4Addr> {
    /// The version of `manetd`.
    pub version: String,
    /// Its process.
    pub pid: u32,
    /// The preset that it runs.
    pub protocol: Protocol,
    /// The node's address.
    pub address: A,
    /// Its other addresses in the prefix.
    pub aliases: Vec<A>,
    /// The addresses of the mesh.
    pub prefix: A::Net,
    /// The part of them for which it is the router, if any.
    pub subnet: Option<A::Net>,
    /// The interfaces that it routes on. Routes and neighbours give a place in this list.
    pub interfaces: Vec<String>,
    /// The device that takes packets with no route.
    pub tun: String,
    /// The time since it started.
    pub uptime_seconds: f64,
    /// The node's own sequence number.
    pub seq: SeqNo,
    /// What is left of the wait after a crash, during which it does not route.
    pub waiting_seconds: Option<f64>,
    /// The destinations in its table.
    pub routes: usize,
    /// The neighbours that it knows.
    pub neighbors: usize,
    /// What powers the node.
    pub battery: BatteryView,
    /// Where the node is, if it was told.
    pub position: Option<Motion>,
    /// How many keys it has.
    pub keys: usize,
    /// Whether it refuses messages that are not authenticated.
    pub authenticated: bool,
    /// How many sends, route changes and other calls the system refused.
    pub failures: u64,
    /// The prefixes outside the mesh that it is configured to lead to.
    #[serde(default)]
    pub announces: Vec<A::Net>,
    /// How many lines of its log were dropped because nothing read them in time.
    #[serde(default)]
    pub log_lines_dropped: u64,
    /// The faults that it knows of.
    #[serde(default)]
    pub faults: Vec<Finding>,
    /// The name under which other nodes find it.
    #[serde(default)]
    pub name: Option<Name>,
    /// Whether it has picked its address itself.
    #[serde(default)]
    pub auto_address: bool,
    /// The same facts for IPv6, if the daemon routes both families.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ipv6: Option<Box<Status<Ipv6Addr>>>,
}

/// What powers a node. On mains, all but the source is `None`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct BatteryView {
    /// The kind of source.
    pub source: Source,
    /// The share that is left.
    pub percent: Option<Percent>,
    /// What it holds when full.
    pub capacity_joules: Option<Joules>,
    /// What it holds now.
    pub remaining_joules: Option<Joules>,
    /// What was taken from it since the daemon started.
    pub consumed_joules: Option<Joules>,
    /// How fast it has lately drained.
    pub rate_watts: Option<Watts>,
    /// How long it lasts at that rate, if it is draining.
    pub residual_seconds: Option<f64>,
}

impl BatteryView {
    /// The battery's state, unless the node is on mains.
    pub fn charge(&self) -> Option<Charge> {
        let (capacity, remaining) = self.capacity_joules.zip(self.remaining_joules)?;
        Some(Charge { capacity, remaining, rate: self.rate_watts? })
    }
}
