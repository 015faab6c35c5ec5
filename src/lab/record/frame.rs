//! One transmission on the medium, and what it carries.

use std::net::IpAddr;

use etherparse::{IpNumber, UdpHeader};

use super::renamed::renamed;
use super::stamp::{self, Stamp};
use crate::ip::Version;
use crate::ip::header::Header;
use crate::lab::link::Link;
use crate::lab::node::{NodeId, name_of};
use crate::wire::{self, Body, Kind, Message, find};

/// One transmission, whether many nodes hear it or none.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    /// The node that transmits.
    pub from: NodeId,
    /// The node that the link layer addresses, or `None` for broadcast and multicast.
    pub to: Option<NodeId>,
    /// The IPv4 or IPv6 packet. Test traffic may be cut short after 128 bytes.
    pub packet: &'a [u8],
}

/// What a frame carries.
pub(super) enum Content {
    Data(Data),
    /// A routing daemon's packet, with its message if the daemon speaks AODV.
    Control {
        bytes: u64,
        ttl: u8,
        message: Option<Message>,
    },
}

/// A packet of test traffic.
pub(super) struct Data {
    pub flow: usize,
    /// A TCP segment has none.
    pub stamp: Option<Stamp>,
    pub source: NodeId,
    /// A multicast packet has none.
    pub destination: Option<NodeId>,
    /// Which link of its path it is crossing, from 1.
    pub hop: u8,
}

impl Frame<'_> {
    /// Whether it carries a packet of one of the first `flows` flows. A later fragment names no
    /// port, but only the flows' packets are large enough to have one.
    pub fn is_data(&self, flows: usize) -> bool {
        let header = Header::<IpAddr>::parse(self.packet);
        header.is_some_and(|header| header.offset > 0)
            || matches!(self.content(flows), Some(Content::Data(_)))
    }

    /// Whether it carries a ping, TCP, or UDP other than AODV, from one node to another.
    pub(super) fn is_between_programs(&self) -> bool {
        const ECHOES: [(IpNumber, [u8; 2]); 2] =
            [(IpNumber::ICMP, [0, 8]), (IpNumber::IPV6_ICMP, [128, 129])];

        let Some(header) = Header::<IpAddr>::parse(self.packet) else { return false };
        let Some(&[kind, _, port @ ..]) = header.payload(self.packet).first_chunk::<4>() else {
            return false;
        };
        let is_of_program = match header.protocol {
            IpNumber::TCP => true,
            IpNumber::UDP => u16::from_be_bytes(port) != wire::PORT,
            other => ECHOES.iter().any(|(icmp, kinds)| other == *icmp && kinds.contains(&kind)),
        };
        let is_node = |address| NodeId::from_address(name_of(address)).is_some();
        header.offset == 0 && is_of_program && is_node(header.source) && is_node(header.destination)
    }

    /// The link that a unicast frame is meant to cross.
    pub(super) fn link(&self) -> Option<Link> {
        self.to.map(|to| Link { from: self.from, to })
    }

    /// Whether `message`, which it carries, is a flood that begins with this frame.
    pub(super) fn starts_flood(&self, message: &Message) -> bool {
        let origin = match (message.kind(self.to.is_none()), &message.body) {
            (Kind::Rreq, Body::Rreq(rreq)) => Some(rreq.originator),
            (Kind::ReverseRreq, Body::ReverseRreq(reverse)) => Some(reverse.destination),
            (Kind::GroupRequest, _) => find!(message.extensions, GroupRequest)
                .and_then(|request| request.trail.first().copied()),
            (Kind::GroupCall, _) => find!(message.extensions, GroupCall).map(|call| call.receiver),
            _ => None,
        };
        origin == Some(self.from.address())
    }

    /// The content, or `None` for the kernel's own chatter and for later fragments.
    pub(super) fn content(&self, flows: usize) -> Option<Content> {
        let header = Header::<IpAddr>::parse(self.packet).filter(|it| it.offset == 0)?;
        if [IpNumber::ICMP, IpNumber::IGMP, IpNumber::IPV6_ICMP].contains(&header.protocol) {
            return None;
        }
        let segment = header.payload(self.packet);
        let (ports, payload) = match (header.protocol, segment.first_chunk()) {
            (IpNumber::TCP | IpNumber::UDP, Some(&[a, b, c, d])) => {
                let payload =
                    segment.get(UdpHeader::LEN..).filter(|_| header.protocol == IpNumber::UDP);
                ([[c, d], [a, b]].map(u16::from_be_bytes), payload)
            }
            _ => ([0, 0], None),
        };
        let flow = ports.into_iter().filter_map(stamp::flow_at).find(|&flow| flow < flows);
        if let Some(flow) = flow {
            return Some(Content::Data(Data {
                flow,
                stamp: payload.and_then(Stamp::read),
                source: NodeId::from_address(name_of(header.source))?,
                destination: NodeId::from_address(name_of(header.destination)),
                hop: stamp::hop(header.ttl),
            }));
        }
        let message =
            payload.filter(|_| ports[0] == wire::PORT).and_then(|bytes| match header.version() {
                Version::V4 => Message::decode(bytes).ok(),
                Version::V6 => Message::from_bytes(bytes).ok().map(renamed),
            });
        Some(Content::Control { bytes: header.total_length as u64, ttl: header.ttl, message })
    }
}
