//! The other nodes' side of a two-hop repair. In the detour a → c → e, c relays a's repair request
//! and e's repair reply, and e is the node at which the old path goes on.

use super::method::DetourLink;
use super::request::RepairEvent;
use super::state::{LocalRepair, SeenRequest};
use crate::ip::{Family, Network};
use crate::router::context::{Context, Neighborhood, Received};
use crate::router::model::Neighbor;
use crate::router::table::{Advert, Offer, Table};
use crate::wire::{
    Body, Extension, Flags, HopCount, Message, Rank, RepairRequest, Rrep, Rreq, SeqNo,
};

/// A node that has heard so many others relay a repair request need not relay it too.
const ENOUGH_RELAYS: u8 = 2;

/// A repair request that should be relayed. Pass it to [`LocalRepair::relay_request`].
#[must_use]
pub struct RequestToRelay<'a, A: Family> {
    request: &'a RepairRequest<A>,
    seen: SeenRequest<A>,
    /// The target to unicast it to, or `None` to broadcast it.
    to: Option<Neighbor<A>>,
}

impl<A: Family> LocalRepair<A> {
    /// Answers a repair request as e if this node can, or else decides whether to relay it as c.
    pub fn on_request<'a>(
        &self,
        received: Received<A>,
        (rreq, request): (&Rreq<A>, &'a RepairRequest<A>),
        is_first: bool,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<RequestToRelay<'a, A>> {
        let seq = SeqNo(rreq.destination_seq.0.wrapping_sub(1));
        let seen = SeenRequest { neighbor: received.from, seq, rank: request.rank };
        let is_from_repairing_node = rreq.hop_count == HopCount::ZERO;
        let is_target = request.targets.iter().any(|&target| cx.identity.is_local(target));
        if (is_target || is_from_repairing_node && self.method.answers_any_request())
            && let Some((route, advert)) = advertise_own_path(seen, rreq, table, cx)
        {
            let link = DetourLink { info: links.link(received.from, cx), is_outgoing: false };
            let detour = self.method.describe([link; 2], cx).filter(|_| is_from_repairing_node);
            let rrep = advert.reply(rreq.destination, rreq.originator);
            let rrep = Rrep { prefix_size: route.prefix_len() % A::BITS, ..rrep };
            self.send_reply(received.from, (rrep, advert), detour, table, cx);
            return None;
        }
        if !is_from_repairing_node && request.flags.contains(Flags::NO_FLOOD) {
            cx.outbox.suppress((rreq.originator, rreq.id), ENOUGH_RELAYS);
        }
        if !is_first || !is_from_repairing_node || received.ttl <= 1 {
            return None;
        }
        if !request.flags.contains(Flags::NO_FLOOD) {
            return Some(RequestToRelay { request, seen, to: None });
        }
        let mut known = request.targets.iter().filter_map(|&target| links.find(target, cx));
        let (target, _) = known.find(|(_, link)| link.silence <= cx.route_timeout())?;
        // A unicast to a target that has gone would hold this node's radio up, like all the others'.
        let is_broadcast = links.is_scarce(cx);
        Some(RequestToRelay { request, seen, to: (!is_broadcast).then_some(target) })
    }

    /// As c, sends a repair request on. `onward` is `rreq` as any relay would pass it on.
    pub fn relay_request(
        &mut self,
        relay: RequestToRelay<A>,
        rreq: &Rreq<A>,
        mut onward: Message<A>,
        cx: &mut Context<A>,
    ) {
        // This sequence number is the repairing node's, so it must reach e unchanged.
        if let Body::Rreq(onward) = &mut onward.body {
            onward.destination_seq = rreq.destination_seq;
        }
        let message = onward.with([Extension::Help(relay.request.clone())]);
        self.requests.insert(cx.now, (rreq.originator, rreq.destination), relay.seen);
        match relay.to {
            Some(target) => cx.unicast(target, message),
            None => cx.broadcast_with_jitter(1, message),
        }
    }

