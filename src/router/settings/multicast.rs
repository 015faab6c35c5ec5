//! Which groups are routed, and how.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use anyhow::{Result, ensure};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};

use super::families::of_family;
use crate::ip::{Family, Network};
use crate::time::Span;
use crate::wire::Mode;

/// The groups that never leave their link (RFC 5771).
pub const LINK_LOCAL: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(224, 0, 0, 0), 24);

/// A forwarding plan with this many receivers still fits one datagram.
pub const MAX_RECEIVERS: usize = 128;
/// Packets are numbered in 16 bits, and those remembered must be a small part of the circle.
const MAX_REMEMBERED: usize = 16_384;
/// The nftables rules for so many carried groups on every interface fit in one netlink message.
const MAX_CARRIED: usize = 16;
/// The groups with which hosts and routers run their own link: the base address, all hosts, all
/// routers, and IGMP.
const RESERVED: [u8; 4] = [0, 1, 2, 22];
/// By default, every IPv6 group is routed whose scope is wider than a link.
const ALL_IPV6_GROUPS: GroupRange<Ipv6Addr> =
    GroupRange(Ipv6Net::new_assert(Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0), 8));
const MAX_TIME: Duration = Duration::from_secs(3600);

/// The table `multicast`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct MulticastSettings {
    /// The groups that are routed.
    pub range: GroupRange,
    /// The groups that cross the mesh whatever their TTL, even if they are outside the range.
    pub carry: Vec<Ipv4Addr>,
    /// The packets a second that a node lets into the mesh for each of those.
    pub carry_rate: u16,
    /// What backup routes are for, unless a group has a setting of its own.
    pub mode: Mode,
    /// How long a receiver gathers copies of a request, and a source the offers.
    pub gather: Span,
    /// The least silence that makes a receiver doubt its route.
    pub patience: Span,
    /// The time between a source's forwarding plans, and between a receiver's signs of life.
    pub interval: Span,
    /// The longest time between two discovery rounds of a source that is sending.
    pub refresh: Span,
    /// How long a source keeps a packet that a receiver may ask for again.
    pub hold: Span,
    /// How long after its last packet a stream ends.
    pub idle: Span,
    /// The groups that the node is a member of.
    pub groups: usize,
    /// The pairs of a group and a source that it knows.
    pub streams: usize,
    /// The receivers of each of its own streams.
    pub receivers: usize,
    /// The packets of each stream that it remembers, to tell copies.
    pub remembered: usize,
    /// The groups that have a mode of their own. The narrowest that fits holds.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub group: Vec<GroupSettings>,
    /// The same as `range`, for IPv6.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub range6: Option<GroupRange<Ipv6Addr>>,
    /// The IPv6 groups of `carry`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub carry6: Vec<Ipv6Addr>,
    /// The IPv6 groups of `group`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub group6: Vec<GroupSettings<Ipv6Addr>>,
}

/// One table `multicast.group`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, bound = "")]
pub struct GroupSettings<A: Family = Ipv4Addr> {
    /// The groups that it is about.
    pub address: GroupRange<A>,
    /// What their backup routes are for.
    pub mode: Mode,
    /// The DSCP values of the upper layer; all but 0 unless given.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dscp: Option<Vec<u8>>,
}

/// One group, or a prefix of groups.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", bound = "")]
pub struct GroupRange<A: Family = Ipv4Addr>(pub A::Net);

impl<A: Family> TryFrom<String> for GroupRange<A> {
    type Error = String;

