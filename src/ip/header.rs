//! The header of an IP packet of either version, with the extension headers of IPv6.

use std::net::IpAddr;

use etherparse::{IpHeaders, IpNumber, Ipv4Header, Ipv4HeaderSlice, Ipv6HeaderSlice};
use etherparse::{PacketBuilder, PacketBuilderStep};

use super::family::{Address, Version};

/// The bytes of an IPv6 header, and of its fragment header.
pub const IPV6_HEADER: usize = 40;
pub const FRAGMENT_HEADER: usize = 8;

/// What the headers of a packet say. The packet may be cut short after them.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Header<A = IpAddr> {
    pub source: A,
    pub destination: A,
    /// The TTL or the hop limit.
    pub ttl: u8,
    /// The DS field with the ECN bits.
    pub class: u8,
    /// The protocol after all extension headers.
    pub protocol: IpNumber,
    /// The bytes of the headers, and those that the whole packet should have.
    pub length: usize,
    pub total_length: usize,
    /// The IP id. An IPv6 packet has one only if it is a fragment, and otherwise this is zero.
    pub id: u32,
    /// The flow label of IPv6.
    pub label: u32,
    /// Where a fragment lies in its datagram, in bytes.
    pub offset: usize,
    pub more_fragments: bool,
    /// Whether a router may fragment it.
    pub may_fragment: bool,
}

impl<A: Address> Header<A> {
    /// `None` unless the bytes start with the whole headers of a version that `A` can hold.
    pub fn parse(packet: &[u8]) -> Option<Header<A>> {
        match packet.first()? >> 4 {
            4 => Header::of_ipv4(packet),
            _ => Header::of_ipv6(packet),
        }
    }

    fn of_ipv4(packet: &[u8]) -> Option<Header<A>> {
        let ip = Ipv4HeaderSlice::from_slice(packet).ok()?;
        Some(Header {
            source: A::from_ip(ip.source_addr().into())?,
            destination: A::from_ip(ip.destination_addr().into())?,
            ttl: ip.ttl(),
            class: packet[1],
            protocol: ip.protocol(),
            length: ip.slice().len(),
            total_length: ip.total_len().into(),
            id: ip.identification().into(),
            label: 0,
            offset: usize::from(ip.fragments_offset().value()) * 8,
            more_fragments: ip.more_fragments(),
            may_fragment: !ip.dont_fragment(),
        })
    }

    /// etherparse reads the chain of extension headers only from a whole packet (RFC 8200, 4).
    fn of_ipv6(packet: &[u8]) -> Option<Header<A>> {
        let ip = Ipv6HeaderSlice::from_slice(packet).ok()?;
        let mut header = Header {
            source: A::from_ip(ip.source_addr().into())?,
            destination: A::from_ip(ip.destination_addr().into())?,
            ttl: ip.hop_limit(),
            class: ip.traffic_class(),
            protocol: ip.next_header(),
            length: IPV6_HEADER,
            total_length: IPV6_HEADER + usize::from(ip.payload_length()),
            id: 0,
            label: ip.flow_label().value(),
            offset: 0,
            more_fragments: false,
            may_fragment: false,
        };
        // Whatever follows the fragment header of a later fragment is data.
        while header.offset == 0 {
            let rest = packet.get(header.length..)?;
            header.length += match header.protocol {
                IpNumber::IPV6_HEADER_HOP_BY_HOP
                | IpNumber::IPV6_ROUTE_HEADER
                | IpNumber::IPV6_DESTINATION_OPTIONS => 8 * (usize::from(*rest.get(1)?) + 1),
                IpNumber::IPV6_FRAGMENTATION_HEADER => {
                    let [_, _, high, low, id @ ..] = *rest.first_chunk::<FRAGMENT_HEADER>()?;
                    header.offset = (u16::from_be_bytes([high, low]) & !7).into();
                    (header.more_fragments, header.id) = (low & 1 == 1, u32::from_be_bytes(id));
                    FRAGMENT_HEADER
                }
                _ => break,
            };
            header.protocol = IpNumber(rest[0]);
        }
        Some(header)
    }