    /// Handles a repair reply, whose `offer` has the exact rank that its sender gave.
    pub fn on_reply(
        &mut self,
        received: Received<A>,
        rrep: &Rrep<A>,
        offer: Offer<A>,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<RepairEvent> {
        let route = cx.identity.destination(rrep.destination, rrep.prefix_size);
        if cx.identity.is_local(rrep.originator) {
            return self.gather_detour(received, route, offer, table, cx);
        }
        let seen = *self.requests.get(cx.now, &(rrep.originator, rrep.destination))?;
        let advert = join_detour(seen, route, offer, table, cx)?;
        let link = |hop, is_outgoing| DetourLink { info: links.link(hop, cx), is_outgoing };
        let detour =
            self.method.describe([link(seen.neighbor, false), link(received.from, true)], cx);
        let onward = advert.reply(rrep.destination, rrep.originator);
        let onward = Rrep { prefix_size: route.prefix_len() % A::BITS, ..onward };
        self.send_reply(seen.neighbor, (onward, advert), detour, table, cx);
        None
    }

    /// A repair reply has no A flag. It is of use only at once, so it is never retransmitted.
    fn send_reply(
        &self,
        to: Neighbor<A>,
        (rrep, advert): (Rrep<A>, Advert<A>),
        detour: Option<Extension<A>>,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) {
        let route = cx.identity.destination(rrep.destination, rrep.prefix_size);
        if let Some(entry) = table.edit(cx.now, route) {
            entry.usage.add_precursor(to);
        }
        let message = Message { body: Body::Rrep(rrep), extensions: advert.extensions }
            .with([Extension::Offer(advert.rank)])
            .with(detour)
            .with(self.position(cx));
        cx.unicast(to, message);
    }
}

/// As e, advertises this node's path if it is fresher or shorter than the repairing node's.
fn advertise_own_path<A: Family>(
    seen: SeenRequest<A>,
    rreq: &Rreq<A>,
    table: &mut Table<A>,
    cx: &mut Context<A>,
) -> Option<(A::Net, Advert<A>)> {
    if cx.identity.owns(rreq.destination) {
        let subnet = cx.identity.subnet.filter(|_| !cx.identity.is_local(rreq.destination));
        let route = subnet.unwrap_or(rreq.destination.into());
        return Some((route, Advert::of_self(Some(seen.seq), cx)));
    }
    let route = table.route_of(rreq.destination);
    let entry = table.valid_route(route)?;
    let next_hop = entry.primary()?.next_hop;
    let leads_back = [seen.neighbor.address, rreq.originator].contains(&next_hop.address);
    let (seq, longest) = (entry.seq()?, entry.paths().iter().map(|path| path.rank).max()?);
    let rank = entry.rank().min(longest.next_whole());
    let is_usable = !leads_back && !table.suspended().contains(&next_hop);
    if !is_usable || !(seq.is_newer_than(seen.seq) || seq == seen.seq && rank < seen.rank) {
        return None;
    }
    Some((route, table.advertise(route, None, cx)?))
}

/// As c, accepts e's path, fits this node's rank in between e's and a's, and advertises that.
fn join_detour<A: Family>(
    seen: SeenRequest<A>,
    route: A::Net,
    offer: Offer<A>,
    table: &mut Table<A>,
    cx: &mut Context<A>,
) -> Option<Advert<A>> {
    let next_hop = offer.path.next_hop;
    let limit = if offer.seq == seen.seq { seen.rank } else { Rank::INFINITE };
    offer.path.rank.short_of(limit)?;
    table.replace_paths(route, offer, |path| path.rank.short_of(limit).is_none(), cx);

    let entry = table.edit(cx.now, route)?;
    if entry.confirmed_seq()? == seen.seq && !entry.descend_below(limit) {
        return None;
    }
    // The reply must describe the path that this node would forward on.
    entry.primary().filter(|path| path.next_hop == next_hop)?;
    table.advertise(route, None, cx)
}
