//! The state of multicast. `rules/group` acts on it, and `docs/multicast.md` tells the whole story.
//!
//! Start at [`Stream`]: what a node knows of one source's packets to one group. Each role that the
//! node has in it is a part with its own state: [`Origin`] at the source, [`Round`] wherever the
//! source's search passes, [`Duty`] at a relay, and [`Listener`] at a receiver.

mod duty;
mod gaps;
mod history;
mod listener;
mod origin;
mod piece;
mod receivers;
mod round;
mod route;
mod seen;
mod splice;
pub(super) mod view;

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

pub(super) use duty::Duty;
pub(super) use listener::Listener;
pub(super) use origin::{Origin, Urgency};
pub(super) use piece::Piece;
pub(super) use round::Round;
pub(super) use route::Route;

use super::Settings;
use super::rate::RateLimit;
use super::recent::Recent;
use crate::time::Time;
use seen::Seen;

/// Names a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct StreamId {
    pub group: Ipv4Addr,
    pub source: Ipv4Addr,
}

/// One source's packets to one group.
#[derive(Debug)]
pub(super) struct Stream {
    /// When it is forgotten, unless it is heard of again.
    pub expires: Time,
    pub seen: Seen,
    pub origin: Option<Origin>,
    pub round: Option<Round>,
    pub duty: Option<Duty>,
    pub listener: Option<Listener>,
}

impl Stream {
    /// When any of its parts next has something to do.
    pub fn next_due(&self) -> Time {
        let origin = self.origin.as_ref().map(Origin::next_due);
        let round = self.round.as_ref().and_then(Round::next_due);
        let listener = self.listener.as_ref().map(Listener::next_due);
        [round, listener].into_iter().flatten().fold(origin.unwrap_or(self.expires), Time::min)
    }
}

/// The host's memberships, and all streams, within bounds.
#[derive(Debug)]
pub(super) struct Groups {
    pub members: BTreeSet<Ipv4Addr>,
    /// The groups whose sources this node is about to call.
    pub to_call: BTreeSet<Ipv4Addr>,
    /// The calls of others that were passed on, by receiver and serial.
    pub calls: Recent<(Ipv4Addr, u32), ()>,
    /// The limit on the requests and calls that this node starts.
    pub floods: RateLimit,
    streams: BTreeMap<StreamId, Stream>,
}

impl Groups {
    pub fn new(settings: &Settings, seed: u64) -> Groups {
        Groups {
            members: BTreeSet::new(),
            to_call: BTreeSet::new(),
            calls: Recent::new(settings.path_discovery_time(), settings.limits.remembered, seed),
            floods: RateLimit::new(settings.limits.rreq_ratelimit),
            streams: BTreeMap::new(),
        }
    }

    pub fn get_mut(&mut self, id: StreamId) -> Option<&mut Stream> {
        self.streams.get_mut(&id)
    }

    /// The stream, new if need be. When the list is full, a stream in which this node has no part
    /// makes room.
    pub fn open(&mut self, now: Time, id: StreamId, settings: &Settings) -> Option<&mut Stream> {
        if self.streams.len() >= settings.multicast.streams && !self.streams.contains_key(&id) {
            let idle = self.streams.iter().filter(|(id, stream)| {
                let relays = stream.duty.as_ref().is_some_and(|duty| duty.is_on_a_route(now));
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
            // A copy can come as late as the source repeats it.
            seen: Seen::new(2 * settings.multicast.hold.0, settings.multicast.remembered),
            origin: None,
            round: None,
            duty: None,
            listener: None,
        }))
    }

    pub fn forget(&mut self, id: StreamId) {
        self.streams.remove(&id);
    }

    pub fn iter(&self) -> impl Iterator<Item = (StreamId, &Stream)> {
        self.streams.iter().map(|(&id, stream)| (id, stream))
    }

    /// The streams of one group.
    pub fn of(&self, group: Ipv4Addr) -> Vec<StreamId> {
        let id = |source| StreamId { group, source };
        let all = id(Ipv4Addr::UNSPECIFIED)..=id(Ipv4Addr::BROADCAST);
        self.streams.range(all).map(|(&id, _)| id).collect()
    }
}

/// Whether a request or plan with `serial` is news after one with `known`. A source that restarts
/// counts on from anywhere, so only the serials just before the known one are old.
pub(super) fn supersedes(serial: u32, known: u32) -> bool {
    known.wrapping_sub(serial) > 1 << 16
}

/// Whether the packet with IP id `id` was numbered after the one with `other`.
fn is_after(id: u16, other: u16) -> bool {
    (id.wrapping_sub(other) as i16) > 0
}
