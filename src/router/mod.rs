//! The protocol, as one state machine with no I/O, no clock and no randomness but its seed.
//!
//! Start at [`Router`]. Messages, packets and the time go in, and [`Action`]s and the next deadline
//! come out. [`Settings`] chooses among the policies.
//!
//! # Where each rule of RFC 3561 is
//!
//! The paths are below `src/router/`. The comment of each rule names its section too, so a search
//! for a number such as `6.11` finds them all.
//!
//! | section | subject | files |
//! |---|---|---|
//! | 5 | message formats | `../wire/codec.rs` |
//! | 5.4 | answering the A flag | `link/rrep_ack.rs` |
//! | 6.1 | sequence numbers | own: `context/node.rs`; stored: `table/entry.rs`; comparing: `../wire/number.rs` |
//! | 6.2 | updating a route | `table/entry.rs`, `table/update.rs` |
//! | 6.2 | lifetimes and precursors under traffic | `table/traffic.rs` |
//! | 6.3 | generating RREQs, RREQ_RATELIMIT, buffering | `discovery/originate.rs` |
//! | 6.3 | the order of RREQs under RREQ_RATELIMIT | `discovery/priority.rs` |
//! | 6.3 | RREQ_RETRIES and the exponential back-off | `discovery/backoff.rs` |
//! | 6.4 | the expanding ring search | `discovery/search/ring.rs`, `discovery/backoff.rs` |
//! | 6.5 | processing RREQs, duplicates, the reverse route | `discovery/request.rs` |
//! | 6.5 | forwarding RREQs | `discovery/relay.rs` |
//! | 6.6 | generating RREPs, gratuitous ones too | `discovery/answer.rs`, `table/advert.rs` |
//! | 6.7 | receiving and forwarding RREPs | `discovery/reply.rs` |
//! | 6.8 | unidirectional links and the blacklist | blacklisting: `link/timeout.rs`; its effects: `link/blacklist.rs`; the A flag: `link/rrep_ack.rs` |
//! | 6.9 | HELLOs | `link/hello.rs`; their loss: `link/sensing/hellos.rs` |
//! | 6.10 | local connectivity | `link/timeout.rs`, `link/sensing/` |
//! | 6.11 | RERRs | `table/error.rs`, `table/precursors.rs` |
//! | 6.11 | route expiry and deletion | `table/state.rs` |
//! | 6.12 | local repair | `repair/method/rfc.rs`; the N flag: `table/error.rs` |
//! | 6.13 | actions after a reboot | `context/reboot.rs`, `table/reboot.rs` |
//! | 6.14 | interfaces | `table/precursors.rs` |
//! | 7 | subnets | `discovery/answer.rs`, `discovery/reply.rs`, `model/identity.rs` |
//! | 9 | extensions | `../wire/extension.rs` |
//! | 10 | parameters | `settings/timers.rs`, `settings/limits.rs` |
//! | 11 | security | `auth/` |
//!
//! # How the folders fit together
//!
//! Each mechanism is a folder that holds its state and its rules: `discovery`, `link`, `repair`,
//! `multicast`, `gateway` and `directory`. It is handed the `context` and the `table`, which rates paths with a
//! [`metric`]. It returns what has happened as a value, and calls no other mechanism. `dispatch`
//! holds [`Router`], which passes those values on. `model` and `collections` hold plain types.

#[doc(hidden)]
pub mod auth;
mod collections;
mod context;
mod directory;
mod discovery;
mod dispatch;
mod gateway;
mod link;
pub mod metric;
mod model;
mod multicast;
mod repair;
pub mod settings;
mod table;
#[cfg(test)]
mod testing;
pub mod view;

pub use directory::{AddressPicker, Lookup, PrefixFull};
pub use dispatch::Router;
#[doc(hidden)]
pub use model::Event as News;
pub(crate) use model::is_outside;
pub use model::{
    Action, Envelope, Event, Exit, Flow, HEAD, Identity, InterfaceId, LinkHealth, Memory, Name,
    Neighbor, Packet, Path, Recipient, Relay, Stats, Traffic,
};
pub use settings::{Protocol, Settings};
