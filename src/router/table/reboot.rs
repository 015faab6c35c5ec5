//! Starting and stopping without causing a loop (RFC 3561, 6.13).
//!
//! `context/reboot.rs` decides how long a node waits or recovers after a reboot.

use super::precursors::max_rerr_destinations;
use super::state::Table;
use crate::ip::{Family, Network};
use crate::router::context::Context;
use crate::router::model::{Memory, Recipient};
use crate::wire::{Body, SeqNo};

impl<A: Family> Table<A> {
    /// Records a destination's sequence number in an invalid entry.
    pub fn remember(&mut self, destination: A::Net, seq: SeqNo, cx: &Context<A>) {
        if cx.identity.prefix.contains(&destination)
            && !cx.identity.owns(destination.addr())
            && let Some(entry) = self.create(cx.now, destination)
        {
            entry.invalidate_up_to(seq);
        }
    }

    /// While it waits after a reboot, a node learns sequence numbers from the messages that it
    /// hears, its own among them, but it learns no routes (RFC 3561, 6.13).
    pub fn learn_sequence_numbers(&mut self, body: &Body<A>, cx: &mut Context<A>) {
        match body {
            Body::Rreq(rreq) => {
                let own = rreq.wanted_seq().filter(|_| cx.identity.owns(rreq.destination));
                if let Some(wanted) = own {
                    cx.raise_seq(wanted);
                }
                self.remember(rreq.originator.into(), rreq.originator_seq, cx);
            }
            Body::Rrep(rrep) => self.remember(rrep.destination.into(), rrep.destination_seq, cx),
            Body::Rerr(rerr) => {
                // A sender that knows no sequence number writes zero.
                for lost in rerr.unreachable.iter().filter(|lost| lost.seq != SeqNo(0)) {
                    self.remember(lost.destination.into(), lost.seq, cx);
                }
            }
            Body::RrepAck | Body::ReverseRreq(_) => {}
        }
    }

    /// Another node's packet has no route here, so some neighbour still routes through this node.
    /// The wait after a reboot starts again (RFC 3561, 6.13), and so does the DELETE_PERIOD of
    /// the invalid entry (6.11).
    pub fn on_unroutable_transit(&mut self, destination: A, cx: &mut Context<A>) {
        let all_expired = cx.now + cx.settings.delete_period();
        if cx.is_waiting_after_reboot() {
            cx.reboot.wait_until = all_expired;
        } else if self.is_recovering(destination.into(), cx) {
            cx.reboot.recovery.end = all_expired;
        }
        self.edit(cx.now, self.route_of(destination));
    }

    /// A flood that is heard during the recovery carries a sequence number that its `originator`
    /// has taken since the reboot. Paths with that sequence number or a newer one are safe.
    pub fn confirm_sequence_number(&mut self, originator: A, seq: SeqNo, cx: &Context<A>) {
        if cx.reboot.recovery.contains(&cx.now)
            && self.is_recovering(originator.into(), cx)
            && cx.identity.may_route(originator)
            && let Some(entry) = self.create(cx.now, originator)
        {
            entry.invalidate_up_to(seq);
            entry.is_seq_after_reboot = true;
        }
    }

    /// Invalidates every route and tells the neighbours, of this node's own address too if it
    /// `reports_itself`. The sequence numbers in the result keep the next start from accepting
    /// a path that leads back here.
    pub fn shut_down(&mut self, reports_itself: bool, cx: &mut Context<A>) -> Memory<A> {
        let crashed = cx.is_waiting_after_reboot() || cx.now < cx.reboot.recovery.end;
        let mut memory =
            Memory { seq: cx.seq(), crashed, lost: cx.has_lost_seq(), ..Default::default() };
        let own = cx.identity.aliases.iter().chain(reports_itself.then_some(&cx.identity.address));
        let mut advertised: Vec<_> = own.map(|&own| own.into()).chain(cx.identity.subnet).collect();
        for destination in self.iter().map(|(destination, _)| destination).collect::<Vec<_>>() {
            let Some(entry) = self.edit(cx.now, destination) else { continue };
            advertised.extend(entry.confirmed_seq().and(Some(destination)));
            entry.invalidate();
            memory.known.extend(entry.seq().map(|seq| (destination, seq)));
        }
        let max_messages = cx.settings.limits.rerr_ratelimit.into();
        for lost in advertised.chunks(max_rerr_destinations::<A>()).take(max_messages) {
            self.send_error(Recipient::All, lost, false, cx);
        }
        memory
    }
}
