//! The values of the extensions that have several fields.

use std::net::{Ipv4Addr, Ipv6Addr};

use serde::Serialize;

use super::number::Rank;
use crate::ip::Family;

/// A node's position and velocity, in a frame that the mesh shares.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Position {
    /// Centimetres.
    pub position: [i32; 3],
    /// Centimetres a second.
    pub velocity: [i16; 3],
    /// The radio's range in metres, or 0 if unknown.
    pub range: u16,
}

/// A request for a detour around a broken link. The RREQ that carries it names the destination,
/// and asks for the repairing node's sequence number for that destination plus one.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct RepairRequest<A: Family = Ipv4Addr> {
    /// The repairing node's rank. A repair reply must offer a lower one.
    pub rank: Rank,
    /// [`Flags::NO_FLOOD`] or nothing.
    pub flags: Flags,
    /// The nodes at which the detour may rejoin the path. With none, any node will do.
    pub targets: Vec<A>,
}

/// FLRR's inputs for a detour from the repairing node through one relay back to the path.
/// Each runs from 0 to 200, which stands for 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Detour {
    /// α of the detour's relay.
    pub battery: u8,
    /// r of the detour's relay.
    pub range: u8,
    /// β of the first and the second link.
    pub stability: [u8; 2],
    /// γ of the first and the second link.
    pub nearness: [u8; 2],
}

/// A check of a path.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct Check<A: Family = Ipv4Addr> {
    /// Where it is going.
    pub destination: A,
    /// The nodes that it has passed, from the source to the sender.
    pub trail: Vec<A>,
}

/// The weak points of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Quality {
    /// The lowest battery of a relay, in percent.
    pub battery: u8,
    /// The share of packets that the links lose, in percent.
    pub loss: u8,
    /// The time until the first link or relay is expected to fail; 255 for that or longer.
    pub seconds: u8,
}

impl Quality {
    /// No weak point is known. It goes without saying on the wire.
    pub const PERFECT: Quality = Quality { battery: 100, loss: 0, seconds: u8::MAX };
}

/// What a gateway says of itself. Each of its prefixes follows as a [`Prefix`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Gateway {
    /// The hops that are added to its distance when gateways are compared.
    pub cost: u8,
    /// How long the announcement holds.
    pub seconds: u16,
}

/// Addresses outside the mesh that a gateway leads to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct Prefix<A: Family = Ipv4Addr> {
    /// The first of them.
    pub network: A,
    /// The bits that they share.
    pub length: u8,
}

/// Which run of its sender a message comes from, and when in that run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Stamp {
    /// Drawn at random at each start.
    pub run: u64,
    /// The microseconds since that start. No two messages have the same.
    pub clock: u64,
    /// The hardware address of the interface that it left by, or zeros.
    pub hardware: [u8; 6],
}

/// How often the sender acknowledges data. In an RREP, it is how often it wants its own data
/// acknowledged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct AckFrequency {
    /// The next acknowledgement goes after at most so many packets.
    pub packets: u8,
    /// If any packet has arrived, it goes at most this long after this one.
    pub max_delay_ms: u16,
    /// How long the newest packet in this acknowledgement has waited for it.
    pub delay_ms: u16,
}

/// The IPv6 side of a node that routes both families.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Companion {
    /// The node's IPv6 address.
    pub address: Ipv6Addr,
    /// A message of IPv6 that shares the frame, or nothing.
    pub message: Vec<u8>,
}

impl Companion {
    /// The longest message that fits.
    pub const MAX_MESSAGE: usize = 255 - 16;
}

/// A set of bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Flags(pub u8);

impl Flags {
    /// RREQ: an earlier request got no reply.
    pub const RETRY: Flags = Flags(0x80);
    /// RREQ: a poor link is better than none.
    pub const LAST_RESORT: Flags = Flags(0x40);
    /// RREP-ACK: more data arrives than the sender can acknowledge.
    pub const OVERRUN: Flags = Flags(0x20);
    /// Repair request: it is not broadcast again. Neighbours unicast it to a target that they know.
    pub const NO_FLOOD: Flags = Flags(0x10);
    /// RREQ: a node on its way has crashed lately, and can take only a flooded reply.
    pub const FLOOD_REPLY: Flags = Flags(0x08);
    /// Probe: its sender has sent the listed packets over another path.
    pub const SALVAGED: Flags = Flags(0x04);
    /// Check: the destination should answer with an R-RREQ. R-RREQ: it is such an answer.
    pub const REFRESH: Flags = Flags(0x02);
    /// Any flood, or a repair request: a link of its originator has broken lately.
    pub const BREAKS: Flags = Flags(0x01);

    /// These bits, and those of `other` if `wanted`.
    pub fn with(self, other: Flags, wanted: bool) -> Flags {
        if wanted { Flags(self.0 | other.0) } else { self }
    }

    /// Whether all bits of `other` are set.
    pub fn contains(self, other: Flags) -> bool {
        self.0 & other.0 == other.0
    }
}
