//! Observes the traffic that the kernel forwards: nftables rules log a few packets to the daemon.
//!
//! - **Samples** show which routes are in use. A packet is logged if its pair of addresses is not
//!   in the set `seen`, where the pair then stays for a while.
//! - **Copies** of leaving packets are kept for salvage, and the headers of **arrivals** are needed
//!   to acknowledge them. Each kind has a budget of packets a second. A flow that exceeds it is
//!   thinned out for a second, which means that only some of its packets are logged. Copies of
//!   packets other than TCP's come out of a larger, bulk budget first.
//!
//! Arrivals are logged before the host's firewall and NAT, and copies after them.
//!
//! A packet of a fast TCP flow therefore costs one set lookup in each hook, and an idle node does no
//! work.

use std::net::Ipv4Addr;

use std::ffi::CStr;
use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::time::Duration;

use anyhow::{Result, anyhow};
use libc::{NF_ACCEPT, NF_DROP};
use libc::{NFT_META_IIF, NFT_META_OIF, NFT_META_PKTTYPE};
use tracing::debug;

use super::link::ETHERNET_HEADER;
use super::nflog::Log;
use super::nftables::{Hook, Rule, Set, Table, Transaction};
use super::numbers;
use super::sockets::MARK;
use super::{Interface, holding};
use crate::host::budget::{HEAVY_TIME, SUSPECT_BURST, SUSPECT_TIME, THINNED_INTERVAL, burst};
use crate::ip::Family;
use crate::ip::Version;
use crate::ip::link_local::{LINK_LOCAL, on_link};
use crate::router::{HEAD, Identity};
use crate::wire::PORT;

/// Labels a control message, logged for its sender's hardware address.
pub(super) const CONTROL: &CStr = c"control";
/// Labels a sample.
pub(super) const SAMPLE: &CStr = c"sample";
/// Labels a packet of a flow that is within the budget.
pub(super) const EACH: &CStr = c"each";
/// Labels a packet of a flow that is thinned out.
pub(super) const THINNED: &CStr = c"thinned";
/// Labels a packet that has come from the mesh, and leaves by another interface.
pub(super) const ELSEWHERE: &CStr = c"elsewhere";
/// Labels a fragment as it leaves its interface, with its link header.
pub(super) const FRAGMENT: &CStr = c"fragment";

/// The NFLOG groups of headers, of copies and of multicast packets.
pub(super) const fn log_groups(version: Version) -> [u16; 3] {
    version.pick([654, 655, 656], [657, 658, 659])
}
const HEADERS_LOG: usize = 0;
const COPIES_LOG: usize = 1;
/// The messages of neighbour discovery, of which the last is the redirect.
const NEIGHBOR_DISCOVERY: RangeInclusive<u8> = 133..=REDIRECT;
const REDIRECT: u8 = 137;
/// The copies that can wait for a daemon that is not scheduled, at about 4 KiB each.
const COPIES_BYTES: usize = 8 << 20;
/// The most packets that a rule with no budget logs in a second.
const MAX_LOGS_PER_SECOND: u32 = 8192;
/// The neighbours whose hardware address was logged recently.
const HEARD: Set = Set { has_hardware: true, ..Set::new(c"heard", 1, Duration::from_secs(1)) };
const ARRIVALS: Budget = Budget::new(HEADERS_LOG, [c"heavy_in", c"suspect_in", c"skipped_in"]);
const COPIES: Budget = Budget::new(COPIES_LOG, [c"heavy_out", c"suspect_out", c"skipped_out"]);

/// How closely traffic is watched.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Watch<A: Family = Ipv4Addr> {
    /// The time between two samples of one source and destination.
    pub sample: Duration,
    /// How many pairs of addresses are told apart at once.
    pub flows: u32,
    /// How many neighbours' hardware addresses are kept.
    pub neighbors: u32,
    /// How many leaving packets a second are copied, if any.
    pub copies: Option<u32>,
    /// How many arriving packets a second are reported, if any.
    pub arrivals: Option<u32>,
    /// Whether packets enter the mesh here from other interfaces.
    pub is_border: bool,
    /// The multicast groups whose packets pass through the daemon, if any.
    pub groups: Option<A::Net>,
}

