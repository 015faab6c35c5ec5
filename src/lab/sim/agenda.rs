//! The events to come, in the order of their times and then of their making.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use derive_where::derive_where;

use super::Frame;
use crate::energy::Usage;
use crate::ip::Family;
use crate::lab::node::NodeId;
use crate::time::Time;

/// What a node is given.
#[derive(Debug)]
pub(super) enum Input<A: Family> {
    /// It wakes for its timers.
    Wake,
    Frame(Frame<A>),
    /// Its radio could not deliver a frame to this neighbour.
    LinkFailure(NodeId),
    /// Its radio has done work.
    Work(Box<Usage>),
}

/// The time of an event, and the number of events that were made before it.
type Rank = (Time, u64);

#[derive(Debug)]
struct Arrival<A: Family> {
    rank: Rank,
    node: NodeId,
    input: Input<A>,
}

impl<A: Family> Ord for Arrival<A> {
    fn cmp(&self, other: &Arrival<A>) -> Ordering {
        self.rank.cmp(&other.rank)
    }
}

impl<A: Family> PartialOrd for Arrival<A> {
    fn partial_cmp(&self, other: &Arrival<A>) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<A: Family> PartialEq for Arrival<A> {
    fn eq(&self, other: &Arrival<A>) -> bool {
        self.rank == other.rank
    }
}

impl<A: Family> Eq for Arrival<A> {}

/// Every node has a wake-up pending, while only a few frames are under way at a time. The two are
/// kept apart, so that a frame does not pay for the size of the network.
#[derive_where(Default)]
#[derive(Debug)]
pub(super) struct Agenda<A: Family> {
    wakes: BinaryHeap<Reverse<(Rank, NodeId)>>,
    arrivals: BinaryHeap<Reverse<Arrival<A>>>,
    scheduled: u64,
}

impl<A: Family> Agenda<A> {
    pub fn schedule(&mut self, at: Time, node: NodeId, input: Input<A>) {
        self.scheduled += 1;
        let rank = (at, self.scheduled);
        match input {
            Input::Wake => self.wakes.push(Reverse((rank, node))),
            input => self.arrivals.push(Reverse(Arrival { rank, node, input })),
        }
    }

    pub fn next_time(&self) -> Option<Time> {
        self.next_rank().map(|(at, _)| at)
    }

    /// Takes the next event, if it is due by `until`.
    pub fn pop(&mut self, until: Time) -> Option<(Time, NodeId, Input<A>)> {
        let rank @ (at, _) = self.next_rank().filter(|&(at, _)| at <= until)?;
        if self.arrivals.peek().is_some_and(|Reverse(next)| next.rank == rank) {
            return self.arrivals.pop().map(|Reverse(next)| (at, next.node, next.input));
        }
        self.wakes.pop().map(|Reverse((_, node))| (at, node, Input::Wake))
    }

    fn next_rank(&self) -> Option<Rank> {
        let wake = self.wakes.peek().map(|&Reverse((rank, _))| rank);
        match (wake, self.arrivals.peek().map(|Reverse(next)| next.rank)) {
            (Some(wake), Some(arrival)) => Some(wake.min(arrival)),
            (wake, arrival) => wake.or(arrival),
        }
    }
}
