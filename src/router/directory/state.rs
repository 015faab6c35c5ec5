//! The directory's state, and when this node floods its own record.

use std::time::Duration;

use rand::RngExt;

use super::epoch::Epoch;
use super::flooding::Flooding;
use super::lookup::{Lookup, Lookups};
use super::roster::{self, Roster, view_of};
use super::tenure::{Claim, Contest, Tenure, subnet_of};
use crate::ip::{Family, Network};
use crate::router::context::{Context, Timer};
use crate::router::model::Name;
use crate::router::view::{DuplicateName, NodeView};
use crate::time::Time;
use crate::wire::{Extension, NodeQuery, NodeRecord};

/// The time between the records of a series. Broadcasts get lost, so what matters is repeated.
const REPEAT_INTERVAL: Duration = Duration::from_secs(1);
/// The least time between two records, whatever other nodes ask.
const HOLD_DOWN: Duration = Duration::from_millis(250);
/// How many records claim an address, and how many defend it or follow a merge.
const CLAIMS: u8 = 3;
const REMINDERS: u8 = 2;

/// What a record has shown of another node with this node's address.
#[derive(Debug, PartialEq)]
#[must_use]
pub enum DirectoryEvent {
    /// The node with this hardware address is configured with it too.
    Twin([u8; 6]),
    /// The other node has given it up.
    Resolved,
}

/// The records that this node is about to flood.
#[derive(Debug, Default)]
struct Schedule {
    left: u8,
    due: Time,
    last: Option<Time>,
    /// The step with which the node has joined, once it has, and how many more records carry it.
    step: Option<(u16, u8)>,
}

/// The directory mechanism.
#[derive(Debug)]
pub struct Directory<A: Family> {
    name: Option<Name>,
    /// The hardware address of the node's first interface.
    pub hardware: [u8; 6],
    /// Until then, a record with that hardware address may be left over from the node's last run.
    echoes_until: Time,
    /// Whether such a record has come, so that the node floods its own once that time is over.
    must_recheck: bool,
    schedule: Schedule,
    flooding: Flooding<A>,
    roster: Roster<A>,
    lookups: Lookups,
    claim: Claim,
    epoch: Epoch,
    /// Whether a duplicate name may have come up since the caller last looked.
    has_new_duplicate: bool,
}

impl<A: Family> Directory<A> {
    pub fn new(cx: &Context<A>, seed: u64) -> Directory<A> {
        Directory {
            name: None,
            hardware: [0; 6],
            echoes_until: cx.now + cx.settings.net_traversal_time(),
            must_recheck: false,
            schedule: Schedule::default(),
            flooding: Flooding::new(cx, seed),
            roster: Roster::default(),
            lookups: Lookups::new(cx),
            claim: Claim::default(),
            epoch: Epoch::default(),
            has_new_duplicate: false,
        }
    }

    pub fn name(&self) -> Option<&Name> {
        self.name.as_ref()
    }

    /// Other nodes may remember the old name, so a node that has spoken lately corrects it.
    pub fn set_name(&mut self, name: Option<Name>, cx: &mut Context<A>) {
        let is_remembered = self.schedule.last.is_some_and(|at| cx.now - at < roster::LIFETIME);
        if std::mem::replace(&mut self.name, name) != self.name && is_remembered {
            self.announce(1, HOLD_DOWN, cx);
        }
    }

    /// The node has picked its address itself, and gives it up if another node has a better right.
    pub fn claim_address(&mut self, cx: &mut Context<A>) {
        self.claim = Claim::start(cx.now.max(cx.reboot.wait_until));
        self.join(cx);
    }

    pub fn is_automatic(&self) -> bool {
        self.claim.is_automatic()
    }

    pub(super) fn lost_to(&self) -> Option<Tenure> {
        self.claim.lost_to
    }

    /// Routing messages show that another node uses the address that this one has picked.
    pub fn on_foreign_use(&mut self, cx: &mut Context<A>) {
        if self.claim.on_foreign_use(cx.now.max(cx.reboot.wait_until)) {
            self.announce(CLAIMS, HOLD_DOWN, cx);
        }
    }

    /// Handles the extensions of a [carrier](super::is_carrier).
    pub fn on_message(
        &mut self,
        items: &[Extension<A>],
        cx: &mut Context<A>,
    ) -> Option<DirectoryEvent> {
        let mut event = None;
        for item in items {
            match item {
                Extension::Node(record) => event = self.on_record(record, cx).or(event),
                Extension::NodeQuery(query) => self.on_query(query, cx),
                &Extension::Epoch(theirs) if self.epoch.on_heard(theirs, cx) => {
                    match self.schedule.step {
                        None => self.join(cx),
                        Some(_) => self.announce(REMINDERS, REPEAT_INTERVAL, cx),
                    }
                }
                _ => {}
            }
        }
        self.arm(cx);
        event
    }

