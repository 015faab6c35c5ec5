//! Link layers: from a captured frame to the packets in it.

use std::fmt;

use etherparse::EtherType;
use pcap_file::DataLink;

/// LLC and SNAP headers that announce an EtherType (RFC 1042).
const SNAP: [u8; 6] = [0xaa, 0xaa, 3, 0, 0, 0];
/// Up to this, Ethernet's type field is a length.
const LONGEST_802_3: u16 = 1500;

/// What a link layer carries.
pub(super) struct Payload<'a> {
    pub ether_type: EtherType,
    /// It may end in padding or a frame check sequence, announced or not.
    pub bytes: &'a [u8],
    /// Whether it was for all in range, if the link layer says.
    pub broadcast: Option<bool>,
}

/// Why a frame cannot be looked into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unread {
    Encrypted,
    LinkType(u32),
}

impl fmt::Display for Unread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Unread::Encrypted => f.write_str("they are encrypted; capture on a node's interface"),
            Unread::LinkType(number) => write!(
                f,
                "link type {number} is not supported; capture Ethernet, 802.11, radiotap, \
                 PPP, Linux cooked or raw IP"
            ),
        }
    }
}

/// What a frame carries: nothing if it is too short or holds no data, several in an A-MSDU.
pub(super) fn payloads(link: DataLink, frame: &[u8]) -> Result<Vec<Payload<'_>>, Unread> {
    let payload = match link {
        DataLink::ETHERNET => ethernet(frame),
        DataLink::LINUX_SLL => cooked(frame, 1, 14, 16),
        DataLink::LINUX_SLL2 => cooked(frame, 10, 0, 20),
        DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => raw(frame),
        // The numbers that some systems have for raw IP in their own headers.
        DataLink::Unknown(12 | 14) => raw(frame),
        DataLink::NFLOG => nflog(frame),
        DataLink::C_HDLC => cisco_hdlc(frame),
        DataLink::PPP_WITH_DIR => frame.get(1..).and_then(ppp),
        DataLink::PPP_ETHER => frame.get(6..).and_then(ppp),
        DataLink::NULL | DataLink::LOOP => frame.get(4..).and_then(raw),
        DataLink::PPP | DataLink::PPP_HDLC => ppp(frame),
        DataLink::PPI => return ppi(frame).map_or(Ok(Vec::new()), |(link, it)| payloads(link, it)),
        DataLink::IEEE802_11_PRISM | DataLink::IEEE802_11_AVS => {
            return wifi(after_prism(frame).unwrap_or_default());
        }
        DataLink::IEEE802_11 => return wifi(frame),
        DataLink::IEEE802_11_RADIOTAP => return wifi(after_radiotap(frame).unwrap_or_default()),
        other => return Err(Unread::LinkType(other.into())),
    };
    Ok(payload.and_then(without_pppoe).into_iter().collect())
}

/// The packet within a PPPoE session's header, or else the payload as it is.
fn without_pppoe(payload: Payload<'_>) -> Option<Payload<'_>> {
    const SESSION: EtherType = EtherType(0x8864);
    if payload.ether_type == SESSION { ppp(payload.bytes.get(6..)?) } else { Some(payload) }
}

fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn is_group(address: &[u8]) -> Option<bool> {
    Some(address.first()? & 1 == 1)
}

fn raw(bytes: &[u8]) -> Option<Payload<'_>> {
    let ether_type = if bytes.first()? >> 4 == 6 { EtherType::IPV6 } else { EtherType::IPV4 };
    Some(Payload { ether_type, bytes, broadcast: None })
}

/// PPP, with or without the address and control bytes of HDLC, and with a protocol of one or two bytes.
fn ppp(frame: &[u8]) -> Option<Payload<'_>> {
    const IPV4: u8 = 0x21;
    const IPV6: u8 = 0x57;
    match frame.strip_prefix(&[0xff, 3]).unwrap_or(frame) {
        [0, IPV4 | IPV6, packet @ ..] | [IPV4 | IPV6, packet @ ..] => raw(packet),
        _ => None,
    }
}

fn cisco_hdlc(frame: &[u8]) -> Option<Payload<'_>> {
    Some(Payload { ether_type: u16_at(frame, 2)?.into(), bytes: frame.get(4..)?, broadcast: None })
}

/// Netfilter's log has the packet in one of its attributes. Their lengths and types are in the
/// byte order of the capturing host, which the type shows, because no type is above 255.
fn nflog(frame: &[u8]) -> Option<Payload<'_>> {
    const PAYLOAD: u16 = 9;

    let mut rest = frame.get(4..)?;
    loop {
        let [length, kind] = match [u16_at(rest, 0)?, u16_at(rest, 2)?] {
            header @ [_, ..=255] => header,
            header => header.map(u16::swap_bytes),
        };
        if kind == PAYLOAD {
            return raw(rest.get(4..)?);
        }
        rest = rest.get(usize::from(length).max(4).next_multiple_of(4)..)?;
    }
}

