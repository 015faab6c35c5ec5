//! Carries out the steps of a world on the standing network, and puts the network back afterwards.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;

use super::air::Air;
use super::site::Site;
use crate::cli;
use crate::daemon::control::Client;
use crate::lab::link::{Link, LinkChange};
use crate::lab::net::Wiring;
use crate::lab::net::network::allow_many_files;
use crate::lab::net::remote::Remote;
use crate::lab::node::NodeId;
use crate::lab::scenario::Plan;
use crate::lab::world::{NodeEvent, Step, World};
use crate::motion::Motion;
use crate::time::Time;

/// The standing network while a plan has it.
pub struct Player<'a> {
    pub site: &'a Site,
    pub air: Air,
    tell_positions: bool,
    /// The links as they were found.
    before: BTreeSet<Link>,
    /// Silences those links, ahead of the first step.
    clearing: Vec<LinkChange>,
    /// The daemons that run.
    remotes: BTreeMap<NodeId, Remote>,
    killed: BTreeSet<NodeId>,
}

impl<'a> Player<'a> {
    pub fn new(site: &'a Site, plan: &Plan, mut air: Air) -> Result<Player<'a>> {
        allow_many_files()?;
        let wiring = Wiring { nodes: site.record.nodes, ..Wiring::of(plan) };
        let contained = site.record.contained;
        for node in site.nodes().filter(|_| !contained) {
            wiring.pin_neighbors(&site.namespace(node)?)?;
        }
        let running =
            NodeId::all(plan.nodes.len()).filter(|&node| contained || site.daemon(node).is_some());
        let remotes = running.map(|node| Ok((node, Remote::new(site.files(node)?.socket()))));
        let before = air.links()?;
        Ok(Player {
            site,
            air,
            tell_positions: plan.tell_positions,
            clearing: before.iter().map(|&link| (link, None)).collect(),
            before,
            remotes: remotes.collect::<Result<_>>()?,
            killed: BTreeSet::new(),
        })
    }

    pub fn step(&mut self, now: Time, step: &Step, world: &World) -> Result<()> {
        let shaping = self.air.shaping();
        self.air.apply(&[&std::mem::take(&mut self.clearing), &step.links[..]].concat())?;
        if let (None, Some(shaping)) = (shaping, self.air.shaping()) {
            cli::print(format!("note: {shaping}"))?;
        }
        for &(node, event) in &step.nodes {
            match event {
                // Another container's daemon is out of reach. Its links go silent all the same.
                NodeEvent::Kill | NodeEvent::Restart if self.site.record.contained => {}
                NodeEvent::Restart if self.site.record.oracle => {}
                NodeEvent::Kill => {
                    self.air.switch_off(node)?;
                    self.site.daemon(node).inspect(|daemon| daemon.signal(Signal::SIGKILL));
                    self.remotes.remove(&node);
                    self.killed.insert(node);
                }
                NodeEvent::Restart => {
                    self.site.start_daemon(node)?.detach();
                    self.remotes.insert(node, Remote::new(self.site.files(node)?.socket()));
                    self.killed.remove(&node);
                }
                NodeEvent::Battery(level) => {
                    self.remotes.entry(node).and_modify(|remote| remote.set_battery(level));
                }
            }
        }
        // The user may stop a daemon by hand, and the scenario then goes on without it.
        self.remotes.retain(|&node, remote| {
            remote.update(now, self.tell_positions.then(|| world.motion(node))).is_ok()
        });
        Ok(())
    }

    /// Makes the links as they were, and starts the daemons that were killed.
    pub fn put_back(&mut self, world: &World) -> Result<()> {
        ensure!(!self.site.is_gone(), "the network was taken down");
        self.air.reset(&self.before)?;
        for node in
            std::mem::take(&mut self.killed).into_iter().filter(|_| !self.site.record.oracle)
        {
            let mut daemon = self.site.start_daemon(node)?;
            daemon.await_socket(&self.site.files(node)?.socket())?;
            daemon.detach();
        }
        // Left alone, a daemon would reckon on along its last course.
        for &node in self.remotes.keys().filter(|_| self.tell_positions) {
            let at_rest = Motion { velocity: [0.0; 3], range: None, ..world.motion(node) };
            if let Ok(mut daemon) = Client::connect(&self.site.files(node)?.socket()) {
                daemon.set_position(at_rest)?;
            }
        }
        Ok(())
    }
}
