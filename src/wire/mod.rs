//! The messages of RFC 3561 and their extensions, to and from bytes.
//!
//! Start at [`Message`]. `docs/wire-format.md` has the byte diagrams, and `wireshark/` a dissector.
//! The serialised form of these types is the JSON of `manetlab decode`.

mod address;
mod codec;
mod directory;
mod extension;
mod group;
mod message;
mod number;
mod value;

pub use codec::DecodeError;
pub use extension::Extension;
pub(crate) use extension::find;
pub use message::{Body, Kind, Message, Rerr, ReverseRreq, Rrep, Rreq, Unreachable};
pub use number::{HopCount, Rank, SeqNo};
// The values of this project's own extensions, which a user of the codec need not name.
#[doc(hidden)]
pub use {
    address::{MAX_ADDRESSES, MAX_ROUTE_NODES, max_addresses, max_route_nodes},
    directory::{NodeQuery, NodeRecord},
    extension::MAX_DIGESTS,
    group::{
        GroupPlan, GroupReply, GroupReplyKind, GroupRequest, GroupRoute, JoinRequest, Layer, Mode,
    },
    value::{
        AckFrequency, Check, Companion, Detour, Flags, Gateway, Position, Prefix, Quality,
        RepairRequest, Stamp,
    },
};
// The same items under their released names.
#[doc(hidden)]
pub use {
    address::{MAX_ADDRESSES as MOST_ADDRESSES, MAX_ROUTE_NODES as LONGEST_ROUTE},
    extension::MAX_DIGESTS as MOST_DIGESTS,
    group::{GroupReplyKind as News, JoinRequest as GroupCall},
    value::{Position as Fix, RepairRequest as Help},
};

/// The UDP port of every control message.
pub const PORT: u16 = 654;
/// The group to which control messages are broadcast under IPv6: all MANET routers (RFC 5498).
pub const ALL_ROUTERS: std::net::Ipv6Addr = std::net::Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0x6d);
