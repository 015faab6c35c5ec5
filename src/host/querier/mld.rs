//! The messages of MLD (RFC 3810, 5, and RFC 2710, 3).

use std::net::Ipv6Addr;
use std::time::Duration;

use etherparse::{Icmpv6Header, Icmpv6Slice, IpNumber, Ipv6Header};

use super::message::{Heard, QUERY_INTERVAL, ROBUSTNESS};
use crate::ip::Family;
use crate::ip::header::Header;

const QUERY: u8 = 130;
const REPORT_V1: u8 = 131;
const DONE: u8 = 132;
const REPORT_V2: u8 = 143;
const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
/// A hop-by-hop header that holds a router alert.
const ROUTER_ALERT: [u8; 8] = [IpNumber::IPV6_ICMP.0, 0, 5, 2, 0, 0, 1, 0];

/// A message counts only if it comes from a link-local address (RFC 3810, 5.1.14 and 5.2.13).
pub fn read(packet: &[u8]) -> Vec<Heard> {
    let ip = Header::<Ipv6Addr>::parse(packet).filter(|it| it.source.is_unicast_link_local());
    let Some(ip) = ip.filter(|it| it.protocol == IpNumber::IPV6_ICMP) else { return Vec::new() };
    let message = Icmpv6Slice::from_slice(ip.payload(packet)).ok();
    let message =
        message.filter(|it| it.is_checksum_valid(ip.source.octets(), ip.destination.octets()));
    let Some((kind, mut rest)) = message.map(|it| (it.type_u8(), it.payload())) else {
        return Vec::new();
    };
    let group = Ipv6Addr::from_slice(rest).map(Into::into);
    match kind {
        QUERY => vec![Heard::Query(ip.source.into())],
        REPORT_V1 => Vec::from_iter(group.map(Heard::Join)),
        DONE => Vec::from_iter(group.map(Heard::Leave)),
        REPORT_V2 => std::iter::from_fn(|| record(&mut rest)).collect(),
        _ => Vec::new(),
    }
}

fn record(rest: &mut &[u8]) -> Option<Heard> {
    let &[kind, auxiliary_words, high, low, group @ ..] = rest.first_chunk::<20>()?;
    let sources = u16::from_be_bytes([high, low]);
    *rest = rest.get(20 + 16 * usize::from(sources) + 4 * usize::from(auxiliary_words)..)?;
    Some(Heard::in_record(kind, sources, group.into()))
}

/// A query for one group, or with the unspecified address for all.
pub fn query(from: Ipv6Addr, group: Ipv6Addr, response_time: Duration) -> Option<Vec<u8>> {
    let [high, low] = (response_time.as_millis() as u16).to_be_bytes();
    let (start, end) =
        ([QUERY, 0, 0, 0, high, low, 0, 0], [ROBUSTNESS, QUERY_INTERVAL.as_secs() as u8, 0, 0]);
    let to = if group.is_unspecified() { ALL_NODES } else { group };
    packet(from, to, &[&start[..], &group.octets(), &end].concat())
}

/// The IP packet of a message whose checksum is yet to be filled in.
pub fn packet(from: Ipv6Addr, to: Ipv6Addr, message: &[u8]) -> Option<Vec<u8>> {
    let (mut icmp, rest) = Icmpv6Header::from_slice(message).ok()?;
    let (source, destination) = (from.octets(), to.octets());
    icmp.update_checksum(source, destination, rest).ok()?;
    let next_header = IpNumber::IPV6_HEADER_HOP_BY_HOP;
    let mut ip =
        Ipv6Header { source, destination, next_header, hop_limit: 1, ..Ipv6Header::default() };
    ip.set_payload_length(ROUTER_ALERT.len() + message.len()).ok()?;
    Some([&ip.to_bytes()[..], &ROUTER_ALERT, &icmp.to_bytes(), rest].concat())
}
