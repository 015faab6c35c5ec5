//! Receiving an RREQ (RFC 3561, 6.5).

use std::time::Duration;

use super::relay::seq_through;
use super::stale::correct_stale_seq;
use super::state::{Discovery, SeenRequest};
use crate::ip::Family;
use crate::router::context::{Context, Received, ReliableReply};
use crate::router::model::Neighbor;
use crate::router::table::{Offer, Outcome, Table};
use crate::wire::{HopCount, RepairRequest, Rreq, SeqNo, find};

/// What is left to do about an RREQ.
#[must_use]
pub enum RequestOutcome<'a, A: Family> {
    /// Nothing is left: it was discarded or relayed, or its reply was flooded.
    Done,
    /// These RREPs answer it.
    Answer(Vec<ReliableReply<A>>),
    /// It is the repair request of a two-hop repair, and its reverse route has been set up.
    Repair(&'a RepairRequest<A>),
}

impl<A: Family> Discovery<A> {
    /// Whether no RREQ with this originator and id was seen within PATH_DISCOVERY_TIME (RFC 3561,
    /// 6.5). That time counts from the latest copy. On a full channel, copies wait in queues for
    /// longer than that, and a flood that was forgotten would go round again and keep it full.
    pub fn is_first_copy(&mut self, rreq: &Rreq<A>, cx: &Context<A>) -> bool {
        let flood = (rreq.originator, rreq.id);
        self.requests.renew(cx.now, flood);
        self.requests.get(cx.now, &flood).is_none()
    }

    /// Sets up the reverse route, and then answers or relays the request (RFC 3561, 6.5). Only
    /// the first copy is relayed. With several paths, later copies still offer reverse paths.
    pub fn on_request<'a>(
        &mut self,
        received: Received<'a, A>,
        rreq: &Rreq<A>,
        is_first: bool,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) -> RequestOutcome<'a, A> {
        let is_for_us = cx.identity.owns(rreq.destination);
        let repair = find!(received.extensions, Help);
        if is_first && received.is_plain() {
            remove_path_through_requester(received.from, rreq, table, cx);
        }
        // A later copy is silently discarded (RFC 3561, 6.5), unless it may offer another path.
        let is_duplicate = !is_first && !cx.policy.paths.rules().is_multipath && repair.is_none();
        let is_of_interest = !cx.identity.owns(rreq.originator)
            && !is_duplicate
            && (is_for_us
                || received.may_relay(cx)
                    && table.carries([rreq.originator, rreq.destination], received.flags, cx));
        let mut reverse_path = Outcome::Refused;
        if is_of_interest {
            let lifetime = reverse_route_lifetime(rreq.hop_count, cx);
            let offer = Offer::new(received, rreq.originator_seq, rreq.hop_count, lifetime, cx);
            reverse_path = table.update(rreq.originator.into(), offer, cx);
        }
        table.add_previous_hop(received, cx.route_timeout(), cx);
        if !is_of_interest {
            return RequestOutcome::Done;
        }
        if table.valid_route(rreq.originator).is_none() {
            correct_stale_seq(received.from, rreq, table, cx);
            return RequestOutcome::Done;
        }
        if is_first {
            let seen = SeenRequest { first_heard: cx.now, answered: vec![], offered: vec![] };
            self.requests.insert(cx.now, (rreq.originator, rreq.id), seen);
        }
        if let Some(repair) = repair {
            return RequestOutcome::Repair(repair);
        }

        let replies = if is_for_us {
            if is_first && self.may_have_twin(rreq, cx) {
                self.relay_request(received, rreq, table, cx);
            }
            self.answer_as_destination(received, rreq, is_first, table, cx).map(|reply| vec![reply])
        } else if is_first {
            let replies = self.answer_as_intermediate(received.from, rreq, table, cx);
            if replies.is_none() {
                self.relay_request(received, rreq, table, cx);
            }
            replies
        } else if reverse_path == Outcome::Accepted {
            self.answer_with_backup(received.from, rreq, table, cx).map(|reply| vec![reply])
        } else {
            None
        };
        replies.map_or(RequestOutcome::Done, RequestOutcome::Answer)
    }
}

/// The RFC's MinimalLifetime, but at least ACTIVE_ROUTE_TIMEOUT (RFC 3561, 6.5).
fn reverse_route_lifetime<A: Family>(hop_count: HopCount, cx: &Context<A>) -> Duration {
    let spent = 2 * (u32::from(hop_count.0) + 1) * cx.settings.timers.node_traversal_time.0;
    let minimal = (2 * cx.settings.net_traversal_time()).saturating_sub(spent);
    cx.initial_lifetime(minimal.max(cx.route_timeout()))
}

/// If our next hop asks for a route that it should be able to give, it has lost that route
/// without incrementing the sequence number, as ns-3 does. It would accept our path, which leads
/// back through it, so the path is removed.
fn remove_path_through_requester<A: Family>(
    from: Neighbor<A>,
    rreq: &Rreq<A>,
    table: &mut Table<A>,
    cx: &mut Context<A>,
) {
    let Some(seq) = seq_through(from, rreq.destination, table) else { return };
    let may_have_route = rreq.destination_only && rreq.originator != from.address;
    let is_sound = |wanted: SeqNo| wanted.is_newer_than(seq) || wanted == seq && may_have_route;
    if !rreq.wanted_seq().is_some_and(is_sound)
        && table.remove_path(rreq.destination.into(), from, cx).is_some()
    {
        table.invalidate(rreq.destination.into(), cx);
    }
}