    pub fn version(&self) -> Version {
        Version::of(self.source)
    }

    pub fn is_fragment(&self) -> bool {
        self.more_fragments || self.offset > 0
    }

    /// What follows the headers, as far as `packet` holds it.
    pub fn payload<'a>(&self, packet: &'a [u8]) -> &'a [u8] {
        packet.get(self.length..self.total_length.min(packet.len())).unwrap_or_default()
    }

    /// Where the checksum of TCP or UDP lies in the payload.
    pub fn checksum_at(&self) -> Option<usize> {
        match self.protocol {
            IpNumber::UDP => Some(6),
            IpNumber::TCP => Some(16),
            _ => None,
        }
    }
}

/// Changes the TTL of a packet whose header has been read, and perhaps its number. That is its IP
/// id, or under IPv6 its flow label.
pub fn rewrite(packet: &mut [u8], ttl: u8, number: Option<u16>) {
    if let Ok((mut ip, _)) = Ipv4Header::from_slice(packet) {
        (ip.time_to_live, ip.identification) = (ttl, number.unwrap_or(ip.identification));
        ip.header_checksum = ip.calc_header_checksum();
        packet[..ip.header_len()].copy_from_slice(&ip.to_bytes());
    } else if let [_, class, high, low, _, _, _, hop_limit, ..] = packet {
        *hop_limit = ttl;
        if let Some(number) = number {
            ([*high, *low], *class) = (number.to_be_bytes(), *class & 0xf0);
        }
    }
}

/// Starts a packet between two addresses of one version.
pub fn builder<A: Address>(from: A, to: A, ttl: u8) -> PacketBuilderStep<IpHeaders> {
    let ipv6 = |address| match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
        IpAddr::V6(address) => address.octets(),
    };
    match (from.to_ip(), to.to_ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), ttl),
        (from, to) => PacketBuilder::ipv6(ipv6(from), ipv6(to), ttl),
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use proptest::prelude::*;

    use super::*;

    fn ipv6(next: u8, rest: &str) -> Vec<u8> {
        let rest = hex::decode(rest.replace(' ', "")).unwrap();
        [&[0x6b, 0x81, 2, 3, 0, rest.len() as u8, next, 9][..], &[0xfd; 32], &rest].concat()
    }

    #[test]
    fn extension_headers_are_passed_over() {
        let packet = ipv6(0, "3c00000000000000 2c00000000000000 11000001 00000007 abcd");
        let header = Header::<Ipv6Addr>::parse(&packet).unwrap();
        assert_eq!((header.protocol, header.id, header.class), (IpNumber::UDP, 7, 0xb8));
        assert_eq!((header.payload(&packet), header.more_fragments), (&[0xab, 0xcd][..], true));
        assert_eq!(Header::<Ipv4Addr>::parse(&packet), None);

        let later = ipv6(44, "3c0005a8 00000007 ffff");
        let header = Header::<IpAddr>::parse(&later).unwrap();
        assert_eq!((header.offset, header.payload(&later)), (1448, &[0xff; 2][..]));
    }

    #[test]
    fn a_number_goes_in_the_flow_label_and_leaves_the_class_alone() {
        let mut packet = ipv6(17, "");
        rewrite(&mut packet, 5, Some(0x1234));
        let header = Header::<IpAddr>::parse(&packet).unwrap();
        assert_eq!((header.ttl, header.label, header.class), (5, 0x1234, 0xb8));
    }

    proptest! {
        #[test]
        fn no_chain_leads_beyond_the_packet(
            next in prop::sample::select(&[0, 43, 44, 60][..]),
            rest in prop::collection::vec(prop_oneof![Just(0), Just(44), any::<u8>()], 0..60),
        ) {
            let packet = ipv6(next, &hex::encode(rest));
            prop_assert!(Header::<IpAddr>::parse(&packet).is_none_or(|it| it.length <= packet.len()));
        }
    }
}
