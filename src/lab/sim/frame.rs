//! What crosses the virtual medium.

use std::rc::Rc;

use etherparse::PacketBuilder;

use crate::lab::node::{NodeId, PREFIX};
use crate::router::Packet;
use crate::wire::{Message, PORT};

/// The bytes of an IPv4 and a UDP header.
const HEADERS: usize = 28;

/// One transmission.
#[derive(Clone, Debug)]
pub struct Frame {
    /// The transmitter.
    pub from: NodeId,
    /// The neighbour that it is for, or `None` for a broadcast.
    pub to: Option<NodeId>,
    /// What it carries.
    pub payload: Rc<Payload>,
}

/// What a frame carries.
#[derive(Debug)]
pub enum Payload {
    /// A message of the protocol.
    Control(Control),
    /// A program's packet.
    Data(Packet),
}

/// A control datagram.
#[derive(Debug)]
pub struct Control {
    /// The IP TTL.
    pub ttl: u8,
    /// The UDP payload.
    pub bytes: Vec<u8>,
    /// What that decodes to. It is decoded once for all who hear it.
    pub message: Message,
}

impl Frame {
    /// Its IP bytes.
    pub fn size(&self) -> usize {
        match &*self.payload {
            Payload::Control(control) => HEADERS + control.bytes.len(),
            Payload::Data(packet) => packet.bytes().len(),
        }
    }

    /// The whole IP packet.
    pub fn to_ip(&self) -> bytes::Bytes {
        let control = match &*self.payload {
            Payload::Control(control) => control,
            Payload::Data(packet) => return packet.bytes().clone(),
        };
        let to = self.to.map_or(PREFIX.broadcast(), NodeId::address);
        let mut packet = Vec::with_capacity(self.size());
        PacketBuilder::ipv4(self.from.address().octets(), to.octets(), control.ttl)
            .udp(PORT, PORT)
            .write(&mut packet, &control.bytes)
            .expect("a message fits in a datagram");
        packet.into()
    }
}
