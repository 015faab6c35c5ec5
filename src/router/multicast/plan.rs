//! The forwarding plan: the routes that the source has chosen. It is sent at each change and once
//! in each interval. Every relay in it passes it on at once, so that it stays ahead of the packets.

use super::forwarding::Forwarding;
use super::message::broadcast;
use super::origin::Origin;
use super::state::{Groups, is_flooded};
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood, Received};
use crate::router::model::{Action, StreamId};
use crate::router::settings::MAX_RECEIVERS;
use crate::wire::{Extension, GroupPlan, GroupRoute};

impl<A: Family> Groups<A> {
    /// Sends a source's retransmissions and plan and starts its discovery round when they are due, or ends its stream.
    pub(super) fn on_origin_timeout(
        &mut self,
        id: StreamId<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) {
        let Some(origin) = self.get_mut(id).and_then(|it| it.origin.as_mut()) else { return };
        for packet in origin.take_repeats(cx.now, |bytes| links.sending_time(bytes)) {
            cx.stats.group_packets_repeated += 1;
            cx.outbox.push(Action::Multicast { packet });
        }
        let has_ended = origin.ends <= cx.now;
        if has_ended || origin.is_plan_due(cx.now) {
            publish_plan(id, origin, cx);
        }
        if has_ended {
            self.forget(id);
        } else if !is_flooded(id.group, cx) {
            self.start_round_if_due(id, cx);
        }
    }

    /// The latest plan replaces all earlier ones, at every node that hears it.
    pub(super) fn on_plan(
        &mut self,
        received: Received<A>,
        id: StreamId<A>,
        plan: &GroupPlan<A>,
        cx: &mut Context<A>,
    ) {
        let routes = received.extensions.iter().filter_map(|extension| match extension {
            Extension::GroupRoute(route) => Some(route),
            _ => None,
        });
        let routes: Vec<_> = routes.take(2 * MAX_RECEIVERS).collect();
        if plan.ended
            && let Some(stream) = self.get_mut(id)
        {
            (stream.listener, stream.round) = (None, None);
        }
        let Some(stream) = self.refresh(id, cx) else { return };
        let (now, own, before) = (cx.now, cx.identity.address, stream.forwarding.as_ref());
        let after = Forwarding::new(now, own, (*plan, &routes), before, &cx.settings.multicast);
        // A relay that has just been dropped passes the plan on too, for the relays behind it.
        let passes_on = after.is_relay || before.is_some_and(|before| before.is_relay);
        stream.forwarding = Some(after);
        if passes_on {
            broadcast_plan(id, *plan, routes.iter().copied().cloned(), cx);
        }

        self.listen(id, cx);
        let Some(stream) = self.get_mut(id) else { return };
        let Some(listener) = &mut stream.listener else { return };
        let ending_here = routes.into_iter().filter(|route| route.nodes.last() == Some(&own));
        let own_routes = ending_here.take(2).cloned().collect();
        listener.on_plan(now, (plan, own_routes), &stream.seen, &cx.settings.multicast);
        self.schedule(id, cx);
    }
}

/// Chooses and broadcasts the routes, and then sends the packets that waited for them.
fn publish_plan<A: Family>(id: StreamId<A>, origin: &mut Origin<A>, cx: &mut Context<A>) {
    let serial = cx.next_rreq_id();
    if let Some((plan, routes)) = origin.plan(cx.now, serial, &cx.settings) {
        broadcast_plan(id, plan, routes.into_iter(), cx);
    }
    match origin.release() {
        Err(dropped) => cx.stats.group_packets_dropped += dropped as u64,
        Ok(packets) => {
            cx.stats.group_packets_sent += packets.len() as u64;
            packets.into_iter().for_each(|packet| cx.outbox.push(Action::Multicast { packet }));
        }
    }
}

fn broadcast_plan<A: Family>(
    id: StreamId<A>,
    plan: GroupPlan<A>,
    routes: impl Iterator<Item = GroupRoute<A>>,
    cx: &mut Context<A>,
) {
    let extensions = [Extension::GroupPlan(plan)].into_iter();
    broadcast(id.group, extensions.chain(routes.map(Extension::GroupRoute)).collect(), cx);
}
