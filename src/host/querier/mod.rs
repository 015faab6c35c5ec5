//! The router's side of IGMP (RFC 3376, 6 and 7) and of MLD (RFC 3810, 7 and 8) on one LAN, which
//! learns the groups that attached hosts have joined. Hosts of all versions take part. The two
//! protocols have the same rules and times, and `igmp` and `mld` hold their messages.
//!
//! A membership counts for all sources of its group. Hosts filter out the sources that they do not want.

mod igmp;
mod message;
mod mld;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use self::message::{Heard, QUERY_INTERVAL, ROBUSTNESS};
use crate::ip::Family;
use crate::time::Time;

/// More defaults of RFC 3376, section 8.
const RESPONSE_TIME: Duration = Duration::from_secs(10);
const MEMBERSHIP_INTERVAL: Duration = Duration::from_secs(260);
const OTHER_QUERIER_INTERVAL: Duration = Duration::from_secs(255);
/// The time between the queries after a leave, and the time that hosts have to answer them. The
/// first general queries use it too, so that a restart of the daemon interrupts a stream only briefly.
const SHORT_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Membership {
    expires: Time,
    /// When to ask next whether anyone still listens, after a host has left.
    check_at: Option<Time>,
}

#[derive(Debug)]
pub struct Querier<A: Family> {
    address: A,
    members: BTreeMap<A, Membership>,
    capacity: usize,
    query_at: Time,
    first_queries: u8,
}

impl<A: Family> Querier<A> {
    /// A querier with this address on its LAN, which keeps up to `capacity` groups.
    pub fn new(address: A, capacity: usize) -> Querier<A> {
        let members = BTreeMap::new();
        Querier { address, members, capacity, query_at: Time::ZERO, first_queries: ROBUSTNESS }
    }

    pub fn has_member(&self, group: A) -> bool {
        self.members.contains_key(&group)
    }

    pub fn groups(&self) -> BTreeSet<A> {
        self.members.keys().copied().collect()
    }

    /// Takes an IP packet with an IGMP or MLD message. Only the groups that are `wanted` are kept.
    pub fn on_packet(&mut self, now: Time, packet: &[u8], wanted: impl Fn(A) -> bool) {
        for heard in if A::IS_V6 { mld::read(packet) } else { igmp::read(packet) } {
            let (Heard::Join(address) | Heard::Leave(address) | Heard::Query(address)) = heard;
            match (heard, A::from_ip(address)) {
                (Heard::Join(_), Some(group)) if wanted(group) => self.on_join(now, group),
                (Heard::Leave(_), Some(group)) => self.on_leave(now, group),
                (Heard::Query(_), Some(from)) => self.on_query(now, from),
                _ => {}
            }
        }
    }

    fn on_join(&mut self, now: Time, group: A) {
        if self.members.len() < self.capacity || self.has_member(group) {
            let expires = now + MEMBERSHIP_INTERVAL;
            self.members.insert(group, Membership { expires, check_at: None });
        }
    }

    /// The group ends unless another host answers the queries that follow (RFC 3376, 6.6.3).
    fn on_leave(&mut self, now: Time, group: A) {
        let expires = now + SHORT_INTERVAL * (u32::from(ROBUSTNESS) + 1);
        if let Some(member) = self.members.get_mut(&group).filter(|it| it.expires > expires) {
            *member = Membership { expires, check_at: Some(now) };
        }
    }

    /// The router with the lowest address sends the general queries (RFC 3376, 6.6.2). A switch
    /// that queries from 0.0.0.0 does not count (RFC 4541, 2.1.1).
    fn on_query(&mut self, now: Time, from: A) {
        if from < self.address && from != A::UNSPECIFIED && self.first_queries == 0 {
            self.query_at = now + OTHER_QUERIER_INTERVAL;
        }
    }

    pub fn next_due(&self) -> Time {
        let members = self.members.values().map(|it| it.check_at.unwrap_or(it.expires));
        members.fold(self.query_at, Time::min)
    }

