//! The kernel's policy routing rules, and the daemon's place among them.
//!
//! A full-tunnel VPN client adds a rule that sends every packet to a table of its own. A rule that
//! names no priority lands ahead of all others, so no fixed priority is safe. The daemon therefore
//! moves its rules ahead of any such catch-all rule. It stays behind the rules that select packets,
//! because those are the owner's decisions about them.

use std::io;

use netlink_bindings::rt_rule::{FibRuleHdr, Request};
use netlink_socket2::NetlinkSocket;

use derive_where::derive_where;

use super::Interface;
use super::fib::{Fib, ListedRoute, MAIN, PROTOCOL};
use super::numbers;
use crate::ip::{Family, Network};

/// The table of gateways' prefixes.
pub(super) const TRANSIT: u8 = 77;
/// The priority of the daemon's first rule while no catch-all rule is ahead of it.
const USUAL_PRIORITY: u32 = 32700;
/// The priority of the kernel's own rule for the main table.
pub const MAIN_PRIORITY: u32 = 32766;
/// A VPN client overrides the default route with its two halves, so those count as default routes.
pub(super) const DEFAULT_LENGTH: u8 = 1;
const TO_TABLE: u8 = 1;
const INVERT: u32 = 2;

/// A rule of `ip rule`.
#[derive_where(Default)]
#[derive(Clone, Debug, PartialEq)]
pub struct PolicyRule<A: Family> {
    /// Rules with a lower number come first.
    pub priority: u32,
    /// The table that it looks up, or `None` if it does something else, such as `prohibit`.
    pub table: Option<u32>,
    /// Whether it refuses its packets.
    pub refuses: bool,
    /// The destinations that it selects.
    pub to: Option<A::Net>,
    /// The incoming interface that it selects.
    pub from_interface: Option<String>,
    /// Whether it selects by anything else, such that an ordinary packet may not match.
    pub is_selective: bool,
    /// Routes of this prefix length or less are passed over.
    pub suppress: Option<u32>,
    /// Whether the daemon has added it.
    pub is_ours: bool,
}

impl<A: Family> PolicyRule<A> {
    /// The rules of the calling thread's network namespace, in order.
    pub fn list() -> io::Result<Vec<PolicyRule<A>>> {
        let mut netlink = NetlinkSocket::new();
        let mut replies = netlink.request(&Request::new().op_getrule_dump(&header::<A>(0)))?;
        let mut rules = Vec::new();
        while let Some((header, rule)) = replies.recv().transpose()? {
            let to = rule.get_dst().ok().and_then(A::from_ip);
            let to = to.and_then(|network| A::Net::new(network, header.dst_len).ok());
            let selects_by_mark = rule.get_fwmark().is_ok_and(|mark| mark != 0);
            let selects_otherwise = header.src_len > 0
                || header.tos != 0
                || rule.get_oifname().is_ok()
                || rule.get_uid_range().is_ok()
                || rule.get_ip_proto().is_ok()
                || rule.get_sport_range().is_ok()
                || rule.get_dport_range().is_ok()
                || rule.get_l3mdev().is_ok();
            let is_inverted = header.flags & INVERT != 0;
            let from_interface = rule.get_iifname().ok().map(|it| it.to_string_lossy().into());
            rules.push(PolicyRule {
                priority: rule.get_priority().unwrap_or(0),
                table: rule.get_table().ok().filter(|_| header.action == TO_TABLE),
                // The actions from 6 on are blackhole, unreachable and prohibit.
                refuses: header.action >= 6,
                to: to.filter(|_| !is_inverted),
                from_interface: from_interface.filter(|_| !is_inverted),
                is_selective: !is_inverted && (selects_by_mark || selects_otherwise),
                suppress: rule.get_suppress_prefixlen().ok().filter(|&it| it != u32::MAX),
                is_ours: rule.get_protocol().is_ok_and(|protocol| protocol == PROTOCOL),
            });
        }
        Ok(rules)
    }

    /// Whether it leads to a table of another program, ahead of the main table.
    pub fn diverts(&self) -> bool {
        let is_foreign = |table| ![MAIN, libc::RT_TABLE_LOCAL].map(u32::from).contains(&table);
        !self.is_ours && self.priority < MAIN_PRIORITY && self.table.is_some_and(is_foreign)
    }

