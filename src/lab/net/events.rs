//! Reads a daemon's events as they come, for the links that it gives up.

use std::io::{BufRead, BufReader};
use std::net::IpAddr;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use super::log::Log;
use crate::daemon::control::{Client, Report};
use crate::lab::node::NodeId;

/// A monitor on one `manetd`, which never makes its caller wait for an event.
pub struct Events {
    socket: PathBuf,
    stream: Option<BufReader<UnixStream>>,
    /// The line that is being read.
    line: Vec<u8>,
}

impl Events {
    /// For a daemon that may not be listening yet.
    pub fn new(socket: PathBuf) -> Events {
        Events { socket, stream: None, line: Vec::new() }
    }

    /// Subscribes to the events, unless that is done or the daemon does not listen yet.
    pub fn subscribe(&mut self) {
        if self.stream.is_none() {
            self.stream = Client::connect(&self.socket).and_then(Client::monitor_unblocked).ok();
        }
    }

    /// The events since the last call.
    fn take(&mut self) -> impl Iterator<Item = Report<IpAddr>> {
        self.subscribe();
        std::iter::from_fn(|| {
            self.stream
                .as_mut()?
                .read_until(b'\n', &mut self.line)
                .ok()
                .filter(|&read| read > 0)?;
            Some(serde_json::from_slice(&std::mem::take(&mut self.line)).ok())
        })
        .flatten()
    }

    /// Passes the events since the last call to the observer.
    pub fn record(&mut self, node: NodeId, log: &Log) {
        for report in self.take() {
            let time = humantime::parse_rfc3339(&report.time);
            let time = time.map_or_else(|_| log.clock.now(), |time| log.clock.time_of(time));
            log.observer().event(time, node, &report.news);
        }
    }
}
