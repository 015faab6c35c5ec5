//! The network and the daemons of one run.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use super::air::{Air, StartCarrier};
use super::fleet::Fleet;
use crate::ip::Version;
use crate::lab::experiment::Job;
use crate::lab::link::LinkChange;
use crate::lab::net::clock::Clock;
use crate::lab::net::log::Log;
use crate::lab::net::mesh::Mesh;
use crate::lab::net::{Capture, Carrier, Namespace, Network, RadioSetup, Radios, Wiring};
use crate::lab::node::NodeId;
use crate::lab::record::monitor::Monitor;
use crate::lab::scenario::Contender;
use crate::lab::world::{Step, TICK, World};
use crate::time::Time;

/// All that the steps of a job's world act on. It vanishes when it is dropped.
pub struct Stage<'a> {
    job: &'a Job<'a>,
    pub(super) air: Air,
    pub(super) fleet: Fleet,
    settle: Duration,
}

/// Starts the lab's own 802.11 channel.
pub fn own_radios(network: &Network, setup: RadioSetup) -> Result<Box<dyn Carrier>> {
    Ok(Box::new(Radios::start(network.medium.namespace(), setup)?))
}

impl<'a> Stage<'a> {
    /// Builds the network, with no link up and no daemon running.
    pub fn new(job: &'a Job<'a>, start_carrier: StartCarrier) -> Result<Stage<'a>> {
        let plan = job.plan;
        let program = plan.program(job.protocol)?;
        let ipv6 = plan.family == Version::V6 || matches!(program, Some(Contender::Daemon(_)));
        let wiring = Wiring { ipv6, ..Wiring::of(plan) };
        let network = Network::new(wiring)?;
        if plan.family == Version::V6 {
            network.use_ipv6(false)?;
        }
        let fleet = Fleet::new(job, program.clone(), &network)?;
        let mut air = Air::new(network, plan, fleet.sockets(), start_carrier)?;
        if program.is_none() {
            air.use_oracle(plan, wiring)?;
        }
        let settle = program.map_or(Duration::ZERO, |program| plan.settle_for(&program));
        Ok(Stage { job, air, fleet, settle })
    }

    /// Brings up the `links` of the world's first step, and starts the daemons.
    pub(super) fn launch(&mut self, links: &[LinkChange], world: &World) -> Result<()> {
        self.air.apply(links, world)?;
        self.fleet.start(self.job)
    }

    /// Lets the daemons settle. What that cost is not measured.
    pub(super) fn settle(&mut self) -> Result<()> {
        self.idle(self.settle)?;
        self.fleet.start_metering()?;
        self.air.skip()
    }

    /// Lets the daemons run in a world that stands still.
    pub(super) fn idle(&mut self, span: Duration) -> Result<()> {
        let (clock, end) = (Clock::start(), Time::ZERO + span);
        while clock.now() < end {
            clock.sleep_until(end.min(clock.now() + TICK));
            self.job.progress.reach(Time::ZERO)?;
            self.fleet.check()?;
        }
        Ok(())
    }
}

impl Mesh for Stage<'_> {
    fn start(&mut self, links: &[LinkChange], world: &World) -> Result<()> {
        self.launch(links, world).and_then(|()| self.settle())
    }

    fn namespace(&self, node: NodeId) -> Result<Namespace> {
        Ok(self.air.network.node(node).clone())
    }

    fn socket(&self, node: NodeId) -> Option<PathBuf> {
        self.fleet.socket(node)
    }

    fn capture(&self) -> Result<Capture> {
        Capture::open(&self.air.network.medium)
    }

    fn step(
        &mut self,
        now: Time,
        step: &Step,
        world: &mut World,
        log: &Log<Monitor>,
    ) -> Result<()> {
        let log: &Log = log;
        self.air.apply(&step.links, world)?;
        log.observer().lateness(self.air.take_lag());
        self.fleet.step(now, &step.nodes, world, &mut self.air, log)
    }
}
