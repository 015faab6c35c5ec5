//! What each message says.

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::{Extension, Flags, HopCount, SeqNo, find};
use crate::ip::Family;

/// One control datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message<A: Family = Ipv4Addr> {
    /// The fixed part.
    pub body: Body<A>,
    /// The extensions, in wire order.
    pub extensions: Vec<Extension<A>>,
}

/// The fixed part of a message.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
#[serde(tag = "type", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Body<A: Family = Ipv4Addr> {
    /// Type 1. Each type is 15 higher under IPv6.
    Rreq(Rreq<A>),
    /// Type 2. A HELLO is one of these: see [`Rrep::is_hello`].
    Rrep(Rrep<A>),
    /// Type 3.
    Rerr(Rerr<A>),
    /// Type 4.
    RrepAck,
    /// Type 5.
    ReverseRreq(ReverseRreq<A>),
}

/// A route request (RFC 3561, 5.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct Rreq<A: Family = Ipv4Addr> {
    /// J, reserved for multicast.
    pub join: bool,
    /// R, reserved for multicast.
    pub repair: bool,
    /// G: a relay that answers also tells the destination.
    pub gratuitous: bool,
    /// D: only the destination may answer.
    pub destination_only: bool,
    /// U: `destination_seq` means nothing.
    pub unknown_seq: bool,
    /// The distance from the originator to the sender.
    pub hop_count: HopCount,
    /// With `originator`, names this request.
    pub id: u32,
    /// The address that a route is wanted to.
    pub destination: A,
    /// The oldest sequence number that an answer may have.
    pub destination_seq: SeqNo,
    /// The node that asks.
    pub originator: A,
    /// The originator's own sequence number.
    pub originator_seq: SeqNo,
}

impl<A: Family> Rreq<A> {
    /// The oldest sequence number that an answer may have, unless the U flag is set.
    pub fn wanted_seq(&self) -> Option<SeqNo> {
        (!self.unknown_seq).then_some(self.destination_seq)
    }
}

/// A route reply (RFC 3561, 5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct Rrep<A: Family = Ipv4Addr> {
    /// R, reserved for multicast.
    pub repair: bool,
    /// A: the receiver must answer with an RREP-ACK.
    pub ack_required: bool,
    /// Unless zero, the route serves the whole subnet of this length. Five bits, or seven under IPv6.
    pub prefix_size: u8,
    /// The distance from the sender to the destination.
    pub hop_count: HopCount,
    /// The address that the route leads to.
    pub destination: A,
    /// The destination's sequence number.
    pub destination_seq: SeqNo,
    /// The node that asked.
    pub originator: A,
    /// How long the route may be taken as valid.
    pub lifetime_ms: u32,
}

impl<A: Family> Rrep<A> {
    /// Whether this is a HELLO (RFC 3561, 6.9), given whether it was broadcast.
    pub fn is_hello(&self, broadcast: bool) -> bool {
        self.hop_count == HopCount::ZERO && (broadcast || self.originator == self.destination)
    }
}

/// A route error (RFC 3561, 5.3).
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct Rerr<A: Family = Ipv4Addr> {
    /// N: the link was repaired, so the routes stay.
    pub no_delete: bool,
    /// From 1 to 255 destinations. Encoding leaves out any more.
    pub unreachable: Vec<Unreachable<A>>,
}

/// One destination of a route error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct Unreachable<A: Family = Ipv4Addr> {
    /// The address that was lost.
    pub destination: A,
    /// Its sequence number, as the sender holds it.
    pub seq: SeqNo,
}

/// R-AODV's reverse request: the destination's answer, flooded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(bound = "")]
pub struct ReverseRreq<A: Family = Ipv4Addr> {
    /// The distance from the destination to the sender.
    pub hop_count: HopCount,
    /// With `destination`, names this flood.
    pub id: u32,
    /// The node that a route is wanted to, which starts the flood.
    pub destination: A,
    /// The destination's sequence number.
    pub destination_seq: SeqNo,
    /// The node that asked.
    pub source: A,
    /// The destination's clock when it answered. It wraps around.
    pub reply_time_ms: u32,
}

/// What a message is, for counting.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names of the messages say it all")]
pub enum Kind {
    Rreq,
    Rrep,
    Rerr,
    RrepAck,
    Hello,
    ReverseRreq,
    /// A repair request or a repair reply.
    Repair,
    /// A check of a path, on its way out or back.
    Check,
    /// An acknowledgement of data: an unsolicited RREP-ACK that lists data packets.
    Receipt,
    GroupRequest,
    GroupCall,
    GroupReply,
    GroupPlan,
}

impl Kind {
    /// Every kind.
    pub const ALL: &[Kind] = &[
        Kind::Rreq,
        Kind::Rrep,
        Kind::Rerr,
        Kind::RrepAck,
        Kind::Hello,
        Kind::ReverseRreq,
        Kind::Repair,
        Kind::Check,
        Kind::Receipt,
        Kind::GroupRequest,
        Kind::GroupCall,
        Kind::GroupReply,
        Kind::GroupPlan,
    ];
}

impl<A: Family> Message<A> {
    /// What this message is, given whether it was broadcast.
    pub fn kind(&self, broadcast: bool) -> Kind {
        let marked = self.extensions.iter().find_map(|extension| match (&self.body, extension) {
            (Body::Rreq(_), Extension::Help(_)) => Some(Kind::Repair),
            (Body::Rrep(_), Extension::Offer(_)) => Some(Kind::Repair),
            (Body::Rrep(_), Extension::Check(_) | Extension::Retrace(_)) => Some(Kind::Check),
            (Body::Rreq(_), Extension::GroupRequest(_)) => Some(Kind::GroupRequest),
            (Body::Rreq(_), Extension::GroupCall(_)) => Some(Kind::GroupCall),
            (Body::Rrep(_), Extension::GroupReply(_)) => Some(Kind::GroupReply),
            (Body::Rreq(_), Extension::GroupPlan(_)) => Some(Kind::GroupPlan),
            _ => None,
        });
        marked.unwrap_or(match &self.body {
            Body::Rreq(_) => Kind::Rreq,
            Body::Rrep(rrep) if rrep.is_hello(broadcast) => Kind::Hello,
            Body::Rrep(_) => Kind::Rrep,
            Body::Rerr(_) => Kind::Rerr,
            Body::RrepAck if self.is_data_ack() => Kind::Receipt,
            Body::RrepAck => Kind::RrepAck,
            Body::ReverseRreq(_) => Kind::ReverseRreq,
        })
    }

    fn is_data_ack(&self) -> bool {
        find!(self.extensions, Token).is_none() && find!(self.extensions, Digests).is_some()
    }

    /// The bits of its [`Extension::Flags`], if it has one.
    pub fn flags(&self) -> Flags {
        find!(self.extensions, Flags).copied().unwrap_or_default()
    }

    /// This message with more extensions.
    pub fn with(mut self, extensions: impl IntoIterator<Item = Extension<A>>) -> Message<A> {
        self.extensions.extend(extensions);
        self
    }
}

impl<A: Family> From<Body<A>> for Message<A> {
    fn from(body: Body<A>) -> Message<A> {
        Message { body, extensions: Vec::new() }
    }
}
