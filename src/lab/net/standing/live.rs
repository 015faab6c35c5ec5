//! `manetlab net live`: the live view of the standing network.

use std::path::PathBuf;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::air::Air;
use super::channel::Status;
use super::plan;
use super::player::Player;
use super::shell;
use super::site::Site;
use crate::cli;
use crate::daemon::control::Client;
use crate::energy::Percent;
use crate::lab::channel::Tally;
use crate::lab::link::LinkChange;
use crate::lab::live::{Options, View};
use crate::lab::net::events::Events;
use crate::lab::net::log::Log;
use crate::lab::net::mesh::Mesh;
use crate::lab::net::{Capture, Namespace};
use crate::lab::node::NodeId;
use crate::lab::record::monitor::Monitor;
use crate::lab::record::{Lag, Observer};
use crate::lab::world::{NodeEvent, Step, World};
use crate::time::Time;

/// The pause between two rounds in which each daemon is asked about its battery.
const ROUND_PAUSE: Duration = Duration::from_millis(500);

/// Shows the network until a signal comes. Then the links are as they were, and the daemons that the
/// user switched off run again.
pub fn run(options: Options) -> Result<()> {
    shell::require_outside()?;
    let view = View::open(options)?;
    let site = Site::claim()?;
    View::catch_signals()?;
    ensure!(
        !site.record.contained,
        "this network is made of containers; watch its scenario with `manetlab live` instead"
    );
    let mut air = Air::open(&site)?;
    let plan = plan::describe(&site, air.links()?)?;
    let sockets = site.nodes().filter(|_| !site.record.oracle);
    let sockets: Vec<_> =
        sockets.map(|node| Ok(site.files(node)?.socket())).collect::<Result<_>>()?;
    let mut mesh = Watched {
        channel: air.channel_status()?,
        player: Player::new(&site, &plan, air)?,
        events: sockets.iter().cloned().map(Events::new).collect(),
        readings: ask_in_turn(sockets.clone()),
        sockets,
    };
    view.show(&mut mesh, &plan, &plan.protocols[0], false)?;
    cli::print("The links are as they were.")
}

enum Reading {
    /// The level of a daemon's battery, or `None` on mains power.
    Level(Option<Percent>),
    /// It has failed to answer twice in a row, so it is not just starting.
    Silent,
}

/// Each daemon keeps the account of its own battery. A thread asks for those, so that a daemon which
/// hangs holds up nothing else. It ends once the receiver is dropped.
fn ask_in_turn(sockets: Vec<PathBuf>) -> Receiver<(NodeId, Reading)> {
    let (sender, readings) = channel();
    let mut has_failed = vec![false; sockets.len()];
    std::thread::spawn(move || {
        for (node, socket) in NodeId::all(sockets.len()).zip(&sockets).cycle() {
            let answer = Client::connect(socket).and_then(|mut daemon| daemon.battery());
            let had_failed = std::mem::replace(&mut has_failed[node.index()], answer.is_err());
            let reading = answer.ok().map(|battery| Reading::Level(battery.percent));
            let reading = reading.or(had_failed.then_some(Reading::Silent));
            if reading.is_some_and(|reading| sender.send((node, reading)).is_err()) {
                return;
            }
            if node.number() == sockets.len() {
                std::thread::sleep(ROUND_PAUSE);
            }
        }
    });
    readings
}

struct Watched<'a> {
    player: Player<'a>,
    /// By node. Under the oracle, these two are empty.
    sockets: Vec<PathBuf>,
    events: Vec<Events>,
    readings: Receiver<(NodeId, Reading)>,
    /// The channel's account at the last step.
    channel: Option<Status>,
}

impl Watched<'_> {
    fn read_daemons(&self, now: Time, world: &World, log: &Log<Monitor>) {
        let mut monitor = log.observer();
        for (node, reading) in self.readings.try_iter().filter(|&(node, _)| world.is_alive(node)) {
            monitor.set_silent(now, node, matches!(reading, Reading::Silent));
            if let Reading::Level(level) = reading {
                monitor.set_level(now, node, level);
            }
        }
    }

    fn read_channel(&mut self, now: Time, log: &Log<Monitor>) -> Result<()> {
        let new = self.player.air.channel_status()?;
        let old = std::mem::replace(&mut self.channel, new);
        let (Some(old), Some(new)) = (old, &self.channel) else { return Ok(()) };
        let busy = new.busy.iter().zip(old.busy).map(|(new, old)| new.saturating_sub(old));
        let mut monitor = log.observer();
        monitor.channel(now, &Tally { busy: busy.collect(), ..Tally::default() });
        let (frames, late) = (new.lag.frames - old.lag.frames, new.lag.late - old.lag.late);
        monitor.channel_lag(Lag { frames, late, ..Lag::default() });
        Ok(())
    }
}

impl Mesh for Watched<'_> {
    fn start(&mut self, links: &[LinkChange], world: &World) -> Result<()> {
        self.player.step(Time::ZERO, &Step { links: links.into(), nodes: Vec::new() }, world)
    }

    fn namespace(&self, node: NodeId) -> Result<Namespace> {
        self.player.site.namespace(node)
    }

    fn socket(&self, node: NodeId) -> Option<PathBuf> {
        self.sockets.get(node.index()).cloned()
    }

    fn capture(&self) -> Result<Capture> {
        self.player.air.capture()
    }

    fn step(
        &mut self,
        now: Time,
        step: &Step,
        world: &mut World,
        log: &Log<Monitor>,
    ) -> Result<()> {
        ensure!(!self.player.site.is_gone(), "the network was taken down");
        self.read_daemons(now, world, log);
        for &(node, event) in &step.nodes {
            if let NodeEvent::Battery(level) = event {
                log.observer().set_level(now, node, Some(level));
            } else if let Some(socket) = self.socket(node) {
                self.events[node.index()] = Events::new(socket);
            }
        }
        let mut all = step.clone();
        for (node, level) in self.player.site.nodes().zip(log.observer().levels()) {
            if world.is_alive(node) && level.is_some_and(|level| level.value() == 0.0) {
                all.nodes.push((node, NodeEvent::Kill));
                world.mark_dead(node);
            }
        }
        // A daemon starts with the battery of its configuration, and not with the one that it had.
        let restarted = step.nodes.iter().filter(|(_, event)| *event == NodeEvent::Restart);
        all.nodes.extend(restarted.filter_map(|&(node, _)| {
            Some((node, NodeEvent::Battery(log.observer().levels()[node.index()]?)))
        }));
        self.player.step(now, &all, world)?;
        for (node, events) in self.player.site.nodes().zip(&mut self.events) {
            events.record(node, log);
        }
        self.read_channel(now, log)
    }

    fn finish(&mut self, world: &World) -> Result<()> {
        self.player.put_back(world)
    }
}
