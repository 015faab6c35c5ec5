//! What a command's changes of links act on: the bridge or the channel, and the oracle's routes.

use std::collections::BTreeSet;

use anyhow::Result;

use super::channel::{Connection, Status};
use super::site::Site;
use crate::lab::link::{Impairment, Link, LinkChange};
use crate::lab::net::oracle::OracleRoutes;
use crate::lab::net::{Capture, Medium, Shaping};
use crate::lab::node::NodeId;
use crate::lab::oracle::Oracle;

/// The links of the standing network.
pub struct Air {
    medium: Medium,
    /// Without one, the bridge carries the frames.
    channel: Option<Connection>,
    oracle: Option<OracleRoutes>,
}

impl Air {
    /// Takes over the links as they stand.
    pub fn open(site: &Site) -> Result<Air> {
        let channel = site.record.channel.map(|_| Connection::open()).transpose()?;
        let mut air = Air { medium: site.medium()?, channel, oracle: None };
        if site.record.oracle {
            // The routes follow from the links alone, so this oracle knows those of the last.
            let mut oracle = Oracle::new(site.record.nodes, site.nodes());
            oracle.apply(&Vec::from_iter(air.links()?.into_iter().map(perfect)));
            let nodes = site.nodes().map(|node| site.namespace(node));
            air.oracle = Some(OracleRoutes::open(oracle, &nodes.collect::<Result<Vec<_>>>()?)?);
        }
        Ok(air)
    }

    /// The links that are up, apart from those in a delay line.
    pub fn links(&mut self) -> Result<BTreeSet<Link>> {
        let status = self.channel_status()?;
        Ok(status.map_or_else(|| self.medium.bridged_links().collect(), |status| status.links))
    }

    pub fn channel_status(&mut self) -> Result<Option<Status>> {
        self.channel.as_mut().map(Connection::status).transpose()
    }

    /// Starts to listen to every frame.
    pub fn capture(&self) -> Result<Capture> {
        Capture::open(&self.medium)
    }

    /// What holds frames back on the bridge, once a link has needed it.
    pub fn shaping(&self) -> Option<Shaping> {
        self.medium.shaping()
    }

    /// Changes links. Of several changes to one link, the last counts.
    pub fn apply(&mut self, changes: &[LinkChange]) -> Result<()> {
        match &mut self.channel {
            Some(channel) => channel.set_links(changes)?,
            None => self.medium.apply(changes)?,
        }
        self.oracle.as_mut().map_or(Ok(()), |oracle| oracle.apply(changes))
    }

    /// Makes `links` perfect, and silences every other.
    pub fn reset(&mut self, links: &BTreeSet<Link>) -> Result<()> {
        let mut old = self.links()?;
        if self.channel.is_none() {
            self.medium.reset(links)?;
        }
        old.extend(self.oracle.iter().flat_map(OracleRoutes::links));
        let gone = old.difference(links).map(|&link| (link, None));
        self.apply(&Vec::from_iter(gone.chain(links.iter().copied().map(perfect))))
    }

    /// Drops what the radio of a node that has lost power still holds.
    pub fn switch_off(&mut self, node: NodeId) -> Result<()> {
        self.channel.as_mut().map_or(Ok(()), |channel| channel.switch_off(node))
    }
}

/// The change that brings a link up with no impairment.
pub fn perfect(link: Link) -> LinkChange {
    (link, Some(Impairment::default()))
}