/// All that decides which packets are logged. Other programs build a [`Watch`] field by field, so
/// that cannot take more fields.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Budgets<A: Family> {
    pub watch: Watch<A>,
    /// How many leaving packets other than TCP's are copied in a second before those of `watch`.
    pub bulk: u32,
}

/// The rules, and the two logs that they fill.
pub(super) struct Observer<A: Family> {
    pub table: Table,
    budgets: Budgets<A>,
    has_chains: bool,
    /// The first bytes of control messages, samples and arrivals.
    pub headers: Log,
    /// Packets that left, up to the MTU.
    pub copies: Log,
}

impl<A: Family> Observer<A> {
    /// Creates the table for the rules. Only one daemon in a network namespace can.
    pub fn claim() -> Result<Table> {
        Table::create(c"manetd", numbers::netfilter(A::VERSION)).map_err(|error| {
            match error.kind() {
                ErrorKind::PermissionDenied | ErrorKind::AlreadyExists => anyhow!(
                    "another manetd is running in this network namespace (it holds the nftables \
                 table manetd); stop it first, or give it all the interfaces"
                ),
                _ => unsupported(error),
            }
        })
    }

    /// Subscribes to the logs, and makes the sets.
    pub fn start(
        mut table: Table,
        budgets @ Budgets { watch, .. }: Budgets<A>,
    ) -> Result<Observer<A>> {
        let headers = subscribe(log_groups(A::VERSION)[HEADERS_LOG], HEAD as u32)?;
        let copies = subscribe(log_groups(A::VERSION)[COPIES_LOG], HEAD as u32)?;
        copies.reserve(COPIES_BYTES)?;
        let sets = table.change(|change| {
            change.add_set(&seen(watch), watch.flows);
            change.add_set(&HEARD, watch.neighbors);
            watch.arrivals.inspect(|_| ARRIVALS.declare(change, watch.flows));
            watch.copies.inspect(|_| COPIES.declare(change, watch.flows));
        });
        sets.map_err(unsupported)?;
        if let Err(error) = table.change(untrack_resent_packets::<A>) {
            debug!("nftables has no `notrack`: {error}");
        }
        Ok(Observer { table, budgets, has_chains: false, headers, copies })
    }

    /// Installs the rules for `interfaces`, or replaces them in one step. The rules in `arriving`
    /// and `leaving` come first in their chains.
    pub fn watch(
        &mut self,
        interfaces: &[Interface<A>],
        node: &Identity<A>,
        [arriving, leaving]: [Vec<Rule>; 2],
    ) -> Result<()> {
        let mtu = interfaces.iter().map(|interface| interface.mtu).max().unwrap_or(0);
        self.copies.set_length(mtu + ETHERNET_HEADER as u32)?;
        self.headers.set_length(A::VERSION.pick(HEAD as u32, mtu))?;
        let describe = |change: &mut Transaction| {
            if self.has_chains {
                ["arriving", "leaving"].into_iter().for_each(|chain| change.delete_chain(chain));
            }
            watch_arriving(change, interfaces, node, self.budgets.watch, arriving);
            watch_leaving(change, interfaces, node, self.budgets, leaving);
        };
        self.table.change(describe).map_err(unsupported)?;
        self.has_chains = true;
        Ok(())
    }
}

/// The flows that were sampled lately.
fn seen<A: Family>(watch: Watch<A>) -> Set {
    Set::new(c"seen", 2, watch.sample)
}

/// The few data packets that the daemon sends through the IP layer have already been tracked,
/// reassembled and translated once.
fn untrack_resent_packets<A: Family>(change: &mut Transaction) {
    let priority = libc::NF_IP_PRI_RAW_BEFORE_DEFRAG;
    let hook = Hook { number: libc::NF_INET_LOCAL_OUT, priority, device: None };
    let own = Rule::of::<A>().marked(MARK, true);
    change.add_chain(
        "resent",
        hook,
        [own.clone().udp_port(PORT).verdict(NF_ACCEPT), own.untrack()],
    );
}

