//! Passing each message, timer and change of membership to the rule that handles it.

use std::collections::BTreeSet;

use super::message::GroupMessage;
use super::reply::leave;
use super::serial::supersedes;
use super::state::{Groups, is_flooded};
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood, Received, ReliableReply};
use crate::router::model::StreamId;

/// How a message relates to what this node has heard before.
pub enum Novelty<A: Family> {
    /// It is a duplicate or out of date, and is ignored.
    Stale,
    /// It is handled, and does not count against the limit on floods.
    Expected,
    /// It is the first copy of a flood, which the given node has started.
    NewFlood(A),
}

impl<A: Family> Groups<A> {
    pub fn novelty(&self, message: GroupMessage<A>, cx: &Context<A>) -> Novelty<A> {
        match message {
            GroupMessage::Request(id, request) if self.is_new_round(id, request) => {
                Novelty::NewFlood(id.source)
            }
            GroupMessage::Request(..) | GroupMessage::Reply(..) => Novelty::Expected,
            GroupMessage::Plan(id, plan) => {
                let half_interval = cx.settings.multicast.interval.0 / 2;
                match self.get(id).and_then(|stream| stream.forwarding.as_ref()) {
                    Some(known) if !supersedes(plan.serial, known.plan.serial) => Novelty::Stale,
                    Some(known) if cx.now - known.since >= half_interval => Novelty::Expected,
                    // A plan can lead through every node, so all but the periodic ones are floods.
                    _ => Novelty::NewFlood(id.source),
                }
            }
            GroupMessage::Join(_, join) => {
                let seen = self.join_requests.get(cx.now, &(join.receiver, join.serial));
                seen.map_or(Novelty::NewFlood(join.receiver), |()| Novelty::Stale)
            }
        }
    }

    /// Handles a message that is not [stale](Novelty::Stale). Returns an RREP to forward.
    pub fn on_message(
        &mut self,
        received: Received<A>,
        message: GroupMessage<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<ReliableReply<A>> {
        match message {
            GroupMessage::Reply(id, reply) => return self.on_reply(received, id, reply, links, cx),
            GroupMessage::Request(id, request) => self.on_request(received, id, request, cx),
            GroupMessage::Plan(id, plan) => self.on_plan(received, id, plan, cx),
            GroupMessage::Join(group, join) => self.on_join_request(group, join, cx),
        }
        None
    }

    /// Does what is due for a stream, except for what [`on_round_timeout`](Self::on_round_timeout)
    /// does, which must be called first.
    pub fn on_timeout(
        &mut self,
        id: StreamId<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) {
        let Some(stream) = self.get(id) else { return };
        if stream.origin.is_some() {
            self.on_origin_timeout(id, links, cx);
        } else if stream.expires <= cx.now {
            self.forget(id);
        } else {
            self.on_listener_timeout(id, links, cx);
        }
        self.schedule(id, cx);
    }

    /// The host's programs are members of these groups and of no others. Returns the replies
    /// that tell the sources of the groups that were left.
    pub fn set_members(
        &mut self,
        mut groups: BTreeSet<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Vec<ReliableReply<A>> {
        groups.retain(|&group| cx.settings.carries_group(group));
        let mut leaves = Vec::new();
        for left in &self.members - &groups {
            self.members.remove(&left);
            self.to_join.remove(&left);
            for id in self.of(left) {
                if let Some(listener) = self.get_mut(id).and_then(|stream| stream.listener.take()) {
                    leaves.extend(leave(id, &listener, links, cx));
                }
            }
        }
        for joined in &groups - &self.members {
            if self.members.len() >= cx.settings.multicast.groups {
                cx.stats.groups_refused += 1;
            } else if self.members.insert(joined) && !is_flooded(joined, cx) {
                self.request_join(joined, cx);
                self.of(joined).into_iter().for_each(|id| self.listen(id, cx));
            }
        }
        leaves
    }

    /// Ends this node's own streams, and tells their relays and receivers.
    pub fn shut_down(&mut self, links: &impl Neighborhood<A>, cx: &mut Context<A>) {
        for id in self.iter().map(|(id, _)| id).collect::<Vec<_>>() {
            if let Some(origin) = self.get_mut(id).and_then(|stream| stream.origin.as_mut()) {
                origin.ends = cx.now;
                self.on_origin_timeout(id, links, cx);
            }
        }
    }
}
