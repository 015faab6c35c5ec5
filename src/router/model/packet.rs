//! Data packets, as far as the router looks into them.

use std::net::Ipv4Addr;

use bytes::Bytes;
use etherparse::{IpNumber, Ipv4HeaderSlice};

/// The bytes at the start of a packet that are enough to recognise it.
pub const HEAD: usize = 60 + DIGESTED_PAYLOAD;

const DIGESTED_PAYLOAD: usize = 40;

/// Whether the packet that starts with `head` carries TCP.
pub fn is_tcp(head: &[u8]) -> bool {
    Ipv4HeaderSlice::from_slice(head).is_ok_and(|ip| ip.protocol() == IpNumber::TCP)
}

/// An IPv4 packet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Packet {
    bytes: Bytes,
    source: Ipv4Addr,
    destination: Ipv4Addr,
    /// The nodes at which it enters and leaves the mesh: its source and destination, or their
    /// gateways.
    ends: [Ipv4Addr; 2],
}

impl Packet {
    /// `None` unless the bytes start with an IPv4 header.
    pub fn parse(bytes: impl Into<Bytes>) -> Option<Packet> {
        let bytes = bytes.into();
        let header = Ipv4HeaderSlice::from_slice(&bytes).ok()?;
        let (source, destination) = (header.source_addr(), header.destination_addr());
        Some(Packet { bytes, source, destination, ends: [source, destination] })
    }

    /// From the IP header on.
    pub fn bytes(&self) -> &Bytes {
        &self.bytes
    }

    /// The sender.
    pub fn source(&self) -> Ipv4Addr {
        self.source
    }

    /// The final receiver.
    pub fn destination(&self) -> Ipv4Addr {
        self.destination
    }

    /// Whether it carries TCP, which repairs its own losses.
    pub fn is_tcp(&self) -> bool {
        is_tcp(&self.bytes)
    }

    pub(in crate::router) fn between(self, ends: [Ipv4Addr; 2]) -> Packet {
        Packet { ends, ..self }
    }

    /// The node at which it entered the mesh.
    pub(in crate::router) fn origin(&self) -> Ipv4Addr {
        self.ends[0]
    }

    /// The node that it is routed to.
    pub(in crate::router) fn target(&self) -> Ipv4Addr {
        self.ends[1]
    }

    /// What the packets of one program that scans many addresses have in common.
    pub(in crate::router) fn sender(&self) -> Sender {
        let header = Ipv4HeaderSlice::from_slice(&self.bytes).ok();
        let protocol = header.as_ref().map(Ipv4HeaderSlice::protocol);
        let has_ports = matches!(protocol, Some(IpNumber::TCP | IpNumber::UDP));
        let port = header
            .filter(|_| has_ports)
            .and_then(|header| self.bytes.get(header.slice().len() + 2..)?.first_chunk().copied());
        Sender { source: self.source, protocol, port, size: self.bytes.len() }
    }

    /// Whether an ICMP error may answer it: not if it is one, nor a later fragment (RFC 1122, 3.2.2).
    pub fn may_draw_icmp_error(&self) -> bool {
        let Ok(header) = Ipv4HeaderSlice::from_slice(&self.bytes) else { return false };
        let icmp_type = self.bytes.get(header.slice().len());
        let is_query = matches!(icmp_type, Some(0 | 8..=10 | 13..=18));
        header.fragments_offset().value() == 0 && (header.protocol() != IpNumber::ICMP || is_query)
    }
}

/// Identifies a packet in an acknowledgement. It is the FNV-1a hash of the parts of the packet
/// that crossing a link does not change.
pub fn digest(head: &[u8]) -> Option<u32> {
    let header = Ipv4HeaderSlice::from_slice(head).ok()?;
    let end = head.len().min(header.total_len().into());
    let payload = head.get(header.slice().len()..end)?.iter().take(DIGESTED_PAYLOAD);
    // Offloading leaves these unfinished in one copy of a packet and finishes them in another.
    let checksum = match header.protocol() {
        IpNumber::UDP => 6..8,
        IpNumber::TCP => 16..18,
        _ => 0..0,
    };
    let payload =
        payload.enumerate().filter(|(at, _)| !checksum.contains(at)).map(|(_, byte)| byte);
    Some(fnv_1a(head[4..8].iter().chain(&head[12..20]).chain(payload)))
}

fn fnv_1a<'a>(bytes: impl Iterator<Item = &'a u8>) -> u32 {
    bytes.fold(0x811c_9dc5, |hash, &byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

/// The packets from one address to another, either of one IP protocol or of all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flow {
    /// The sender.
    pub source: Ipv4Addr,
    /// The final receiver.
    pub destination: Ipv4Addr,
    /// The number of the IP protocol, or `None` for all.
    pub protocol: Option<u8>,
}

impl Flow {
    /// The flow, of one protocol, of the packet that starts with `head`.
    pub fn of(head: &[u8]) -> Option<Flow> {
        let ip = Ipv4HeaderSlice::from_slice(head).ok()?;
        let (source, destination) = (ip.source_addr(), ip.destination_addr());
        Some(Flow { source, destination, protocol: Some(ip.protocol().0) })
    }

    /// The flow of all protocols between the same addresses.
    pub fn widened(self) -> Flow {
        Flow { protocol: None, ..self }
    }

    /// Identifies the flow in an acknowledgement.
    pub(in crate::router) fn digest(self) -> u32 {
        let addresses = [self.source.octets(), self.destination.octets()];
        fnv_1a(addresses.as_flattened().iter().chain(&self.protocol))
    }
}

/// Tells the programs on a host apart, as far as their packets can.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sender {
    source: Ipv4Addr,
    protocol: Option<IpNumber>,
    /// The destination port.
    port: Option<[u8; 2]>,
    size: usize,
}

/// Identifies a multicast stream: the packets of one source to one group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId {
    pub group: Ipv4Addr,
    pub source: Ipv4Addr,
}
