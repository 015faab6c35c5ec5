//! Real daemons that a user can watch and act on.

use std::path::PathBuf;

use anyhow::Result;

use super::log::Log;
use super::{Capture, Namespace};
use crate::lab::link::LinkChange;
use crate::lab::node::NodeId;
use crate::lab::record::monitor::Monitor;
use crate::lab::world::{Step, World};
use crate::time::Time;

/// A network that follows a world: one made for the purpose, or the standing one.
pub(crate) trait Mesh {
    /// Brings up the `links` of the world's first step, and returns once the daemons are ready.
    fn start(&mut self, links: &[LinkChange], world: &World) -> Result<()>;

    fn namespace(&self, node: NodeId) -> Result<Namespace>;

    /// The control socket of a node, if the nodes run `manetd`.
    fn socket(&self, node: NodeId) -> Option<PathBuf>;

    /// Starts to listen to the medium.
    fn capture(&self) -> Result<Capture>;

    /// Carries out a step, and reports on the batteries, the channel and the daemons' events. A node
    /// whose battery is empty dies in the `world`.
    fn step(&mut self, now: Time, step: &Step, world: &mut World, log: &Log<Monitor>)
    -> Result<()>;

    /// Undoes what must not outlast the view.
    fn finish(&mut self, _world: &World) -> Result<()> {
        Ok(())
    }
}
