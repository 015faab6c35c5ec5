//! The neighbours, what is measured of the links to them, and the verdict that a link is broken.
//!
//! Start at [`Links`] and [`LinkEvent`] in `state`, and then read `sensing`, which decides when
//! to probe a link and when to give it up. No link is given up on silence alone. It is probed
//! first, so a lost HELLO or acknowledgement costs one small exchange and not a route.
//!
//! | file | rules | RFC 3561 |
//! |---|---|---|
//! | `rrep_ack` | the A flag, RREP-ACKs and probes | 5.4, 6.8 |
//! | `blacklist` | whose messages and floods are accepted | 6.8 |
//! | `hello` | sending and receiving HELLOs | 6.9 |
//! | `sensing/`, `timeout` | watching a link, by HELLOs or by acknowledgements, and blacklisting | 6.8, 6.9, 6.10 |
//! | `stall` | a link that is silent, but not yet known to be broken | |
//! | `data_ack`, `ack_policy`, `overruns` | acknowledging data packets, as their receiver | |
//! | `retransmit`, `reordering`, `equals` | processing those acknowledgements, as the sender | |
//! | `wire` | shortening the jitter of floods where frames cannot collide | |
//!
//! The other files hold data: `neighbor` is all that is known of one link, and `monitor`,
//! `probes`, `estimate` and `arrivals` are its parts. `queue` is the retransmission queue, and
//! `radio` is what the node infers of the channel that all its links share.

mod ack_policy;
mod arrivals;
mod blacklist;
mod data_ack;
mod equals;
mod estimate;
mod hello;
mod monitor;
mod neighbor;
mod overruns;
mod probes;
mod queue;
mod radio;
mod reordering;
mod retransmit;
mod rrep_ack;
mod sensing;
mod stall;
mod state;
#[cfg(test)]
mod tests;
mod timeout;
mod wire;

pub use queue::Sent;
pub use state::{LinkEvent, Links};
