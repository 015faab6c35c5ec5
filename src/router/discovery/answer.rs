//! Generating RREPs, as the destination or as an intermediate node (RFC 3561, 6.6).

use super::state::Discovery;
use crate::ip::{Family, Network};
use crate::router::context::{Context, Received, ReliableReply};
use crate::router::model::Neighbor;
use crate::router::table::{Advert, Table};
use crate::wire::{Rrep, Rreq, find};

impl<A: Family> Discovery<A> {
    /// The destination's reply (RFC 3561, 6.6.1). A subnet router answers for its subnet (7).
    pub(super) fn answer_as_destination(
        &mut self,
        received: Received<A>,
        rreq: &Rreq<A>,
        is_first: bool,
        table: &Table<A>,
        cx: &mut Context<A>,
    ) -> Option<ReliableReply<A>> {
        if is_first && self.should_flood_reply(received, rreq, cx) {
            self.flood_reply(received, rreq, cx);
            return None;
        }
        let to = if cx.policy.paths.rules().is_multipath {
            self.answers_copy(received, rreq, is_first, cx).then_some(received.from)?
        } else {
            table.next_hop(rreq.originator).filter(|_| is_first)?
        };
        let subnet = cx.identity.subnet.filter(|subnet| subnet.contains(&rreq.destination));
        let prefix_size = subnet.map_or(0, |subnet| subnet.prefix_len() % A::BITS);
        let rrep = Advert::of_self(rreq.wanted_seq(), cx).reply(rreq.destination, rreq.originator);
        if is_first && self.reply_style.detects_lost_replies() {
            self.answered.insert(cx.now, rreq.originator, ());
        }
        Some(ReliableReply::new(to, Rrep { prefix_size, ..rrep }, Vec::new()))
    }

    /// Whether a destination that holds several paths answers this copy of a request. It answers
    /// the first two, and each later one that left the source through another neighbour (AOMDV).
    fn answers_copy(
        &mut self,
        received: Received<A>,
        rreq: &Rreq<A>,
        is_first: bool,
        cx: &Context<A>,
    ) -> bool {
        let Some(seen) = self.requests.get_mut(cx.now, &(rreq.originator, rreq.id)) else {
            return false;
        };
        let first_relay = find!(received.extensions, LastHop).copied();
        let earlier = &seen.answered;
        let adds_a_path = (1..cx.settings.limits.replies.into()).contains(&earlier.len())
            && cx.now - seen.first_heard <= cx.settings.timers.reply_window.0
            && earlier.iter().all(|&(sender, _)| sender != received.from)
            && (earlier.len() == 1
                || !cx.policy.paths.is_disjoint()
                || earlier.iter().all(|&(_, relay)| relay != first_relay));
        if is_first || adds_a_path {
            seen.answered.push((received.from, first_relay));
        }
        is_first || adds_a_path
    }

    /// An intermediate node's reply, if the D flag is clear and its route is fresh enough (RFC
    /// 3561, 6.6.2). With the G flag, a gratuitous RREP to the destination comes first (6.6.3).
    pub(super) fn answer_as_intermediate(
        &mut self,
        from: Neighbor<A>,
        rreq: &Rreq<A>,
        table: &mut Table<A>,
        cx: &Context<A>,
    ) -> Option<Vec<ReliableReply<A>>> {
        let (destination, originator) = (rreq.destination, rreq.originator);
        let entry = table.valid_route(destination).filter(|_| !rreq.destination_only)?;
        let (seq, path) = (entry.seq()?, entry.primary()?);
        let onward = path.next_hop;
        let is_fresh = rreq.wanted_seq().is_none_or(|wanted| !wanted.is_newer_than(seq));
        let leads_back = [from.address, originator].contains(&onward.address);
        let outlasts_the_reply = path.expires - cx.now >= cx.route_timeout() / 3;
        if !is_fresh || leads_back || !outlasts_the_reply {
            return None;
        }
        let back = table.next_hop(originator)?;
        let advert = table.advertise(destination.into(), None, cx)?;
        table.add_precursors((destination.into(), onward), (originator, back), cx);
        let mut replies = Vec::new();
        if rreq.gratuitous
            && let Some(reverse) = table.advertise(originator.into(), None, cx)
        {
            let rrep = reverse.reply(originator, destination);
            replies.push(ReliableReply::new(onward, rrep, reverse.extensions));
        }
        let rrep = advert.reply(destination, originator);
        replies.push(ReliableReply::new(back, rrep, advert.extensions));
        if let Some(seen) = self.requests.get_mut(cx.now, &(originator, rreq.id)) {
            seen.offered.push(onward);
        }
        Some(replies)
    }

    /// An intermediate node that has answered a request also answers each copy that brings a new
    /// reverse path. It uses each of its forward paths in one reply only (AOMDV).
    pub(super) fn answer_with_backup(
        &mut self,
        back: Neighbor<A>,
        rreq: &Rreq<A>,
        table: &mut Table<A>,
        cx: &Context<A>,
    ) -> Option<ReliableReply<A>> {
        let (destination, originator) = (rreq.destination, rreq.originator);
        let seen = self.requests.get_mut(cx.now, &(originator, rreq.id))?;
        if seen.offered.is_empty() || cx.policy.paths.rules().is_node_disjoint {
            return None;
        }
        let mut next_hops = table.get(destination)?.paths().iter().map(|path| path.next_hop);
        let onward = next_hops.find(|hop| {
            !seen.offered.contains(hop) && ![back.address, originator].contains(&hop.address)
        })?;
        seen.offered.push(onward);
        let advert = table.advertise(destination.into(), Some(onward), cx)?;
        table.add_precursors((destination.into(), onward), (originator, back), cx);
        Some(ReliableReply::new(back, advert.reply(destination, originator), advert.extensions))
    }
}