    fn on_record(&mut self, record: &NodeRecord<A>, cx: &mut Context<A>) -> Option<DirectoryEvent> {
        let is_sound = cx.identity.is_in_mesh(record.address)
            && subnet_of(record).is_none_or(|subnet| {
                cx.identity.prefix.contains(&subnet) && subnet != cx.identity.prefix
            });
        cx.stats.foreign += u64::from(!is_sound);
        if !is_sound {
            return None;
        }
        let mut record = NodeRecord { hops: record.hops.saturating_add(1), ..record.clone() };
        let id = (record.address, record.serial);
        if !self.flooding.admit(id, cx) {
            self.flooding.shorten(id, record.hops);
            self.roster.shorten(&record);
            return None;
        }
        if record.hardware == self.hardware && self.hardware != [0; 6] && cx.now < self.echoes_until
        {
            // If it has come from a clone with the same hardware address, that will answer later.
            self.must_recheck |= record.address == cx.identity.address;
            return None;
        }
        let name = Name::from_bytes(&record.name);
        if name.is_none() && !std::mem::take(&mut record.name).is_empty() {
            cx.stats.names_refused += 1;
        }
        self.remember(&record, name, cx);
        let contest = self.claim.on_record(&record, self.hardware, cx);
        let hardware = record.hardware;
        if record.hops < cx.settings.limits.net_diameter {
            self.flooding.push(Extension::Node(record), cx);
        }
        match contest {
            Contest::None => {}
            Contest::Over => return Some(DirectoryEvent::Resolved),
            Contest::Stalemate => return Some(DirectoryEvent::Twin(hardware)),
            Contest::Won => self.announce(REMINDERS, HOLD_DOWN, cx),
            // The router may be stopped before any timer, so this last record leaves at once.
            Contest::Lost => {
                let last = self.next_record(cx);
                self.flooding.send_now(last, cx);
            }
        }
        None
    }

    fn remember(&mut self, record: &NodeRecord<A>, name: Option<Name>, cx: &Context<A>) {
        if Tenure::of(record) == Tenure::Lost {
            return self.roster.remove(record);
        }
        if self.lookups.roll_call().is_some_and(|start| !self.roster.has_heard(record, start)) {
            self.lookups.prolong_roll_call(cx.now);
        }
        self.epoch.add(self.roster.insert(cx.now, record, cx.settings.limits.nodes));
        let Some(name) = name else { return };
        let is_namesake = |node: &NodeView<A>| {
            node.name.as_ref() == Some(&name) && node.address != record.address
        };
        self.has_new_duplicate |=
            self.name.as_ref() == Some(&name) || self.roster.current(cx.now).any(is_namesake);
        self.lookups.on_found(name);
    }

    fn on_query(&mut self, query: &NodeQuery<A>, cx: &mut Context<A>) {
        let name = Name::from_bytes(&query.name);
        if name.is_none() && !query.name.is_empty() {
            cx.stats.names_refused += 1;
            return;
        }
        let id = (query.asker, query.serial);
        if !cx.identity.is_in_mesh(query.asker) || !self.flooding.admit(id, cx) {
            return;
        }
        match name {
            None => self.announce(1, REPEAT_INTERVAL, cx),
            Some(_) if name == self.name => self.announce(1, HOLD_DOWN, cx),
            Some(_) => {}
        }
        // Even the node that is asked for passes the query on, so that any namesake answers too.
        let hops = query.hops.saturating_add(1);
        if hops < cx.settings.limits.net_diameter {
            self.flooding.push(Extension::NodeQuery(NodeQuery { hops, ..query.clone() }), cx);
        }
    }

    /// Adds this node's step to the epoch, and tells the mesh.
    fn join(&mut self, cx: &mut Context<A>) {
        let step = cx.rng.random_range(1..=u16::MAX);
        self.schedule.step = Some((step, CLAIMS));
        self.epoch.add(step);
        self.announce(CLAIMS, HOLD_DOWN, cx);
    }

    /// Makes at least `count` more records leave, the first of them `spacing` after the last one.
    fn announce(&mut self, count: u8, spacing: Duration, cx: &mut Context<A>) {
        let Schedule { left, due, last, .. } = &mut self.schedule;
        let first = last.map_or(cx.now, |last| last + spacing).max(cx.reboot.wait_until);
        *due = if *left == 0 { first } else { first.min(*due) };
        *left = count.max(*left);
        self.arm(cx);
    }

    fn own_record(&self, serial: u32, step: u16, cx: &Context<A>) -> NodeRecord<A> {
        let (subnet, level) = (cx.identity.subnet, cx.status.charge.map(|charge| charge.level()));
        NodeRecord {
            address: cx.identity.address,
            hardware: self.hardware,
            serial,
            hops: 0,
            tenure: self.claim.tenure(cx.now) as u8,
            battery: level.map_or(u8::MAX, |level| level.value().round() as u8),
            step,
            subnet: subnet.map_or(A::UNSPECIFIED, |subnet| subnet.network()),
            subnet_length: subnet.map_or(0, |subnet| subnet.prefix_len()),
            name: name_bytes(self.name.as_ref()),
        }
    }

