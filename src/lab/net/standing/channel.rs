//! The 802.11 channel of a standing network: a process of its own, which later commands talk to.
//!
//! Each request is one line of JSON on a Unix socket, and so is its answer.

use std::collections::BTreeSet;
use std::fmt;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::site::{self, home};
use crate::lab::link::{Link, LinkChange};
use crate::lab::net::{Carrier, RadioSetup, Radios, Reading};
use crate::lab::node::NodeId;
use crate::lab::record::Lag;

pub(super) const SOCKET: &str = "channel.sock";
/// How long a command waits for the channel's answer.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Serialize, Deserialize)]
enum Request {
    Links(Vec<LinkChange>),
    SwitchOff(NodeId),
    Status,
}

/// The channel's links, and its account since it started.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Status {
    pub links: BTreeSet<Link>,
    pub airtime: Duration,
    pub collisions: u64,
    pub lag: Lag,
    /// For each node, the time in which it found the channel busy.
    #[serde(default)]
    pub busy: Vec<Duration>,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (airtime, collisions) = (self.airtime.as_secs_f64(), self.collisions);
        write!(f, "The channel has had {airtime:.3} s of airtime and {collisions} collisions.")?;
        self.lag.warning().map_or(Ok(()), |warning| write!(f, "\nwarning: {warning}"))
    }
}

/// Runs the channel of the network that `manetlab net up` is starting, until it is killed.
pub fn run() -> Result<()> {
    let (record, air) = site::starting()?;
    let parameters = record.channel.context("this network has no channel; give it --channel")?;
    let sockets = NodeId::all(record.nodes).map(site::control_socket).collect::<Result<_>>()?;
    let (overhearing, seed) = (record.overhearing, std::process::id().into());
    let setup = RadioSetup { overhearing, seed, ..RadioSetup::new(parameters, sockets) };
    let server = Arc::new(Mutex::new((Radios::start(&air, setup)?, Status::default())));
    for client in UnixListener::bind(home(SOCKET))?.incoming() {
        let (client, server) = (client?, server.clone());
        // A scenario that is playing keeps its connection, and must not lock `links` out.
        std::thread::spawn(move || {
            serve(&client, &server).unwrap_or_else(|error| eprintln!("warning: {error:#}"));
        });
    }
    Ok(())
}

fn serve(mut client: &UnixStream, server: &Mutex<(Radios, Status)>) -> Result<()> {
    for line in BufReader::new(client).lines() {
        let request = serde_json::from_str(&line?)?;
        let answer = answer(request, &mut server.lock().unwrap_or_else(PoisonError::into_inner))?;
        client.write_all((serde_json::to_string(&answer)? + "\n").as_bytes())?;
    }
    Ok(())
}

fn answer(request: Request, (radios, status): &mut (Radios, Status)) -> Result<Option<Status>> {
    match request {
        Request::Links(changes) => {
            radios.set_links(&changes)?;
            for (link, state) in changes {
                match state {
                    Some(_) => status.links.insert(link),
                    None => status.links.remove(&link),
                };
            }
        }
        Request::SwitchOff(node) => radios.switch_off(node)?,
        Request::Status => {
            let Reading { tally, lag, .. } = radios.take_reading()?;
            status.airtime += tally.airtime();
            status.collisions += tally.collisions;
            status.lag += lag;
            status.busy.resize(tally.busy.len().max(status.busy.len()), Duration::ZERO);
            status.busy.iter_mut().zip(tally.busy).for_each(|(sum, more)| *sum += more);
            return Ok(Some(status.clone()));
        }
    }
    Ok(None)
}

/// A command's connection to the channel.
#[derive(Debug)]
pub(super) struct Connection(BufReader<UnixStream>);

impl Connection {
    pub fn open() -> Result<Connection> {
        let stream = UnixStream::connect(home(SOCKET)).context(
            "the network's channel has stopped; run `manetlab net down`, and start it again",
        )?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Connection(BufReader::new(stream)))
    }

    pub fn status(&mut self) -> Result<Status> {
        Ok(self.ask(&Request::Status)?.unwrap_or_default())
    }

    fn ask(&mut self, request: &Request) -> Result<Option<Status>> {
        self.0.get_mut().write_all((serde_json::to_string(request)? + "\n").as_bytes())?;
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        let log = home(site::CHANNEL_LOG);
        serde_json::from_str(&line)
            .with_context(|| format!("the channel does not answer; see {}", log.display()))
    }

    pub fn set_links(&mut self, changes: &[LinkChange]) -> Result<()> {
        self.ask(&Request::Links(changes.to_vec())).map(drop)
    }

    pub fn switch_off(&mut self, node: NodeId) -> Result<()> {
        self.ask(&Request::SwitchOff(node)).map(drop)
    }
}
