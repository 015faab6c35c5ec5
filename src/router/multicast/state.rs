//! The host's memberships, and what the node knows of each stream.

use std::collections::{BTreeMap, BTreeSet};

use super::carried::{Carried, is_unrouted};
use super::forwarding::Forwarding;
use super::listener::Listener;
use super::origin::Origin;
use super::round::Round;
use super::seen::Seen;
use crate::ip::Family;
use crate::router::collections::{RateLimit, Recent};
use crate::router::context::{Context, Timer};
use crate::router::model::StreamId;
use crate::router::settings::Settings;
use crate::time::Time;

/// A silent stream is remembered for this many times `multicast.refresh`, and for longer by a
/// receiver, which goes on sending join requests for it.
const REMEMBERED_FOR: u32 = 2;
const REMEMBERED_BY_RECEIVER_FOR: u32 = 12;

/// One source's packets to one group.
#[derive(Debug)]
pub struct Stream<A: Family> {
    /// When it is forgotten, unless it is heard of again.
    pub expires: Time,
    pub seen: Seen,
    pub origin: Option<Origin<A>>,
    pub round: Option<Round<A>>,
    pub forwarding: Option<Forwarding<A>>,
    pub listener: Option<Listener<A>>,
}

impl<A: Family> Stream<A> {
    /// When any of its parts next has something to do.
    pub fn next_due(&self) -> Time {
        let origin = self.origin.as_ref().map(Origin::next_due);
        let round = self.round.as_ref().and_then(Round::next_due);
        let listener = self.listener.as_ref().map(Listener::next_due);
        [round, listener].into_iter().flatten().fold(origin.unwrap_or(self.expires), Time::min)
    }
}

/// Whether every node relays a group's packets, so that it needs no routes.
pub fn is_flooded<A: Family>(group: A, cx: &Context<A>) -> bool {
    cx.policy.multicast.rules().floods || is_unrouted(group, cx)
}

/// The multicast mechanism: the host's memberships and all streams, within bounds.
#[derive(Debug)]
pub struct Groups<A: Family> {
    pub(super) members: BTreeSet<A>,
    /// The groups for which this node is about to send a join request.
    pub(super) to_join: BTreeSet<A>,
    /// The join requests of other nodes that were passed on, by receiver and serial.
    pub(super) join_requests: Recent<(A, u32), ()>,
    /// The limit on the discovery rounds and join requests that this node starts.
    pub(super) flood_limit: RateLimit,
    pub(super) carried: Carried<A>,
    streams: BTreeMap<StreamId<A>, Stream<A>>,
}

impl<A: Family> Groups<A> {
    pub fn new(settings: &Settings, seed: u64) -> Groups<A> {
        Groups {
            members: BTreeSet::new(),
            to_join: BTreeSet::new(),
            join_requests: Recent::new(
                settings.path_discovery_time(),
                settings.limits.remembered,
                seed,
            ),
            flood_limit: RateLimit::new(settings.limits.rreq_ratelimit),
            carried: Carried::default(),
            streams: BTreeMap::new(),
        }
    }

    pub(super) fn get(&self, id: StreamId<A>) -> Option<&Stream<A>> {
        self.streams.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: StreamId<A>) -> Option<&mut Stream<A>> {
        self.streams.get_mut(&id)
    }

    /// The stream, new if need be. When the list is full, a stream in which this node has no part
    /// makes room.
    fn open(&mut self, now: Time, id: StreamId<A>, settings: &Settings) -> Option<&mut Stream<A>> {
        if self.streams.len() >= settings.multicast.streams && !self.streams.contains_key(&id) {
            let idle = self.streams.iter().filter(|(id, stream)| {
                let relays = stream
                    .forwarding
                    .as_ref()
                    .is_some_and(|forwarding| forwarding.is_on_a_route(now));
                stream.origin.is_none()
                    && !relays
                    && !self.members.contains(&id.group)
                    && stream.seen.is_empty(now)
            });
            let (&oldest, _) = idle.min_by_key(|(_, stream)| stream.expires)?;
            self.streams.remove(&oldest);
        }
        Some(self.streams.entry(id).or_insert_with(|| Stream {
            expires: now,
            // A copy can come as late as the source retransmits it, and then wait in queues.
            seen: Seen::new(4 * settings.multicast.hold.0, settings.multicast.remembered),
            origin: None,
            round: None,
            forwarding: None,
            listener: None,
        }))
    }

    pub(super) fn forget(&mut self, id: StreamId<A>) {
        self.streams.remove(&id);
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (StreamId<A>, &Stream<A>)> {
        self.streams.iter().map(|(&id, stream)| (id, stream))
    }

    /// The streams of one group.
    pub(super) fn of(&self, group: A) -> Vec<StreamId<A>> {
        let id = |source| StreamId { group, source };
        let all = id(A::UNSPECIFIED)..=id(A::ALL_ONES);
        self.streams.range(all).map(|(&id, _)| id).collect()
    }

    /// Notes that a stream is alive. Returns `None` if there is no room for it.
    pub(super) fn refresh(
        &mut self,
        id: StreamId<A>,
        cx: &mut Context<A>,
    ) -> Option<&mut Stream<A>> {
        let stream = self.open(cx.now, id, &cx.settings);
        cx.stats.groups_refused += u64::from(stream.is_none());
        let (stream, settings) = (stream?, &cx.settings.multicast);
        let is_receiver = stream.listener.is_some();
        let times = if is_receiver { REMEMBERED_BY_RECEIVER_FOR } else { REMEMBERED_FOR };
        let kept = (settings.refresh.0 * times).max(4 * settings.hold.0);
        stream.expires = cx.now + kept.max(settings.abandon_after());
        cx.timers.arm(Timer::Stream(id), stream.expires);
        Some(stream)
    }

    /// Sets a stream's timer. Call it after anything that can bring its next task forward.
    pub(super) fn schedule(&self, id: StreamId<A>, cx: &mut Context<A>) {
        if let Some(stream) = self.get(id) {
            cx.timers.arm(Timer::Stream(id), stream.next_due());
        }
    }

    /// Starts to listen to another node's stream that has not ended, if the host is a member.
    pub(super) fn listen(&mut self, id: StreamId<A>, cx: &mut Context<A>) {
        if self.members.contains(&id.group)
            && let Some(stream) = self.get_mut(id)
            && (stream.round.is_some()
                || stream.forwarding.as_ref().is_some_and(|it| !it.plan.ended))
        {
            stream.listener.get_or_insert_with(|| Listener::new(cx.now, &cx.settings.multicast));
            self.schedule(id, cx);
        }
    }

    /// Queues a join request, which asks the sources of a group for a discovery round.
    pub(super) fn request_join(&mut self, group: A, cx: &mut Context<A>) {
        self.to_join.insert(group);
        cx.timers.arm(Timer::JoinRequests, cx.now);
    }

    /// Counts a flood that this node starts, or returns the time at which it may start one.
    pub(super) fn allow_flood(&mut self, cx: &Context<A>) -> Result<(), Time> {
        if cx.is_waiting_after_reboot() {
            return Err(cx.reboot.wait_until);
        }
        self.flood_limit.take(cx.now)
    }

    /// The number of this node's own packets that wait for a first forwarding plan.
    pub fn waiting_packets(&self) -> usize {
        self.streams.values().filter_map(|it| it.origin.as_ref()).map(Origin::waiting).sum()
    }

    /// The number of join requests that were forgotten early because the table was full.
    pub fn evicted(&self) -> u64 {
        self.join_requests.evicted
    }
}
