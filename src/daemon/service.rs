//! Keeps the daemon's [`Stacks`] in line with its configuration, and holds the requests that wait.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::{Value, to_value};
use tokio::sync::oneshot;
use tracing::{info, warn};

use super::answers::Lookup;
use super::background::Job;
use super::config::{CommandLine, Config, Host};
use super::control::handle::{ControlHandle, PendingRequest};
use super::control::{Reloaded, Reply, Request};
use super::listeners::Listeners;
use super::logging::Logging;
use super::node::watch;
use super::parts;
use super::stack::{Setup, Stack};
use super::stacks::{Stacks, each};
use crate::cli::PassingFault;
use crate::linux::{Changes, Urgency};
use crate::router::auth::Key;
use crate::time::Time;

/// The delay between a change and the next scan of the interfaces. Changes come in bursts.
const RESCAN_DELAY: Duration = Duration::from_millis(100);
/// A request waits at most this long for a slow fact, and then gets the last known one.
const MAX_REFRESH: Duration = Duration::from_secs(1);

type Asker = oneshot::Sender<Reply<Value>>;

pub(super) struct Service {
    command_line: CommandLine,
    config: Config,
    keys: Vec<Key>,
    control: ControlHandle,
    pub changes: Changes,
    listeners: Listeners,
    stacks: Stacks,
    /// The requests that wait for slow facts, each with its deadline.
    deferred: Vec<(Time, PendingRequest)>,
    /// The requests that wait for an answer from the mesh. The router ends each lookup in time.
    lookups: Vec<(Lookup, Asker)>,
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
            changes: Changes::subscribe()?,
            listeners: Listeners::default(),
            stacks: Stacks::default(),
            deferred: Vec::new(),
            lookups: Vec::new(),
            loading: Job::default(),
            reloads: Vec::new(),
        };
        service.open(now).map_err(PassingFault)?;
        Ok(service)
    }

    fn open(&mut self, now: Time) -> Result<()> {
        let Service { config, keys, control, stacks: Stacks { ipv4, ipv6, station, .. }, .. } =
            self;
        self.changes.include_ipv6(config.settings.prefix6.is_some())?;
        let setup = &mut Setup { now, config, keys, station };
        let prepared =
            (ipv4.prepare(setup)?, if parts::IPV6 { ipv6.prepare(setup)? } else { None });
        control.configure(config);
        self.listeners = self.listeners.open(config, None, control)?;
        ipv4.start(prepared.0, setup)?;
        if parts::IPV6
            && let Err(error) = ipv6.start(prepared.1, setup)
        {
            ipv4.stop(setup);
            return Err(error);
        }
        warn_if_keys_are_readable(&config.host);
        Ok(())
    }

    /// When the next turn is due, even if nothing happens.
    pub fn deadline(&self) -> Option<Time> {
        let deferred = self.deferred.first().map(|&(deadline, _)| deadline);
        self.stacks.deadline().into_iter().chain(deferred).min()
    }

    /// Waits until the kernel has something for the next turn.
    pub async fn readable(&self) {
        self.stacks.readable().await;
    }

    /// Does all that is due. It fails if the daemon cannot go on.
    pub fn turn(&mut self, clock: impl Fn() -> Time) -> Result<()> {
        let now = clock();
        if let Some(loaded) = self.loading.take() {
            self.finish_reload(now, loaded);
        }
        let setup = &mut Setup {
            now,
            config: &self.config,
            keys: &self.keys,
            station: &mut self.stacks.station,
        };
        each!(stack in self.stacks => if stack.rescan_at.take_if(|at| *at <= now).is_some() { stack.rescan(setup) });
        self.stacks.turn(&clock, &self.control);
        self.answer_lookups(clock());

        let (now, mut has_moved) = (clock(), false);
        let setup = &mut Setup {
            now,
            config: &self.config,
            keys: &self.keys,
            station: &mut self.stacks.station,
        };
        each!(stack in self.stacks => has_moved |= stack.follow_address(setup)?);
        if has_moved {
            self.answer_lookups(now);
        }
        let is_refreshing = self.stacks.is_refreshing();
        let due = self.deferred.extract_if(.., |(deadline, _)| !is_refreshing || *deadline <= now);
        for request in due.collect::<Vec<_>>() {
            self.answer(clock(), request.1);
        }
        Ok(())
    }

    fn answer_lookups(&mut self, now: Time) {
        for (mut lookup, asker) in std::mem::take(&mut self.lookups) {
            match self.stacks.look_up(now, &mut lookup) {
                _ if asker.is_closed() => {}
                Some(answer) => _ = asker.send(answer.into()),
                None => self.lookups.push((lookup, asker)),
            }
        }
    }

    pub fn read_changes(&mut self, now: Time) {
        let (ipv4, ipv6) = (self.stacks.ipv4.node.as_ref(), self.stacks.ipv6.node.as_ref());
        let kernels = (ipv4.map(|it| &it.system.kernel), ipv6.map(|it| &it.system.kernel));
        let Some(urgency) = self.changes.read_urgency(kernels) else { return };
        each!(stack in self.stacks => stack.rescan_at = stack.rescan_at.into_iter().chain([now + RESCAN_DELAY]).min());
        if urgency == Urgency::Now {
            // If this fails, the scan tries again and reports why.
            each!(node of self.stacks => _ = node.restore());
        }
    }

    /// Takes a request from the control socket, and answers it now or in a later turn.
    pub fn accept(&mut self, now: Time, (query, asker): PendingRequest) {
        match query.request {
            Request::Reload => self.start_reload(Some(asker)),
            Request::Nodes | Request::Resolve { .. } => {
                self.lookups.push((Lookup::new(query, &self.control), asker))
            }
            Request::Status | Request::Battery => {
                self.stacks.refresh(now);
                self.deferred.push((now + MAX_REFRESH, (query, asker)));
            }
            _ => self.answer(now, (query, asker)),
        }
    }

    fn answer(&mut self, now: Time, (query, asker): PendingRequest) {
        let dropped_lines = self.logging.dropped_lines();
        asker.send(self.stacks.answer(now, &query, (&self.control, dropped_lines)).into()).ok();
    }

    /// Stops the nodes.
    pub fn stop(&mut self, now: Time) {
        let setup = &mut Setup {
            now,
            config: &self.config,
            keys: &self.keys,
            station: &mut self.stacks.station,
        };
        each!(stack in self.stacks => stack.stop(setup));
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
        let restarted = needs_new_nodes(&self.config, &config);
        let opened = self.listeners.open(&config, Some(&self.config), &self.control)?;
        // If a new node fails to start, the next scan restarts the old configuration.
        each!(stack in self.stacks => {
            stack.rescan_at = Some(now);
            stack.auto_address.retry_now();
        });
        if restarted {
            self.restart(now, &config, &keys)?;
        } else {
            each!(node of self.stacks => node.reconfigure(now, &config, keys.clone()));
        }
        self.listeners.update(&config, opened);
        self.control.configure(&config);
        self.logging.change(&config.host);
        warn_if_keys_are_readable(&config.host);
        (self.config, self.keys) = (config, keys);
        Ok(Reloaded { restarted })
    }

    /// Starts the nodes anew. If the interfaces do not suit `config`, the old ones go on.
    fn restart(&mut self, now: Time, config: &Config, keys: &[Key]) -> Result<()> {
        each!(stack in self.stacks => stack.auto_address.update(now, config)?);
        let ipv4 = Stack::<Ipv4Addr>::ready_interfaces(config)?;
        let ipv6 =
            if parts::IPV6 { Stack::<Ipv6Addr>::ready_interfaces(config)? } else { Vec::new() };
        self.stop(now);
        let has_ipv6 = [config, &self.config].iter().any(|it| it.settings.prefix6.is_some());
        self.changes.include_ipv6(has_ipv6)?;
        let station = &mut self.stacks.station;
        let old_battery = station.stored_battery.take_if(|_| config.battery != self.config.battery);
        let setup = &mut Setup { now, config, keys, station };
        let started = self.stacks.ipv4.restart(ipv4, setup);
        let started = started.and_then(|()| {
            if parts::IPV6 { self.stacks.ipv6.restart(ipv6, setup) } else { Ok(()) }
        });
        if started.is_err() {
            self.stop(now);
            let station = &mut self.stacks.station;
            station.stored_battery = old_battery.or(station.stored_battery.take());
        }
        started
    }
}

/// Reads the configuration and the keys. An error here is one that only the user can correct.
fn load(command_line: &CommandLine) -> Result<(Config, Vec<Key>)> {
    let config = command_line.load()?;
    parts::check(&config)?;
    let keys = config.keys()?;
    ensure!(
        !config.host.interfaces.is_empty(),
        "no interface is given; add one, like --interface wl0"
    );
    ensure!(
        config.host.prefix.is_some() || config.settings.prefix6.is_some(),
        "no prefix is given; add one, like --prefix 10.77.0.0/16"
    );
    Ok((config, keys))
}

fn needs_new_nodes(old: &Config, new: &Config) -> bool {
    let fixed = |config: &Config| {
        let Host { interfaces, prefix, subnet, state_dir, .. } = config.host.clone();
        let watched = (watch::<Ipv4Addr>(config), watch::<Ipv6Addr>(config));
        (interfaces, prefix, subnet, state_dir, config.battery.clone(), watched)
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
