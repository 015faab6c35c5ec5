//! What goes into a router and what comes out.

use std::fmt;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::memory::Memory;
use super::packet::Packet;
use crate::ip::Family;
use crate::wire::Message;

/// One of the node's mesh interfaces, by its place in the caller's list.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct InterfaceId(pub u8);

/// A node in range, and the interface on which it is heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Neighbor<A: Family = Ipv4Addr> {
    /// The source address of its messages.
    pub address: A,
    /// The interface of this node on which it is heard.
    pub interface: InterfaceId,
}

impl<A: Family> From<A> for Neighbor<A> {
    /// A neighbour on the first interface.
    fn from(address: A) -> Neighbor<A> {
        Neighbor { address, interface: InterfaceId(0) }
    }
}

impl<A: Family> fmt::Display for Neighbor<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.address, f)
    }
}

/// What the IP header said of a control datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Envelope<A: Family = Ipv4Addr> {
    /// The sender.
    pub from: Neighbor<A>,
    /// The TTL as it arrived.
    pub ttl: u8,
    /// Whether it was sent to a broadcast address.
    pub broadcast: bool,
}

/// A sign that data flows between two addresses, from, through or to this node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Traffic<A: Family = Ipv4Addr> {
    /// The packet's source.
    pub source: A,
    /// The packet's destination.
    pub destination: A,
    /// The neighbour that it came from, if it came from one and that is known.
    pub previous_hop: Option<Neighbor<A>>,
}

/// Who a control message is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recipient<A: Family = Ipv4Addr> {
    /// One neighbour, straight over the link, whatever the routes say.
    Neighbor(Neighbor<A>),
    /// A broadcast on one interface.
    Interface(InterfaceId),
    /// A broadcast on every interface.
    All,
}

/// Where packets for a prefix outside the mesh go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit<A: Family = Ipv4Addr> {
    /// Out of the mesh, by the host's own routes.
    Here,
    /// To the next hop towards its gateway.
    Via(Neighbor<A>),
    /// To the router, which has no route to the gateway.
    Unrouted,
}

/// Something that the caller must do.
///
/// A route change must take effect before any message that follows it is sent.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Action<A: Family = Ipv4Addr> {
    /// Send a control message.
    Send {
        /// Who the message is for.
        to: Recipient<A>,
        /// The IP TTL.
        ttl: u8,
        /// The UDP payload.
        message: Message<A>,
    },
    /// Add a route, or replace it in one step.
    SetRoute {
        /// A host, or a subnet.
        destination: A::Net,
        /// The neighbour that packets are sent to.
        next_hop: Neighbor<A>,
    },
    /// Remove a route.
    RemoveRoute {
        /// The destination, as it was given in [`Action::SetRoute`].
        destination: A::Net,
    },
    /// Route a prefix outside the mesh.
    SetExit {
        /// The prefix, as a gateway announced it.
        prefix: A::Net,
        /// Where its packets go, or `None` once no gateway announces it.
        exit: Option<Exit<A>>,
    },
    /// Send a data packet unchanged, straight to a neighbour. Do not report it as sent.
    Forward {
        /// The packet.
        packet: Packet<A>,
        /// The neighbour.
        next_hop: Neighbor<A>,
    },
    /// Transmit a multicast packet unchanged, on every interface, after the messages before it.
    Multicast {
        /// The packet.
        packet: Packet<A>,
    },
    /// Give a multicast packet to the programs on this host that have joined its group.
    Deliver {
        /// The packet.
        packet: Packet<A>,
    },
    /// Tell the local sender of a packet that the host is unreachable.
    Reject {
        /// The packet.
        packet: Packet<A>,
    },
    /// Store this where the next start finds it, even after a crash.
    Remember(Memory<A>),
}
