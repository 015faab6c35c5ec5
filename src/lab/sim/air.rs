//! The virtual medium: who hears a frame, and when.

use std::time::Duration;

use rand::Rng;

use super::Frame;
use crate::ip::Family;
use crate::lab::lane::{Lane, happens};
use crate::lab::link::{Impairment, Link};
use crate::lab::node::NodeId;
use crate::time::Time;

/// What a frame takes over a link with no delay of its own.
pub const HOP_LATENCY: Duration = Duration::from_micros(100);

#[derive(Debug)]
pub(super) struct Air {
    /// For each sender, in the order of their hearers.
    lanes: Vec<Vec<(NodeId, Lane)>>,
    pub overhearing: bool,
    pub duplication: f64,
}

impl Air {
    pub fn new(nodes: usize) -> Air {
        Air {
            lanes: (0..nodes).map(|_| Vec::new()).collect(),
            overhearing: false,
            duplication: 0.0,
        }
    }

    pub fn set(&mut self, link: Link, impairment: Option<Impairment>) {
        let lanes = &mut self.lanes[link.from.index()];
        let place = lanes.binary_search_by_key(&link.to, |&(to, _)| to).unwrap_or_else(|place| {
            lanes.insert(place, (link.to, Lane::default()));
            place
        });
        match impairment {
            Some(impairment) => lanes[place].1.impairment = impairment,
            None => drop(lanes.remove(place)),
        }
    }

    pub fn has(&self, link: Link) -> bool {
        self.lanes[link.from.index()].iter().any(|&(to, _)| to == link.to)
    }

    pub fn transmit<A: Family>(
        &mut self,
        now: Time,
        frame: &Frame<A>,
        rng: &mut impl Rng,
        mut arrive: impl FnMut(Time, NodeId),
    ) {
        let (size, is_unicast) = (frame.size(), frame.to.is_some());
        let hears = |hearer| self.overhearing || frame.to.is_none_or(|to| to == hearer);
        for (hearer, lane) in self.lanes[frame.from.index()].iter_mut().filter(|it| hears(it.0)) {
            for _ in 0..=u8::from(happens(self.duplication, rng)) {
                if let Some(at) = lane.carry(now, size, is_unicast, rng) {
                    arrive(at + HOP_LATENCY, *hearer);
                }
            }
        }
    }
}
