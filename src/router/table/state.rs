//! The table's entries, their expiry, and the changes that the kernel has yet to be told of.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use super::entry::Entry;
use super::precursors::ErrorQueue;
use crate::ip::{Family, Network};
use crate::router::collections::Recent;
use crate::router::collections::hash::{self, HashMap};
use crate::router::context::Context;
use crate::router::model::{Action, Neighbor, Path};
use crate::router::settings::Settings;
use crate::time::Time;

/// How long it is remembered that the host does not forward a route's packets.
const REFUSAL_TIME: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) struct Slot<A: Family> {
    pub entry: Entry<A>,
    /// The next hop that the kernel was last given.
    installed: Option<Neighbor<A>>,
    /// Whether the kernel was last given no route although there is a path.
    is_held: bool,
    /// The next hop over which a backlog is being released. New packets must wait behind that.
    pub draining: Option<Neighbor<A>>,
    /// The last moment at which a neighbour may have renewed a route through us.
    relied_on_until: Time,
    /// When [`Table::expire`] is next called for it.
    deadline: Option<Time>,
}

/// What has become of an entry.
pub struct Change<A: Family> {
    pub destination: A::Net,
    /// What the kernel must be told.
    pub action: Option<Action<A>>,
    /// Whether its packets are held although it has a path.
    pub is_held: bool,
    /// Whether they were held, and need not be any longer.
    pub is_released: bool,
    /// When to call [`Table::expire`] for it, if that is sooner than it was.
    pub expires: Option<Time>,
}

/// The entries, and which of them changed since the kernel last heard.
#[derive(Debug)]
pub struct Table<A: Family> {
    pub(super) slots: HashMap<A::Net, Slot<A>>,
    /// The destinations that are not hosts.
    subnets: BTreeSet<A::Net>,
    pub(super) touched: Vec<A::Net>,
    /// The next hops that get no packets for the time being.
    pub(super) suspended: Vec<Neighbor<A>>,
    delete_period: Duration,
    capacity: usize,
    pub(super) errors: ErrorQueue<A>,
    /// The routes whose packets the host does not forward, each with whether it is avoided for that.
    pub(super) refusals: Recent<A::Net, bool>,
    /// Whether advertisements list the nodes of their path, as some local repairs need.
    pub(super) records_routes: bool,
}

impl<A: Family> Table<A> {
    pub fn new(settings: &Settings, records_routes: bool, seed: u64) -> Table<A> {
        let limits = &settings.limits;
        Table {
            slots: hash::seeded(seed),
            subnets: BTreeSet::new(),
            touched: Vec::new(),
            suspended: Vec::new(),
            delete_period: settings.delete_period(),
            capacity: limits.routes,
            errors: ErrorQueue::new(limits.rerr_ratelimit, limits.routes),
            refusals: Recent::new(REFUSAL_TIME, limits.discoveries, seed),
            records_routes,
        }
    }

    pub fn get(&self, destination: impl Into<A::Net>) -> Option<&Entry<A>> {
        self.slots.get(&destination.into()).map(|slot| &slot.entry)
    }

    /// Whether data has lately used the route to `destination`.
    pub fn has_active_route(&self, destination: A::Net, cx: &Context<A>) -> bool {
        self.get(destination).is_some_and(|it| it.usage.is_active(cx.now, cx.route_timeout()))
    }

    /// A valid route with a valid sequence number, which is the only kind that may be advertised.
    pub fn valid_route(&self, destination: impl Into<A::Net>) -> Option<&Entry<A>> {
        self.get(destination).filter(|entry| entry.primary().and(entry.confirmed_seq()).is_some())
    }

    /// The next hop of the primary path of exactly this destination.
    pub fn next_hop(&self, destination: impl Into<A::Net>) -> Option<Neighbor<A>> {
        Some(self.get(destination)?.primary()?.next_hop)
    }

    /// Every entry, in order of destination.
    pub fn iter(&self) -> impl Iterator<Item = (A::Net, &Entry<A>)> {
        let mut all: Vec<_> = self.slots.iter().map(|(&to, slot)| (to, &slot.entry)).collect();
        all.sort_unstable_by_key(|&(destination, _)| destination);
        all.into_iter()
    }

    /// An entry to change. It is then remembered for at least the delete period.
    pub fn edit(&mut self, now: Time, destination: impl Into<A::Net>) -> Option<&mut Entry<A>> {
        let destination = destination.into();
        let slot = self.slots.get_mut(&destination)?;
        if self.touched.last() != Some(&destination) {
            self.touched.push(destination);
        }
        slot.relied_on_until = slot.relied_on_until.max(now);
        Some(&mut slot.entry)
    }

