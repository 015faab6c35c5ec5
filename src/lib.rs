//! An on-demand routing daemon for Linux mesh networks (AODV, RFC 3561), and its testbed.
//!
//! The library is meant for four jobs:
//!
//! | to | start at | example in `examples/` |
//! |---|---|---|
//! | run the protocol on your own clock and medium | [`router::Router`] | `three_routers.rs` |
//! | encode and decode its messages | [`wire::Message`] | below |
//! | query a running daemon | [`daemon::control::Client`] | `ask_daemon.rs` |
//! | run a scenario (with the default feature `lab`) | `lab::virtual_run::VirtualTime` | `run_scenario.rs` |
//!
//! [`time`], [`energy`] and [`motion`] hold the values that those take and return. The router and
//! the codec are generic over an [`ip::Family`], which is IPv4 unless another is named.
//!
//! ```
//! use manetd::wire::{Body, Message, Rerr, SeqNo, Unreachable};
//!
//! let lost = Unreachable { destination: [10, 77, 0, 9].into(), seq: SeqNo(7) };
//! let message = Message::from(Body::Rerr(Rerr { no_delete: false, unreachable: vec![lost] }));
//! let bytes = message.encode();
//! assert_eq!(bytes, [3, 0, 0, 1, 10, 77, 0, 9, 0, 0, 0, 7]);
//! assert_eq!(Message::decode(&bytes)?, message);
//! # Ok::<(), manetd::wire::DecodeError>(())
//! ```
//!
//! The modules that this documentation leaves out serve the project's own programs and tests.
//! Programs that use their released names keep compiling. `docs/library.md` says more.

// Imports point one way: `lab`, `daemon`, `linux`, `host`, `router`, and then the pure parts
// `energy`, `fuzzy`, `wire`, `ip` and `time`.

#[doc(hidden)]
pub mod cli;
pub mod daemon;
pub mod energy;
#[doc(hidden)]
pub mod fuzzy;
#[doc(hidden)]
pub mod host;
pub mod ip;
#[cfg(feature = "lab")]
pub mod lab;
#[doc(hidden)]
pub mod linux;
pub mod motion;
pub mod router;
#[doc(hidden)]
pub mod text;
pub mod time;
pub mod wire;