    fn try_from(text: String) -> Result<GroupRange<A>, String> {
        let range = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).ok();
        let holds_groups =
            |it: &A::Net| it.network().is_multicast() && it.broadcast().is_multicast();
        let [example, routed] = A::VERSION.pick(["239.1.0.0/16", "239.0.0.0/8"], ["ff05::/16"; 2]);
        match range.and_then(A::Net::from_ip).filter(holds_groups) {
            None => Err(format!("{text:?} is not multicast; give one like \"{example}\"")),
            Some(range) if range != range.trunc() => {
                Err(format!("{range} has host bits set; give \"{}\"", range.trunc()))
            }
            Some(range) if range.network().is_link_group() && range.broadcast().is_link_group() => {
                Err(format!(
                    "{text} is link-local, and never routed; choose from {routed}, or list it in multicast.carry"
                ))
            }
            Some(range) => Ok(GroupRange(range)),
        }
    }
}

impl Default for MulticastSettings {
    fn default() -> MulticastSettings {
        MulticastSettings {
            range: GroupRange(Ipv4Net::new_assert(Ipv4Addr::new(239, 0, 0, 0), 8)),
            carry: Vec::new(),
            carry_rate: 25,
            mode: Mode::Standby,
            gather: Span::millis(20),
            patience: Span::millis(100),
            interval: Span::millis(1000),
            refresh: Span::millis(5000),
            hold: Span::millis(3000),
            idle: Span::millis(10_000),
            groups: 256,
            streams: 256,
            receivers: MAX_RECEIVERS,
            remembered: 4096,
            group: Vec::new(),
            range6: None,
            carry6: Vec::new(),
            group6: Vec::new(),
        }
    }
}

impl MulticastSettings {
    /// Whether `address` is a group in the routed range.
    pub fn covers(&self, address: Ipv4Addr) -> bool {
        self.routes(address)
    }

    /// The same for an address of either family.
    pub fn routes<A: Family>(&self, address: A) -> bool {
        self.routed_range::<A>().contains(&address) && !address.is_link_group()
    }

    /// The routed range of one family.
    pub fn routed_range<A: Family>(&self) -> A::Net {
        let ipv6 = self.range6.unwrap_or(ALL_IPV6_GROUPS).0;
        of_family::<A>([&self.range.0], [&ipv6]).next().expect("each family has a range")
    }

    /// The carried groups of one family.
    pub fn carried<A: Family>(&self) -> impl Iterator<Item = A> {
        let ipv6 = self.carry6.iter().map(|&it| IpAddr::V6(it));
        self.carry.iter().map(|&it| IpAddr::V4(it)).chain(ipv6).filter_map(A::from_ip)
    }

    /// A group's mode, and the DSCP values of its upper layer as one bit each.
    pub(in crate::router) fn mode_of(&self, group: impl Family) -> (Mode, u64) {
        match group.to_ip() {
            IpAddr::V4(group) => self.mode_among(&self.group, group),
            IpAddr::V6(group) => self.mode_among(&self.group6, group),
        }
    }

    fn mode_among<A: Family>(&self, groups: &[GroupSettings<A>], group: A) -> (Mode, u64) {
        let fitting = groups.iter().filter(|own| own.address.0.contains(&group));
        let own = fitting.max_by_key(|own| own.address.0.prefix_len());
        let mode = own.map_or(self.mode, |own| own.mode);
        let upper = match own.and_then(|own| own.dscp.as_ref()) {
            _ if mode != Mode::Layers => 0,
            Some(values) => values.iter().fold(0, |bits, value| bits | 1 << value),
            None => !1,
        };
        (mode, upper)
    }

    /// How long a source keeps a packet. One that `salvages` must outlast a break and a lost discovery
    /// round, but stay within the twice `hold` for which released receivers recognise a copy.
    pub(in crate::router) fn kept_for(&self, salvages: bool) -> Duration {
        if salvages { self.hold.0 * 9 / 5 } else { self.hold.0 }
    }

    /// The silence after which three plans, or three signs of life, have gone missing.
    pub(in crate::router) fn silence_limit(&self) -> Duration {
        self.interval.0 * 7 / 2
    }

    /// The silence after which a relay stops relaying, and a source gives a receiver up.
    pub(in crate::router) fn abandon_after(&self) -> Duration {
        self.interval.0 * 8
    }

