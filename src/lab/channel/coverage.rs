//! Whom each radio's transmissions reach.

use std::sync::Arc;

use super::parameters::Sensing;
use crate::lab::link::{Impairment, Link, LinkChange};
use crate::lab::node::NodeId;

/// A node comes within the sensing range of a sender (`true`), or leaves it.
pub type SensingChange = (Link, bool);

/// A node that a transmission reaches.
#[derive(Clone, Copy, Debug)]
pub(super) struct Listener {
    pub node: NodeId,
    /// Which of the [`Footprint`]'s impairments its link has, unless it only senses the sender.
    impairment: Option<u16>,
}

impl Listener {
    pub fn hears(self) -> bool {
        self.impairment.is_some()
    }
}

/// All that one sender reaches, in the order of the nodes. Every frame walks through it twice, so
/// it is kept small: links that are alike share their impairment.
#[derive(Debug, Default)]
pub(super) struct Footprint {
    pub listeners: Vec<Listener>,
    impairments: Vec<Impairment>,
}

impl Footprint {
    /// The link to a listener, or `None` if it only senses the sender.
    pub fn link(&self, listener: Listener) -> Option<&Impairment> {
        self.impairments.get(usize::from(listener.impairment?))
    }

    fn push(&mut self, node: NodeId, link: Option<&Impairment>) {
        if link.is_some() && link != self.impairments.last() {
            self.impairments.extend(link);
        }
        let impairment = link.map(|_| (self.impairments.len() - 1) as u16);
        self.listeners.push(Listener { node, impairment });
    }
}

#[derive(Debug)]
pub(super) struct Coverage {
    /// How many links away a sender is still sensed.
    hops: u8,
    /// For each sender, the nodes that hear it, in order.
    links: Vec<Vec<(NodeId, Impairment)>>,
    /// For each sender, the nodes within the sensing range, in order.
    in_range: Vec<Vec<NodeId>>,
    /// What follows from those. It is worked out when a sender first transmits after a change.
    footprints: Vec<Option<Arc<Footprint>>>,
}

impl Coverage {
    pub fn new(nodes: usize, sensing: Sensing) -> Coverage {
        Coverage {
            hops: if let Sensing::Hops(hops) = sensing { hops } else { 1 },
            links: vec![Vec::new(); nodes],
            in_range: vec![Vec::new(); nodes],
            footprints: vec![None; nodes],
        }
    }

    pub fn set_link(&mut self, (Link { from, to }, state): LinkChange) {
        let links = &mut self.links[from.index()];
        match (links.binary_search_by_key(&to, |&(node, _)| node), state) {
            (Ok(place), Some(impairment)) => links[place].1 = impairment,
            (Ok(place), None) => drop(links.remove(place)),
            (Err(place), Some(impairment)) => links.insert(place, (to, impairment)),
            (Err(_), None) => {}
        }
        match self.hops {
            1 => self.footprints[from.index()] = None,
            _ => self.footprints.fill(None),
        }
    }

    pub fn has_link(&self, Link { from, to }: Link) -> bool {
        self.links[from.index()].iter().any(|&(node, _)| node == to)
    }

    pub fn set_sensing(&mut self, (Link { from, to }, is_sensed): SensingChange) {
        let in_range = &mut self.in_range[from.index()];
        match (in_range.binary_search(&to), is_sensed) {
            (Ok(place), false) => drop(in_range.remove(place)),
            (Err(place), true) => in_range.insert(place, to),
            _ => {}
        }
        self.footprints[from.index()] = None;
    }

    /// The reach of a transmission that starts now. Later changes do not affect it.
    pub fn footprint(&mut self, sender: NodeId) -> Arc<Footprint> {
        let known = self.footprints[sender.index()].take();
        let footprint = known.unwrap_or_else(|| Arc::new(self.work_out(sender)));
        self.footprints[sender.index()].insert(footprint).clone()
    }

    fn work_out(&self, sender: NodeId) -> Footprint {
        let mut reached = vec![sender];
        for _ in 0..self.hops {
            let next = reached.iter().flat_map(|node| &self.links[node.index()]);
            let next = next.map(|&(node, _)| node).collect();
            reached = union(reached, next);
        }
        let mut links = self.links[sender.index()].iter().peekable();
        let mut footprint = Footprint::default();
        for node in union(reached, self.in_range[sender.index()].clone()) {
            let link = links.next_if(|&&(hearer, _)| hearer == node);
            if node != sender {
                footprint.push(node, link.map(|(_, impairment)| impairment));
            }
        }
        footprint
    }
}

/// The stable sort merges lists that are already in order in linear time.
fn union(mut some: Vec<NodeId>, others: Vec<NodeId>) -> Vec<NodeId> {
    some.extend(others);
    some.sort();
    some.dedup();
    some
}
