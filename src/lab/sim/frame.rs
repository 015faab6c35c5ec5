//! What crosses the virtual medium.

use std::net::Ipv4Addr;

use std::rc::Rc;

use crate::ip::header::builder;
use crate::ip::link_local::on_link;
use crate::ip::{Family, Network};
use crate::lab::node::{NodeId, prefix};
use crate::router::Packet;
use crate::wire::{ALL_ROUTERS, Message, PORT};

/// One transmission.
#[derive(Clone, Debug)]
pub struct Frame<A: Family = Ipv4Addr> {
    /// The transmitter.
    pub from: NodeId,
    /// The neighbour that it is for, or `None` for a broadcast.
    pub to: Option<NodeId>,
    /// What it carries.
    pub payload: Rc<Payload<A>>,
}

/// What a frame carries.
#[derive(Debug)]
pub enum Payload<A: Family = Ipv4Addr> {
    /// A message of the protocol.
    Control(Control<A>),
    /// A program's packet.
    Data(Packet<A>),
}

/// A control datagram.
#[derive(Debug)]
pub struct Control<A: Family = Ipv4Addr> {
    /// The IP TTL.
    pub ttl: u8,
    /// The UDP payload.
    pub bytes: Vec<u8>,
    /// What that decodes to. It is decoded once for all who hear it.
    pub message: Message<A>,
}

impl<A: Family> Frame<A> {
    /// Its IP bytes.
    pub fn size(&self) -> usize {
        match &*self.payload {
            Payload::Control(control) => A::VERSION.pick(28, 48) + control.bytes.len(),
            Payload::Data(packet) => packet.bytes().len(),
        }
    }

    /// The whole IP packet.
    pub fn to_ip(&self) -> bytes::Bytes {
        let control = match &*self.payload {
            Payload::Control(control) => control,
            Payload::Data(packet) => return packet.bytes().clone(),
        };
        let on_link = |node: NodeId| on_link(prefix::<A>(), node.ip::<A>());
        let all = A::from_ip(ALL_ROUTERS.into()).unwrap_or(prefix::<A>().broadcast());
        let mut packet = Vec::with_capacity(self.size());
        builder(on_link(self.from), self.to.map_or(all, on_link), control.ttl)
            .udp(PORT, PORT)
            .write(&mut packet, &control.bytes)
            .expect("a message fits in a datagram");
        packet.into()
    }
}
