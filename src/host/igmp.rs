//! The router's side of IGMP on one LAN (RFC 3376, 6 and 7), which learns the groups that attached
//! hosts have joined. Hosts of all three versions take part.
//!
//! A membership counts for all sources of its group. Hosts filter out the sources that they do not want.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use etherparse::igmp::{
    GroupAddress, MaxResponseCode, MembershipQueryWithSourcesHeader, ReportGroupRecordType,
};
use etherparse::{IgmpHeader, IgmpSlice, IgmpType, IpNumber, Ipv4Header, Ipv4Slice};

use crate::time::Time;

/// The defaults of RFC 3376, section 8.
const ROBUSTNESS: u8 = 2;
const QUERY_INTERVAL: Duration = Duration::from_secs(125);
const RESPONSE_TIME: Duration = Duration::from_secs(10);
const MEMBERSHIP_INTERVAL: Duration = Duration::from_secs(260);
const OTHER_QUERIER_INTERVAL: Duration = Duration::from_secs(255);
/// The time between the queries after a leave, and the time that hosts have to answer them. The
/// first general queries use it too, so that a restart of the daemon interrupts a stream only briefly.
const SHORT_INTERVAL: Duration = Duration::from_secs(1);
const ALL_HOSTS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];

#[derive(Debug)]
struct Membership {
    expires: Time,
    /// When to ask next whether anyone still listens, after a host has left.
    check_at: Option<Time>,
}

#[derive(Debug)]
pub struct Querier {
    address: Ipv4Addr,
    members: BTreeMap<Ipv4Addr, Membership>,
    capacity: usize,
    query_at: Time,
    first_queries: u8,
}

impl Querier {
    /// A querier with this address on its LAN, which keeps up to `capacity` groups.
    pub fn new(address: Ipv4Addr, capacity: usize) -> Querier {
        let members = BTreeMap::new();
        Querier { address, members, capacity, query_at: Time::ZERO, first_queries: ROBUSTNESS }
    }

    pub fn has_member(&self, group: Ipv4Addr) -> bool {
        self.members.contains_key(&group)
    }

    pub fn groups(&self) -> BTreeSet<Ipv4Addr> {
        self.members.keys().copied().collect()
    }

    /// Takes an IP packet with an IGMP message. Only the groups that are `wanted` are kept.
    pub fn on_packet(&mut self, now: Time, packet: &[u8], wanted: impl Fn(Ipv4Addr) -> bool) {
        let Ok(ip) = Ipv4Slice::from_slice(packet) else { return };
        let message = IgmpSlice::from_slice(ip.payload().payload).ok();
        let Some(message) = message.filter(IgmpSlice::is_checksum_valid) else { return };
        let mut report = |group: [u8; 4], listens: bool| match group.into() {
            group if !wanted(group) => {}
            group if listens => self.on_join(now, group),
            group => self.on_leave(now, group),
        };
        match message {
            IgmpSlice::MembershipReportV1(it) => report(it.group_address().octets, true),
            IgmpSlice::MembershipReportV2(it) => report(it.group_address().octets, true),
            IgmpSlice::LeaveGroup(it) => report(it.group_address().octets, false),
            IgmpSlice::MembershipReportV3(it) => {
                for record in it.group_records().map_while(Result::ok) {
                    let listens = match record.record_type() {
                        ReportGroupRecordType::MODE_IS_EXCLUDE
                        | ReportGroupRecordType::CHANGE_TO_EXCLUDE_MODE => true,
                        ReportGroupRecordType::BLOCK_OLD_SOURCES => false,
                        _ => record.num_of_sources() > 0,
                    };
                    report(record.multicast_address(), listens);
                }
            }
            IgmpSlice::MembershipQuery(_) | IgmpSlice::MembershipQueryWithSources(_) => {
                self.on_query(now, ip.header().source_addr());
            }
            IgmpSlice::Unknown(_) => {}
        }
    }

    fn on_join(&mut self, now: Time, group: Ipv4Addr) {
        if self.members.len() < self.capacity || self.has_member(group) {
            let expires = now + MEMBERSHIP_INTERVAL;
            self.members.insert(group, Membership { expires, check_at: None });
        }
    }

    /// The group ends unless another host answers the queries that follow (RFC 3376, 6.6.3).
    fn on_leave(&mut self, now: Time, group: Ipv4Addr) {
        let expires = now + SHORT_INTERVAL * (u32::from(ROBUSTNESS) + 1);
        if let Some(member) = self.members.get_mut(&group).filter(|it| it.expires > expires) {
            *member = Membership { expires, check_at: Some(now) };
        }
    }

    /// The router with the lowest address sends the general queries (RFC 3376, 6.6.2). A switch
    /// that queries from 0.0.0.0 does not count (RFC 4541, 2.1.1).
    fn on_query(&mut self, now: Time, from: Ipv4Addr) {
        if from < self.address && !from.is_unspecified() && self.first_queries == 0 {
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

/// A query of version 3, for one group or for all. Older hosts understand it too.
fn query(from: Ipv4Addr, group: Option<Ipv4Addr>, response_time: Duration) -> Option<Vec<u8>> {
    let query = MembershipQueryWithSourcesHeader {
        max_response_code: MaxResponseCode((response_time.as_millis() / 100) as u8),
        group_address: GroupAddress::new(group.unwrap_or(Ipv4Addr::UNSPECIFIED).octets()),
        raw_byte_8: ROBUSTNESS,
        qqic: QUERY_INTERVAL.as_secs() as u8,
        num_of_sources: 0,
    };
    let message = IgmpHeader::with_checksum(IgmpType::MembershipQueryWithSources(query), &[]);
    let (message, to) = (message.to_bytes(), group.unwrap_or(ALL_HOSTS));
    let mut ip = Ipv4Header::new(0, 1, IpNumber::IGMP, from.octets(), to.octets()).ok()?;
    ip.options = ROUTER_ALERT.into();
    ip.set_payload_len(message.len()).ok()?;
    ip.header_checksum = ip.calc_header_checksum();
    Some([&ip.to_bytes()[..], &message].concat())
}

#[cfg(test)]
mod tests {
    use etherparse::checksum::Sum16BitWords;
    use proptest::prelude::*;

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

    fn hear(querier: &mut Querier, seconds: f64, from: u8, message: &str) {
        let message = hex::decode(message.replace(' ', "")).unwrap();
        querier.on_packet(at(seconds), &packet(from, message), |group| group.octets()[0] == 239);
    }

    /// The times and destinations of the queries up to `end`.
    fn run(querier: &mut Querier, end: f64) -> Vec<(f64, Ipv4Addr)> {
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

    fn started() -> Querier {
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
    }
}