    /// Like [`edit`](Self::edit), but creates the entry if it is missing and there is room.
    pub fn create(&mut self, now: Time, destination: impl Into<A::Net>) -> Option<&mut Entry<A>> {
        let destination = destination.into();
        if self.slots.len() < self.capacity {
            let slot = || Slot {
                entry: Entry::new(),
                installed: None,
                is_held: false,
                draining: None,
                relied_on_until: now,
                deadline: None,
            };
            self.slots.entry(destination).or_insert_with(slot);
            if destination.prefix_len() < A::BITS {
                self.subnets.insert(destination);
            }
        }
        self.edit(now, destination)
    }

    /// The entries that cover `address`, the most specific first.
    pub fn covering(&self, address: A) -> impl Iterator<Item = (A::Net, &Entry<A>)> {
        let subnets = self.subnets.iter().rev().filter(move |subnet| subnet.contains(&address));
        (std::iter::once(address.into()).chain(subnets.copied()))
            .filter_map(|destination| Some((destination, self.get(destination)?)))
    }

    /// The entry that packets for `address` follow, and its path in use.
    pub fn lookup(&self, address: A) -> Option<(A::Net, &Path<A>)> {
        self.covering(address)
            .find_map(|(destination, entry)| Some((destination, entry.primary()?)))
    }

    /// The route that packets for `address` follow. If none has a path, it is the one that they
    /// followed last, or else that to the host itself.
    pub fn route_of(&self, address: A) -> A::Net {
        let last = || self.covering(address).min_by_key(|(_, it)| Reverse(it.usage.last_used()));
        let route = self.lookup(address).map(|it| it.0).or_else(|| last().map(|it| it.0));
        route.unwrap_or(address.into())
    }

    /// The destinations that have a path through `neighbor`, in order.
    pub fn via(&self, neighbor: Neighbor<A>) -> Vec<A::Net> {
        let through = self.slots.iter().filter(|(_, slot)| slot.entry.path_via(neighbor).is_some());
        let mut destinations: Vec<_> = through.map(|(&destination, _)| destination).collect();
        destinations.sort_unstable();
        destinations
    }

    /// What has become of the next entry that was edited.
    pub fn next_change(&mut self) -> Option<Change<A>> {
        let (destination, slot) = loop {
            let destination = self.touched.pop()?;
            if let Some(slot) = self.slots.get_mut(&destination) {
                break (destination, slot);
            }
        };
        let mut next_hop = slot.entry.primary().map(|path| path.next_hop);
        let is_suspended = next_hop.take_if(|hop| self.suspended.contains(hop)).is_some();
        slot.draining.take_if(|hop| Some(*hop) != next_hop);
        let is_held = is_suspended || next_hop.take_if(|_| slot.draining.is_some()).is_some();
        let is_released = std::mem::replace(&mut slot.is_held, is_held) && !is_held;
        let action = (std::mem::replace(&mut slot.installed, next_hop) != next_hop).then_some(
            next_hop.map_or(Action::RemoveRoute { destination }, |next_hop| Action::SetRoute {
                destination,
                next_hop,
            }),
        );
        let expiries = || slot.entry.paths().iter().map(|path| path.expires);
        let (first, last) = (expiries().min(), expiries().max());
        slot.relied_on_until = slot.relied_on_until.max(last.unwrap_or_default());
        let due = first.unwrap_or(slot.relied_on_until + self.delete_period);
        let sooner =
            slot.deadline.is_none_or(|deadline| due < deadline).then(|| *slot.deadline.insert(due));
        Some(Change { destination, action, is_held, is_released, expires: sooner })
    }

    /// Drops the paths whose time is up. An entry with none is forgotten once no neighbour's
    /// route through us can be left (RFC 3561, 6.11).
    pub fn expire(&mut self, now: Time, destination: A::Net) {
        let Some(slot) = self.slots.get_mut(&destination) else { return };
        slot.deadline = None;
        if slot.entry.remove_paths(|path| path.expires <= now) && slot.entry.primary().is_none() {
            slot.entry.invalidate();
        } else if slot.installed.is_none()
            && !slot.is_held
            && slot.relied_on_until + self.delete_period <= now
        {
            self.slots.remove(&destination);
            self.subnets.remove(&destination);
        }
        self.touched.push(destination);
    }
}
