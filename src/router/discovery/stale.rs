//! An address that another device had before, or a node that has lost its saved state.
//!
//! Such a node starts with a sequence number that is older than the one that the mesh holds for
//! its address, so its requests are refused. An RREQ for the node, with the number that the mesh
//! holds, makes it catch up (RFC 3561, 6.1).

use super::state::Discovery;
use crate::ip::Family;
use crate::router::context::{Context, Timer};
use crate::router::model::{Neighbor, Recipient};
use crate::router::table::{Entry, Table};
use crate::wire::{Body, Rreq};

/// The ids of one node's floods count up, so two that are further apart than this are of two runs.
const MAX_ID_STEP: u32 = 1 << 16;

/// Corrects the originator of a request that was refused for its sequence number. A node further
/// away may merely have been overtaken by one increment, and then its next request passes.
pub fn correct_stale_seq<A: Family>(
    from: Neighbor<A>,
    rreq: &Rreq<A>,
    table: &Table<A>,
    cx: &mut Context<A>,
) {
    let known = table.get(rreq.originator).and_then(Entry::seq);
    let is_neighbor = rreq.originator == from.address;
    let tolerated = if is_neighbor { rreq.originator_seq } else { rreq.originator_seq.next() };
    if known.is_some_and(|known| known.is_newer_than(tolerated))
        && cx.rreq_limit.take(cx.now).is_ok()
    {
        let request = Body::Rreq(cx.new_request(rreq.originator, known));
        cx.send(Recipient::Neighbor(from), rreq.hop_count.0.saturating_add(1), request.into());
    }
}

impl<A: Family> Discovery<A> {
    /// A request for this node asks for a newer sequence number than it has. If no discovery has
    /// succeeded yet, those under way were refused for that reason, and start again at once.
    pub fn on_correction(&mut self, rreq: &Rreq<A>, cx: &mut Context<A>) {
        let is_ahead = rreq.wanted_seq().is_some_and(|wanted| wanted.is_newer_than(cx.seq()));
        if self.was_answered || !is_ahead || !cx.identity.owns(rreq.destination) {
            return;
        }
        cx.raise_seq(rreq.destination_seq);
        for (&destination, schedule) in &mut self.pending {
            if !schedule.was_reachable && schedule.requests > 0 {
                schedule.restart(cx.now, &cx.settings.limits);
                cx.timers.arm(Timer::Discovery(destination), cx.now);
            }
        }
    }

    /// Whether a request for this node comes from another run than its originator's last one. The
    /// originator has then restarted, or two nodes have its address. The request is passed on, so
    /// that it reaches the other node if there is one.
    pub(super) fn may_have_twin(&mut self, rreq: &Rreq<A>, cx: &Context<A>) -> bool {
        let latest = self.latest_ids.get(cx.now, &rreq.originator).copied();
        self.latest_ids.insert(cx.now, rreq.originator, rreq.id);
        latest.is_some_and(|id| (rreq.id.wrapping_sub(id) as i32).unsigned_abs() > MAX_ID_STEP)
    }
}
