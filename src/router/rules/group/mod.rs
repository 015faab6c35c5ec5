//! Multicast: FMAR's two stable routes from each source to each receiver.
//!
//! | file | message | travels |
//! |---|---|---|
//! | `request` | a source seeks its receivers; a receiver calls for that | by flood |
//! | `reply` | a receiver offers routes, shows that they live, reports a stall or leaves | back along one route |
//! | `plan` | the source names the routes that it chose | along all of them |
//! | `data` | the packets | along those that carry them |
//!
//! None of it touches the unicast table.

mod data;
mod plan;
mod reply;
mod request;

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use super::Heard;
use crate::router::deadlines::Timer;
use crate::router::group::{Listener, Stream, StreamId};
use crate::router::settings::Multicast;
use crate::router::{Path, Router};
use crate::wire::{Body, Extension, HopCount, Message, News, Rreq, SeqNo, find};

/// For how many times `multicast.refresh` a stream is remembered, and a receiver seeks it.
const REMEMBERED_FOR: u32 = 2;
const SOUGHT_FOR: u32 = 12;

impl Router {
    /// The group that a message is about, if this node takes part in it.
    pub(super) fn group_of(&self, body: &Body) -> Option<Ipv4Addr> {
        let group = match body {
            Body::Rreq(rreq) if rreq.join => rreq.destination,
            Body::Rrep(rrep) => rrep.destination,
            _ => return None,
        };
        let takes_part = self.policy.multicast == Multicast::Mesh;
        (takes_part && self.settings.multicast.covers(group)).then_some(group)
    }

    pub(super) fn handle_group_message(&mut self, heard: Heard, group: Ipv4Addr, body: &Body) {
        if let Body::Rrep(rrep) = body {
            if rrep.ack_required {
                self.acknowledge(heard);
            }
            if let Some(reply) = find!(heard.extensions, GroupReply) {
                self.handle_group_reply(heard, StreamId { group, source: rrep.originator }, reply);
            }
        } else if let Some(request) = find!(heard.extensions, GroupRequest) {
            self.handle_group_request(heard, StreamId { group, source: request.source }, request);
        } else if let Some(plan) = find!(heard.extensions, GroupPlan) {
            self.handle_plan(heard, StreamId { group, source: plan.source }, plan);
        } else if let Some(&call) = find!(heard.extensions, GroupCall) {
            self.handle_group_call(heard, group, call);
        }
    }

    /// The host's programs are members of these groups, and of no others.
    pub(in crate::router) fn note_memberships(&mut self, mut groups: BTreeSet<Ipv4Addr>) {
        groups.retain(|&group| self.settings.routes_group(group));
        for left in &self.groups.members - &groups {
            self.groups.members.remove(&left);
            self.groups.to_call.remove(&left);
            for id in self.groups.of(left) {
                self.report(id, News::Leave, 0, &[]);
                self.groups.get_mut(id).and_then(|stream| stream.listener.take());
            }
        }
        for joined in &groups - &self.groups.members {
            if self.groups.members.len() >= self.settings.multicast.groups {
                self.stats.groups_refused += 1;
            } else if self.groups.members.insert(joined) && self.policy.multicast == Multicast::Mesh
            {
                self.call(joined);
                self.groups.of(joined).into_iter().for_each(|id| self.listen(id));
            }
        }
    }

    /// Starts to listen to another node's stream that has not ended, if the host is a member.
    fn listen(&mut self, id: StreamId) {
        if self.groups.members.contains(&id.group)
            && let Some(stream) = self.groups.get_mut(id)
            && (stream.round.is_some() || stream.duty.as_ref().is_some_and(|duty| !duty.plan.ended))
        {
            let (now, settings) = (self.now, &self.settings.multicast);
            stream.listener.get_or_insert_with(|| Listener::new(now, settings));
            self.watch_stream(id);
        }
    }

    /// Notes that a stream is alive. `None` if there is no room for it.
    fn hear_of(&mut self, id: StreamId) -> Option<&mut Stream> {
        let multicast = &self.settings.multicast;
        let stream = self.groups.open(self.now, id, &self.settings);
        self.stats.groups_refused += u64::from(stream.is_none());
        let stream = stream?;
        let times = if stream.listener.is_some() { SOUGHT_FOR } else { REMEMBERED_FOR };
        let kept = (multicast.refresh.0 * times).max(2 * multicast.hold.0);
        stream.expires = self.now + kept.max(multicast.abandon_after());
        self.deadlines.arm(Timer::Stream(id), stream.expires);
        Some(stream)
    }

    /// Call it after anything that can bring a stream's next task forward.
    fn watch_stream(&mut self, id: StreamId) {
        if let Some(stream) = self.groups.get_mut(id) {
            self.deadlines.arm(Timer::Stream(id), stream.next_due());
        }
    }

    pub(in crate::router) fn tend_stream(&mut self, id: StreamId) {
        let Some(stream) = self.groups.get_mut(id) else { return };
        if stream.origin.is_some() {
            self.tend_origin(id);
        } else if stream.expires <= self.now {
            self.groups.forget(id);
        } else {
            self.tend_round(id);
            self.tend_listener(id);
        }
        self.watch_stream(id);
    }

    /// Leaves every group and ends the node's own streams.
    pub(super) fn leave_groups(&mut self) {
        self.note_memberships(BTreeSet::new());
        for id in self.groups.iter().map(|(id, _)| id).collect::<Vec<_>>() {
            if let Some(origin) = self.groups.get_mut(id).and_then(|it| it.origin.as_mut()) {
                origin.ends = self.now;
                self.tend_origin(id);
            }
        }
    }

    /// What carries a broadcast about `group`: this node's own RREQ with the J flag. It is sent
    /// with a TTL of 1, so a node that knows no multicast learns of a neighbour and nothing else.
    fn about_group(&self, group: Ipv4Addr, extensions: Vec<Extension>, id: u32) -> Message {
        let body = Body::Rreq(Rreq {
            join: true,
            repair: false,
            gratuitous: false,
            destination_only: true,
            unknown_seq: true,
            hop_count: HopCount::ZERO,
            id,
            destination: group,
            destination_seq: SeqNo(0),
            originator: self.identity.address,
            originator_seq: self.seq.get(),
        });
        Message { body, extensions }.with(self.fix_for_flood())
    }

    /// The way that a message has come over `relays` relays, as they and the metric describe it.
    fn way_behind(&self, heard: Heard, relays: usize) -> Option<Path> {
        let hop_count = HopCount(relays.try_into().ok()?);
        Some(self.offer(heard, SeqNo(0), hop_count, self.route_timeout())?.path)
    }

    /// What this node says of that way as its next relay.
    fn describe(&self, path: &Path) -> Vec<Extension> {
        let relay = self.vitals.relay(self.now);
        self.policy.metric.get().advertise(path, &relay, &self.settings.rating)
    }
}
