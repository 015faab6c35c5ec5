//! The router's timers.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::ip::Family;
use crate::router::collections::hash::{self, HashMap};
use crate::router::model::{Neighbor, StreamId};
use crate::time::Time;

/// This many outdated deadlines may stay in the heap before it is rebuilt.
const SLACK: usize = 16;

/// Something to look at again. A timer may fire early, so its rule checks the time and sets it
/// again. Timers that are due at the same time fire in the order of these variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Timer<A: Family> {
    Route(A::Net),
    Ack(Neighbor<A>),
    Link(Neighbor<A>),
    Repair(A::Net),
    HandBack(A::Net),
    Discovery(A),
    /// RREQ_RATELIMIT has room for a request that waits.
    Requests,
    Claim,
    Stream(StreamId<A>),
    Gateways,
    JoinRequests,
    Buffer,
    /// The next packet of a backlog may leave.
    Pace(A),
    Errors,
    Broadcasts,
    Hello,
    Directory,
    /// A flooded multicast packet has waited out its jitter.
    GroupFloods,
}

/// At most one deadline for each timer, in order.
#[derive(Debug)]
pub struct Timers<A: Family> {
    by_timer: HashMap<Timer<A>, Time>,
    /// This heap also holds the old deadlines of timers that were brought forward, but never on top.
    in_order: BinaryHeap<Reverse<(Time, Timer<A>)>>,
    /// The time on top, which is asked for after every event.
    next: Option<Time>,
}

impl<A: Family> Timers<A> {
    pub fn new(seed: u64) -> Timers<A> {
        Timers { by_timer: hash::seeded(seed), in_order: BinaryHeap::new(), next: None }
    }

    /// Makes `timer` fire at `at` or before.
    pub fn arm(&mut self, timer: Timer<A>, at: Time) {
        if self.by_timer.get(&timer).is_some_and(|&armed| armed <= at) {
            return;
        }
        self.by_timer.insert(timer, at);
        self.in_order.push(Reverse((at, timer)));
        self.next = Some(self.next.map_or(at, |next| next.min(at)));
        if self.in_order.len() > 2 * self.by_timer.len() + SLACK {
            self.in_order.clear();
            self.in_order.extend(self.by_timer.iter().map(|(&timer, &at)| Reverse((at, timer))));
        }
    }

    pub fn next(&self) -> Option<Time> {
        self.next
    }

    pub fn pop_due(&mut self, now: Time) -> Option<Timer<A>> {
        self.next.filter(|&at| at <= now)?;
        let Reverse((_, due)) = self.in_order.pop()?;
        self.by_timer.remove(&due);
        while let Some(Reverse((at, timer))) = self.in_order.peek()
            && self.by_timer.get(timer) != Some(at)
        {
            self.in_order.pop();
        }
        self.next = self.in_order.peek().map(|&Reverse((at, _))| at);
        Some(due)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn each_timer_fires_once_at_the_earliest_time_that_it_was_given(
            steps in vec((0..4_u32, 0..200_u32, prop::bool::weighted(0.1)), 0..400),
        ) {
            let (mut timers, mut expected) = (Timers::<std::net::Ipv4Addr>::new(1), BTreeMap::new());
            for (step, (node, at, pops)) in (0..).zip(steps) {
                let timer = Timer::Discovery(node.into());
                let at = Time::from_secs_f64(f64::from(at + 4000 - 10 * step));
                timers.arm(timer, at);
                expected.entry(timer).and_modify(|due: &mut Time| *due = at.min(*due)).or_insert(at);
                let (due, first) = expected.iter().map(|(&timer, &at)| (at, timer)).min().unwrap();
                prop_assert_eq!(timers.next(), Some(due));
                prop_assert!(timers.in_order.len() <= 8 + SLACK);
                if pops {
                    prop_assert_eq!(timers.pop_due(due), Some(first));
                    expected.remove(&first);
                }
            }
        }
    }
}
