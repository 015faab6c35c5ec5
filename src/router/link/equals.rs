//! Equal packets. IPv6 has no IP id, so a program that repeats itself sends packets with one digest.
//!
//! Acknowledgements still count them one by one. But a neighbour that is asked about such a digest
//! would answer for an earlier packet, so a probe never lists it.

use std::collections::VecDeque;

/// Twice as many as a neighbour remembers of its arrivals, for some never arrive.
const REMEMBERED: usize = 2048;

/// The digests of the packets that were last sent to one neighbour.
#[derive(Debug, Default)]
pub struct Equals(VecDeque<u32>);

impl Equals {
    pub fn note(&mut self, digest: u32) {
        self.0.truncate(REMEMBERED - 1);
        self.0.push_front(digest);
    }

    /// Whether only one of them has this digest.
    pub fn is_unique(&self, digest: u32) -> bool {
        self.0.iter().filter(|&&it| it == digest).nth(1).is_none()
    }
}
