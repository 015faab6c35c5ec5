//! The router's timers.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::Neighbor;
use super::group::StreamId;
use crate::time::Time;

/// Something to look at again. A timer may fire early: its rule checks, and sets it anew.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Timer {
    Route(Ipv4Net),
    Receipt(Neighbor),
    Link(Neighbor),
    Mend(Ipv4Addr),
    HandBack(Ipv4Addr),
    Discovery(Ipv4Addr),
    Stream(StreamId),
    Gateways,
    Calls,
    Buffer,
    Errors,
    Broadcasts,
    Hello,
}

/// At most one deadline for each timer, in order.
#[derive(Debug, Default)]
pub(super) struct Deadlines {
    by_timer: BTreeMap<Timer, Time>,
    in_order: BTreeSet<(Time, Timer)>,
}

impl Deadlines {
    /// Makes `timer` fire at `at` or before.
    pub fn arm(&mut self, timer: Timer, at: Time) {
        if self.by_timer.get(&timer).is_some_and(|&armed| armed <= at) {
            return;
        }
        if let Some(later) = self.by_timer.insert(timer, at) {
            self.in_order.remove(&(later, timer));
        }
        self.in_order.insert((at, timer));
    }

    pub fn next(&self) -> Option<Time> {
        self.in_order.first().map(|&(at, _)| at)
    }

    pub fn pop_due(&mut self, now: Time) -> Option<Timer> {
        self.next().filter(|&at| at <= now)?;
        let (_, timer) = self.in_order.pop_first()?;
        self.by_timer.remove(&timer);
        Some(timer)
    }
}
