//! The daemons of a run, and their batteries.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::air::Air;
use super::meter::Meter;
use crate::daemon::config::{BatteryConfig, Config};
use crate::energy::{Battery, Model, Percent};
use crate::lab::experiment::Job;
use crate::lab::net::events::Events;
use crate::lab::net::log::Log;
use crate::lab::net::remote::Remote;
use crate::lab::net::{INTERFACE, Namespace, Network, NodeFiles, Process, find_program};
use crate::lab::node::NodeId;
use crate::lab::scenario::Contender;
use crate::lab::world::{NodeEvent, World};
use crate::time::Time;

/// How often a daemon on a channel is told its battery's level, since it cannot see the retries.
const BATTERY_UPDATE: Duration = Duration::from_secs(1);

/// Every node of a run. Dropping it kills the daemons.
pub struct Fleet {
    nodes: Vec<Node>,
    /// Under the oracle, the nodes run nothing.
    program: Option<Contender>,
    tell_positions: bool,
    next_battery_update: Time,
    /// Holds the nodes' folders. The results may lie too deep for the path of a socket.
    _scratch: TempDir,
}

struct Node {
    id: NodeId,
    namespace: Namespace,
    files: NodeFiles,
    log: PathBuf,
    is_on: bool,
    /// A killed daemon is waited for only at a restart, because its exit takes a while.
    daemon: Option<Process>,
    /// Only a running `manetd` has one.
    remote: Option<Remote>,
    events: Option<Events>,
    has_channel: bool,
    model: Model,
    meter: Option<Meter>,
}

impl Fleet {
    /// Makes each node's files and battery.
    pub fn new(job: &Job, program: Option<Contender>, network: &Network) -> Result<Fleet> {
        let scratch =
            TempDir::with_prefix("manetlab-").context("cannot make a temporary folder")?;
        std::fs::create_dir_all(&job.logs)
            .with_context(|| format!("cannot make {}", job.logs.display()))?;
        let folder = scratch.path().to_owned();
        let mut fleet = Fleet {
            nodes: Vec::new(),
            program,
            tell_positions: job.plan.tell_positions,
            next_battery_update: Time::ZERO + BATTERY_UPDATE,
            _scratch: scratch,
        };
        for (id, planned) in network.nodes().zip(&job.plan.nodes) {
            job.progress.reach(Time::ZERO)?;
            let mut node = Node {
                id,
                namespace: network.node(id).clone(),
                files: NodeFiles::create(folder.join(id.to_string()))?,
                log: job.logs.join(format!("{id}.log")),
                is_on: false,
                daemon: None,
                remote: None,
                events: None,
                has_channel: job.plan.channel.is_some(),
                model: planned.battery.map(|battery| battery.model).unwrap_or_default(),
                meter: None,
            };
            planned
                .battery
                .map(|battery| node.set_battery(Time::ZERO, battery.level))
                .transpose()?;
            fleet.nodes.push(node);
        }
        Ok(fleet)
    }

    /// Where each node's `manetd` will listen.
    pub fn sockets(&self) -> Vec<PathBuf> {
        self.nodes.iter().map(|node| node.files.socket()).collect()
    }

    /// Where a node's daemon listens, if it is a `manetd`.
    pub fn socket(&self, node: NodeId) -> Option<PathBuf> {
        let is_manetd = matches!(self.program, Some(Contender::Manetd(_)));
        is_manetd.then(|| self.nodes[node.index()].files.socket())
    }

    /// Starts a daemon on every node, and waits for those that can say when they are ready.
    pub fn start(&mut self, job: &Job) -> Result<()> {
        for node in &mut self.nodes {
            job.progress.reach(Time::ZERO)?;
            node.start(self.program.as_ref())?;
        }
        self.each(|node| match (&mut node.daemon, &node.remote) {
            (Some(daemon), Some(_)) => daemon.await_socket(&node.files.socket()),
            _ => Ok(()),
        })
    }

    /// Gives back what settling cost, so that every battery starts at its planned level, and
    /// subscribes to the daemons' events.
    pub fn start_metering(&mut self) -> Result<()> {
        self.each(|node| {
            node.events.iter_mut().for_each(Events::subscribe);
            let Some(meter) = &mut node.meter else { return Ok(()) };
            meter.skip()?;
            let level = meter.battery.charge().level();
            node.set_battery(Time::ZERO, level)?;
            node.remote.as_mut().map_or(Ok(()), |remote| remote.update(Time::ZERO, None))
        })
    }

    /// Fails if a daemon has ended by itself, since the figures would then mislead.
    pub fn check(&mut self) -> Result<()> {
        self.each(|node| node.daemon.as_mut().filter(|_| node.is_on).map_or(Ok(()), Process::check))
    }

