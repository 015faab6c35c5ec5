//! The plain data types that the whole router shares, and that its callers see.
//!
//! Nothing here holds a rule of the protocol. Start at [`Action`], which is what a router asks its
//! caller to do, and at [`Path`], which is one way to a destination.

mod action;
mod event;
mod identity;
mod memory;
mod name;
mod packet;
mod path;
mod stats;
mod status;

use std::time::Duration;

pub use action::{Action, Envelope, Exit, InterfaceId, Neighbor, Recipient, Traffic};
pub use event::{Event, EventQueue};
pub use identity::{Identity, is_outside};
pub use memory::{Memory, OwnSeq};
pub use name::Name;
pub(super) use packet::is_tcp;
pub use packet::{Flow, HEAD, Packet, Sender, StreamId, digest};
pub use path::{LinkHealth, Path, Rating};
pub use stats::Stats;
pub use status::{NodeStatus, Relay};

/// No configured time may be longer than this, so that sums and products of times cannot overflow.
pub const MAX_TIME: Duration = Duration::from_secs(24 * 60 * 60);

/// A flow is quick if its packets are closer together than this. They would then pile up behind a
/// dead link, because a radio takes longer than that to give up on each.
pub const QUICK_FLOW_GAP: Duration = Duration::from_millis(25);
