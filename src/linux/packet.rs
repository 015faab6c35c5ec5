//! What the daemon does to data packets: it answers them with ICMP, and finishes the work that the
//! kernel left to the network card.

use std::borrow::Cow;

use etherparse::checksum::Sum16BitWords;
use etherparse::icmpv4::DestUnreachableHeader;
use etherparse::icmpv6::DestUnreachableCode;
use etherparse::{Icmpv4Type, Icmpv6Type, IpNumber, Ipv4Header, TcpHeader};

use crate::ip::Family;
use crate::ip::header::{Header, IPV6_HEADER, builder, rewrite};
use crate::router::Packet;
use crate::wire::PORT;

/// How many bytes of a packet an ICMP error quotes at most, so that it fits 576 bytes (RFC 1812,
/// 4.3.2.3), or 1,280 under IPv6 (RFC 4443, 2.4).
const QUOTED: usize = 548;
const QUOTED_BY_IPV6: usize = 1232;

/// Builds an ICMP host unreachable from `node` for `packet`, unless ICMP forbids an error for such
/// a packet.
pub(super) fn host_unreachable<A: Family>(node: A, packet: &Packet<A>) -> Option<Vec<u8>> {
    if A::IS_V6 {
        return icmpv6(
            node,
            packet,
            Icmpv6Type::DestinationUnreachable(DestUnreachableCode::Address),
        );
    }
    let (bytes, mut error) = (packet.bytes(), Vec::new());
    builder(node, packet.source(), 64)
        .icmpv4(Icmpv4Type::DestinationUnreachable(DestUnreachableHeader::Host))
        .write(&mut error, &bytes[..bytes.len().min(QUOTED)])
        .ok()?;
    packet.may_draw_icmp_error().then_some(error)
}

/// Builds the Packet Too Big for an IPv6 packet that exceeds `mtu`. No router may fragment it.
pub(super) fn too_big<A: Family>(node: A, packet: &Packet<A>, mtu: u32) -> Option<Vec<u8>> {
    let is_too_big = A::IS_V6 && packet.bytes().len() > mtu as usize;
    is_too_big.then(|| icmpv6(node, packet, Icmpv6Type::PacketTooBig { mtu }))?
}

fn icmpv6<A: Family>(node: A, packet: &Packet<A>, kind: Icmpv6Type) -> Option<Vec<u8>> {
    let (bytes, mut error) = (packet.bytes(), Vec::new());
    let quoted = &bytes[..bytes.len().min(QUOTED_BY_IPV6)];
    builder(node, packet.source(), 64).icmpv6(kind).write(&mut error, quoted).ok()?;
    packet.may_draw_icmp_error().then_some(error)
}

/// Makes a packet that can be retransmitted from the `copy` of a sent one. The copy holds at most
/// an MTU.
///
/// The kernel segments longer packets after the copy is made. For TCP the first segment is kept,
/// which shows the router that the link is in use. TCP itself recovers the rest.
pub(super) fn resendable<A: Family>(copy: &[u8], mtu: usize) -> Option<Packet<A>> {
    let copy = &copy[..copy.len().min(mtu)];
    let header = Header::<A>::parse(copy)?;
    if header.total_length == copy.len() {
        return Packet::new(copy.to_vec());
    }
    let is_tcp = header.protocol == IpNumber::TCP && !header.is_fragment();
    let (headers, segment) = copy.split_at(header.length);
    let (mut tcp, data) = TcpHeader::from_slice(segment).ok().filter(|_| is_tcp)?;
    (tcp.fin, tcp.psh) = (false, false);
    tcp.checksum = u16::from_ne_bytes(pseudo_sum(&header, segment.len())).to_be();
    let mut packet = [headers, &tcp.to_bytes(), data].concat();
    let (at, uncounted) = A::VERSION.pick((2, 0), (4, IPV6_HEADER));
    packet[at..at + 2].copy_from_slice(&((copy.len() - uncounted) as u16).to_be_bytes());
    rewrite(&mut packet, header.ttl, None);
    Packet::new(with_checksum::<A>(&packet).into_owned())
}

