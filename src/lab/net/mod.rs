//! Real nodes in network namespaces, joined by an emulated radio medium.
//!
//! Start at [`Network`]: it gives each node a [`Namespace`] with one interface, and a [`Medium`]
//! that decides who hears whom. On an 802.11 channel, [`Radios`] carry the frames in its place.
//! [`Process`] runs a program on a node, and [`Capture`] listens
//! to every transmission. Two users stand on these: [`Namespaces`] runs a plan and measures it,
//! and [`standing`] keeps a network up to try by hand. `rootless` lets an ordinary user do both.

mod capture;
mod carrier;
mod clock;
mod delay;
mod events;
mod filter;
mod link_reports;
pub(crate) mod log;
mod medium;
mod member;
pub(crate) mod mesh;
mod namespace;
mod neighbor_table;
mod netem;
mod network;
mod oracle;
mod port;
mod process;
mod radios;
mod remote;
pub(crate) mod rootless;
pub(crate) mod runner;
pub mod standing;
pub(crate) mod traffic;

pub use capture::{Capture, Frame};
pub use carrier::{Carrier, Reading};
pub use medium::{Medium, Shaping};
pub use namespace::Namespace;
pub use network::{Network, Wiring};
pub use port::{INTERFACE, MAX_NODES, MAX_NODES as MOST_NODES};
pub use process::{NodeFiles, Process, find_program};
pub use radios::{RadioSetup, Radios};
pub use runner::Namespaces;
