//! What carries a medium's frames when the nodes share a channel.

use std::fmt::Debug;

use anyhow::Result;

use crate::energy::Usage;
use crate::lab::channel::{SensingChange, Tally};
use crate::lab::link::LinkChange;
use crate::lab::mobility::Point;
use crate::lab::node::NodeId;
use crate::lab::record::Lag;

/// Takes the frames that the nodes send to their ports of a [`Medium`](super::Medium), and writes
/// them to the ports of those who receive them. The bridge passes nothing meanwhile.
///
/// The lab's own is [`Radios`](super::Radios). A benchmark puts ns-3 in its place.
pub trait Carrier: Debug {
    /// Changes links.
    fn set_links(&mut self, changes: &[LinkChange]) -> Result<()>;

    /// Empties the queue of a node that has lost power.
    fn switch_off(&mut self, node: NodeId) -> Result<()>;

    /// Changes who is within the sensing range of whom.
    fn set_sensing(&mut self, changes: &[SensingChange]) -> Result<()>;

    /// Says where all nodes are, for a carrier on which distance decides who survives a collision.
    fn set_positions(&mut self, _positions: &[Point]) -> Result<()> {
        Ok(())
    }

    /// What has happened since the last call.
    fn take_reading(&mut self) -> Result<Reading>;
}

/// What happened on a channel in real time.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Reading {
    /// The channel's own counts.
    pub tally: Tally,
    /// The work of each node's radio.
    pub usage: Vec<Usage>,
    /// How far the channel fell behind the clock.
    pub lag: Lag,
    /// The frames that nodes sent faster than the channel could look at them.
    pub missed_frames: u64,
}
