//! The virtual medium: who hears a frame, and when.

use std::collections::VecDeque;
use std::time::Duration;

use rand::{Rng, RngExt};

use super::Frame;
use crate::lab::link::{Impairment, Link};
use crate::lab::net::QUEUE_FRAMES;
use crate::lab::node::NodeId;
use crate::time::Time;

/// What a frame takes over a link with no delay of its own.
pub const HOP_LATENCY: Duration = Duration::from_micros(100);

#[derive(Debug)]
struct Wire {
    to: NodeId,
    impairment: Impairment,
    /// When each queued frame will have left.
    backlog: VecDeque<Time>,
}

#[derive(Debug)]
pub(super) struct Air {
    /// For each sender, in the order of their hearers.
    wires: Vec<Vec<Wire>>,
    pub overhearing: bool,
    pub duplication: f64,
}

impl Air {
    pub fn new(nodes: usize) -> Air {
        Air {
            wires: (0..nodes).map(|_| Vec::new()).collect(),
            overhearing: false,
            duplication: 0.0,
        }
    }

    pub fn set(&mut self, link: Link, impairment: Option<Impairment>) {
        let wires = &mut self.wires[link.from.index()];
        match (wires.binary_search_by_key(&link.to, |wire| wire.to), impairment) {
            (Ok(place), Some(impairment)) => wires[place].impairment = impairment,
            (Ok(place), None) => drop(wires.remove(place)),
            (Err(place), Some(impairment)) => {
                wires.insert(place, Wire { to: link.to, impairment, backlog: VecDeque::new() });
            }
            (Err(_), None) => {}
        }
    }

    pub fn has(&self, link: Link) -> bool {
        self.wires[link.from.index()].iter().any(|wire| wire.to == link.to)
    }

    pub fn transmit(
        &mut self,
        now: Time,
        frame: &Frame,
        rng: &mut impl Rng,
        mut arrive: impl FnMut(Time, NodeId),
    ) {
        let hears = |wire: &&mut Wire| self.overhearing || frame.to.is_none_or(|to| to == wire.to);
        for wire in self.wires[frame.from.index()].iter_mut().filter(hears) {
            for _ in 0..=u8::from(happens(self.duplication, rng)) {
                if let Some(at) = wire.carry(now, frame, rng) {
                    arrive(at, wire.to);
                }
            }
        }
    }
}

fn happens(chance: f64, rng: &mut impl Rng) -> bool {
    chance > 0.0 && rng.random::<f64>() < chance
}

impl Wire {
    /// When the frame arrives, unless it is lost.
    fn carry(&mut self, now: Time, frame: &Frame, rng: &mut impl Rng) -> Option<Time> {
        let Impairment { delay, jitter, loss, rate, largest_unicast } = self.impairment;
        let is_too_large =
            frame.to.and(largest_unicast).is_some_and(|most| frame.size() > most.into());
        if is_too_large || happens(loss, rng) {
            return None;
        }
        let mut left = now;
        if let Some(rate) = rate {
            self.backlog.drain(..self.backlog.partition_point(|&left| left <= now));
            if self.backlog.len() >= QUEUE_FRAMES {
                return None;
            }
            let sending = Duration::from_secs_f64(frame.size() as f64 * 8.0 / rate.max(1) as f64);
            left = *self.backlog.back().unwrap_or(&now) + sending;
            self.backlog.push_back(left);
        }
        let spread =
            if jitter.is_zero() { jitter } else { jitter.mul_f64(rng.random_range(0.0..=2.0)) };
        Some(left + HOP_LATENCY + (delay + spread).saturating_sub(jitter))
    }
}
