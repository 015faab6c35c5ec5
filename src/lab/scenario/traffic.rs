//! A flow of test traffic, as a plan has it.

use std::net::Ipv4Addr;
use std::time::Duration;

use rand::RngExt;

use super::group::Group;
use crate::lab::limits;
use crate::lab::node::NodeId;
use crate::lab::seed::{Purpose, stream};
use crate::time::Time;

/// Traffic from one node to another, or to a group.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flow {
    /// The sender.
    pub from: NodeId,
    /// The receiver.
    pub to: Target,
    /// When it starts.
    pub start: Time,
    /// Nothing is sent from this time on.
    pub stop: Time,
    /// What is sent.
    pub traffic: Traffic,
}

/// Where a flow goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    /// To one node.
    Node(NodeId),
    /// To the members of a group. Only CBR does.
    Group(Group),
}

impl Target {
    /// The destination address of its packets.
    pub fn address(self) -> Ipv4Addr {
        match self {
            Target::Node(node) => node.address(),
            Target::Group(group) => group.0,
        }
    }

    /// The node, if it is one.
    pub fn node(self) -> Option<NodeId> {
        match self {
            Target::Node(node) => Some(node),
            Target::Group(_) => None,
        }
    }
}

/// What a flow sends. Sizes are bytes of payload.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Traffic {
    /// UDP at a constant rate.
    Cbr {
        /// Of each datagram.
        size: usize,
        /// Between datagrams.
        interval: Duration,
        /// Whether each leaves at a random time within its interval.
        dither: bool,
        /// The DSCP of its packets.
        dscp: u8,
    },
    /// One TCP connection, as fast as it goes.
    Tcp {
        /// How much to send. Without it, until the flow stops.
        bytes: Option<u64>,
    },
    /// UDP requests at a constant rate, each of which the receiver answers.
    Request {
        /// Of each request.
        size: usize,
        /// Of each response.
        response: usize,
        /// Between requests.
        interval: Duration,
    },
}

impl Flow {
    /// The payload of each of its datagrams, or of each response. TCP has none.
    pub fn size(&self, is_response: bool) -> usize {
        match self.traffic {
            Traffic::Request { response, .. } if is_response => response,
            Traffic::Cbr { size, .. } | Traffic::Request { size, .. } => size,
            Traffic::Tcp { .. } => 0,
        }
    }

    /// The DSCP of its packets.
    pub fn dscp(&self) -> u8 {
        if let Traffic::Cbr { dscp, .. } = self.traffic { dscp } else { 0 }
    }

    /// The times at which its datagrams or requests leave. TCP has none.
    pub fn departures(&self) -> impl Iterator<Item = Time> + Send + use<> {
        let Flow { from, to, start, stop, traffic } = *self;
        let (interval, dither) = match traffic {
            Traffic::Cbr { interval, dither, .. } => (Some(interval), dither),
            Traffic::Request { interval, .. } => (Some(interval), false),
            Traffic::Tcp { .. } => (None, false),
        };
        let to = to.node().map_or_else(|| to.address().to_bits() as usize, NodeId::index);
        let ends = (from.index() * limits::NODES).wrapping_add(to);
        let mut rng = stream(start.elapsed().as_nanos() as u64, Purpose::Dither, ends);
        std::iter::successors(interval.and(Some(start)), move |&slot| Some(slot + interval?))
            .map(move |slot| match interval {
                Some(interval) if dither => slot + interval.mul_f64(rng.random()),
                _ => slot,
            })
            .take_while(move |&time| time < stop)
    }
}
