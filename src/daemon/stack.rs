//! Keeps the [`Node`] of one family running on whatever the interfaces are at the moment.
//!
//! A node follows its interfaces as they come and go. When it loses its address, or when a setting
//! changes that a running router cannot take over, the node stops cleanly and hands its state to a new one.

use std::time::{Duration, Instant};

use anyhow::Result;
use derive_where::derive_where;
use tracing::warn;

use super::auto_address::AutoAddress;
use super::config::Config;
use super::node::{Node, Prepared};
use super::station::Station;
use super::systemd;
use crate::ip::Family;
use crate::linux::{Interface, Tentative};
use crate::router::Memory;
use crate::router::auth::Key;
use crate::time::Time;

/// The time between two attempts to start a node while the system refuses it.
const RETRY: Duration = Duration::from_secs(2);
/// Duplicate address detection takes up to two seconds by default.
const DETECTION: Duration = Duration::from_secs(3);

/// What a node is started with.
pub(super) struct Setup<'a> {
    pub now: Time,
    pub config: &'a Config,
    pub keys: &'a [Key],
    pub station: &'a mut Station,
}

/// It does nothing while the configuration has no prefix of its family.
#[derive_where(Default)]
pub(super) struct Stack<A: Family> {
    pub node: Option<Node<A>>,
    pub auto_address: AutoAddress<A>,
    /// The state of the last node that has stopped.
    memory: Option<Memory<A>>,
    /// Why it is not routing on all of its interfaces, as it was last logged.
    pub waiting_reasons: Vec<String>,
    pub rescan_at: Option<Time>,
}

impl<A: Family> Stack<A> {
    /// Sets the kernel up when the daemon starts. Without `wait`, every interface must be ready.
    pub fn prepare(&mut self, setup: &mut Setup) -> Result<Option<Prepared<A>>> {
        let (now, config, start) = (setup.now, setup.config, Instant::now());
        self.rescan_at = Some(now);
        let assigned = self.auto_address.update(now, config);
        assigned.or_else(|error| if config.host.wait { Ok(()) } else { Err(error) })?;
        loop {
            match Stack::ready_interfaces(config) {
                Err(error) if error.is::<Tentative>() && start.elapsed() < DETECTION => {
                    std::thread::sleep(Duration::from_millis(20));
                }
                interfaces => return Stack::prepare_on(interfaces?, setup),
            }
        }
    }

    /// The interfaces that are ready. Without `wait`, all of them must be.
    pub fn ready_interfaces(config: &Config) -> Result<Vec<Interface<A>>> {
        let Some(prefix) = config.prefix::<A>() else { return Ok(Vec::new()) };
        let (ready, faults) = Interface::ready_for(&config.host.interfaces, prefix);
        faults.into_iter().find(|_| !config.host.wait).map_or(Ok(ready), Err)
    }

    fn prepare_on(interfaces: Vec<Interface<A>>, setup: &mut Setup) -> Result<Option<Prepared<A>>> {
        let prefix = setup.config.prefix::<A>().filter(|_| !interfaces.is_empty());
        let prepare =
            |prefix| Prepared::new(setup.now, setup.config, (prefix, interfaces), setup.station);
        prefix.map(prepare).transpose()
    }

    pub fn start(&mut self, prepared: Option<Prepared<A>>, setup: &Setup) -> Result<()> {
        let given = (setup.keys.to_vec(), self.auto_address.pick.as_ref());
        let start = |it: Prepared<A>| {
            it.start(setup.now, setup.config, given, (self.memory.clone(), setup.station))
        };
        self.node = prepared.map(start).transpose()?;
        Ok(())
    }

    /// Stops the node, and starts another on these interfaces if there are any.
    pub fn restart(&mut self, interfaces: Vec<Interface<A>>, setup: &mut Setup) -> Result<()> {
        self.stop(setup);
        let prepared = Stack::prepare_on(interfaces, setup)?;
        self.start(prepared, setup)
    }

    pub fn stop(&mut self, &mut Setup { now, config, ref mut station, .. }: &mut Setup) {
        if let Some(node) = self.node.take() {
            self.memory = Some(node.shut_down(now));
        }
        let result = station.set_interfaces::<A>(now, config, &[]);
        station.failures.note(now, "meter the radio", result);
    }

    /// When the next turn is due, even if nothing happens.
    pub fn deadline(&self) -> Option<Time> {
        self.node.as_ref().and_then(Node::deadline).into_iter().chain(self.rescan_at).min()
    }

    /// Waits until the kernel has something for the next turn.
    pub async fn readable(&self) {
        match &self.node {
            Some(node) => node.readable().await,
            None => std::future::pending().await,
        }
    }

    /// Gives a node that has lost its address another. Returns whether it has.
    pub fn follow_address(&mut self, setup: &mut Setup) -> Result<bool> {
        let router = self.node.as_mut().map(|node| &mut node.host.router);
        let Some(moved) = router.and_then(|it| self.auto_address.poll(setup.now, it)) else {
            return Ok(false);
        };
        self.stop(setup);
        if !setup.config.host.wait {
            moved?;
        }
        self.rescan(setup);
        Ok(true)
    }

    /// Brings the node in line with the interfaces, or replaces it if it cannot go on.
    pub fn rescan(&mut self, setup: &mut Setup) {
        let Setup { now, config, .. } = *setup;
        let assigned = self.auto_address.update(now, config);
        let Some(prefix) = config.prefix::<A>() else { return self.waiting_reasons.clear() };
        let (interfaces, mut missing) = Interface::ready_for(&config.host.interfaces, prefix);
        missing.retain(|_| assigned.is_ok());
        let is_picked = self.auto_address.pick.is_some();
        let can_go_on =
            |it: &&mut Node<A>| it.is_viable() && it.host.router.has_auto_address() == is_picked;
        let mut failures =
            match self.node.as_mut().filter(|it| !interfaces.is_empty() && can_go_on(it)) {
                Some(node) => {
                    let mut failures = node.follow_interfaces(now, interfaces);
                    let interfaces = node.system.kernel.interfaces();
                    failures.extend(setup.station.set_interfaces(now, config, interfaces).err());
                    failures.extend(node.restore().err());
                    node.review_prefixes(now);
                    failures
                }
                None => Vec::from_iter(self.restart(interfaces, setup).err()),
            };
        failures.extend(assigned.err());
        if !failures.is_empty() {
            self.rescan_at = Some(self.auto_address.retry_at().unwrap_or(now + RETRY));
        }
        let reasons: Vec<_> = missing.iter().chain(&failures).map(|it| format!("{it:#}")).collect();
        if reasons != self.waiting_reasons && !reasons.is_empty() {
            let line = format!("waiting: {}", reasons.join(". "));
            warn!("{line}");
            systemd::status(&line);
        }
        self.waiting_reasons = reasons;
    }
}
