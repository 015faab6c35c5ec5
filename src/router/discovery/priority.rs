//! The order in which discoveries get their turn under RREQ_RATELIMIT (RFC 3561, 6.3).
//!
//! A program that scans the prefix starts hundreds of discoveries that nobody will answer. They
//! must not hold up a search for a live node, a repair or a gateway's announcement. So the less
//! promising a request is, the smaller is the share of the limit that it may fill.

use std::cmp::Reverse;
use std::time::Duration;

use super::backoff::Schedule;
use super::state::Discovery;
use crate::ip::Family;
use crate::router::context::{Context, Timer};
use crate::router::model::{Packet, Sender};

/// A sender that starts discoveries closer together than this is taken to be scanning.
const SCAN_GAP: Duration = Duration::from_millis(250);
/// After this many unanswered floods, a destination that never was reachable is probably absent.
const HOPEFUL_FLOODS: u8 = 2;

/// How promising the next request of a discovery is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Priority {
    /// The destination was reachable lately.
    Known,
    /// Nothing is known of it.
    New,
    /// It is one address of a scan, or several floods have not found it.
    Doubtful,
}

impl Priority {
    pub fn of<A: Family>(schedule: &Schedule<A>) -> Priority {
        if schedule.was_reachable {
            Priority::Known
        } else if schedule.is_part_of_scan || schedule.floods >= HOPEFUL_FLOODS {
            Priority::Doubtful
        } else {
            Priority::New
        }
    }

    /// The percentage of RREQ_RATELIMIT up to which such requests may go.
    pub fn share(self) -> usize {
        match self {
            Priority::Known => 100,
            Priority::New => 90,
            Priority::Doubtful => 70,
        }
    }
}

impl<A: Family> Discovery<A> {
    /// Whether `sender` has just started another discovery, which is still unanswered.
    pub(super) fn is_scanning(&self, sender: Sender<A>, cx: &Context<A>) -> bool {
        self.pending.values().any(|it| it.sender == Some(sender) && cx.now - it.began < SCAN_GAP)
    }

    /// The next of the discoveries that wait for the rate limit, if there is room for its request.
    /// First requests go before retries, and the newest goes first, because its sender is the most
    /// likely to be waiting still.
    pub fn next_waiting(&mut self, cx: &mut Context<A>) -> Option<A> {
        let waiting = self.pending.iter_mut().filter(|(_, schedule)| schedule.is_waiting);
        let (&destination, schedule) =
            waiting.min_by_key(|(_, it)| (Priority::of(it), it.requests, Reverse(it.began)))?;
        let free = cx.rreq_limit.free_at(Priority::of(schedule).share());
        if free > cx.now {
            cx.timers.arm(Timer::Requests, free);
            return None;
        }
        schedule.is_waiting = false;
        Some(destination)
    }

    /// Gives up the oldest doubtful discovery with its packets, to make room for another
    /// destination. Returns whether there was one.
    pub(super) fn evict_doubtful(&mut self, cx: &mut Context<A>) -> bool {
        let doubtful = self.pending.iter().filter(|(_, it)| Priority::of(it) == Priority::Doubtful);
        let Some((&oldest, _)) = doubtful.min_by_key(|(_, it)| it.began) else { return false };
        self.pending.remove(&oldest);
        cx.stats.dropped_buffer_full += self.buffer.take(oldest.into()).len() as u64;
        true
    }

    /// Frees the bytes that `packet` needs in the buffer, unless its own discovery is doubtful.
    pub(super) fn make_room_for(&mut self, packet: &Packet<A>, cx: &mut Context<A>) {
        let own = self.pending.get(&packet.target()).map(Priority::of);
        while own != Some(Priority::Doubtful)
            && !self.buffer.has_bytes_for(packet)
            && self.evict_doubtful(cx)
        {}
    }

    /// The doubtful discoveries that still wait for their turn, although their packets are gone.
    pub(super) fn pointless(&self) -> Vec<A> {
        let is_pointless = |&(&destination, schedule): &(&A, &Schedule<A>)| {
            schedule.is_waiting
                && Priority::of(schedule) == Priority::Doubtful
                && self.buffer.backlog(destination).is_none()
        };
        self.pending.iter().filter(is_pointless).map(|(&destination, _)| destination).collect()
    }
}
