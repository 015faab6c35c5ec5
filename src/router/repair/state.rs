//! What the repair mechanism remembers.

use std::collections::BTreeMap;
use std::time::Duration;

use super::candidates::PendingRepair;
use super::method::{Method, method};
use crate::ip::{Family, Network};
use crate::router::collections::Recent;
use crate::router::context::Context;
use crate::router::model::Neighbor;
use crate::router::view::DetourView;
use crate::time::Time;
use crate::wire::{Extension, Rank, SeqNo};

/// How long the detours of a repair are remembered, for `manetctl explain`.
const DETOUR_MEMORY: Duration = Duration::from_secs(120);
/// How long the neighbours are not asked again for a detour that they could not offer.
const FAILURE_MEMORY: Duration = Duration::from_millis(500);

/// A repair request that this node has relayed, or has sent ahead of a break.
#[derive(Clone, Copy, Debug)]
pub struct SeenRequest<A: Family> {
    /// The neighbour that it came from, or for this node's own, the next hop that it avoids.
    pub neighbor: Neighbor<A>,
    /// The repairing node's sequence number and rank for the destination.
    pub seq: SeqNo,
    pub rank: Rank,
}

/// Packets wait to be handed back until the upstream neighbour has dropped its route through
/// this node. If they were sent sooner, they would only come back.
#[derive(Clone, Copy, Debug)]
pub struct HandBack<A: Family> {
    pub upstream: Neighbor<A>,
    /// When the RERR and the probe were sent to it.
    pub since: Time,
    pub due: Time,
}

/// The repair mechanism.
#[derive(Debug)]
pub struct LocalRepair<A: Family> {
    pub(super) method: &'static dyn Method<A>,
    /// This node's two-hop repairs, by destination.
    pub(super) pending: BTreeMap<A::Net, PendingRepair<A>>,
    pub(super) hand_backs: BTreeMap<A::Net, HandBack<A>>,
    /// The digest of the first packet of each recent hand-back.
    pub(super) handed_back: Recent<u32, ()>,
    /// Repair requests, by the repairing node and the destination.
    pub(super) requests: Recent<(A, A), SeenRequest<A>>,
    /// The destinations for which no detour was found just now, each with the next hop to avoid.
    pub(super) failed_at_stall: Recent<A::Net, Neighbor<A>>,
    pub(super) detours: Recent<A::Net, Vec<DetourView<A>>>,
}

impl<A: Family> LocalRepair<A> {
    pub fn new(cx: &Context<A>, seed: u64) -> LocalRepair<A> {
        let limits = &cx.settings.limits;
        LocalRepair {
            method: method(cx.policy.repair),
            pending: BTreeMap::new(),
            hand_backs: BTreeMap::new(),
            handed_back: Recent::new(cx.route_timeout(), limits.discoveries, seed),
            requests: Recent::new(cx.settings.path_discovery_time(), limits.remembered, seed),
            failed_at_stall: Recent::new(FAILURE_MEMORY, limits.discoveries, seed),
            detours: Recent::new(DETOUR_MEMORY, limits.discoveries, seed),
        }
    }

    /// Whether advertisements must list the nodes of their path.
    pub fn needs_recorded_routes(&self) -> bool {
        self.method.records_routes()
    }

    /// Whether a two-hop repair or a hand-back is under way for a route that holds `destination`.
    pub fn is_pending(&self, destination: A) -> bool {
        self.pending.keys().chain(self.hand_backs.keys()).any(|route| route.contains(&destination))
    }

    /// A destination has a new next hop, which ends its repair and its hand-back.
    pub fn on_route_found(&mut self, destination: A::Net) {
        self.pending.remove(&destination);
        self.hand_backs.remove(&destination);
    }

    /// An RERR has invalidated the route, so a detour to a later node of it would be of no use.
    pub fn on_route_error(&mut self, destination: A::Net) {
        self.pending.remove(&destination);
    }

    /// The detours that the last repair of a destination was offered, the best first.
    pub fn detours(&self, now: Time, destination: A::Net) -> Vec<DetourView<A>> {
        self.detours.get(now, &destination).cloned().unwrap_or_default()
    }

    /// The number of repair requests that were forgotten early because the table was full.
    pub fn evicted(&self) -> u64 {
        self.requests.evicted
    }

    pub(super) fn position(&self, cx: &Context<A>) -> Option<Extension<A>> {
        cx.position().filter(|_| self.method.sends_position())
    }
}
