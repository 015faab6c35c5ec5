//! Keeps a [`Node`] running on whatever the configuration and the interfaces are at the moment.
//!
//! A node follows its interfaces as they come and go. When it loses its address, or when a setting
//! changes that a running router cannot take over, the node stops cleanly and hands its state to a new one.

use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use ipnet::Ipv4Net;
use serde_json::{Value, to_value};
use tokio::sync::oneshot;
use tracing::{info, warn};

use super::auto_address::AutoAddress;
use super::background::Job;
use super::config::{CommandLine, Config, Host};
use super::control::handle::{ControlHandle, PendingRequest};
use super::control::{Finding, Reloaded, Reply, Request};
use super::listeners::Listeners;
use super::logging::Logging;
use super::node::{CarriedState, Node, Prepared, watch};
use super::systemd;
use crate::cli::PassingFault;
use crate::linux::{Changes, Interface, Urgency};
use crate::router::auth::Key;
use crate::time::Time;

/// The delay between a change and the next scan of the interfaces. Changes come in bursts.
const RESCAN_DELAY: Duration = Duration::from_millis(100);
/// The time between two attempts to start a node while the system refuses it.
const RETRY: Duration = Duration::from_secs(2);
/// A request waits at most this long for a slow fact, and then gets the last known one.
const MAX_REFRESH: Duration = Duration::from_secs(1);

type Asker = oneshot::Sender<Reply<Value>>;

pub(super) struct Service {
    command_line: CommandLine,
    config: Config,
    keys: Vec<Key>,
    control: ControlHandle,
    listeners: Listeners,
    node: Option<Node>,
    auto_address: AutoAddress,
    carried: CarriedState,
    /// Why the daemon is not routing on all of its interfaces, as it was last logged.
    waiting_reasons: Vec<String>,
    rescan_at: Option<Time>,
    /// The requests that wait for slow facts, each with its deadline.
    deferred: Vec<(Time, PendingRequest)>,
    /// The requests that wait for an answer from the mesh. The router ends each lookup in time.
    lookups: Vec<PendingRequest>,
    /// The reading of the files for a reload, and who has asked for it. A signal has no asker.
    loading: Job<Result<(Config, Vec<Key>)>>,
    reloads: Vec<Option<Asker>>,
    // This is dropped last, so that the others can still log.
    logging: Logging,
}

impl Service {
    /// An error that is not the fault of the configuration is a [`PassingFault`].
    pub fn start(now: Time, command_line: CommandLine, control: ControlHandle) -> Result<Service> {
        let (config, keys) = load(&command_line)?;
        let mut service = Service {
            logging: Logging::start(&config.host),
            command_line,
            config,
            keys,
            control,
            listeners: Listeners::default(),
            node: None,
            auto_address: AutoAddress::default(),
            carried: CarriedState::default(),
            waiting_reasons: Vec::new(),
            rescan_at: Some(now),
            deferred: Vec::new(),
            lookups: Vec::new(),
            loading: Job::default(),
            reloads: Vec::new(),
        };
        service.open(now).map_err(PassingFault)?;
        Ok(service)
    }

    fn open(&mut self, now: Time) -> Result<()> {
        let assigned = self.auto_address.update(now, &self.config);
        assigned.or_else(|error| if self.config.host.wait { Ok(()) } else { Err(error) })?;
        let (config, carried, control) = (&self.config, &self.carried, &self.control);
        let (prefix, interfaces) = interfaces_at_start(&config.host)?;
        let prepare = || Prepared::new(now, config, (prefix, interfaces.clone()), carried);
        let prepared = (!interfaces.is_empty()).then(prepare).transpose()?;
        control.set_limits(config.settings.limits);
        self.listeners = self.listeners.open(config, None, control)?;
        let given = (self.keys.clone(), self.auto_address.pick.as_ref());
        let start = |it: Prepared| it.start(now, config, given, carried.clone());
        self.node = prepared.map(start).transpose()?;
        warn_if_keys_are_readable(&config.host);
        Ok(())
    }

    /// When the next turn is due, even if nothing happens.
    pub fn deadline(&self) -> Option<Time> {
        let deferred = self.deferred.first().map(|&(deadline, _)| deadline);
        [self.node.as_ref().and_then(Node::deadline), self.rescan_at, deferred]
            .into_iter()
            .flatten()
            .min()
    }

    /// Waits until the kernel has something for the next turn.
    pub async fn readable(&self) {
        match &self.node {
            Some(node) => node.readable().await,
            None => std::future::pending().await,
        }
    }

