//! What the discovery mechanism remembers.

use std::collections::BTreeMap;
use std::time::Duration;

use super::backoff::Schedule;
use super::buffer::Buffer;
use super::pace::Pace;
use super::reply_style::{self, ReplyStyle};
use super::search::{self, Strategy};
use crate::ip::{Family, Network};
use crate::router::collections::Recent;
use crate::router::context::Context;
use crate::router::model::Neighbor;
use crate::time::Time;

/// How long the last discovery of a better route is remembered.
const RENEWAL_MEMORY: Duration = Duration::from_secs(120);
/// How long the latest RREQ ID of an originator is remembered.
const ID_MEMORY: Duration = Duration::from_secs(120);

/// Identifies a flood by its originator and its RREQ ID (RFC 3561, 6.5).
pub type FloodId<A> = (A, u32);

/// Identifies the replies of one discovery by both its ends, each with its sequence number.
pub type ReplyId<A> = [(A, u32); 2];

/// A request that has been seen, and how it was answered.
#[derive(Debug)]
pub struct SeenRequest<A: Family> {
    pub first_heard: Time,
    /// At its destination: the sender and the first relay of each copy that was answered.
    pub answered: Vec<(Neighbor<A>, Option<A>)>,
    /// At an intermediate node: the next hops of the paths that it has answered with.
    pub offered: Vec<Neighbor<A>>,
}

/// The last discovery of a better route, and the least time until the next.
#[derive(Clone, Copy, Debug)]
pub struct Renewal {
    pub at: Time,
    pub back_off: Duration,
}

/// The discovery mechanism.
#[derive(Debug)]
pub struct Discovery<A: Family> {
    pub(super) search: &'static dyn Strategy,
    pub(super) reply_style: &'static dyn ReplyStyle,
    /// This node's own discoveries, by destination.
    pub(super) pending: BTreeMap<A, Schedule<A>>,
    pub(super) buffer: Buffer<A>,
    /// The backlogs that are being released.
    pub(super) paces: BTreeMap<A, Pace>,
    /// The RREQs and the R-RREQs that were seen within PATH_DISCOVERY_TIME.
    pub(super) requests: Recent<FloodId<A>, SeenRequest<A>>,
    pub(super) reverse_requests: Recent<FloodId<A>, ()>,
    /// The originators that this node has lately sent an RREP as their destination.
    pub(super) answered: Recent<A, ()>,
    /// For each reply that was forwarded, the neighbours that it went to.
    pub(super) replies: Recent<ReplyId<A>, Vec<Neighbor<A>>>,
    pub(super) renewals: Recent<A, Renewal>,
    /// Whether a discovery has found a route beyond the neighbours since this node started.
    pub(super) was_answered: bool,
    /// The RREQ ID of each originator's latest request for this node.
    pub(super) latest_ids: Recent<A, u32>,
}

impl<A: Family> Discovery<A> {
    pub fn new(cx: &Context<A>, seed: u64) -> Discovery<A> {
        let (limits, flood_time) = (&cx.settings.limits, cx.settings.path_discovery_time());
        Discovery {
            search: search::strategy(cx.policy.search),
            reply_style: reply_style::style(cx.policy.reply),
            pending: BTreeMap::new(),
            buffer: Buffer::new(limits),
            paces: BTreeMap::new(),
            requests: Recent::new(flood_time, limits.remembered, seed),
            reverse_requests: Recent::new(flood_time, limits.remembered, seed),
            answered: Recent::new(flood_time, limits.remembered, seed),
            replies: Recent::new(flood_time, limits.remembered, seed),
            renewals: Recent::new(RENEWAL_MEMORY, limits.discoveries, seed),
            was_answered: false,
            latest_ids: Recent::new(ID_MEMORY, limits.discoveries, seed),
        }
    }

    /// Whether a discovery of `destination` is under way, or the repair of a subnet that holds it.
    pub fn is_pending(&self, destination: A) -> bool {
        let repairs_it = |it: &Schedule<A>| it.repairs.is_some() && it.route.contains(&destination);
        self.pending.contains_key(&destination) || self.pending.values().any(repairs_it)
    }

    /// Whether this node accepts and relays R-RREQs.
    pub fn has_flooded_replies(&self) -> bool {
        self.reply_style.relays_floods()
    }

    /// The number of packets that wait for a route.
    pub fn waiting_packets(&self) -> usize {
        self.buffer.packets()
    }

    /// The number of floods and replies that were forgotten early because a table was full.
    pub fn evicted(&self) -> u64 {
        let floods = self.requests.evicted + self.reverse_requests.evicted;
        floods + self.answered.evicted + self.replies.evicted
    }
}
