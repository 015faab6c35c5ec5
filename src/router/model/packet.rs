//! Data packets, as far as the router looks into them.

use crate::ip::header::Header;
use crate::ip::{Family, Version};
use std::net::{IpAddr, Ipv4Addr};

use bytes::Bytes;
use etherparse::IpNumber;

/// The bytes at the start of an IPv4 packet that are enough to recognise it. IPv6 has no IP id, so
/// there it takes the whole packet.
pub const HEAD: usize = 60 + DIGESTED_PAYLOAD;

const DIGESTED_PAYLOAD: usize = 40;

/// Whether the packet that starts with `head` carries TCP.
pub fn is_tcp(head: &[u8]) -> bool {
    Header::<IpAddr>::parse(head).is_some_and(|ip| ip.protocol == IpNumber::TCP)
}

/// An IP packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet<A: Family = Ipv4Addr> {
    bytes: Bytes,
    source: A,
    destination: A,
    /// The nodes at which it enters and leaves the mesh: its source and destination, or their
    /// gateways.
    ends: [A; 2],
}

impl Packet {
    /// `None` unless the bytes start with an IPv4 header.
    pub fn parse(bytes: impl Into<Bytes>) -> Option<Packet> {
        Packet::new(bytes)
    }
}

impl<A: Family> Packet<A> {
    /// `None` unless the bytes start with the headers of this family.
    pub fn new(bytes: impl Into<Bytes>) -> Option<Packet<A>> {
        let bytes = bytes.into();
        let Header { source, destination, .. } = Header::parse(&bytes)?;
        Some(Packet { bytes, source, destination, ends: [source, destination] })
    }

    #[doc(hidden)]
    pub fn header(&self) -> Header<A> {
        Header::parse(&self.bytes).expect("the packet was parsed when it was made")
    }

    /// From the IP header on.
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// The sender.
    pub fn source(&self) -> A {
        self.source
    }

    /// The final receiver.
    pub fn destination(&self) -> A {
        self.destination
    }

    /// Whether it carries TCP, which repairs its own losses.
    pub fn is_tcp(&self) -> bool {
        is_tcp(&self.bytes)
    }

    pub(in crate::router) fn between(self, ends: [A; 2]) -> Packet<A> {
        Packet { ends, ..self }
    }

    /// The node at which it entered the mesh.
    pub(in crate::router) fn origin(&self) -> A {
        self.ends[0]
    }

    /// The node that it is routed to.
    pub(in crate::router) fn target(&self) -> A {
        self.ends[1]
    }

    /// What the packets of one program that scans many addresses have in common.
    pub(in crate::router) fn sender(&self) -> Sender<A> {
        let header @ Header { protocol, .. } = self.header();
        let ports = header.checksum_at().and(self.bytes.get(header.length + 2..));
        let port = ports.and_then(<[u8]>::first_chunk).copied();
        Sender { source: self.source, protocol, port, size: self.bytes.len() }
    }

    /// Whether an ICMP error may answer it: not if it is one, nor a later fragment (RFC 1122, 3.2.2,
    /// and RFC 4443, 2.4).
    pub fn may_draw_icmp_error(&self) -> bool {
        let header = self.header();
        let icmp_type = self.bytes.get(header.length);
        header.offset == 0
            && match header.protocol {
                IpNumber::ICMP => matches!(icmp_type, Some(0 | 8..=10 | 13..=18)),
                IpNumber::IPV6_ICMP => matches!(icmp_type, Some(128..=136 | 138..)),
                _ => true,
            }
    }
}

/// Identifies a packet in an acknowledgement. It is the FNV-1a hash of the parts of the packet
/// that crossing a link does not change. Where neither an IP id nor a sequence number of TCP tells
/// packets apart, it covers the whole payload.
pub fn digest(head: &[u8]) -> Option<u32> {
    let header = Header::<IpAddr>::parse(head)?;
    let (fields, is_numbered) = match header.version() {
        Version::V4 => ([&head[4..8], &head[12..20]], true),
        Version::V6 => ([&head[4..7], &head[8..header.length]], header.protocol == IpNumber::TCP),
    };
    let payload = head.get(header.length..header.total_length.min(head.len()))?;
    let payload = payload.iter().take(if is_numbered { DIGESTED_PAYLOAD } else { usize::MAX });
    // Offloading leaves these unfinished in one copy of a packet and finishes them in another.
    let checksum = header.checksum_at().map_or(0..0, |at| at..at + 2);
    let payload =
        payload.enumerate().filter(|(at, _)| !checksum.contains(at)).map(|(_, byte)| byte);
    Some(fnv_1a(fields.into_iter().flatten().chain(payload)))
}

fn fnv_1a<'a>(bytes: impl Iterator<Item = &'a u8>) -> u32 {
    bytes.fold(0x811c_9dc5, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

/// The packets from one address to another, either of one IP protocol or of all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flow<A: Family = Ipv4Addr> {
    /// The sender.
    pub source: A,
    /// The final receiver.
    pub destination: A,
    /// The number of the IP protocol, or `None` for all.
    pub protocol: Option<u8>,
}

impl<A: Family> Flow<A> {
    /// The flow, of one protocol, of the packet that starts with `head`.
    pub fn of(head: &[u8]) -> Option<Flow<A>> {
        let Header { source, destination, protocol, .. } = Header::parse(head)?;
        Some(Flow { source, destination, protocol: Some(protocol.0) })
    }

    /// The flow of all protocols between the same addresses.
    pub fn widened(self) -> Flow<A> {
        Flow { protocol: None, ..self }
    }

    /// Identifies the flow in an acknowledgement.
    pub(in crate::router) fn digest(self) -> u32 {
        let addresses = [self.source.octets(), self.destination.octets()];
        fnv_1a(addresses.iter().flat_map(AsRef::as_ref).chain(&self.protocol))
    }
}

/// Tells the programs on a host apart, as far as their packets can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sender<A: Family> {
    source: A,
    protocol: IpNumber,
    /// The destination port.
    port: Option<[u8; 2]>,
    size: usize,
}

/// Identifies a multicast stream: the packets of one source to one group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId<A: Family> {
    pub group: A,
    pub source: A,
}
