//! What a variant of the `repair` policy decides.

use std::fmt::Debug;
use std::time::Duration;

use crate::fuzzy::flrr::Inputs;
use crate::ip::Family;
use crate::router::context::{Context, LinkInfo, Received};
use crate::router::model::Path;
use crate::router::settings::Settings;
use crate::router::table::Table;
use crate::wire::{Extension, HopCount};

/// How to repair one route.
pub enum Plan<A: Family> {
    /// Discover a route to the destination with one RREQ of this TTL (RFC 3561, 6.12).
    Discover { lost: HopCount, ttl: u8 },
    /// Ask the nodes within two hops for a detour to one of the `targets`. Unless it `floods`,
    /// a neighbour passes the request on only to a target that it knows.
    Detour { targets: Vec<A>, floods: bool },
}

/// One of the two links of a detour, as the node between them sees it.
#[derive(Clone, Copy)]
pub struct DetourLink {
    pub info: Option<LinkInfo>,
    /// Whether this node is the end that would send the data.
    pub is_outgoing: bool,
}

/// Only [`plan`](Self::plan) has no default. The rest vary the two-hop repair.
pub trait Method<A: Family>: Debug + Sync + std::panic::RefUnwindSafe {
    /// How to replace the `lost` path of an active route, or `None` to report the break.
    fn plan(
        &self,
        destination: A::Net,
        lost: &Path<A>,
        table: &Table<A>,
        cx: &Context<A>,
    ) -> Option<Plan<A>>;

    /// Whether advertisements must list the nodes of their path.
    fn records_routes(&self) -> bool {
        false
    }

    /// Whether repair requests and replies carry their sender's position.
    fn sends_position(&self) -> bool {
        false
    }

    /// Whether a node offers its own path even if the request does not name it as a target.
    fn answers_any_request(&self) -> bool {
        false
    }

    /// How long to wait for the first repair reply, or `None` for RING_TRAVERSAL_TIME.
    fn reply_timeout(&self, _broken: &LinkInfo) -> Option<Duration> {
        None
    }

    /// How long to gather further repair replies after the first.
    fn gather_time(&self, _: &Settings) -> Duration {
        Duration::ZERO
    }

    /// What the relay of a detour tells the repairing node of the detour's two links.
    fn describe(&self, _: [DetourLink; 2], _: &Context<A>) -> Option<Extension<A>> {
        None
    }

    /// The inputs that grade the detour in a repair reply, or `None` if its cost decides.
    fn inputs(&self, _reply: Received<A>, _: &Context<A>) -> Option<Inputs> {
        None
    }

    /// Whether links are replaced before they break.
    fn predicts_breaks(&self) -> bool {
        false
    }
}
