//! The daemon's connections to other programs: the control socket, the metrics and gpsd.

use anyhow::Result;
use tokio_util::task::AbortOnDropHandle;

use super::config::Host;
use super::control::default_socket;
use super::control::desk::Desk;
use super::control::server::Server;
use super::{gpsd, metrics};

/// Dropping it closes them.
#[derive(Default)]
pub(super) struct Outlets {
    server: Option<Server>,
    metrics: Option<AbortOnDropHandle<()>>,
    gpsd: Option<AbortOnDropHandle<()>>,
}

impl Outlets {
    /// Opens those that `host` has and `old` has not.
    pub fn open(host: &Host, old: Option<&Host>, desk: &Desk) -> Result<Outlets> {
        let mut outlets = Outlets::default();
        if old.is_none_or(|old| old.socket != host.socket) {
            let socket = host.socket.clone().map_or_else(default_socket, Ok)?;
            outlets.server = Some(Server::start(&socket, desk.clone())?);
        }
        if let Some(address) =
            host.metrics.filter(|_| old.is_none_or(|old| old.metrics != host.metrics))
        {
            outlets.metrics = Some(metrics::serve(address, desk.clone())?);
        }
        if let Some(gpsd) = host.gpsd.filter(|_| old.is_none_or(|old| old.gpsd != host.gpsd)) {
            outlets.gpsd =
                Some(AbortOnDropHandle::new(tokio::spawn(gpsd::follow(gpsd, desk.clone()))));
        }
        Ok(outlets)
    }

    /// Takes those that were opened for `host`, and closes those that it does not have.
    pub fn update(&mut self, host: &Host, opened: Outlets) {
        self.server = opened.server.or(self.server.take());
        self.metrics = opened.metrics.or(self.metrics.take().filter(|_| host.metrics.is_some()));
        self.gpsd = opened.gpsd.or(self.gpsd.take().filter(|_| host.gpsd.is_some()));
    }
}