    /// Does all that is due. It fails if the daemon cannot go on.
    pub fn turn(&mut self, clock: impl Fn() -> Time) -> Result<()> {
        let now = clock();
        if let Some(loaded) = self.loading.take() {
            self.finish_reload(now, loaded);
        }
        if self.rescan_at.take_if(|at| *at <= now).is_some() {
            self.rescan(now);
        }
        if let Some(node) = &mut self.node {
            node.host.router.record_events(self.control.has_monitors());
            node.turn(&clock);
            std::iter::from_fn(|| node.host.router.poll_event())
                .for_each(|it| self.control.publish(it));
        }
        self.answer_lookups(clock());
        self.follow_address(clock())?;
        let is_refreshing = self.node.as_ref().is_some_and(Node::is_refreshing);
        let due = self.deferred.extract_if(.., |(deadline, _)| !is_refreshing || *deadline <= now);
        for (_, (request, asker)) in due.collect::<Vec<_>>() {
            asker.send(self.answer(clock(), request).into()).ok();
        }
        Ok(())
    }

    fn answer_lookups(&mut self, now: Time) {
        for (request, asker) in std::mem::take(&mut self.lookups) {
            let answer = match &mut self.node {
                _ if asker.is_closed() => continue,
                Some(node) => node.look_up(now, &request),
                None => Some(self.answer(now, request.clone())),
            };
            match answer {
                Some(answer) => _ = asker.send(answer.into()),
                None => self.lookups.push((request, asker)),
            }
        }
    }

    /// Stops a node that has lost its address. The next scan starts one with another address.
    fn follow_address(&mut self, now: Time) -> Result<()> {
        let router = self.node.as_mut().map(|node| &mut node.host.router);
        let Some(moved) = router.and_then(|it| self.auto_address.poll(now, it)) else {
            return Ok(());
        };
        self.stop(now);
        if !self.config.host.wait {
            moved?;
        }
        self.rescan(now);
        self.answer_lookups(now);
        Ok(())
    }

    pub fn read_changes(&mut self, now: Time, changes: &Changes) {
        let urgency = changes.read_urgency(self.node.as_ref().map(|node| &node.system.kernel));
        if urgency.is_some() {
            self.rescan_at = self.rescan_at.into_iter().chain([now + RESCAN_DELAY]).min();
        }
        if let Some(node) = self.node.as_mut().filter(|_| urgency == Some(Urgency::Now)) {
            // If this fails, the scan tries again and reports why.
            _ = node.restore();
        }
    }

    /// Takes a request from the control socket, and answers it now or in a later turn.
    pub fn accept(&mut self, now: Time, (request, asker): PendingRequest) {
        match (&request, &mut self.node) {
            (Request::Reload, _) => self.start_reload(Some(asker)),
            (Request::Nodes | Request::Resolve { .. }, _) => self.lookups.push((request, asker)),
            (Request::Status | Request::Battery, Some(node)) => {
                node.refresh(now);
                self.deferred.push((now + MAX_REFRESH, (request, asker)));
            }
            _ => _ = asker.send(self.answer(now, request).into()),
        }
    }

    fn answer(&mut self, now: Time, request: Request) -> Result<Value> {
        match (request, &mut self.node) {
            (Request::Status, Some(node)) => {
                let mut status = node.status(now);
                status.log_lines_dropped = self.logging.dropped_lines();
                status.faults.extend(
                    self.waiting_reasons.iter().map(|it| Finding::of_error("interface", it)),
                );
                Ok(to_value(status)?)
            }
            (request, Some(node)) => node.answer(now, request, &self.control),
            (_, None) => bail!("the daemon is not routing: {}", self.waiting_reasons.join(". ")),
        }
    }

    /// Stops the node, if one runs.
    pub fn stop(&mut self, now: Time) {
        if let Some(node) = self.node.take() {
            self.carried = node.shut_down(now);
        }
    }

    /// Reads the configuration and the keys again. If they cannot be used, the old ones stay.
    pub fn start_reload(&mut self, asker: Option<Asker>) {
        self.reloads.push(asker);
        self.load_files();
    }

    fn load_files(&mut self) {
        let command_line = self.command_line.clone();
        self.loading.start(move || load(&command_line));
    }

    /// Each reload that was asked for gets a reading of its own, because the files may have changed
    /// since the last one began.
    fn finish_reload(&mut self, now: Time, loaded: Result<(Config, Vec<Key>)>) {
        let outcome = loaded.and_then(|(config, keys)| self.reload(now, config, keys));
        match &outcome {
            Ok(_) => info!("reloaded"),
            Err(error) => {
                self.listeners.resume();
                warn!("not reloaded: {error:#}");
            }
        }
        if let Some(asker) = self.reloads.drain(..1).flatten().next() {
            asker.send(outcome.and_then(|reloaded| Ok(to_value(reloaded)?)).into()).ok();
        }
        if !self.reloads.is_empty() {
            self.load_files();
        }
    }

