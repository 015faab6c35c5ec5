//! What a node carries over a restart.

use std::net::Ipv4Addr;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use derive_where::derive_where;

use crate::ip::Family;
use crate::wire::SeqNo;

/// A node saves a sequence number this far ahead of its own, so that it seldom has to write.
const RESERVATION: u32 = 1024;
/// It saves again when only this many are left, because slow storage takes a while to write.
const RESERVATION_MARGIN: u32 = 256;

/// Saved state. The default is that of a node that has never run.
#[derive_where(Default)]
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct Memory<A: Family = Ipv4Addr> {
    /// A sequence number that is no older than any that the node has used.
    pub seq: SeqNo,
    /// Whether the node ran and lost its table. Neighbours may still route through it, so it
    /// takes care until their routes have expired (RFC 3561, 6.13).
    pub crashed: bool,
    /// Whether its own sequence number is lost too.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub lost: bool,
    /// The sequence numbers of its destinations at a clean stop. They make that wait needless.
    pub known: BTreeMap<A::Net, SeqNo>,
}

// A default type is not inferred. These two names fix it, so that programs for IPv4 need not.
impl Memory {
    /// The state of an IPv4 node that has never run.
    #[allow(clippy::should_implement_trait, reason = "the trait is implemented too")]
    pub fn default() -> Memory {
        Default::default()
    }

    /// What an IPv4 node starts from when the saved state cannot be read.
    pub fn lost() -> Memory {
        Memory::unreadable()
    }
}

impl<A: Family> Memory<A> {
    /// What a node of either family starts from when the saved state cannot be read.
    pub fn unreadable() -> Memory<A> {
        Memory { crashed: true, lost: true, ..Default::default() }
    }
}

/// The node's own sequence number.
#[derive(Debug)]
pub struct OwnSeq {
    current: SeqNo,
    reserved: Option<SeqNo>,
    /// Whether the state that was saved last says that the sequence number is lost.
    is_saved_as_lost: bool,
}

impl OwnSeq {
    pub fn new(current: SeqNo) -> OwnSeq {
        OwnSeq { current, reserved: None, is_saved_as_lost: false }
    }

    pub fn get(&self) -> SeqNo {
        self.current
    }

    /// Moves up to `wanted` if that is newer (RFC 3561, 6.1). Returns the state to save, if any.
    /// While the number is still `lost`, the state says so, so that another crash cannot hide it.
    pub fn raise<A: Family>(&mut self, wanted: SeqNo, lost: bool) -> Option<Memory<A>> {
        self.current = self.current.newest(wanted);
        let left = self.reserved.map(|seq| seq.0.wrapping_sub(self.current.0));
        let was_lost = std::mem::replace(&mut self.is_saved_as_lost, lost);
        let is_covered = left.is_some_and(|it| (RESERVATION_MARGIN..=RESERVATION).contains(&it));
        if is_covered && was_lost == lost {
            return None;
        }
        let seq = *self.reserved.insert(SeqNo(self.current.0.wrapping_add(RESERVATION)));
        Some(Memory { seq, crashed: true, lost, ..Default::default() })
    }
}