/// Gives a UDP packet another source address, and corrects its checksum (RFC 1624).
pub(super) fn with_source<A: Family>(packet: &[u8], source: A) -> Option<Vec<u8>> {
    let (header, mut packet) = (Header::<A>::parse(packet)?, packet.to_vec());
    let start = A::VERSION.pick(12, 8);
    packet[start..start + A::BYTES].copy_from_slice(source.octets().as_ref());
    if let Some(at) = header.checksum_at().filter(|_| header.offset == 0) {
        let field: &mut [u8; 2] = packet.get_mut(header.length + at..)?.first_chunk_mut()?;
        let removed = A::from_number(!header.source.to_number());
        let sum = Sum16BitWords::new().add_2bytes(field.map(|byte| !byte));
        let sum = sum.add_slice(removed.octets().as_ref()).add_slice(source.octets().as_ref());
        *field = sum.to_ones_complement_with_no_zero().to_ne_bytes();
    }
    Some(packet)
}

/// Fragments a packet that was salvaged from an interface with a larger MTU (RFC 791, 3.2). One
/// that must not be fragmented, or that has options, stays whole.
pub(super) fn fitted(packet: &[u8], mtu: usize) -> Vec<Cow<'_, [u8]>> {
    let parsed = Ipv4Header::from_slice(packet).ok().filter(|_| packet.len() > mtu);
    let Some((ip, data)) = parsed.filter(|(ip, _)| !ip.dont_fragment && ip.options.is_empty())
    else {
        return vec![packet.into()];
    };
    let size = (mtu.saturating_sub(ip.header_len()) / 8).max(1) * 8;
    let fragment = |(number, part): (usize, &[u8])| {
        let (mut ip, start) = (ip.clone(), number * size);
        ip.more_fragments |= start + part.len() < data.len();
        ip.fragment_offset = (ip.fragment_offset.value() + (start / 8) as u16).try_into().ok()?;
        ip.set_payload_len(part.len()).ok()?;
        ip.header_checksum = ip.calc_header_checksum();
        Some([&ip.to_bytes()[..], part].concat().into())
    };
    data.chunks(size).enumerate().filter_map(fragment).collect()
}

/// Fragments a packet for a group even if its sender forbids that, as Linux does by default. No ICMP
/// error may answer such a packet (RFC 1812, 4.3.2.7), so its sender would never learn of the MTU.
pub(super) fn fitted_for_group(packet: &[u8], mtu: usize) -> Vec<Vec<u8>> {
    const DONT_FRAGMENT: u8 = 0x40;
    let mut packet = packet.to_vec();
    if packet.len() > mtu
        && Ipv4Header::from_slice(&packet).is_ok()
        && let Some(flags) = packet.get_mut(6)
    {
        *flags &= !DONT_FRAGMENT;
    }
    fitted(&packet, mtu).into_iter().map(Cow::into_owned).collect()
}

/// The IP packet of a control message.
pub(super) fn control<A: Family>(from: A, to: A, ttl: u8, message: &[u8]) -> Option<Vec<u8>> {
    let (builder, mut packet) = (builder(from, to, ttl), Vec::new());
    builder.udp(PORT, PORT).write(&mut packet, message).ok().map(|()| packet)
}

/// Finishes a TCP or UDP checksum that the kernel left to the network card.
///
/// Such a checksum covers the pseudo-header alone. Any other stays as it is, right or wrong.
pub(super) fn with_checksum<A: Family>(packet: &[u8]) -> Cow<'_, [u8]> {
    let Some((at, checksum)) = unfinished_checksum::<A>(packet) else { return packet.into() };
    let mut packet = packet.to_vec();
    packet[at..at + 2].copy_from_slice(&checksum.to_ne_bytes());
    packet.into()
}

/// Returns the offset of an unfinished checksum, and its correct value.
fn unfinished_checksum<A: Family>(packet: &[u8]) -> Option<(usize, u16)> {
    let header = Header::<A>::parse(packet)
        .filter(|it| !it.is_fragment() && it.total_length <= packet.len())?;
    let (at, segment) = (header.checksum_at()?, header.payload(packet));
    (segment.get(at..at + 2)? == pseudo_sum(&header, segment.len())).then(|| {
        let checksum = Sum16BitWords::new().add_slice(segment).to_ones_complement_with_no_zero();
        (header.length + at, checksum)
    })
}

