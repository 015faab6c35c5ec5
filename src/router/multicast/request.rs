//! The two floods: a source's request that discovers its receivers, and a receiver's join request,
//! which asks the sources for such a discovery round.

use super::message::{broadcast, carrier, describe, path_taken};
use super::reply::offer;
use super::round::Round;
use super::serial::supersedes;
use super::state::Groups;
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood, Received, ReliableReply, Timer};
use crate::router::model::StreamId;
use crate::wire::{Extension, GroupRequest, JoinRequest};

impl<A: Family> Groups<A> {
    /// Starts a discovery round for one of this node's own streams, if one is due and allowed.
    pub(super) fn start_round_if_due(&mut self, id: StreamId<A>, cx: &mut Context<A>) {
        if !self.get(id).and_then(|it| it.origin.as_ref()).is_some_and(|it| it.is_round_due(cx.now))
        {
            return;
        }
        let (allowed, serial) = (self.allow_flood(cx), cx.next_rreq_id());
        let Some(origin) = self.get_mut(id).and_then(|it| it.origin.as_mut()) else { return };
        if let Err(free) = allowed {
            return origin.postpone_round(free);
        }
        origin.on_round_started(cx.now, &cx.settings.multicast);
        let request = GroupRequest {
            source: id.source,
            serial,
            next: origin.first_owed(cx.now, &cx.settings),
            reach: origin.reach,
            trail: vec![cx.identity.address],
        };
        cx.stats.group_searches += 1;
        broadcast(id.group, vec![Extension::GroupRequest(request)], cx);
    }

    pub(super) fn is_new_round(&self, id: StreamId<A>, request: &GroupRequest<A>) -> bool {
        let known = self.get(id).and_then(|stream| stream.round.as_ref());
        known.is_none_or(|round| supersedes(request.serial, round.request.serial))
    }

    /// Keeps each copy of a request, and waits a moment for others before it relays or answers.
    pub(super) fn on_request(
        &mut self,
        received: Received<A>,
        id: StreamId<A>,
        request: &GroupRequest<A>,
        cx: &mut Context<A>,
    ) {
        let is_first = self.is_new_round(id, request);
        let Some(path) = path_taken(received, request.trail.len() - 1, cx) else { return };
        let pass_at = received.may_relay(cx).then(|| cx.now + cx.jitter());
        let Some(stream) = self.refresh(id, cx) else { return };
        stream.round.take_if(|_| is_first);
        let round = stream.round.get_or_insert_with(|| Round::new(request.clone()));
        let route = [&request.trail, &[cx.identity.address][..]].concat();
        if round.request.serial != request.serial || !round.add(route, path) {
            return;
        }
        round.pass_at = round.pass_at.or(pass_at);

        self.listen(id, cx);
        if let Some(stream) = self.get_mut(id)
            && let Some((listener, round)) = stream.listener.as_mut().zip(stream.round.as_mut())
        {
            listener.on_request(cx.now, request.next, &cx.settings.multicast);
            round.offer_at.get_or_insert(cx.now + cx.settings.multicast.gather.0);
        }
        self.schedule(id, cx);
    }

    /// Relays the best copies of a request once their wait is over. At a receiver, it returns the
    /// replies that offer the best routes to the source.
    pub fn on_round_timeout(
        &mut self,
        id: StreamId<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Vec<ReliableReply<A>> {
        let now = cx.now;
        let stream = self.get_mut(id).filter(|it| it.origin.is_none() && now < it.expires);
        let Some(stream) = stream else { return Vec::new() };
        let Some(round) = &mut stream.round else { return Vec::new() };
        if round.pass_at.take_if(|&mut at| at <= now).is_some() {
            for (route, path) in round.take_to_pass() {
                let request = GroupRequest { trail: route, ..round.request.clone() };
                let extensions = [vec![Extension::GroupRequest(request)], describe(&path, cx)];
                broadcast(id.group, extensions.concat(), cx);
            }
        }
        if round.offer_at.take_if(|&mut at| at <= now).is_none() || stream.listener.is_none() {
            return Vec::new();
        }
        let routes = round.take_to_offer(cx.settings.limits.replies.into());
        routes.into_iter().filter_map(|route| offer(id, route, links, cx)).collect()
    }

    /// Sends the join requests that wait, as far as the rate limit allows.
    pub fn on_join_timeout(&mut self, cx: &mut Context<A>) {
        while let Some(&group) = self.to_join.first() {
            if let Err(free) = self.allow_flood(cx) {
                return cx.timers.arm(Timer::JoinRequests, free);
            }
            self.to_join.remove(&group);
            let (receiver, serial) = (cx.identity.address, cx.next_rreq_id());
            let join = JoinRequest { receiver, serial, reach: cx.settings.limits.net_diameter };
            broadcast(group, vec![Extension::GroupCall(join)], cx);
        }
    }

    /// A source of the group schedules a discovery round, and every node relays the request.
    pub(super) fn on_join_request(&mut self, group: A, join: JoinRequest<A>, cx: &mut Context<A>) {
        self.join_requests.insert(cx.now, (join.receiver, join.serial), ());
        for id in self.of(group) {
            if let Some(origin) = self.get_mut(id).and_then(|stream| stream.origin.as_mut()) {
                origin.on_join_request(join.receiver, &cx.settings.multicast);
                self.schedule(id, cx);
            }
        }
        if join.reach > 1 {
            let onward = Extension::GroupCall(JoinRequest { reach: join.reach - 1, ..join });
            let message = carrier(group, vec![onward], cx);
            cx.broadcast_with_jitter(1, message);
        }
    }
}
