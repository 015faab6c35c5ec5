//! The messages of IGMP (RFC 3376, 4).

use std::net::Ipv4Addr;
use std::time::Duration;

use etherparse::igmp::{GroupAddress, MaxResponseCode, MembershipQueryWithSourcesHeader};
use etherparse::{IgmpHeader, IgmpSlice, IgmpType, IpNumber, Ipv4Header, Ipv4Slice};

use super::message::{Heard, QUERY_INTERVAL, ROBUSTNESS};

pub const ALL_HOSTS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 1);
const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];

pub fn read(packet: &[u8]) -> Vec<Heard> {
    let Ok(ip) = Ipv4Slice::from_slice(packet) else { return Vec::new() };
    match IgmpSlice::from_slice(ip.payload().payload).ok().filter(IgmpSlice::is_checksum_valid) {
        Some(IgmpSlice::MembershipReportV1(it)) => {
            vec![Heard::Join(it.group_address().octets.into())]
        }
        Some(IgmpSlice::MembershipReportV2(it)) => {
            vec![Heard::Join(it.group_address().octets.into())]
        }
        Some(IgmpSlice::LeaveGroup(it)) => vec![Heard::Leave(it.group_address().octets.into())],
        Some(IgmpSlice::MembershipReportV3(report)) => (report
            .group_records()
            .map_while(Result::ok))
        .map(|it| {
            Heard::in_record(it.record_type().0, it.num_of_sources(), it.multicast_address().into())
        })
        .collect(),
        Some(IgmpSlice::MembershipQuery(_) | IgmpSlice::MembershipQueryWithSources(_)) => {
            vec![Heard::Query(ip.header().source_addr().into())]
        }
        Some(IgmpSlice::Unknown(_)) | None => Vec::new(),
    }
}

/// A query for one group, or with the unspecified address for all.
pub fn query(from: Ipv4Addr, group: Ipv4Addr, response_time: Duration) -> Option<Vec<u8>> {
    let query = MembershipQueryWithSourcesHeader {
        max_response_code: MaxResponseCode((response_time.as_millis() / 100) as u8),
        group_address: GroupAddress::new(group.octets()),
        raw_byte_8: ROBUSTNESS,
        qqic: QUERY_INTERVAL.as_secs() as u8,
        num_of_sources: 0,
    };
    let message = IgmpHeader::with_checksum(IgmpType::MembershipQueryWithSources(query), &[]);
    let (message, to) =
        (message.to_bytes(), if group.is_unspecified() { ALL_HOSTS } else { group });
    let mut ip = Ipv4Header::new(0, 1, IpNumber::IGMP, from.octets(), to.octets()).ok()?;
    ip.options = ROUTER_ALERT.into();
    ip.set_payload_len(message.len()).ok()?;
    ip.header_checksum = ip.calc_header_checksum();
    Some([&ip.to_bytes()[..], &message].concat())
}
