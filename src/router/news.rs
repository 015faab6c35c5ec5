//! What happens in a router, for someone who watches it.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

/// One event. This is also the JSON of `manetctl monitor`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[allow(missing_docs, reason = "the fields' names say it")]
#[non_exhaustive]
pub enum News {
    /// A destination has a route, or a new next hop.
    Route { destination: Ipv4Net, next_hop: Ipv4Addr },
    /// Its route broke or expired.
    RouteGone { destination: Ipv4Net },
    /// A node is heard that was not known.
    Neighbor { neighbor: Ipv4Addr },
    /// A link was given up.
    LinkLost { neighbor: Ipv4Addr, blacklisted: bool },
    /// A search for a route has begun.
    Search { destination: Ipv4Addr },
    /// A local repair has begun.
    Repair { destination: Ipv4Addr },
    /// A search has found nothing.
    SearchFailed { destination: Ipv4Addr },
    /// A prefix outside the mesh has another gateway, or none.
    Gateway { prefix: Ipv4Net, gateway: Option<Ipv4Addr> },
    /// The watcher was too slow for so many events.
    Missed { count: u64 },
}

/// The events that wait to be polled. Nothing is kept unless somebody watches.
#[derive(Debug, Default)]
pub(super) struct Feed(Option<VecDeque<News>>);

impl Feed {
    pub fn switch(&mut self, on: bool) {
        self.0 = on.then(|| self.0.take().unwrap_or_default());
    }

    pub fn tell(&mut self, news: impl FnOnce() -> News) {
        if let Some(queue) = &mut self.0 {
            queue.push_back(news());
        }
    }

    pub fn pop(&mut self) -> Option<News> {
        self.0.as_mut()?.pop_front()
    }
}