    fn reload(&mut self, now: Time, config: Config, keys: Vec<Key>) -> Result<Reloaded> {
        let restarted = needs_new_node(&self.config, &config);
        let opened = self.listeners.open(&config, Some(&self.config), &self.control)?;
        // If the new node fails to start, the next scan restarts the old configuration.
        self.rescan_at = Some(now);
        self.auto_address.retry_now();
        if restarted {
            self.auto_address.update(now, &config)?;
            let interfaces = interfaces_at_start(&config.host)?;
            self.replace_node(now, &config, keys.clone(), interfaces)?;
        } else if let Some(node) = &mut self.node {
            node.reconfigure(now, &config, keys.clone());
        }
        self.listeners.update(&config, opened);
        self.control.set_limits(config.settings.limits);
        self.logging.change(&config.host);
        warn_if_keys_are_readable(&config.host);
        (self.config, self.keys) = (config, keys);
        Ok(Reloaded { restarted })
    }

    fn replace_node(
        &mut self,
        now: Time,
        config: &Config,
        keys: Vec<Key>,
        interfaces: (Ipv4Net, Vec<Interface>),
    ) -> Result<()> {
        self.stop(now);
        let mut carried = self.carried.clone();
        carried.battery.take_if(|_| config.battery != self.config.battery);
        if !interfaces.1.is_empty() {
            let prepared = Prepared::new(now, config, interfaces, &carried)?;
            let pick = self.auto_address.pick.as_ref();
            self.node = Some(prepared.start(now, config, (keys, pick), carried.clone())?);
        }
        self.carried = carried;
        Ok(())
    }

    /// Brings the node in line with the interfaces, or replaces it if it cannot go on.
    fn rescan(&mut self, now: Time) {
        let Some(prefix) = self.config.host.prefix else { return };
        let assigned = self.auto_address.update(now, &self.config);
        let (interfaces, mut missing) = Interface::survey(&self.config.host.interfaces, prefix);
        missing.retain(|_| assigned.is_ok());
        let is_picked = self.auto_address.pick.is_some();
        let can_go_on =
            |it: &&mut Node| it.is_viable() && it.host.router.has_auto_address() == is_picked;
        let mut failures =
            match self.node.as_mut().filter(|it| !interfaces.is_empty() && can_go_on(it)) {
                Some(node) => {
                    let mut failures = node.follow_interfaces(now, interfaces);
                    failures.extend(node.restore().err());
                    node.review_prefixes(now);
                    failures
                }
                None => {
                    let (config, keys) = (self.config.clone(), self.keys.clone());
                    Vec::from_iter(
                        self.replace_node(now, &config, keys, (prefix, interfaces)).err(),
                    )
                }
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

/// Reads the configuration and the keys. An error here is one that only the user can correct.
fn load(command_line: &CommandLine) -> Result<(Config, Vec<Key>)> {
    let config = command_line.load()?;
    let keys = config.keys()?;
    ensure!(
        !config.host.interfaces.is_empty(),
        "no interface is given; add one, like --interface wl0"
    );
    prefix_of(&config.host)?;
    Ok((config, keys))
}

fn prefix_of(host: &Host) -> Result<Ipv4Net> {
    host.prefix.context("no prefix is given; add one, like --prefix 10.77.0.0/16")
}

/// Returns the prefix and the interfaces that are ready. Without `wait`, all of them must be ready.
fn interfaces_at_start(host: &Host) -> Result<(Ipv4Net, Vec<Interface>)> {
    let prefix = prefix_of(host)?;
    match host.wait {
        true => Ok((prefix, Interface::survey(&host.interfaces, prefix).0)),
        false => Ok((prefix, Interface::find_all(&host.interfaces, prefix)?)),
    }
}

fn needs_new_node(old: &Config, new: &Config) -> bool {
    let fixed = |config: &Config| {
        let Host { interfaces, prefix, subnet, state_dir, .. } = config.host.clone();
        (interfaces, prefix, subnet, state_dir, config.battery.clone(), watch(config))
    };
    fixed(old) != fixed(new) || old.settings.with_live(&new.settings) != new.settings
}

fn warn_if_keys_are_readable(host: &Host) {
    if let Some(path) = &host.key_file
        && path.metadata().is_ok_and(|file| file.permissions().mode() & 0o004 != 0)
    {
        warn!("every user can read the keys; run: chmod o-r {}", path.display());
    }
}