/// The sum of the pseudo-header, as an unfinished checksum holds it.
fn pseudo_sum<A: Family>(header: &Header<A>, length: usize) -> [u8; 2] {
    let sum = Sum16BitWords::new()
        .add_slice(header.source.octets().as_ref())
        .add_slice(header.destination.octets().as_ref())
        .add_2bytes([0, header.protocol.0])
        .add_2bytes((length as u16).to_be_bytes());
    (!sum.ones_complement()).to_ne_bytes()
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, Ipv6Addr};

    use etherparse::PacketBuilder;

    use super::*;

    const A: [u8; 4] = [10, 77, 0, 1];
    const B: [u8; 4] = [10, 77, 0, 2];
    const NODE: Ipv4Addr = Ipv4Addr::new(10, 77, 0, 9);

    fn udp(payload: &[u8]) -> Vec<u8> {
        let mut packet = Vec::new();
        PacketBuilder::ipv4(A, B, 64).udp(5, 6).write(&mut packet, payload).unwrap();
        packet
    }

    #[test]
    fn an_error_goes_to_the_source_and_quotes_the_packet() {
        let packet = udp(&[7; 1400]);
        let error = host_unreachable(NODE, &Packet::parse(packet.clone()).unwrap()).unwrap();
        assert_eq!(error.len(), 576);
        assert_eq!(error[12..22], [10, 77, 0, 9, 10, 77, 0, 1, 3, 1]);
        assert_eq!(error[28..], packet[..QUOTED]);
        assert_eq!(host_unreachable(NODE, &Packet::parse(error).unwrap()), None);
    }

    #[test]
    fn of_a_packet_above_the_mtu_only_the_first_tcp_segment_is_kept() {
        let tcp = |bytes: usize, last: bool| {
            let (start, mut packet) = (PacketBuilder::ipv4(A, B, 64).tcp(5, 6, 7, 8), Vec::new());
            let start = if last { start.fin() } else { start };
            start.write(&mut packet, &vec![9; bytes]).unwrap();
            packet
        };
        let kept = |packet: &[u8]| {
            resendable::<Ipv4Addr>(packet, 1500).map(|packet| packet.bytes().to_vec())
        };
        assert_eq!(kept(&tcp(9000, true)), Some(tcp(1460, false)));
        assert_eq!(kept(&tcp(1460, true)), Some(tcp(1460, true)));
        assert_eq!(kept(&udp(&[0x50; 9000])), None);
    }

    #[test]
    fn ipv6_packets_get_right_checksums_and_are_never_fragmented() {
        let [local, a, b]: [Ipv6Addr; 3] =
            ["fe80::7", "fd77::1", "fd77::2"].map(|it| it.parse().unwrap());
        let (mut tcp, mut udp) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
        for (place, (source, size)) in [(local, 9000), (a, 1440)].into_iter().enumerate() {
            builder(a, b, 64).tcp(5, 6, 7, 8).write(&mut tcp[place], &vec![9; size]).unwrap();
            builder(source, b, 64).udp(5, 6).write(&mut udp[place], b"odd").unwrap();
        }
        let segment = resendable::<Ipv6Addr>(&tcp[0], 1500).unwrap();
        assert_eq!(segment.bytes(), &tcp[1]);
        assert_eq!(with_source(&udp[0], a).unwrap(), udp[1]);

        assert_eq!(fitted_for_group(segment.bytes(), 1400), [segment.bytes().to_vec()]);
        assert_eq!(too_big(b, &segment, 1500), None);
        let error = too_big(b, &segment, 1400).unwrap();
        assert_eq!(
            (error.len(), error[40], &error[44..48]),
            (1280, 2, &1400_u32.to_be_bytes()[..])
        );
        assert_eq!(host_unreachable(b, &Packet::new(error).unwrap()), None);
    }

    #[test]
    fn a_packet_is_fragmented_for_a_smaller_mtu_only_if_it_may_be() {
        let mut packet = udp(&[7; 1400]);
        assert_eq!(fitted(&packet, 1000), [&packet[..]]);
        packet[6] = 0;
        let parts = fitted(&packet, 1000);
        let fields = |part: &[u8]| (part.len(), u16::from_be_bytes([part[6], part[7]]));
        assert_eq!(Vec::from_iter(parts.iter().map(|it| fields(it))), [(996, 0x2000), (452, 122)]);
        assert_eq!([&parts[0][20..], &parts[1][20..]].concat(), packet[20..]);
    }

    #[test]
    fn only_an_unfinished_checksum_is_changed() {
        let whole = udp(b"odd");
        let with = |checksum: u16| [&whole[..26], &checksum.to_be_bytes(), &whole[28..]].concat();
        let pseudo_header = 0x0a4d + 1 + 0x0a4d + 2 + 17 + 11;
        assert_eq!(with_checksum::<Ipv4Addr>(&with(pseudo_header)), whole);
        for untouched in [whole.clone(), with(0), with(0xbad)] {
            assert_eq!(with_checksum::<Ipv4Addr>(&untouched), untouched);
        }
    }
}