fn watch_arriving<A: Family>(
    change: &mut Transaction,
    interfaces: &[Interface<A>],
    node: &Identity<A>,
    watch: Watch<A>,
    first: Vec<Rule>,
) {
    let (seen, budget) = (&seen(watch), watch.arrivals);
    let mut rules = vec![pass::<A>(budget.map_or(seen, |_| &ARRIVALS.skipped))];
    rules.extend(first);
    for interface in interfaces {
        let control = on(NFT_META_IIF, interface).udp_port(PORT);
        let data = on(NFT_META_IIF, interface).meta(NFT_META_PKTTYPE).equals(&[libc::PACKET_HOST]);
        rules.extend([
            // The kernel loops broadcasts back, which would wake the daemon for nothing.
            control
                .clone()
                .source(on_link(node.prefix, node.address))
                .marked(MARK, true)
                .verdict(NF_DROP),
            log_once(control.clone(), &HEARD, log_groups(A::VERSION)[HEADERS_LOG], CONTROL),
            control.verdict(NF_ACCEPT),
        ]);
        rules.extend(link_traffic::<A>(on(NFT_META_IIF, interface)));
        rules.push(log_once(data.clone(), seen, log_groups(A::VERSION)[HEADERS_LOG], SAMPLE));
        rules.extend(budget.into_iter().flat_map(|rate| ARRIVALS.rules(&data, rate, interfaces)));
    }
    // This priority runs before the kernel reassembles fragments.
    let priority = libc::NF_IP_PRI_RAW_BEFORE_DEFRAG;
    let hook = Hook { number: libc::NF_INET_PRE_ROUTING, priority, device: None };
    change.add_chain("arriving", hook, rules);
}

fn watch_leaving<A: Family>(
    change: &mut Transaction,
    interfaces: &[Interface<A>],
    node: &Identity<A>,
    Budgets { watch, bulk }: Budgets<A>,
    first: Vec<Rule>,
) {
    let (seen, budget) = (&seen(watch), watch.copies);
    let tcp = Rule::of::<A>().protocol(libc::IPPROTO_TCP, true);
    let skipped = tcp.member(&COPIES.skipped, true).verdict(NF_ACCEPT);
    let mut rules = vec![budget.map_or(pass::<A>(seen), |_| skipped)];
    rules.extend(first);
    rules.push(Rule::of::<A>().next_hop(holding::next_hop::<A>(node.prefix)).verdict(NF_ACCEPT));
    // A control message is for a neighbour. One that has reached another node, because an address
    // has moved, must not go on: its signature would no longer fit.
    let strays = interfaces.iter().filter(|_| !A::IS_V6).map(|it| on(NFT_META_IIF, it));
    rules.extend(
        strays.map(|it| it.udp_port(PORT).destination_in(node.prefix, true).verdict(NF_DROP)),
    );
    for interface in interfaces {
        let data = on(NFT_META_OIF, interface).marked(MARK, false);
        // No sysctl keeps a router from sending IPv6 redirects.
        rules.extend(A::IS_V6.then(|| data.clone().icmpv6(REDIRECT..=REDIRECT).verdict(NF_DROP)));
        rules.extend(link_traffic::<A>(data.clone()));
        rules.push(log_once(data.clone(), seen, log_groups(A::VERSION)[HEADERS_LOG], SAMPLE));
        if budget.is_some() && bulk > 0 {
            let rate = bulk.div_ceil(interfaces.len() as u32);
            let within = data.clone().protocol(libc::IPPROTO_TCP, false).limit(rate, burst(rate));
            rules.push(within.log(log_groups(A::VERSION)[COPIES_LOG], EACH).verdict(NF_ACCEPT));
        }
        rules.extend(budget.into_iter().flat_map(|rate| COPIES.rules(&data, rate, interfaces)));
        rules.push(on(NFT_META_OIF, interface).verdict(NF_ACCEPT));
    }
    for interface in interfaces.iter().filter(|_| budget.is_some()) {
        let packets = on(NFT_META_IIF, interface);
        rules.push(log_once(
            packets,
            &COPIES.skipped,
            log_groups(A::VERSION)[COPIES_LOG],
            ELSEWHERE,
        ));
    }
    // A forwarded packet was already sampled on arrival, so it skips this hook where possible.
    let needs_forwarded = budget.is_some() || watch.is_border;
    let number = if needs_forwarded { libc::NF_INET_POST_ROUTING } else { libc::NF_INET_LOCAL_OUT };
    // This priority runs after every filter and after NAT.
    change.add_chain("leaving", Hook { number, priority: i32::MAX - 1, device: None }, rules);
}