    /// The least time between two discovery rounds of one source.
    pub(in crate::router) fn discovery_spacing(&self) -> Duration {
        self.patience.0 * 5 / 2
    }

    pub(super) fn validate(&self) -> Result<()> {
        let times = [
            ("gather", self.gather),
            ("patience", self.patience),
            ("interval", self.interval),
            ("refresh", self.refresh),
            ("hold", self.hold),
            ("idle", self.idle),
        ];
        for (name, time) in times {
            let fits = (Duration::from_millis(1)..=MAX_TIME).contains(&time.0);
            ensure!(fits, "multicast.{name} is {time}; give a time from 1ms to 1h");
        }
        let [gather, patience, interval, refresh, hold, idle] = times;
        for ((first, short), (second, long)) in [
            (gather, patience),
            (patience, interval),
            (interval, refresh),
            (patience, hold),
            (hold, idle),
        ] {
            ensure!(
                short <= long,
                "multicast.{first} ({short}) is longer than multicast.{second} ({long}); shorten \
                 the one or lengthen the other"
            );
        }
        for (name, value, least, most) in [
            ("groups", self.groups, 1, 65_536),
            ("streams", self.streams, 1, 65_536),
            ("receivers", self.receivers, 1, MAX_RECEIVERS),
            ("remembered", self.remembered, 128, MAX_REMEMBERED),
            ("carry_rate", self.carry_rate.into(), 1, 10_000),
        ] {
            let fits = (least..=most).contains(&value);
            ensure!(fits, "multicast.{name} is {value}; give a number from {least} to {most}");
        }
        self.validate_groups(&self.group)?;
        self.validate_groups(&self.group6)
    }

    fn validate_groups<A: Family>(&self, groups: &[GroupSettings<A>]) -> Result<()> {
        for (place, own) in groups.iter().enumerate() {
            let is_repeated = groups[..place].iter().any(|other| other.address == own.address);
            ensure!(!is_repeated, "multicast.group {} is given twice; give it once", own.address.0);
            own.validate(self.routed_range::<A>())?;
        }
        let carried: Vec<A> = self.carried().collect();
        let (count, example) = (carried.len(), A::VERSION.pick("224.0.0.251", "ff02::fb"));
        ensure!(
            count <= MAX_CARRIED,
            "multicast.carry has {count} groups; give at most {MAX_CARRIED}"
        );
        for (place, group) in carried.iter().enumerate() {
            ensure!(
                group.is_multicast(),
                "multicast.carry has {group}, which is not multicast; give groups like {example}"
            );
            ensure!(
                !is_reserved(*group),
                "multicast.carry has {group}, which each link needs for itself; leave it out"
            );
            let is_repeated = carried[..place].contains(group);
            ensure!(!is_repeated, "multicast.carry has {group} twice; give it once");
        }
        Ok(())
    }
}

/// Under IPv6 these also include the groups of neighbour discovery, and that of the control messages.
fn is_reserved<A: Family>(group: A) -> bool {
    let number = group.to_number() & A::VERSION.pick(0xff, u128::MAX >> 16);
    let is_ipv6_only = A::IS_V6 && (number == 0x6d || number >> 24 == 0x1ff);
    group.is_link_group() && (RESERVED.map(u128::from).contains(&number) || is_ipv6_only)
}

impl<A: Family> GroupSettings<A> {
    fn validate(&self, range: A::Net) -> Result<()> {
        let address = self.address.0;
        ensure!(
            range.contains(&address),
            "multicast.group {address} is outside multicast.range ({range}); widen the range"
        );
        let Some(values) = &self.dscp else { return Ok(()) };
        ensure!(
            self.mode == Mode::Layers,
            "multicast.group {address} has dscp, which splits layers; set mode = \"layers\""
        );
        ensure!(
            !values.is_empty() && values.iter().all(|&value| value < 64),
            "multicast.group {address} has dscp = {values:?}; give numbers from 0 to 63"
        );
        Ok(())
    }
}
