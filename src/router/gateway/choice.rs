//! The gateways that have announced themselves, and the one chosen for each prefix.
//!
//! Packets carry no mark of their gateway, so every relay chooses anew. Each takes the nearest, and
//! a next hop is nearer still to the same gateway or to another. So the choices form no loop.

use std::collections::BTreeMap;

use crate::ip::{Address, Family, Network};
use crate::router::model::{Exit, Path};
use crate::time::Time;
use crate::wire::{Rank, SeqNo};

/// A gateway's latest announcement.
#[derive(Debug)]
pub struct Announcement<A: Family> {
    pub seq: SeqNo,
    pub cost: u8,
    /// The rank of the neighbour that it came from.
    pub rank: Rank,
    pub prefixes: Vec<A::Net>,
    pub expires: Time,
    /// Whether the gateway was since found unreachable. If so, it counts only while it has a path.
    pub is_unreachable: bool,
}

/// Where packets for a prefix go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Choice<A: Family> {
    pub gateway: A,
    pub exit: Exit<A>,
}

/// A prefix, with its choice before and after.
pub type Change<A> = (<A as Address>::Net, Option<Choice<A>>, Option<Choice<A>>);

#[derive(Debug)]
pub struct KnownGateways<A: Family> {
    own_address: A,
    /// The prefixes that this node leads to now.
    pub own: Vec<A::Net>,
    heard: BTreeMap<A, Announcement<A>>,
    chosen: BTreeMap<A::Net, Choice<A>>,
    capacity: usize,
}

impl<A: Family> KnownGateways<A> {
    pub fn new(own_address: A, capacity: usize) -> KnownGateways<A> {
        let (own, heard, chosen) = Default::default();
        KnownGateways { own_address, own, heard, chosen, capacity }
    }

    pub fn get(&self, gateway: A) -> Option<&Announcement<A>> {
        self.heard.get(&gateway)
    }

    pub fn iter(&self) -> impl Iterator<Item = (A, &Announcement<A>)> {
        self.heard.iter().map(|(&gateway, announcement)| (gateway, announcement))
    }

    /// Adds or replaces an announcement. Says whether there was room.
    pub fn set(&mut self, gateway: A, announcement: Announcement<A>) -> bool {
        let fits = self.heard.len() < self.capacity || self.heard.contains_key(&gateway);
        if fits {
            self.heard.insert(gateway, announcement);
        }
        fits
    }

    /// Returns whether `node` is a gateway that was not marked as unreachable before.
    pub fn mark_unreachable(&mut self, node: A) -> bool {
        self.heard.get_mut(&node).is_some_and(|it| !std::mem::replace(&mut it.is_unreachable, true))
    }

    /// Forgets the announcements that no longer hold, and says when the next one ends.
    pub fn expire(&mut self, now: Time) -> Option<Time> {
        self.heard.retain(|_, announcement| now < announcement.expires);
        self.heard.values().map(|announcement| announcement.expires).min()
    }

    /// The gateway chosen for exactly this prefix.
    pub fn chosen(&self, prefix: A::Net) -> Option<A> {
        self.chosen.get(&prefix).map(|choice| choice.gateway)
    }

    /// The gateway of the narrowest prefix that holds `address`.
    pub fn leading_to(&self, address: A) -> Option<A> {
        let covering = self.chosen.iter().rfind(|(prefix, _)| prefix.contains(&address));
        covering.map(|(_, choice)| choice.gateway)
    }

    /// Gives each prefix its nearest gateway. Of equals, the one in use stays.
    pub fn choose<'a>(&mut self, path_to: impl Fn(A) -> Option<&'a Path<A>>) -> Vec<Change<A>> {
        let mut offers = Vec::new();
        for (gateway, announcement) in self.iter() {
            let path = path_to(gateway);
            let rank = path.map_or(announcement.rank, |path| path.rank);
            let distance = u32::from(rank.0) + 256 * u32::from(announcement.cost);
            let is_unreachable = announcement.is_unreachable && path.is_none();
            let exit = path.map_or(Exit::Unrouted, |path| Exit::Via(path.next_hop));
            for &prefix in &announcement.prefixes {
                let is_new = self.chosen(prefix) != Some(gateway);
                offers.push(((is_unreachable, distance, is_new), prefix, Choice { gateway, exit }));
            }
        }
        offers.sort_by_key(|&(merit, ..)| merit);
        let here = Choice { gateway: self.own_address, exit: Exit::Here };
        let own = self.own.iter().map(|&prefix| (prefix, here));
        let mut chosen = BTreeMap::new();
        for (prefix, choice) in own.chain(offers.into_iter().map(|(_, net, it)| (net, it))) {
            chosen.entry(prefix).or_insert(choice);
        }

        let mut before = std::mem::replace(&mut self.chosen, chosen);
        let mut changes: Vec<Change<A>> = (self.chosen.iter())
            .map(|(&prefix, &choice)| (prefix, before.remove(&prefix), Some(choice)))
            .filter(|(_, old, new)| old != new)
            .collect();
        changes.extend(before.into_iter().map(|(prefix, old)| (prefix, Some(old), None)));
        changes
    }
}
