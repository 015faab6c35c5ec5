//! What happens in a router, for someone who watches it.

use crate::ip::{Address, Version};
use derive_where::derive_where;

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr};

use serde::{Deserialize, Serialize};

/// One event. This is also the JSON of `manetctl monitor`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
#[serde(tag = "event", rename_all = "snake_case")]
#[allow(missing_docs, reason = "the fields' names say it")]
#[non_exhaustive]
pub enum Event<A: Address = Ipv4Addr> {
    /// A destination has a route, or a new next hop.
    Route { destination: A::Net, next_hop: A },
    /// Its route broke or expired.
    RouteGone { destination: A::Net },
    /// A node is heard that was not known.
    Neighbor { neighbor: A },
    /// A link has broken.
    LinkLost { neighbor: A, blacklisted: bool },
    /// A route discovery has begun.
    Search { destination: A },
    /// A local repair has begun.
    Repair { destination: A },
    /// A route discovery has failed.
    SearchFailed { destination: A },
    /// A prefix outside the mesh has another gateway, or none.
    Gateway { prefix: A::Net, gateway: Option<A> },
    /// The monitor was too slow, and missed this many events.
    Missed { count: u64 },
}

impl<A: Address> Event<A> {
    /// The same event with addresses that may be of either version.
    pub fn widened(self) -> Event<IpAddr> {
        match self {
            Event::Route { destination, next_hop } => {
                Event::Route { destination: destination.into(), next_hop: next_hop.to_ip() }
            }
            Event::RouteGone { destination } => {
                Event::RouteGone { destination: destination.into() }
            }
            Event::Neighbor { neighbor } => Event::Neighbor { neighbor: neighbor.to_ip() },
            Event::LinkLost { neighbor, blacklisted } => {
                Event::LinkLost { neighbor: neighbor.to_ip(), blacklisted }
            }
            Event::Search { destination } => Event::Search { destination: destination.to_ip() },
            Event::Repair { destination } => Event::Repair { destination: destination.to_ip() },
            Event::SearchFailed { destination } => {
                Event::SearchFailed { destination: destination.to_ip() }
            }
            Event::Gateway { prefix, gateway } => {
                Event::Gateway { prefix: prefix.into(), gateway: gateway.map(A::to_ip) }
            }
            Event::Missed { count } => Event::Missed { count },
        }
    }

    /// The version of IP that it is about, if any.
    pub fn version(&self) -> Option<Version> {
        match self.clone().widened() {
            Event::Route { destination: it, .. }
            | Event::RouteGone { destination: it }
            | Event::Gateway { prefix: it, .. } => Some(Version::of(it.addr())),
            Event::Neighbor { neighbor: it }
            | Event::LinkLost { neighbor: it, .. }
            | Event::Search { destination: it }
            | Event::Repair { destination: it }
            | Event::SearchFailed { destination: it } => Some(Version::of(it)),
            Event::Missed { .. } => None,
        }
    }
}

/// The events that wait to be polled. Nothing is kept unless somebody watches.
#[derive_where(Default)]
#[derive(Debug)]
pub struct EventQueue<A: Address>(Option<VecDeque<Event<A>>>);

impl<A: Address> EventQueue<A> {
    pub fn set_enabled(&mut self, on: bool) {
        self.0 = on.then(|| self.0.take().unwrap_or_default());
    }

    pub fn push(&mut self, event: impl FnOnce() -> Event<A>) {
        if let Some(queue) = &mut self.0 {
            queue.push_back(event());
        }
    }

    pub fn pop(&mut self) -> Option<Event<A>> {
        self.0.as_mut()?.pop_front()
    }
}
