//! What a run's changes of links act on: the bridge or a channel, and the oracle's routes.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;

use crate::energy::Usage;
use crate::lab::link::LinkChange;
use crate::lab::net::log::Log;
use crate::lab::net::oracle::OracleRoutes;
use crate::lab::net::{Carrier, Network, RadioSetup, Wiring};
use crate::lab::node::NodeId;
use crate::lab::oracle::Oracle;
use crate::lab::scenario::Plan;
use crate::lab::world::World;
use crate::time::Time;

/// Starts what carries the frames of a plan that has a channel.
pub type StartCarrier<'a> = &'a dyn Fn(&Network, RadioSetup) -> Result<Box<dyn Carrier>>;

/// The network of a run, with all that follows its links.
pub struct Air {
    /// Without one, the network's bridge carries the frames.
    carrier: Option<Box<dyn Carrier>>,
    oracle: Option<OracleRoutes>,
    pub network: Network,
}

impl Air {
    /// Puts the plan's channel on `network`, given the control socket of each node.
    pub fn new(
        network: Network,
        plan: &Plan,
        sockets: Vec<PathBuf>,
        start: StartCarrier,
    ) -> Result<Air> {
        let carrier = RadioSetup::of(plan, sockets).map(|setup| start(&network, setup));
        Ok(Air { carrier: carrier.transpose()?, oracle: None, network })
    }

    /// Lets the oracle route. Call it before any link is up.
    pub fn use_oracle(&mut self, plan: &Plan, wiring: Wiring) -> Result<()> {
        let nodes = self.network.nodes().map(|node| self.network.node(node).clone());
        let nodes: Vec<_> = nodes.collect();
        nodes.iter().try_for_each(|inside| OracleRoutes::prepare(wiring, inside))?;
        self.oracle = Some(OracleRoutes::open(Oracle::of(plan), &nodes)?);
        Ok(())
    }

    /// Carries out the `changes` that `world` has just made.
    pub fn apply(&mut self, changes: &[LinkChange], world: &World) -> Result<()> {
        match &mut self.carrier {
            Some(carrier) => {
                carrier.set_links(changes)?;
                carrier.set_sensing(world.sensing_changes())?;
                carrier.set_positions(&world.radio_positions().collect::<Vec<_>>())?;
            }
            None => self.network.medium.apply(changes)?,
        }
        self.oracle.as_mut().map_or(Ok(()), |oracle| oracle.apply(changes))
    }

    /// Drops what the radio of a node that has lost power still holds.
    pub fn switch_off(&mut self, node: NodeId) -> Result<()> {
        self.carrier.as_mut().map_or(Ok(()), |carrier| carrier.switch_off(node))
    }

    /// Forgets the airtime and the lag so far.
    pub fn skip(&mut self) -> Result<()> {
        self.take_lag();
        self.carrier.as_mut().map_or(Ok(()), |carrier| carrier.take_reading().map(drop))
    }

    /// The most by which the bridge's delay line has held a frame too long, since the last call.
    pub fn take_lag(&self) -> Duration {
        self.network.medium.take_lag()
    }

    /// Records what the channel has counted since the last call, and returns each radio's work.
    pub fn read(&mut self, now: Time, log: &Log) -> Result<Vec<Usage>> {
        let Some(carrier) = &mut self.carrier else { return Ok(Vec::new()) };
        let reading = carrier.take_reading()?;
        let mut observer = log.observer();
        observer.channel(now, &reading.tally);
        observer.channel_lag(reading.lag);
        observer.missed_frames(reading.missed_frames);
        Ok(reading.usage)
    }
}
