//! What a receiver tells the source. On the way back, each relay adds itself to the route's rating.

use std::time::Duration;

use super::listener::Listener;
use super::message::{describe, path_taken};
use super::route::Route;
use super::state::Groups;
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood, Received, ReliableReply, millis};
use crate::router::model::StreamId;
use crate::wire::{
    Body, Extension, GroupReply, GroupReplyKind, HopCount, Message, Rrep, SeqNo, find,
};

impl<A: Family> Groups<A> {
    /// Sends a receiver's stall reports, keepalives and requests for lost packets when they are
    /// due, and a join request if it has no working route.
    pub(super) fn on_listener_timeout(
        &mut self,
        id: StreamId<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) {
        let Some(stream) = self.get_mut(id) else { return };
        let Some(listener) = &mut stream.listener else { return };
        let (now, settings) = (cx.now, &cx.settings.multicast);
        let round_trip = round_trip_to_source(listener, links, cx);
        listener.set_scarce(links.is_scarce(cx));
        let is_join_due = listener.take_join_due(now, settings);
        if !listener.routes.is_empty() {
            let stall = listener.take_stall(now, settings.patience.0 + round_trip);
            let missing = listener.take_missing(now, settings.gather.0 + round_trip, &stream.seen);
            let is_keepalive_due = listener.take_report_due(now, settings);
            if let Some((layer, last)) = stall {
                report(id, listener, (GroupReplyKind::Stall(layer), last), &[], links, cx);
            } else if is_keepalive_due {
                report(id, listener, (GroupReplyKind::Alive, 0), &[], links, cx);
            }
            if !missing.is_empty() {
                report(id, listener, (GroupReplyKind::Alive, 0), &missing, links, cx);
            }
        }
        if is_join_due {
            self.request_join(id.group, cx);
        }
    }

