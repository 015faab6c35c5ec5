//! The nodes in range. [`Link`] is what is known of one; `watch` decides when it is dead.

mod arrivals;
mod asks;
mod gauge;
mod link;
mod watch;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

pub(super) use asks::{Ask, Unacked};
pub(super) use link::{Ban, Link};
pub(super) use watch::Duty;

use super::{InterfaceId, Neighbor};
use crate::time::Time;

#[derive(Debug)]
pub(super) struct Neighbors {
    links: BTreeMap<Neighbor, Link>,
    capacity: usize,
}

impl Neighbors {
    pub fn new(capacity: usize) -> Neighbors {
        Neighbors { links: BTreeMap::new(), capacity }
    }

    pub fn get(&self, neighbor: Neighbor) -> Option<&Link> {
        self.links.get(&neighbor)
    }

    pub fn get_mut(&mut self, neighbor: Neighbor) -> Option<&mut Link> {
        self.links.get_mut(&neighbor)
    }

    /// Starts to keep a neighbour, if it is new and there is room. Says whether it did.
    pub fn add(&mut self, now: Time, neighbor: Neighbor) -> bool {
        let is_added = self.links.len() < self.capacity && !self.links.contains_key(&neighbor);
        if is_added {
            self.links.insert(neighbor, Link::new(now));
        }
        is_added
    }

    /// Lifts all bans of one kind.
    pub fn pardon(&mut self, ban: Ban) {
        self.links.values_mut().for_each(|link| link.pardon(ban));
    }

    pub fn forget(&mut self, neighbor: Neighbor) {
        self.links.remove(&neighbor);
    }

    pub fn iter(&self) -> impl Iterator<Item = (Neighbor, &Link)> {
        self.links.iter().map(|(&neighbor, link)| (neighbor, link))
    }

    /// The neighbour with this address, on the working link where it was last heard.
    pub fn find(&self, now: Time, address: Ipv4Addr) -> Option<(Neighbor, &Link)> {
        let on = |interface| Neighbor { address, interface: InterfaceId(interface) };
        (self.links.range(on(0)..=on(u8::MAX)))
            .filter(|(_, link)| !link.is_down() && link.ban(now).is_none())
            .min_by_key(|(_, link)| link.silence(now))
            .map(|(&neighbor, link)| (neighbor, link))
    }
}
