//! How the messages of multicast ride in RREQs and RREPs.

use crate::ip::Family;
use crate::router::context::{Context, Received};
use crate::router::model::{Path, Recipient, StreamId};
use crate::router::table::Offer;
use crate::wire::{
    Body, Extension, GroupPlan, GroupReply, GroupRequest, HopCount, JoinRequest, Message, Rreq,
    SeqNo, find, max_route_nodes,
};

/// A control message about a group.
#[derive(Clone, Copy)]
pub enum GroupMessage<'a, A: Family> {
    Request(StreamId<A>, &'a GroupRequest<A>),
    Reply(StreamId<A>, &'a GroupReply<A>),
    Plan(StreamId<A>, &'a GroupPlan<A>),
    Join(A, JoinRequest<A>),
}

/// The group that a message is about, if this node takes part in multicast for it.
pub fn group_of<A: Family>(body: &Body<A>, cx: &Context<A>) -> Option<A> {
    let group = match body {
        Body::Rreq(rreq) if rreq.join => rreq.destination,
        Body::Rrep(rrep) => rrep.destination,
        _ => return None,
    };
    (cx.policy.multicast.rules().builds_mesh && cx.settings.multicast.routes(group))
        .then_some(group)
}

impl<'a, A: Family> GroupMessage<'a, A> {
    /// Reads a message about `group`. Returns `None` if it names a node that cannot be in the mesh.
    pub fn parse(
        received: Received<'a, A>,
        group: A,
        body: &Body<A>,
        cx: &Context<A>,
    ) -> Option<Self> {
        let stream = |source| StreamId { group, source };
        let is_other_node = |node: A| cx.identity.may_route(node);
        if let Body::Rrep(rrep) = body {
            let reply = find!(received.extensions, GroupReply)?;
            Some(GroupMessage::Reply(stream(rrep.originator), reply))
        } else if let Some(request) = find!(received.extensions, GroupRequest) {
            let route = &request.trail;
            let is_sound = is_other_node(request.source)
                && route.last() == Some(&received.from.address)
                && route.len() < max_route_nodes::<A>(cx.identity.prefix)
                && route.iter().copied().all(is_other_node);
            is_sound.then_some(GroupMessage::Request(stream(request.source), request))
        } else if let Some(plan) = find!(received.extensions, GroupPlan) {
            is_other_node(plan.source).then_some(GroupMessage::Plan(stream(plan.source), plan))
        } else {
            let &join = find!(received.extensions, GroupCall)?;
            is_other_node(join.receiver).then_some(GroupMessage::Join(group, join))
        }
    }
}

/// The carrier of a broadcast about `group`, which is this node's own RREQ with the J flag. It
/// has a TTL of 1, so a node that knows no multicast learns of a neighbour and nothing else.
pub fn carrier<A: Family>(
    group: A,
    extensions: Vec<Extension<A>>,
    cx: &mut Context<A>,
) -> Message<A> {
    let body = Body::Rreq(Rreq { join: true, ..cx.carrier(group) });
    Message { body, extensions }.with(cx.position_for_flood())
}

pub fn broadcast<A: Family>(group: A, extensions: Vec<Extension<A>>, cx: &mut Context<A>) {
    let message = carrier(group, extensions, cx);
    cx.send(Recipient::All, 1, message);
}

/// The path that a message has taken over this many `relays`, rated by the metric.
pub fn path_taken<A: Family>(
    received: Received<A>,
    relays: usize,
    cx: &Context<A>,
) -> Option<Path<A>> {
    let hop_count = HopCount(relays.try_into().ok()?);
    Some(Offer::new(received, SeqNo(0), hop_count, cx.route_timeout(), cx)?.path)
}

/// What this node says of such a path as its next relay.
pub fn describe<A: Family>(path: &Path<A>, cx: &Context<A>) -> Vec<Extension<A>> {
    cx.policy.metric.advertise(path, &cx.status.relay(cx.now), &cx.settings.rating)
}