    /// Forwards a receiver's reply along its route, or handles it at the source.
    pub(super) fn on_reply(
        &mut self,
        received: Received<A>,
        id: StreamId<A>,
        reply: &GroupReply<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<ReliableReply<A>> {
        let place = reply.route.iter().position(|&node| node == cx.identity.address)?;
        reply.route.get(place + 1).filter(|&&node| node == received.from.address)?;
        let path = path_taken(received, reply.route.len() - place - 2, cx)?;
        let missing = find!(received.extensions, Missing);
        if place == 0 {
            let route = Route { nodes: reply.route.clone(), rating: path.rating };
            self.on_reply_at_source(id, reply, route, missing.map_or(&[], Vec::as_slice), cx);
            return None;
        }
        if let Some((stream, missing)) = self.get_mut(id).zip(missing) {
            missing.iter().for_each(|&packet| stream.seen.expect_retransmission(packet));
        }
        let mut extensions = describe(&path, cx);
        extensions.extend(missing.cloned().map(Extension::Missing));
        send_upstream(id, reply.clone(), extensions, links, cx)
    }

    fn on_reply_at_source(
        &mut self,
        id: StreamId<A>,
        reply: &GroupReply<A>,
        route: Route<A>,
        missing: &[u16],
        cx: &mut Context<A>,
    ) -> Option<()> {
        let (now, settings) = (cx.now, &cx.settings.multicast);
        let origin = self.get_mut(id)?.origin.as_mut()?;
        match reply.news {
            GroupReplyKind::Offer => {
                let has_room = origin.receivers.offer(now, route, settings.receivers);
                cx.stats.groups_refused += u64::from(!has_room);
                origin.plan_within(now, settings.gather.0, settings);
            }
            GroupReplyKind::Alive => {
                let carries = origin.receivers.confirm(now, route, origin.mode)?;
                origin.request_again(now, missing, carries);
            }
            GroupReplyKind::Leave => {
                origin.receivers.remove(*reply.route.last()?);
                origin.plan_within(now, Duration::ZERO, settings);
            }
            GroupReplyKind::Stall(layer) => {
                origin.receivers.confirm(now, route, origin.mode);
                let is_break = origin.has_sent_past(layer, reply.last)
                    && origin.receivers.mark_stalled(reply, layer, origin.mode);
                cx.stats.group_breaks += u64::from(is_break);
                origin.plan_within(now, Duration::ZERO, settings);
            }
        }
        self.schedule(id, cx);
        Some(())
    }
}

/// The reply with which a receiver offers the source a route.
pub fn offer<A: Family>(
    id: StreamId<A>,
    route: Vec<A>,
    links: &impl Neighborhood<A>,
    cx: &mut Context<A>,
) -> Option<ReliableReply<A>> {
    let reply = GroupReply { news: GroupReplyKind::Offer, last: 0, plan: 0, route };
    send_upstream(id, reply, Vec::new(), links, cx)
}

/// The replies with which a receiver leaves a stream, one for each of its routes.
pub fn leave<A: Family>(
    id: StreamId<A>,
    listener: &Listener<A>,
    links: &impl Neighborhood<A>,
    cx: &mut Context<A>,
) -> Vec<ReliableReply<A>> {
    report(id, listener, (GroupReplyKind::Leave, 0), &[], links, cx)
}

/// Reports along each of a receiver's routes. A list of `missing` packets takes only the routes
/// that carry packets. Returns the replies that need an acknowledgement, and sends the others.
fn report<A: Family>(
    id: StreamId<A>,
    listener: &Listener<A>,
    (kind, last): (GroupReplyKind, u16),
    missing: &[u16],
    links: &impl Neighborhood<A>,
    cx: &mut Context<A>,
) -> Vec<ReliableReply<A>> {
    let routes = listener.routes.iter();
    let routes = routes.filter(|route| missing.is_empty() || route.carries.contains(&true));
    let replies = routes.filter_map(|route| {
        let list = (!missing.is_empty()).then(|| Extension::Missing(missing.to_vec()));
        let reply =
            GroupReply { news: kind, last, plan: listener.plan, route: route.nodes.clone() };
        send_upstream(id, reply, list.into_iter().collect(), links, cx)
    });
    replies.collect()
}

/// Sends a reply to the node before this one on its route. A receiver sends an offer or a leave
/// only once, so those are returned, to be sent with the A flag (RFC 3561, 6.8).
fn send_upstream<A: Family>(
    id: StreamId<A>,
    reply: GroupReply<A>,
    mut extensions: Vec<Extension<A>>,
    links: &impl Neighborhood<A>,
    cx: &mut Context<A>,
) -> Option<ReliableReply<A>> {
    let place = reply.route.iter().position(|&node| node == cx.identity.address)?;
    let (to, _) = links.find(reply.route[place.checked_sub(1)?], cx)?;
    let rrep = Rrep {
        repair: false,
        ack_required: matches!(reply.news, GroupReplyKind::Offer | GroupReplyKind::Leave),
        prefix_size: 0,
        hop_count: HopCount((reply.route.len() - 1 - place) as u8),
        destination: id.group,
        destination_seq: SeqNo(0),
        originator: id.source,
        lifetime_ms: millis(cx.settings.multicast.silence_limit()),
    };
    extensions.insert(0, Extension::GroupReply(reply));
    if rrep.ack_required {
        return Some(ReliableReply::new(to, rrep, extensions));
    }
    cx.unicast(to, Message { body: Body::Rrep(rrep), extensions }.with(cx.position_for_flood()));
    None
}

/// Estimates the round trip to the source from the nearest link of the slower route.
fn round_trip_to_source<A: Family>(
    listener: &Listener<A>,
    links: &impl Neighborhood<A>,
    cx: &Context<A>,
) -> Duration {
    let times = listener.routes.iter().filter_map(|route| {
        let hops = route.nodes.len().checked_sub(1)?;
        let (_, link) = links.find(route.nodes[hops.checked_sub(1)?], cx)?;
        Some(link.timeout * hops as u32)
    });
    times.max().unwrap_or(cx.settings.multicast.patience.0)
}
