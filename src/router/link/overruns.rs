//! The flows whose packets may have arrived without the router being told.
//!
//! That happens when a flow exceeds the budget for copies, and when receive offloading merges
//! packets. An acknowledgement says so, because the sender would take those packets for lost.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::ip::Family;
use crate::router::model::Flow;
use crate::time::Time;
use crate::wire::{Extension, Flags};

/// How long acknowledgements are marked as incomplete after the last sign of an overrun.
const OVERRUN_DURATION: Duration = Duration::from_secs(1);
/// With more flows than this, an acknowledgement counts as incomplete for all.
const MAX_FLOWS: usize = 16;

#[derive(Debug, Default)]
pub struct Overruns {
    /// Until when any flow is affected, and until when all are.
    any_until: Time,
    all_until: Time,
    /// The same for single flows, by their digests.
    flows: BTreeMap<u32, Time>,
}

impl Overruns {
    /// Notes an overrun of one flow, or with `None`, of all.
    pub fn note<A: Family>(&mut self, now: Time, flow: Option<Flow<A>>) {
        self.any_until = now + OVERRUN_DURATION;
        self.flows.retain(|_, until| now < *until);
        let digest = flow.map(Flow::digest);
        match digest.filter(|it| self.flows.len() < MAX_FLOWS || self.flows.contains_key(it)) {
            Some(digest) => _ = self.flows.insert(digest, self.any_until),
            None => self.all_until = self.any_until,
        }
    }

    pub fn is_any(&self, now: Time) -> bool {
        now < self.any_until
    }

    /// What an acknowledgement says of them. A node that skips the list takes the flag for all flows.
    pub fn extensions<A: Family>(&self, now: Time) -> [Option<Extension<A>>; 2] {
        let list = (self.is_any(now) && self.all_until <= now).then(|| {
            let current = self.flows.iter().filter(|&(_, &until)| now < until);
            Extension::Incomplete(current.map(|(&digest, _)| digest).collect())
        });
        [self.is_any(now).then_some(Extension::Flags(Flags::OVERRUN)), list]
    }
}

/// Whether the packet that starts with `head` belongs to one of the flows with these digests.
pub fn is_among<A: Family>(flows: &[u32], head: &[u8]) -> bool {
    Flow::<A>::of(head)
        .is_some_and(|it| [it, it.widened()].iter().any(|it| flows.contains(&it.digest())))
}
