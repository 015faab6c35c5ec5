//! The boundary between a host and the kernel that it runs on, whether real or virtual.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use bytes::Bytes;

use crate::ip::Family;
use crate::router::{Action, Envelope, InterfaceId, Neighbor, Packet, Traffic};
use crate::time::Time;

/// Something that happened on the network. The router has a method for each.
#[derive(Debug)]
pub enum Input<A: Family = Ipv4Addr> {
    /// A control message has arrived.
    Datagram(Envelope<A>, Bytes),
    /// A packet found no route.
    Unrouted(Packet<A>),
    /// A sample shows that a flow is still active.
    Traffic(Traffic<A>),
    /// The kernel has sent this packet to this neighbour.
    Sent(Neighbor<A>, Packet<A>),
    /// A packet that starts with these bytes came from this neighbour.
    Arrived(Neighbor<A>, Bytes),
    /// Some packets have arrived that could not be reported.
    Overrun,
    /// A program on this host sent a packet to a routed group.
    GroupSend(Packet<A>),
    /// A packet for a routed group was heard.
    GroupPacket(Packet<A>),
    /// These are the groups that the host has joined.
    Memberships(BTreeSet<A>),
}

/// A control message as it goes on the wire.
#[derive(Debug)]
#[non_exhaustive]
pub struct Datagram<A: Family = Ipv4Addr> {
    /// The interface that it leaves by.
    pub interface: InterfaceId,
    /// Its addressee, or `None` for a broadcast.
    pub to: Option<Neighbor<A>>,
    /// The addressee's hardware address, if another node has its IP address too.
    pub at: Option<[u8; 6]>,
    /// The IP TTL.
    pub ttl: u8,
    /// The DS field, unless the message goes as network control.
    pub class: Option<u8>,
    /// The UDP payload.
    pub bytes: Vec<u8>,
}

/// What a [`Host`](super::Host) runs on.
pub trait Platform<A: Family = Ipv4Addr> {
    /// The interface at this place in the node's list, with its hardware address.
    fn interface(&self, place: usize) -> Option<(InterfaceId, [u8; 6])>;

    /// The system's number for an interface, which both families share. Without one, interfaces are
    /// told apart by their hardware addresses alone.
    fn device(&self, _interface: InterfaceId) -> Option<u32> {
        None
    }

    /// Sends a control message.
    fn transmit(&mut self, now: Time, datagram: Datagram<A>);

    /// Carries out any action but [`Action::Send`].
    fn perform(&mut self, now: Time, action: Action<A>);

    /// The inputs that have come up since the last call.
    fn take_inputs(&mut self) -> Vec<Input<A>> {
        Vec::new()
    }

    /// Adds the packets that wait for a route to the inputs. Returns whether there were any.
    fn read_unrouted(&mut self) -> bool {
        false
    }

    /// An authenticated message has given a neighbour's hardware address.
    fn learn_hardware_address(&mut self, _neighbor: Neighbor<A>, _hardware: [u8; 6]) {}

    /// A neighbour's message was refused because none of the node's keys has signed it.
    fn note_unauthenticated(&mut self, _now: Time, _neighbor: Neighbor<A>) {}
}