/// The link type and the frame behind a header of Per-Packet Information.
fn ppi(frame: &[u8]) -> Option<(DataLink, &[u8])> {
    let link = DataLink::from(u32::from_le_bytes(*frame.get(4..)?.first_chunk()?));
    // That header keeps its length where radiotap does.
    Some((link, after_radiotap(frame)?)).filter(|_| link != DataLink::PPI)
}

/// A Prism header gives its length in the byte order of the host. So does one of AVS, which some
/// drivers write in its place.
fn after_prism(frame: &[u8]) -> Option<&[u8]> {
    let length = u32::from_le_bytes(*frame.get(4..)?.first_chunk()?);
    frame.get(length.min(length.swap_bytes()) as usize..)
}

fn ethernet(frame: &[u8]) -> Option<Payload<'_>> {
    let (kind, bytes, broadcast) = (u16_at(frame, 12)?, frame.get(14..)?, is_group(frame));
    if kind <= LONGEST_802_3 {
        return snap(bytes, broadcast);
    }
    Some(Payload { ether_type: kind.into(), bytes, broadcast })
}

fn snap(bytes: &[u8], broadcast: Option<bool>) -> Option<Payload<'_>> {
    let (kind, bytes) = bytes.strip_prefix(&SNAP)?.split_first_chunk()?;
    Some(Payload { ether_type: u16::from_be_bytes(*kind).into(), bytes, broadcast })
}

/// Linux cooked capture, given where its version keeps the packet type, protocol and payload.
fn cooked(frame: &[u8], kind: usize, protocol: usize, payload: usize) -> Option<Payload<'_>> {
    let broadcast = match *frame.get(kind)? {
        libc::PACKET_OUTGOING => None,
        kind => Some(kind == libc::PACKET_BROADCAST),
    };
    let ether_type = u16_at(frame, protocol)?.into();
    Some(Payload { ether_type, bytes: frame.get(payload..)?, broadcast })
}

fn after_radiotap(frame: &[u8]) -> Option<&[u8]> {
    frame.get(usize::from(u16_at(frame, 2)?.swap_bytes())..)
}

/// An IEEE 802.11 frame. Only data frames carry anything.
fn wifi(frame: &[u8]) -> Result<Vec<Payload<'_>>, Unread> {
    const VERSION_TYPE_AND_NO_DATA: u8 = 0x4f;
    const DATA: u8 = 0x08;
    const QOS: u8 = 0x80;
    const FOUR_ADDRESSES: u8 = 0x03;
    const PROTECTED: u8 = 0x40;
    const HT_CONTROL: u8 = 0x80;
    const A_MSDU: u8 = 0x80;

    let [kind, flags, _, _, ref receiver @ ..] = *frame else { return Ok(Vec::new()) };
    if kind & VERSION_TYPE_AND_NO_DATA != DATA {
        return Ok(Vec::new());
    }
    if flags & PROTECTED != 0 {
        return Err(Unread::Encrypted);
    }
    let mut header = if flags & FOUR_ADDRESSES == FOUR_ADDRESSES { 30 } else { 24 };
    let mut is_aggregate = false;
    if kind & QOS != 0 {
        is_aggregate = frame.get(header).is_some_and(|control| control & A_MSDU != 0);
        header += if flags & HT_CONTROL != 0 { 6 } else { 2 };
    }
    // Some drivers pad the header to a multiple of four bytes.
    let bodies = [header, header.next_multiple_of(4)].into_iter().filter_map(|at| frame.get(at..));
    let mut readings = bodies.map(|body| match is_aggregate {
        true => subframes(body),
        false => msdu(body, is_group(receiver)).into_iter().collect(),
    });
    Ok(readings.find(|payloads| !payloads.is_empty()).unwrap_or_default())
}

/// In an 802.11s mesh, a control field with up to two more addresses comes first.
fn msdu(body: &[u8], broadcast: Option<bool>) -> Option<Payload<'_>> {
    snap(body, broadcast).or_else(|| {
        let addresses = usize::from(*body.first().filter(|&&flags| flags <= 2)?);
        snap(body.get(6 + 6 * addresses..)?, broadcast)
    })
}

/// Each subframe of an A-MSDU has two addresses and a length, and is padded to four bytes.
fn subframes(mut body: &[u8]) -> Vec<Payload<'_>> {
    let mut payloads = Vec::new();
    while let Some(length) = u16_at(body, 12) {
        let end = 14 + usize::from(length);
        payloads.extend(msdu(&body[14..end.min(body.len())], is_group(body)));
        body = body.get(end.next_multiple_of(4)..).unwrap_or_default();
    }
    payloads
}
