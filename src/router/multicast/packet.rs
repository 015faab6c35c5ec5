//! A multicast packet, which may be one fragment of a datagram.

use etherparse::Ipv4Header;

use crate::ip::Family;
use crate::ip::header::{Header, rewrite};
use crate::router::model::{Packet, StreamId, digest};
use crate::wire::Layer;

/// A packet with its header read.
#[derive(Debug)]
pub struct GroupPacket<A: Family> {
    pub header: Header<A>,
    packet: Packet<A>,
}

impl<A: Family> GroupPacket<A> {
    /// `None` unless the packet is as long as it says, and its header is intact.
    pub fn new(packet: Packet<A>) -> Option<GroupPacket<A>> {
        let (header, ipv4) = (packet.header(), Ipv4Header::from_slice(packet.bytes()).ok());
        let is_sound = (header.length..=packet.bytes().len()).contains(&header.total_length)
            && ipv4.is_none_or(|(ip, _)| ip.header_checksum == ip.calc_header_checksum());
        is_sound.then_some(GroupPacket { header, packet })
    }

    pub fn stream(&self) -> StreamId<A> {
        StreamId { group: self.packet.destination(), source: self.packet.source() }
    }

    /// The number of its datagram. IPv6 has no IP id, so there the flow label holds it.
    pub fn id(&self) -> u16 {
        A::VERSION.pick(self.header.id, self.header.label) as u16
    }

    /// The bytes of its datagram that it holds.
    pub fn span(&self) -> std::ops::Range<usize> {
        let Header { offset, length, total_length, .. } = self.header;
        offset..offset + total_length - length
    }

    /// Its layer, given the DSCP values of the upper one.
    pub fn layer(&self, upper: u64) -> Layer {
        Layer::ALL[(upper >> (self.header.class >> 2) & 1) as usize]
    }

    /// Tells apart packets with one IP id, from a source that restarted or runs no daemon.
    pub fn digest(&self) -> Option<u32> {
        digest(self.packet.bytes())
    }

    /// The packet with another IP id and TTL.
    pub fn rewritten(&self, id: u16, ttl: u8) -> Packet<A> {
        let mut bytes = self.packet.bytes()[..self.header.total_length].to_vec();
        rewrite(&mut bytes, ttl, Some(id));
        Packet::new(bytes).expect("it has a header")
    }
}
