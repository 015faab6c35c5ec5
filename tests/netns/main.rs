//! The lab's real side: the medium, the standing network and runs in namespaces.

#[path = "../support/mod.rs"]
pub mod support;

mod impairments;
mod medium;
mod runs;
mod standing;
