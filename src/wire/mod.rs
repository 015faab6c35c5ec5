//! The messages of RFC 3561 and their extensions, to and from bytes.
//!
//! Start at [`Message`]. `docs/wire-format.md` has the byte diagrams, and `wireshark/` a dissector.
//! The serialised form of these types is the JSON of `manetlab decode`.

mod codec;
mod extension;
mod group;
mod message;
mod number;
mod value;

pub use codec::DecodeError;
pub(crate) use extension::find;
pub use extension::{Extension, MOST_ADDRESSES, MOST_DIGESTS};
pub use group::{
    GroupCall, GroupPlan, GroupReply, GroupRequest, GroupRoute, LONGEST_ROUTE, Layer, Mode, News,
};
pub use message::{Body, Kind, Message, Rerr, ReverseRreq, Rrep, Rreq, Unreachable};
pub use number::{HopCount, Rank, SeqNo};
pub use value::{Check, Detour, Fix, Flags, Gateway, Help, Prefix, Quality, Stamp};

/// The UDP port of every control message.
pub const PORT: u16 = 654;