    /// Ends the memberships that have expired, and returns the IP packets of the queries that are due.
    pub fn on_timeout(&mut self, now: Time) -> Vec<Vec<u8>> {
        self.members.retain(|_, member| now < member.expires);
        let mut queries = Vec::new();
        for (&group, member) in &mut self.members {
            if member.check_at.is_some_and(|at| at <= now) {
                let next = now + SHORT_INTERVAL;
                member.check_at = (next + SHORT_INTERVAL < member.expires).then_some(next);
                queries.extend(query(self.address, Some(group), SHORT_INTERVAL));
            }
        }
        if self.query_at <= now {
            let time = if self.first_queries > 0 { SHORT_INTERVAL } else { RESPONSE_TIME };
            self.first_queries = self.first_queries.saturating_sub(1);
            self.query_at = now + if self.first_queries > 0 { 2 * time } else { QUERY_INTERVAL };
            queries.extend(query(self.address, None, time));
        }
        queries
    }
}

/// A query of the latest version, for one group or for all. Older hosts understand it too.
fn query<A: Family>(from: A, group: Option<A>, response_time: Duration) -> Option<Vec<u8>> {
    match (from.to_ip(), group.unwrap_or(A::UNSPECIFIED).to_ip()) {
        (IpAddr::V4(from), IpAddr::V4(group)) => igmp::query(from, group, response_time),
        (IpAddr::V6(from), IpAddr::V6(group)) => mld::query(from, group, response_time),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use etherparse::checksum::Sum16BitWords;
    use etherparse::{IgmpSlice, IpNumber, Ipv4Header, Ipv4Slice};
    use proptest::prelude::*;

    use super::igmp::ALL_HOSTS;
    use super::*;

    const ROUTER: Ipv4Addr = Ipv4Addr::new(10, 77, 5, 9);
    const GROUP: Ipv4Addr = Ipv4Addr::new(239, 2, 3, 1);
    const V2_JOIN: &str = "16000000 ef020301";
    const V3_JOIN: &str = "22000000 00000001 04000000 ef020301";
    const V3_LEAVE: &str = "22000000 00000001 03000000 ef020301";
    const QUERY: &str = "11640000 00000000";

    fn at(seconds: f64) -> Time {
        Time::from_secs_f64(seconds)
    }

    fn packet(from: u8, mut message: Vec<u8>) -> Vec<u8> {
        message[2..4].fill(0);
        let checksum = Sum16BitWords::new().add_slice(&message).ones_complement();
        message[2..4].copy_from_slice(&checksum.to_ne_bytes());
        let ip =
            Ipv4Header::new(message.len() as u16, 1, IpNumber::IGMP, [10, 77, 5, from], [224; 4]);
        [&ip.unwrap().to_bytes()[..], &message].concat()
    }

    fn hear(querier: &mut Querier<Ipv4Addr>, seconds: f64, from: u8, message: &str) {
        let message = hex::decode(message.replace(' ', "")).unwrap();
        querier.on_packet(at(seconds), &packet(from, message), |group| group.octets()[0] == 239);
    }

    /// The times and destinations of the queries up to `end`.
    fn run(querier: &mut Querier<Ipv4Addr>, end: f64) -> Vec<(f64, Ipv4Addr)> {
        let mut sent = Vec::new();
        while querier.next_due() <= at(end) {
            let now = querier.next_due();
            for query in querier.on_timeout(now) {
                let ip = Ipv4Slice::from_slice(&query).unwrap();
                assert!(IgmpSlice::from_slice(ip.payload().payload).unwrap().is_checksum_valid());
                sent.push((now.as_secs_f64(), ip.header().destination_addr()));
            }
        }
        sent
    }

    fn started() -> Querier<Ipv4Addr> {
        let mut querier = Querier::new(ROUTER, 2);
        assert_eq!(run(&mut querier, 5.0), [(0.0, ALL_HOSTS), (2.0, ALL_HOSTS)]);
        querier
    }

    #[test]
    fn a_report_of_any_version_lasts_until_two_queries_have_gone_unanswered() {
        let one_source = "22000000 00000001 05000001 ef020301 0a4d0001";
        for report in ["12000000 ef020301", V2_JOIN, V3_JOIN, one_source] {
            let mut querier = started();
            hear(&mut querier, 10.0, 20, report);
            assert_eq!(run(&mut querier, 269.0), [(127.0, ALL_HOSTS), (252.0, ALL_HOSTS)]);
            assert!(querier.has_member(GROUP), "{report}");
            run(&mut querier, 270.0);
            assert!(!querier.has_member(GROUP));
        }
    }

    #[test]
    fn a_leave_ends_a_group_unless_another_host_answers() {
        for leave in ["17000000 ef020301", V3_LEAVE] {
            let mut querier = started();
            hear(&mut querier, 10.0, 20, V3_JOIN);
            hear(&mut querier, 20.0, 20, leave);
            assert_eq!(run(&mut querier, 20.5), [(20.0, GROUP)]);
            hear(&mut querier, 20.5, 21, V2_JOIN);
            assert_eq!(run(&mut querier, 30.0), []);
            hear(&mut querier, 30.0, 21, leave);
            assert_eq!(run(&mut querier, 33.0), [(30.0, GROUP), (31.0, GROUP)]);
            assert!(!querier.has_member(GROUP));
        }
    }

    #[test]
    fn only_a_router_with_a_lower_address_takes_the_queries_over() {
        let mut querier = started();
        hear(&mut querier, 100.0, 10, QUERY);
        assert_eq!(run(&mut querier, 130.0), [(127.0, ALL_HOSTS)]);
        hear(&mut querier, 200.0, 8, QUERY);
        assert_eq!(run(&mut querier, 460.0), [(455.0, ALL_HOSTS)]);
    }

    #[test]
    fn groups_that_are_not_wanted_or_too_many_are_left_out() {
        let mut querier = started();
        for group in ["e00000fb", "ef000001", "ef000002", "ef000003"] {
            hear(&mut querier, 10.0, 20, &format!("16000000 {group}"));
        }
        assert_eq!(querier.groups(), [1, 2].map(|last| Ipv4Addr::new(239, 0, 0, last)).into());
    }

    #[test]
    fn mld_reports_of_both_versions_join_and_leave() {
        let (router, group): (Ipv6Addr, Ipv6Addr) =
            ("fe80::9".parse().unwrap(), "ff05::7".parse().unwrap());
        let hear = |querier: &mut Querier<Ipv6Addr>, start: &str| {
            let message = [hex::decode(start).unwrap(), group.octets().into()].concat();
            querier.on_packet(at(10.0), &mld::packet(router, group, &message).unwrap(), |_| true);
        };
        for (join, leave) in [
            ("8300000000000000", "8400000000000000"),
            ("8f0000000000000104000000", "8f0000000000000103000000"),
        ] {
            let mut querier = Querier::new(router, 2);
            let queries = querier.on_timeout(at(0.0));
            assert_eq!(mld::read(&queries[0]), [Heard::Query(router.into())]);
            hear(&mut querier, join);
            assert!(querier.has_member(group));
            hear(&mut querier, leave);
            querier.on_timeout(at(13.0));
            assert!(!querier.has_member(group));
        }
    }

    proptest! {
        #[test]
        fn no_message_makes_it_panic_or_exceed_its_capacity(
            kind in prop::sample::select(&[0x11, 0x12, 0x16, 0x17, 0x22][..]),
            mut message in prop::collection::vec(prop_oneof![0..7_u8, any::<u8>()], 4..80),
        ) {
            let mut querier = started();
            message[0] = kind;
            querier.on_packet(at(10.0), &packet(20, message), |_| true);
            prop_assert!(querier.groups().len() <= 2);
        }

        #[test]
        fn nor_does_any_message_of_mld(
            kind in prop::sample::select(&[130, 131, 132, 143][..]),
            mut message in prop::collection::vec(prop_oneof![0..7_u8, any::<u8>()], 8..120),
        ) {
            let (host, mut querier) = ("fe80::1".parse().unwrap(), Querier::new(Ipv6Addr::LOCALHOST, 2));
            message[0] = kind;
            querier.on_packet(at(10.0), &mld::packet(host, host, &message).unwrap(), |_| true);
            prop_assert!(querier.groups().len() <= 2);
        }
    }
}
