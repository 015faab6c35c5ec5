//! The links over which a multicast flow spreads, for the map.
//!
//! A multicast frame names no next hop. A link counts as in use if a relay or a member first heard
//! a datagram over it.

use std::collections::BTreeMap;

use super::Frame;
use super::stamp::Stamp;
use super::topology::Topology;
use crate::lab::link::Link;
use crate::lab::node::NodeId;

/// For each flow and node, the newest datagram that it heard and from whom.
#[derive(Default)]
pub(super) struct Spread(BTreeMap<(usize, NodeId), (u32, NodeId)>);

impl Spread {
    /// Notes a frame with a datagram from `source`, and returns the links that it shows to be in use.
    pub fn follow(
        &mut self,
        (stamp, source): (Stamp, NodeId),
        frame: Frame,
        topology: &Topology,
        mut is_member: impl FnMut(NodeId) -> bool,
    ) -> Vec<Link> {
        let mut used = Vec::from_iter(self.origin(stamp, frame.from));
        for link in topology.links_from(frame.from).filter(|link| link.to != source) {
            let is_addressed = frame.to.is_none_or(|to| to == link.to);
            let is_new = is_addressed && self.hears(stamp, link);
            used.extend((is_new && is_member(link.to)).then_some(link));
        }
        used
    }

    /// Notes a datagram that crossed `link`, and says whether it was new there.
    fn hears(&mut self, stamp: Stamp, link: Link) -> bool {
        let key = (stamp.flow, link.to);
        let is_new = self.0.get(&key).is_none_or(|&(newest, _)| stamp.number > newest);
        if is_new {
            self.0.insert(key, (stamp.number, link.from));
        }
        is_new
    }

    /// The link that brought a datagram to `relay`.
    fn origin(&self, stamp: Stamp, relay: NodeId) -> Option<Link> {
        let &(number, from) = self.0.get(&(stamp.flow, relay))?;
        (number == stamp.number).then_some(Link { from, to: relay })
    }
}
