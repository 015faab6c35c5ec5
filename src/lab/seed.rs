//! Independent random streams from one seed.
//!
//! Each use has a stream of its own, so adding a flow moves no node, and adding a node leaves the
//! others' tracks as they were.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

/// What a stream decides.
#[derive(Clone, Copy, Debug)]
pub enum Purpose {
    /// One node's track.
    Movement,
    /// One node's radio range.
    Range,
    /// One node's battery level.
    Battery,
    /// The ends and start times of one `[[flow]]`.
    Flows,
    /// The send times of one flow.
    Dither,
    /// The nodes and times of one `[[join]]`.
    Members,
}

/// The stream for the `index`-th thing of its kind.
pub fn stream(seed: u64, purpose: Purpose, index: usize) -> Pcg64Mcg {
    let mixed: u64 = Pcg64Mcg::seed_from_u64(seed).random();
    Pcg64Mcg::seed_from_u64(mixed ^ ((purpose as u64) << 56) ^ index as u64)
}
