//! The two floods: a source's request for receivers, and a receiver's call for such a request.

use std::net::Ipv4Addr;

use crate::router::deadlines::Timer;
use crate::router::group::{Round, StreamId, Urgency, supersedes};
use crate::router::rules::Heard;
use crate::router::{Recipient, Router};
use crate::wire::{Extension, GroupCall, GroupReply, GroupRequest, LONGEST_ROUTE, News};

impl Router {
    /// Floods a request for one of this node's own streams, if one is due and allowed.
    pub(super) fn seek_receivers(&mut self, id: StreamId) -> Option<()> {
        let (now, is_mute) = (self.now, self.is_mute());
        self.groups.get_mut(id)?.origin.as_ref().filter(|origin| origin.is_search_due(now))?;
        let allowed = if is_mute { Err(self.mute_until) } else { self.groups.floods.take(now) };
        let serial = self.next_flood_id();
        let origin = self.groups.get_mut(id)?.origin.as_mut()?;
        allowed.map_err(|free| origin.postpone_search(free)).ok()?;
        origin.note_search(now, &self.settings.multicast);
        let request = Extension::GroupRequest(GroupRequest {
            source: id.source,
            serial,
            next: origin.next_released(),
            reach: origin.reach,
            trail: vec![self.identity.address],
        });
        self.stats.group_searches += 1;
        self.broadcast_about(id.group, vec![request]);
        Some(())
    }

    pub(super) fn broadcast_about(&mut self, group: Ipv4Addr, extensions: Vec<Extension>) {
        let id = self.next_flood_id();
        self.send(Recipient::All, 1, self.about_group(group, extensions, id));
    }

    /// Keeps each copy, and waits a moment for others before it passes any on or answers.
    pub(super) fn handle_group_request(
        &mut self,
        heard: Heard,
        id: StreamId,
        request: &GroupRequest,
    ) -> Option<()> {
        let (own, trail) = (self.identity.address, &request.trail);
        let is_sound = self.identity.may_route(id.source)
            && trail.last() == Some(&heard.from.address)
            && trail.len() < LONGEST_ROUTE
            && trail.iter().all(|&node| self.identity.may_route(node));
        if !is_sound || self.ignores_floods_of(heard.from) {
            return None;
        }
        let known = self.groups.get_mut(id).and_then(|stream| stream.round.as_ref());
        let is_first = known.is_none_or(|round| supersedes(request.serial, round.request.serial));
        if is_first && !self.admit_flood(heard.from, id.source) {
            return None;
        }
        let path = self.way_behind(heard, trail.len() - 1)?;
        let pass_at = self.may_relay(heard).then(|| self.now + self.jitter());
        let round = &mut self.hear_of(id)?.round;
        round.take_if(|_| is_first);
        let round = round.get_or_insert_with(|| Round::new(request.clone()));
        if round.request.serial != request.serial || !round.add([trail, &[own][..]].concat(), path)
        {
            return None;
        }
        round.pass_at = round.pass_at.or(pass_at);

        self.listen(id);
        let stream = self.groups.get_mut(id)?;
        if let Some((listener, round)) = stream.listener.as_mut().zip(stream.round.as_mut()) {
            listener.hear_request(self.now, request.next, &self.settings.multicast);
            round.offer_at.get_or_insert(self.now + self.settings.multicast.gather.0);
        }
        self.watch_stream(id);
        Some(())
    }

    pub(super) fn tend_round(&mut self, id: StreamId) -> Option<()> {
        let (now, stream) = (self.now, self.groups.get_mut(id)?);
        let round = stream.round.as_mut()?;
        let request = round.request.clone();
        let to_pass = round.pass_at.take_if(|&mut at| at <= now).map(|_| round.take_to_pass());
        let to_offer = (round.offer_at.take_if(|&mut at| at <= now))
            .filter(|_| stream.listener.is_some())
            .map(|_| round.take_to_offer(self.settings.limits.replies.into()));
        for (trail, path) in to_pass.into_iter().flatten() {
            let request = Extension::GroupRequest(GroupRequest { trail, ..request.clone() });
            self.broadcast_about(id.group, [vec![request], self.describe(&path)].concat());
        }
        for route in to_offer.into_iter().flatten() {
            self.send_upstream(
                id,
                GroupReply { news: News::Offer, last: 0, plan: 0, route },
                Vec::new(),
            );
        }
        Some(())
    }

    /// Asks the sources of a group to search again.
    pub(super) fn call(&mut self, group: Ipv4Addr) {
        self.groups.to_call.insert(group);
        self.deadlines.arm(Timer::Calls, self.now);
    }

    pub(in crate::router) fn send_calls(&mut self) {
        while let Some(&group) = self.groups.to_call.first() {
            let allowed = if self.is_mute() {
                Err(self.mute_until)
            } else {
                self.groups.floods.take(self.now)
            };
            if let Err(free) = allowed {
                return self.deadlines.arm(Timer::Calls, free);
            }
            self.groups.to_call.remove(&group);
            let (receiver, serial) = (self.identity.address, self.next_flood_id());
            let call = GroupCall { receiver, serial, reach: self.settings.limits.net_diameter };
            self.broadcast_about(group, vec![Extension::GroupCall(call)]);
        }
    }

    pub(super) fn handle_group_call(&mut self, heard: Heard, group: Ipv4Addr, call: GroupCall) {
        let key = (call.receiver, call.serial);
        if !self.identity.may_route(call.receiver)
            || self.groups.calls.get(self.now, &key).is_some()
            || !self.admit_flood(heard.from, call.receiver)
        {
            return;
        }
        self.groups.calls.insert(self.now, key, ());
        for id in self.groups.of(group) {
            if let Some(origin) = self.groups.get_mut(id).and_then(|it| it.origin.as_mut()) {
                origin.receivers.doubt(call.receiver);
                origin.search(Urgency::Now, &self.settings.multicast);
                self.watch_stream(id);
            }
        }
        if call.reach > 1 {
            let onward = Extension::GroupCall(GroupCall { reach: call.reach - 1, ..call });
            let id = self.next_flood_id();
            self.broadcast_soon(1, self.about_group(group, vec![onward], id));
        }
    }
}
