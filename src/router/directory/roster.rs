//! The records that were heard lately. No timer removes them, so they never wake an idle node.

use std::collections::BTreeMap;
use std::time::Duration;

use derive_where::derive_where;

use super::tenure::{Tenure, subnet_of};
use crate::energy::Percent;
use crate::ip::Family;
use crate::router::model::Name;
use crate::router::view::{DuplicateName, NodeView};
use crate::text::hardware_address;
use crate::time::Time;
use crate::wire::NodeRecord;

/// How long a record is believed.
pub const LIFETIME: Duration = Duration::from_secs(60);
/// Within this time, a node is taken not to have moved, and the fewest hops count.
const SAME_PLACE: Duration = Duration::from_secs(3);

/// A node is known by its hardware address, so that its new address replaces its old one. A node
/// that has no hardware address is known by its IP address.
type Key<A> = ([u8; 6], Option<A>);

fn key<A: Family>(record: &NodeRecord<A>) -> Key<A> {
    (record.hardware, (record.hardware == [0; 6]).then_some(record.address))
}

#[derive(Debug)]
struct Entry<A: Family> {
    heard: Time,
    view: NodeView<A>,
    /// The step that the node has joined with.
    step: u16,
}

#[derive_where(Default)]
#[derive(Debug)]
pub struct Roster<A: Family> {
    entries: BTreeMap<Key<A>, Entry<A>>,
    /// The records that have made room before their time.
    pub evicted: u64,
}

pub fn view_of<A: Family>(record: &NodeRecord<A>) -> NodeView<A> {
    NodeView {
        name: Name::from_bytes(&record.name),
        address: record.address,
        hops: record.hops,
        battery_percent: (record.battery <= 100).then(|| Percent::clamped(record.battery.into())),
        auto_address: Tenure::of(record) != Tenure::Configured,
        subnet: subnet_of(record),
        hardware: hardware_address(&record.hardware),
    }
}

impl<A: Family> Roster<A> {
    /// Takes a new record, whose `hops` count up to this node. Returns its step, or 0 if an earlier
    /// record has brought that step already.
    pub fn insert(&mut self, now: Time, record: &NodeRecord<A>, capacity: usize) -> u16 {
        self.entries.retain(|_, entry| now - entry.heard < LIFETIME);
        let mut entry = Entry { heard: now, view: view_of(record), step: record.step };
        let mut step = record.step;
        if let Some(old) = self.entries.get(&key(record)) {
            if now - old.heard < SAME_PLACE {
                entry.view.hops = entry.view.hops.min(old.view.hops);
            }
            if step == 0 || step == old.step {
                (entry.step, step) = (old.step, 0);
            }
        } else if self.entries.len() >= capacity
            && let Some((&oldest, _)) = self.entries.iter().min_by_key(|(_, entry)| entry.heard)
        {
            self.entries.remove(&oldest);
            self.evicted += 1;
        }
        self.entries.insert(key(record), entry);
        step
    }

    /// The node of this record has given its address up. It may have been heard at a new one already.
    pub fn remove(&mut self, record: &NodeRecord<A>) {
        if self.entries.get(&key(record)).is_some_and(|it| it.view.address == record.address) {
            self.entries.remove(&key(record));
        }
    }

    /// Another copy of a record has come, perhaps over fewer hops.
    pub fn shorten(&mut self, record: &NodeRecord<A>) {
        if let Some(entry) = self.entries.get_mut(&key(record)) {
            entry.view.hops = entry.view.hops.min(record.hops);
        }
    }

    /// Whether the node of this record was heard at `since` or later.
    pub fn has_heard(&self, record: &NodeRecord<A>, since: Time) -> bool {
        self.entries.get(&key(record)).is_some_and(|entry| entry.heard >= since)
    }

    /// The nodes that were heard at `since` or later.
    pub fn since(&self, since: Time) -> impl Iterator<Item = &NodeView<A>> + Clone {
        self.entries.values().filter(move |it| it.heard >= since).map(|it| &it.view)
    }

    /// The nodes whose records are still believed.
    pub fn current(&self, now: Time) -> impl Iterator<Item = &NodeView<A>> + Clone {
        self.since(now - LIFETIME)
    }
}

/// The names that more than one of `nodes` has.
pub fn duplicates<'a, A: Family>(
    nodes: impl Iterator<Item = &'a NodeView<A>>,
) -> Vec<DuplicateName<A>> {
    let mut by_name = BTreeMap::<_, Vec<_>>::new();
    for (name, node) in nodes.filter_map(|node| Some((node.name.as_ref()?, node))) {
        by_name.entry(name).or_default().push(node.address);
    }
    let duplicate = |(name, mut addresses): (&Name, Vec<_>)| {
        addresses.sort();
        addresses.dedup();
        (addresses.len() > 1).then(|| DuplicateName { name: name.clone(), addresses })
    };
    by_name.into_iter().filter_map(duplicate).collect()
}
