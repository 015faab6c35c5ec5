//! The messages of RFC 3561 and their extensions, to and from bytes.
//!
//! Start at [`Message`]. `docs/wire-format.md` has the byte diagrams.

mod codec;
mod extension;
mod message;
mod number;

pub use codec::DecodeError;
pub use extension::Extension;
pub use message::{Body, Kind, Message, Rerr, ReverseRreq, Rrep, Rreq, Unreachable};
pub use number::{HopCount, SeqNo};

/// The UDP port of every control message.
pub const PORT: u16 = 654;