/// The rules that let those of the `packets` go unwatched with which IPv6 runs its link.
fn link_traffic<A: Family>(packets: Rule) -> impl Iterator<Item = Rule> {
    let rules = [packets.clone().source_in(LINK_LOCAL, true), packets.icmpv6(NEIGHBOR_DISCOVERY)];
    rules.into_iter().filter(|_| A::IS_V6).map(|rule| rule.verdict(NF_ACCEPT))
}

/// The rule for an interface's egress that copies fragments. The kernel fragments a packet after
/// the hook in which it is copied, and the next hop acknowledges the fragments.
pub(super) fn copy_fragments<A: Family>(packets: Rule, rate: u32) -> Rule {
    let fragments = packets.fragment().marked(MARK, false);
    fragments.limit(rate, burst(rate)).log(log_groups(A::VERSION)[COPIES_LOG], FRAGMENT)
}

/// The [budget for copies](crate::host::budget), as sets and rules of nftables.
struct Budget {
    log: usize,
    /// The flows that have exceeded the budget within the last second.
    heavy: Set,
    /// The flows that have exceeded it within the last ten seconds.
    suspect: Set,
    /// The heavy flows of which a packet was just logged.
    skipped: Set,
}

impl Budget {
    const fn new(log: usize, [heavy, suspect, skipped]: [&'static CStr; 3]) -> Budget {
        Budget {
            log,
            heavy: Set::new(heavy, 2, HEAVY_TIME),
            suspect: Set::new(suspect, 2, SUSPECT_TIME),
            skipped: Set::new(skipped, 2, THINNED_INTERVAL),
        }
    }

    fn declare(&self, change: &mut Transaction, flows: u32) {
        for set in [&self.heavy, &self.suspect, &self.skipped] {
            change.add_set(set, flows);
        }
    }

    /// The rules for the `packets` of one of the `interfaces`, which share `rate` evenly.
    fn rules<A: Family>(
        &self,
        packets: &Rule,
        rate: u32,
        interfaces: &[Interface<A>],
    ) -> [Rule; 3] {
        let rate = rate.div_ceil(interfaces.len() as u32);
        let within = |is_suspect, burst| {
            let flow = packets.clone().member(&self.heavy, false).member(&self.suspect, is_suspect);
            flow.limit(rate, burst).log(log_groups(A::VERSION)[self.log], EACH).verdict(NF_ACCEPT)
        };
        let thinned =
            log_once(packets.clone(), &self.skipped, log_groups(A::VERSION)[self.log], THINNED);
        let thinned = thinned.add_to(&self.heavy).add_to(&self.suspect);
        [within(false, burst(rate)), within(true, SUSPECT_BURST), thinned]
    }
}

pub(super) fn on<A: Family>(direction: i32, interface: &Interface<A>) -> Rule {
    Rule::of::<A>().device(direction, interface.index)
}

fn pass<A: Family>(set: &Set) -> Rule {
    Rule::of::<A>().member(set, true).verdict(NF_ACCEPT)
}

/// Logs a packet that is not in `set`, and adds it to the set. When the set is full, more packets
/// are logged, so no flow goes unseen.
fn log_once(packets: Rule, set: &Set, group: u16, label: &CStr) -> Rule {
    packets
        .member(set, false)
        .limit(MAX_LOGS_PER_SECOND, MAX_LOGS_PER_SECOND / 16)
        .log(group, label)
        .add_to(set)
}

pub(super) fn subscribe(group: u16, length: u32) -> Result<Log> {
    Log::bind(group, length).map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied | ErrorKind::ResourceBusy => {
            anyhow!("another program reads NFLOG group {group}; move it to another group")
        }
        _ => unsupported(error),
    })
}

fn unsupported(error: io::Error) -> anyhow::Error {
    anyhow!(
        "cannot watch traffic with nftables: {error}; \
         use Linux 5.16 or later with nf_tables, nft_limit, nft_log and nfnetlink_log"
    )
}
