//! The faults that a running node has met, for its log and for `manetctl status`.

use std::collections::BTreeMap;
use std::time::Duration;

use tracing::warn;

use derive_where::derive_where;

use super::background::Job;
use super::doctor::{Finding, firewall};
use super::parts;
use crate::ip::Family;
use crate::linux::inspect::{Datagram, Stage};
use crate::linux::{DroppedTransit, Interface};
use crate::router::view::DuplicateName;
use crate::router::{Neighbor, Router};
use crate::text::hardware_address;
use crate::time::Time;

/// How long a fault is shown after the last sign of it, unless it can be checked again.
const LIFETIME: Duration = Duration::from_secs(60);
/// The least time between two warnings about neighbours without a key, or about duplicate names.
const WARNING_INTERVAL: Duration = Duration::from_secs(300);
/// The most neighbours without a key, duplicate names, or nodes with one name that are listed.
const MAX_LISTED: usize = 16;

#[derive_where(Default)]
pub(super) struct Faults<A: Family> {
    /// The neighbours whose messages have no valid MAC, and when each last sent one.
    strangers: BTreeMap<A, Time>,
    next_key_warning: Time,
    next_name_warning: Time,
    /// What was last logged of another node with this node's address.
    conflict: Option<Finding>,
    dropped: Option<Dropped>,
    /// The search for the firewall rule that has dropped it.
    diagnosis: Job<Option<Finding>>,
}

/// A packet that the host should have relayed.
struct Dropped {
    packet: Datagram,
    at: Time,
    /// The cause once it has been looked for, and whether that is a rule of the firewall.
    cause: Option<(Finding, bool)>,
}

impl<A: Family> Faults<A> {
    pub fn note_unauthenticated(&mut self, now: Time, Neighbor { address, .. }: Neighbor<A>) {
        self.strangers.retain(|_, at| now - *at < LIFETIME);
        if self.strangers.len() < MAX_LISTED || self.strangers.contains_key(&address) {
            self.strangers.insert(address, now);
        }
        if now >= self.next_key_warning {
            self.next_key_warning = now + WARNING_INTERVAL;
            warn!(
                "ignoring {address}, which has none of this node's keys; give it one, or set permissive"
            );
        }
    }

    /// The keys have been read again, or a message has shown that a neighbour has one of them.
    pub fn forget_strangers(&mut self, which: impl Fn(A) -> bool) {
        self.strangers.retain(|&address, _| !which(address));
    }

    /// The host has dropped packets that came in on `from`, and that were to leave on `to`.
    pub fn note_dropped(
        &mut self,
        now: Time,
        flow: &DroppedTransit<A>,
        [from, to]: [&Interface<A>; 2],
    ) {
        let stage = Stage::Forward { from: from.into(), to: to.into() };
        let packet = Datagram::data(stage, flow.source, flow.destination);
        let cause = self.dropped.take().filter(|it| it.is_current(now)).and_then(|it| it.cause);
        self.dropped = Some(Dropped { packet, at: now, cause });
        self.check_again();
    }

    /// Starts to look for the cause of the dropped packets, which may have been cured meanwhile.
    pub fn check_again(&mut self) {
        if let Some(packet) = self.dropped.as_ref().map(|dropped| dropped.packet.clone()) {
            self.diagnosis
                .start(move || if parts::DIAGNOSIS { firewall::explain(&packet) } else { None });
        }
    }

    pub fn is_checking(&self) -> bool {
        self.diagnosis.is_running()
    }

    /// Logs the faults that are new.
    pub fn poll(&mut self, now: Time, router: &mut Router<A>) {
        if router.poll_duplicate_name() && now >= self.next_name_warning {
            let duplicates = router.duplicate_names(now);
            duplicates.iter().take(MAX_LISTED).for_each(|it| warn!("{}", name_finding(it)));
            self.next_name_warning = now + WARNING_INTERVAL * u32::from(!duplicates.is_empty());
        }
        let conflict = router
            .address_conflict(now)
            .map(|conflict| conflict_finding(router.identity().address, conflict.hardware));
        if conflict != self.conflict {
            self.conflict = conflict.inspect(|finding| warn!("{finding}"));
        }
        let Some((rule, dropped)) = self.diagnosis.take().zip(self.dropped.as_mut()) else {
            return;
        };
        if rule.is_none() && dropped.cause.as_ref().is_some_and(|&(_, is_rule)| is_rule) {
            self.dropped = None;
            return;
        }
        let is_rule = rule.is_some();
        let finding = rule.unwrap_or_else(|| firewall::unexplained(&dropped.packet));
        if dropped.cause.as_ref().is_none_or(|(known, _)| *known != finding) {
            warn!("this node cannot relay, so traffic is sent round it: {finding}");
        }
        dropped.cause = Some((finding, is_rule));
    }

    pub fn list(&self, now: Time, router: &Router<A>, interfaces: &[Interface<A>]) -> Vec<Finding> {
        let dropped = self.dropped.iter().filter(|dropped| dropped.is_current(now));
        let dropped = dropped.filter_map(|dropped| Some(dropped.cause.clone()?.0));
        let strangers = self.strangers.iter().filter(|&(_, &at)| now - at < LIFETIME);
        let one_way = router.one_way_neighbors(now).into_iter().filter_map(|neighbor| {
            let interface = interfaces.iter().find(|it| it.id == neighbor.interface)?;
            Some(one_way_finding(neighbor.address, &interface.name))
        });
        (dropped.chain(self.conflict.clone()))
            .chain(strangers.map(|(&address, _)| key_finding(address)))
            .chain(one_way)
            .chain(router.duplicate_names(now).iter().take(MAX_LISTED).map(name_finding))
            .collect()
    }
}

impl Dropped {
    fn is_current(&self, now: Time) -> bool {
        now - self.at < LIFETIME || self.cause.as_ref().is_some_and(|&(_, is_rule)| is_rule)
    }
}

fn conflict_finding<A: Family>(address: A, hardware: Option<[u8; 6]>) -> Finding {
    let at = hardware.map(|it| format!(", at the hardware address {}", hardware_address(&it)));
    Finding::fault(
        "address",
        format!("another node uses this node's address {address} too{}", at.unwrap_or_default()),
        format!("ip addr flush to {address}  # on one of the two, and then give it a free address"),
    )
}

fn name_finding<A: Family>(DuplicateName { name, addresses }: &DuplicateName<A>) -> Finding {
    let listed = Vec::from_iter(addresses.iter().take(MAX_LISTED).map(ToString::to_string));
    Finding::warning(
        "name",
        format!("{} nodes have the name {name}: {}", addresses.len(), listed.join(", ")),
        format!(
            "manetctl reload  # on each of them, once its configuration has name = \"{name}-{{mac}}\""
        ),
    )
}

fn key_finding<A: Family>(neighbor: A) -> Finding {
    Finding::fault(
        "neighbors",
        format!(
            "the neighbour {neighbor} has none of this node's keys, so its messages are ignored"
        ),
        format!(
            "manetctl reload  # on {neighbor}, once its key_file holds one of this node's keys"
        ),
    )
}

fn one_way_finding<A: Family>(neighbor: A, interface: &str) -> Finding {
    Finding::fault(
        "neighbors",
        format!(
            "the link to {neighbor} is one-way: that node is heard but never answers, so this \
             node's signal is too weak for it, or its firewall or its keys refuse this node"
        ),
        format!("iw dev {interface} set txpower auto  # and run manetctl doctor on {neighbor}"),
    )
}