    /// Whether it looks up the main table, where the daemon's routes are.
    pub fn is_main(&self) -> bool {
        self.table == Some(MAIN.into())
    }

    /// Whether its table has a route for `prefix` or for a part of it.
    pub fn has_route_for(&self, prefix: A::Net) -> bool {
        let meets = |to: A::Net| to.contains(&prefix) || prefix.contains(&to);
        let is_wanted = |route: &ListedRoute<A>| {
            Some(route.table) == self.table && meets(route.key.destination)
        };
        Fib::new(prefix.addr()).list(is_wanted).is_ok_and(|routes| !routes.is_empty())
    }

    /// Whether it sends every ordinary packet there.
    pub fn is_catch_all(&self) -> bool {
        self.diverts() && !self.is_selective && self.to.is_none() && self.from_interface.is_none()
    }

    fn add(&self, netlink: &mut NetlinkSocket) -> io::Result<()> {
        let dst_len = self.to.map_or(0, |to| to.prefix_len());
        let header =
            FibRuleHdr { dst_len, action: TO_TABLE, ..header::<A>(self.table.unwrap_or(0) as u8) };
        let mut request = Request::new().set_create().op_newrule_do(&header);
        request.encode().push_priority(self.priority).push_protocol(PROTOCOL);
        if let Some(to) = self.to {
            request.encode().push_dst(to.network().to_ip());
        }
        if let Some(name) = &self.from_interface {
            request.encode().push_iifname_bytes(name.as_bytes());
        }
        if let Some(length) = self.suppress {
            request.encode().push_suppress_prefixlen(length);
        }
        Ok(netlink.request(&request)?.recv_ack()?)
    }
}

/// Puts the daemon's rules in place. Packets from the interfaces in `relaying` follow the routes to
/// gateways, and not the host's own default route.
pub(super) fn update<A: Family>(prefix: A::Net, relaying: &[Interface<A>]) -> io::Result<()> {
    // A kernel without policy routing lists no rules.
    let (ours, others): (Vec<_>, Vec<_>) =
        PolicyRule::<A>::list().unwrap_or_default().into_iter().partition(|rule| rule.is_ours);
    let wanted = wanted(prefix, relaying.iter().map(|it| it.name.as_str()), &others);
    if wanted == ours {
        return Ok(());
    }
    let mut netlink = NetlinkSocket::new();
    delete_all::<A>(&mut netlink);
    wanted.iter().try_for_each(|rule| rule.add(&mut netlink))
}

/// Rules slow every lookup, so there are none until a gateway or a catch-all rule needs them.
fn wanted<'a, A: Family>(
    prefix: A::Net,
    relaying: impl Iterator<Item = &'a str> + Clone,
    others: &[PolicyRule<A>],
) -> Vec<PolicyRule<A>> {
    let catch_all = others.iter().find(|rule| rule.is_catch_all());
    let latest = catch_all.map_or(u32::MAX, |rule| rule.priority.saturating_sub(1));
    let rule = |table: u8| PolicyRule {
        priority: (USUAL_PRIORITY + u32::from(table == TRANSIT)).min(latest),
        table: Some(table.into()),
        is_ours: true,
        ..PolicyRule::default()
    };
    let from = |table, suppress| {
        let of = move |name: &str| PolicyRule {
            from_interface: Some(name.into()),
            suppress,
            ..rule(table)
        };
        relaying.clone().map(of)
    };
    let mesh = catch_all.map(|_| PolicyRule { to: Some(prefix), ..rule(MAIN) });
    let transit = from(MAIN, Some(DEFAULT_LENGTH.into())).chain(from(TRANSIT, None));
    mesh.into_iter().chain(transit).collect()
}

/// Removes the daemon's rules. A kernel without rules has none to remove.
pub(super) fn delete_all<A: Family>(netlink: &mut NetlinkSocket) {
    let mut request = Request::new().op_delrule_do(&header::<A>(0));
    request.encode().push_protocol(PROTOCOL);
    while netlink.request(&request).is_ok_and(|mut reply| reply.recv_ack().is_ok()) {}
}

fn header<A: Family>(table: u8) -> FibRuleHdr {
    FibRuleHdr { family: numbers::family(A::VERSION), table, ..Default::default() }
}
