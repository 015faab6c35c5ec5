//! The daemon's connections to other programs: the control socket, the metrics, DNS and gpsd.

use std::net::SocketAddr;

use anyhow::Result;
use tokio_util::task::AbortOnDropHandle;
use tracing::warn;

use super::config::Config;
use super::control::default_socket;
use super::control::handle::ControlHandle;
use super::control::server::Server;
use super::metrics::Metrics;
use super::{dns, gpsd, parts};

/// The open connections. Dropping this closes them.
#[derive(Default)]
pub(super) struct Listeners {
    server: Option<Server>,
    metrics: Option<Metrics>,
    gpsd: Option<AbortOnDropHandle<()>>,
    dns: Option<AbortOnDropHandle<()>>,
}

impl Listeners {
    /// Opens the listeners that `config` has, except those that `old` has in the same
    /// way. Afterwards call either [`update`](Self::update) or [`resume`](Self::resume).
    pub fn open(
        &self,
        config: &Config,
        old: Option<&Config>,
        control: &ControlHandle,
    ) -> Result<Listeners> {
        let mut listeners = Listeners::default();
        let wanted = dns_address(config).filter(|&it| old.and_then(dns_address) != Some(it));
        let serve = || wanted.map(|it| dns::serve(it, control.clone()));
        listeners.dns = match (if parts::DNS { serve() } else { None }).transpose() {
            // The mesh works without names, so only an address that the user has chosen is a must.
            Err(error) if config.settings.dns.is_none() => {
                warn!("{error:#}");
                None
            }
            result => result?,
        };
        let (host, old) = (&config.host, old.map(|old| &old.host));
        if old.is_none_or(|old| old.socket != host.socket) {
            let socket = host.socket.clone().map_or_else(default_socket, Ok)?;
            listeners.server = Some(Server::start(&socket, control.clone())?);
        }
        if parts::METRICS
            && let Some(address) =
                host.metrics.filter(|_| old.is_none_or(|old| old.metrics != host.metrics))
        {
            if let Some(old) =
                self.metrics.as_ref().filter(|it| it.address.port() == address.port())
            {
                old.set_listening(false);
            }
            listeners.metrics = Some(Metrics::serve(address, host.wait, control.clone())?);
        }
        if parts::GPSD
            && let Some(gpsd) = host.gpsd.filter(|_| old.is_none_or(|old| old.gpsd != host.gpsd))
        {
            listeners.gpsd =
                Some(AbortOnDropHandle::new(tokio::spawn(gpsd::follow(gpsd, control.clone()))));
        }
        Ok(listeners)
    }

    /// Goes on with the present listeners, because the new ones could not be used.
    pub fn resume(&self) {
        self.metrics.iter().for_each(|metrics| metrics.set_listening(true));
    }

    /// Takes over the newly `opened` listeners, and closes those that `config` does not have.
    pub fn update(&mut self, config @ Config { host, .. }: &Config, opened: Listeners) {
        self.dns = opened.dns.or(self.dns.take().filter(|_| dns_address(config).is_some()));
        self.server = opened.server.or(self.server.take());
        self.metrics = opened.metrics.or(self.metrics.take().filter(|_| host.metrics.is_some()));
        self.gpsd = opened.gpsd.or(self.gpsd.take().filter(|_| host.gpsd.is_some()));
    }
}

fn dns_address(config: &Config) -> Option<SocketAddr> {
    config.settings.dns.unwrap_or_default().0
}
