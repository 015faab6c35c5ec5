//! An on-demand routing daemon for Linux mesh networks, and its testbed.
//!
//! Read [`router::Router`] first: it is the whole protocol, with no I/O and no clock.
//! [`daemon::run`] drives it against the kernel, and `lab` drives it in virtual time.
//!
//! Imports point one way: `lab`, [`daemon`], [`linux`], [`router`], then the pure parts
//! [`energy`], [`fuzzy`], [`wire`] and [`time`].

pub mod cli;
pub mod daemon;
pub mod energy;
pub mod fuzzy;
#[cfg(feature = "lab")]
pub mod lab;
pub mod linux;
pub mod motion;
pub mod router;
pub mod text;
pub mod time;
pub mod wire;