    fn next_record(&mut self, cx: &mut Context<A>) -> Extension<A> {
        let carried = self.schedule.step.as_mut().filter(|(_, left)| *left > 0);
        let step = carried.map_or(0, |(step, left)| {
            *left -= 1;
            *step
        });
        let serial = self.flooding.next_serial(cx);
        Extension::Node(self.own_record(serial, step, cx))
    }

    fn own_view(&self, cx: &Context<A>) -> NodeView<A> {
        view_of(&self.own_record(0, 0, cx))
    }

    pub fn on_timeout(&mut self, cx: &mut Context<A>) {
        self.claim.on_timeout(cx.now);
        if self.echoes_until <= cx.now && std::mem::take(&mut self.must_recheck) {
            self.announce(REMINDERS, HOLD_DOWN, cx);
        }
        if self.schedule.left > 0 && self.schedule.due <= cx.now {
            self.schedule.left -= 1;
            (self.schedule.last, self.schedule.due) = (Some(cx.now), cx.now + REPEAT_INTERVAL);
            if self.claim.lost_to.is_none() {
                let record = self.next_record(cx);
                self.flooding.push(record, cx);
            }
        }
        for question in self.lookups.take_due(cx.now) {
            let (asker, serial) = (cx.identity.address, self.flooding.next_serial(cx));
            let query = NodeQuery { asker, serial, hops: 0, name: name_bytes(question.as_ref()) };
            self.flooding.push(Extension::NodeQuery(query), cx);
        }
        if self.epoch.take_beacon_due(cx.now) {
            self.flooding.request_frame(cx);
        }
        if self.flooding.send_if_due(self.epoch.get(), cx) {
            self.epoch.on_told(self.claim.is_automatic(), cx);
        }
        self.arm(cx);
    }

    fn arm(&self, cx: &mut Context<A>) {
        let record = (self.schedule.left > 0).then_some(self.schedule.due);
        let parts = [self.flooding.next_due(), self.lookups.next_due(), self.epoch.next_due()];
        let own = [record, self.claim.next_due(), self.must_recheck.then_some(self.echoes_until)];
        if let Some(due) = parts.into_iter().chain(own).flatten().min() {
            cx.timers.arm(Timer::Directory, due);
        }
    }

    /// The node with this name. Of several, it is this node, or else the one with the lowest address.
    pub fn resolve(&mut self, name: &Name, cx: &mut Context<A>) -> Lookup<Option<NodeView<A>>> {
        if self.name.as_ref() == Some(name) {
            return Lookup::Done(Some(self.own_view(cx)));
        }
        let named = self.roster.current(cx.now).filter(|node| node.name.as_ref() == Some(name));
        if let Some(node) = named.min_by_key(|node| node.address) {
            return Lookup::Done(Some(node.clone()));
        }
        let outcome = self.lookups.ask(Some(name.clone()), cx);
        self.arm(cx);
        outcome.map(|_| None)
    }

    /// This node and all that answer it, by their addresses.
    pub fn roll_call(&mut self, cx: &mut Context<A>) -> Lookup<Vec<NodeView<A>>> {
        let outcome = self.lookups.ask(None, cx);
        self.arm(cx);
        outcome.map(|start| {
            let others = self.roster.since(start).cloned();
            let mut nodes: Vec<_> = others.chain([self.own_view(cx)]).collect();
            nodes.sort_by_key(|node| (node.address, node.hops));
            nodes
        })
    }

    /// The other nodes that were heard lately.
    pub fn known(&self, now: Time) -> impl Iterator<Item = &NodeView<A>> {
        self.roster.current(now)
    }

    /// The name at an address, if it is known without asking.
    pub fn name_at(&self, now: Time, address: A, cx: &Context<A>) -> Option<Name> {
        match cx.identity.is_local(address) {
            true => self.name.clone(),
            false => self.known(now).find(|node| node.address == address)?.name.clone(),
        }
    }

    pub fn duplicate_names(&self, now: Time, cx: &Context<A>) -> Vec<DuplicateName<A>> {
        roster::duplicates(self.known(now).chain([&self.own_view(cx)]))
    }

    pub fn take_new_duplicate(&mut self) -> bool {
        std::mem::take(&mut self.has_new_duplicate)
    }

    /// The floods and records that were forgotten early because their tables were full.
    pub fn evicted(&self) -> u64 {
        self.flooding.evicted() + self.roster.evicted
    }
}

fn name_bytes(name: Option<&Name>) -> Vec<u8> {
    name.map_or(Vec::new(), |name| name.as_str().into())
}
