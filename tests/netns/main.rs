//! The lab's real side: the medium, the standing network and runs in namespaces.

#[path = "../support/mod.rs"]
pub mod support;

mod channel;
mod impairments;
mod live;
mod medium;
mod rootless;
mod runs;
mod standing;
