//! A router's state as users see it. These types are also the JSON of `manetctl`.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

use super::InterfaceId;
pub use super::group::view::{GroupRouteView, GroupView, SourceView};
use super::metric::{Input, MetricName};
use crate::wire::{HopCount, SeqNo};

/// Whether a route carries packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RouteState {
    /// It has a path.
    Valid,
    /// It has none, and packets wait while one is sought.
    Seeking,
    /// It has none. Its sequence number is still remembered.
    Invalid,
}

/// One destination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RouteView {
    /// The host, or the first address of the subnet.
    pub destination: Ipv4Addr,
    /// 32 for a host.
    pub prefix_len: u8,
    /// Whether it carries packets.
    pub state: RouteState,
    /// The destination's sequence number, if one is known.
    pub seq: Option<SeqNo>,
    /// The hop count that this node has advertised for that number, if any.
    pub advertised_hops: Option<f64>,
    /// The path in use first, then the spares.
    pub paths: Vec<PathView>,
    /// The neighbours that are told of its loss.
    pub precursors: Vec<Ipv4Addr>,
}

/// One path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PathView {
    /// The neighbour that it starts with.
    pub next_hop: Ipv4Addr,
    /// The interface to that neighbour.
    pub interface: InterfaceId,
    /// The node before the destination, where several paths are held.
    pub last_hop: Option<Ipv4Addr>,
    /// Its length.
    pub hops: HopCount,
    /// The time until it expires, unless it is used.
    pub lifetime_ms: u64,
    /// Its rating; the lowest wins. `None` without a metric.
    pub cost: Option<f64>,
    /// The lifetime that its rating earns it.
    pub rated_lifetime_ms: Option<u64>,
}

/// One neighbour.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NeighborView {
    /// Its address.
    pub address: Ipv4Addr,
    /// The interface on which it is heard.
    pub interface: InterfaceId,
    /// What is known of the link.
    pub state: LinkState,
    /// The time since its last packet.
    pub last_heard_ms: u64,
    /// Whether it is the next hop of traffic.
    pub in_use: bool,
    /// Whether it gives receipts for data.
    pub receipts: bool,
    /// The smoothed round trip, once measured.
    pub round_trip_ms: Option<f64>,
    /// The share of packets that the link loses, as far as receipts show.
    pub loss_percent: f64,
}

/// What is known of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LinkState {
    /// The neighbour has been heard.
    Heard,
    /// It has lately shown that it hears us too.
    TwoWay,
    /// It went silent while it was watched.
    Lost,
    /// It does not get what we send.
    Blacklisted,
}

/// One gateway's offer of one prefix.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GatewayView {
    /// The addresses outside the mesh.
    pub prefix: Ipv4Net,
    /// The node that leads to them, which may be this one.
    pub gateway: Ipv4Addr,
    /// Whether packets for the prefix go there.
    pub chosen: bool,
    /// Whether the host's own packets do too.
    pub accepted: bool,
    /// Its distance.
    pub hops: u16,
    /// What it asks to be added to that.
    pub cost: u8,
    /// The first hop towards it, while there is a route.
    pub next_hop: Option<Ipv4Addr>,
    /// The time until the offer ends, unless it is repeated. `None` for the node's own.
    pub lifetime_ms: Option<u64>,
}

/// Why a destination's traffic takes the path that it does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The route, with its paths and their costs.
    pub route: RouteView,
    /// What rates the paths.
    pub metric: MetricName,
    /// Why the first path won, in a sentence.
    pub reason: String,
    /// For each path, what its rating rests on.
    pub inputs: Vec<Vec<Input>>,
    /// The offers of the last local repair, the best first.
    pub detours: Vec<DetourView>,
}

/// One offer of a local repair.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DetourView {
    /// The neighbour that made it.
    pub helper: Ipv4Addr,
    /// The length of the path through it.
    pub hops: HopCount,
    /// Whether it won.
    pub taken: bool,
    /// The metric's rating of that path. `None` where FLRR's grades decide.
    pub cost: Option<f64>,
    /// FLRR's inputs with their grades.
    pub inputs: Vec<Input>,
    /// FLRR's t2, t3, t4, t5 and result.
    pub grades: Vec<String>,
}