    /// Drains the batteries, carries out `events`, and tells each daemon what is new.
    pub fn step(
        &mut self,
        now: Time,
        events: &[(NodeId, NodeEvent)],
        world: &mut World,
        air: &mut Air,
        log: &Log,
    ) -> Result<()> {
        self.check()?;
        let usage = air.read(now, log)?;
        self.each(|node| {
            node.events.iter_mut().for_each(|events| events.record(node.id, log));
            let usage = usage.get(node.id.index()).copied().unwrap_or_default();
            node.meter.as_mut().map_or(Ok(()), |meter| meter.read(now, node.is_on, usage))
        })?;
        for &(id, event) in events {
            let node = &mut self.nodes[id.index()];
            match event {
                NodeEvent::Kill => {
                    // A node that is off from the start has not crashed.
                    node.end(if now == Time::ZERO { Signal::SIGTERM } else { Signal::SIGKILL });
                    air.switch_off(id)?;
                }
                NodeEvent::Restart => node.start(self.program.as_ref())?,
                NodeEvent::Battery(level) => node.set_battery(now, level)?,
            }
            log.observer().power(now, id, node.is_on);
        }
        let tell_positions = self.tell_positions;
        let is_update_due = now >= self.next_battery_update;
        if is_update_due {
            self.next_battery_update = now + BATTERY_UPDATE;
        }
        self.each(|node| {
            if let Some(Meter { battery, .. }) = &node.meter {
                log.observer().battery(now, node.id, battery.charge(), battery.consumed());
                if let Some(remote) =
                    node.remote.as_mut().filter(|_| is_update_due && node.has_channel)
                {
                    remote.set_battery(battery.charge().level());
                }
                if node.is_on && battery.charge().is_empty() {
                    node.kill();
                    air.switch_off(node.id)?;
                    world.mark_dead(node.id);
                    log.observer().power(now, node.id, false);
                }
            }
            let motion = world.motion(node.id);
            log.observer().position(now, node.id, motion.position);
            let motion = tell_positions.then_some(motion);
            node.remote.as_mut().map_or(Ok(()), |remote| remote.update(now, motion))
        })
    }

    fn each(&mut self, mut work: impl FnMut(&mut Node) -> Result<()>) -> Result<()> {
        self.nodes
            .iter_mut()
            .try_for_each(|node| work(node).with_context(|| format!("node {}", node.id)))
    }
}

impl Drop for Fleet {
    /// Kills them all before waiting for any.
    fn drop(&mut self) {
        self.nodes.iter_mut().for_each(Node::kill);
    }
}

impl Node {
    /// Starts the daemon afresh, with no route of an earlier one.
    fn start(&mut self, program: Option<&Contender>) -> Result<()> {
        self.is_on = true;
        let Some(contender) = program else { return Ok(()) };
        if self.daemon.take().is_some() {
            self.namespace.ip(&format!("route flush dev {INTERFACE}\n"))?;
        }
        let mut command;
        match contender {
            Contender::Manetd(settings) => {
                let config = Config {
                    settings: (**settings).clone(),
                    battery: self.battery(),
                    ..Config::default()
                };
                self.files.configure(config)?;
                command = self.namespace.command(find_program("manetd")?);
                command.arg("--config").arg(self.files.config());
                self.remote = Some(Remote::new(self.files.socket()));
                self.events = Some(Events::new(self.files.socket()));
            }
            Contender::Daemon(daemon) => {
                self.namespace.make_relay()?;
                let words = daemon.arguments(self.id, INTERFACE, self.files.folder());
                command = self.namespace.command(find_program(&words[0])?);
                command.args(&words[1..]);
            }
        }
        self.daemon = Some(Process::spawn(&mut command, self.log.clone())?);
        Ok(())
    }

    fn battery(&self) -> Option<BatteryConfig> {
        Some(BatteryConfig::modelled(self.model, self.meter.as_ref()?.battery.charge().level()))
    }

    fn kill(&mut self) {
        self.end(Signal::SIGKILL);
    }

    fn end(&mut self, signal: Signal) {
        self.daemon.iter_mut().for_each(|daemon| daemon.signal(signal));
        (self.is_on, self.remote, self.events) = (false, None, None);
    }

    /// A node on mains gets a battery of the default model.
    fn set_battery(&mut self, now: Time, level: Percent) -> Result<()> {
        match &mut self.meter {
            Some(meter) => meter.battery.set_level(level),
            None => {
                let battery = Battery::new(self.model, level, now);
                self.meter = Some(Meter::attach(&self.namespace, battery, self.has_channel)?);
            }
        }
        self.remote.iter_mut().for_each(|remote| remote.set_battery(level));
        Ok(())
    }
}
