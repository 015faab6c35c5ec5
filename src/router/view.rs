//! A router's state as users see it. These types are also the JSON of `manetctl`.

use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use crate::energy::Percent;
use crate::ip::Address;
use crate::router::metric::{Input, MetricName};
use crate::router::model::{InterfaceId, Name};
use crate::wire::{HopCount, Layer, Mode, SeqNo};

/// Whether a route carries packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum RouteState {
    /// It has a path.
    Valid,
    /// It has none, and packets wait while one is being discovered or repaired.
    Seeking,
    /// It has none. Its sequence number is still remembered.
    Invalid,
}

/// One destination.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct RouteView<A: Address = Ipv4Addr> {
    /// The host, or the first address of the subnet.
    pub destination: A,
    /// 32 for a host.
    pub prefix_len: u8,
    /// Whether it carries packets.
    pub state: RouteState,
    /// The destination's sequence number, if one is known.
    pub seq: Option<SeqNo>,
    /// The hop count that this node has advertised for that sequence number, if any.
    pub advertised_hops: Option<f64>,
    /// The primary path first, then the backup paths.
    pub paths: Vec<PathView<A>>,
    /// The neighbours that are told of its loss.
    pub precursors: Vec<A>,
}

/// One path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct PathView<A: Address = Ipv4Addr> {
    /// The neighbour that it starts with.
    pub next_hop: A,
    /// The interface to that neighbour.
    pub interface: InterfaceId,
    /// The node before the destination, where several paths are held.
    pub last_hop: Option<A>,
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
#[serde(bound = "")]
#[non_exhaustive]
pub struct NeighborView<A: Address = Ipv4Addr> {
    /// Its address.
    pub address: A,
    /// The interface on which it is heard.
    pub interface: InterfaceId,
    /// What is known of the link.
    pub state: LinkState,
    /// The time since its last packet.
    pub last_heard_ms: u64,
    /// Whether it is the next hop of traffic.
    pub in_use: bool,
    /// Whether it acknowledges data.
    pub receipts: bool,
    /// The smoothed round trip, once measured.
    pub round_trip_ms: Option<f64>,
    /// The share of packets that the link loses, as far as acknowledgements show.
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
#[serde(bound = "")]
#[non_exhaustive]
pub struct GatewayView<A: Address = Ipv4Addr> {
    /// The addresses outside the mesh.
    pub prefix: A::Net,
    /// The node that leads to them, which may be this one.
    pub gateway: A,
    /// Whether packets for the prefix go there.
    pub chosen: bool,
    /// Whether the host's own packets do too.
    pub accepted: bool,
    /// Its distance.
    pub hops: u16,
    /// What it asks to be added to that.
    pub cost: u8,
    /// The first hop towards it, while there is a route.
    pub next_hop: Option<A>,
    /// The time until the offer ends, unless it is repeated. `None` for the node's own.
    pub lifetime_ms: Option<u64>,
}

/// Why a destination's traffic takes the path that it does.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct Explanation<A: Address = Ipv4Addr> {
    /// The route, with its paths and their costs.
    pub route: RouteView<A>,
    /// What rates the paths.
    pub metric: MetricName,
    /// Why the first path won, in a sentence.
    pub reason: String,
    /// For each path, what its rating rests on.
    pub inputs: Vec<Vec<Input>>,
    /// The detours offered to the last local repair, the best first.
    pub detours: Vec<DetourView<A>>,
}

/// One detour that a local repair was offered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct DetourView<A: Address = Ipv4Addr> {
    /// The neighbour that offered it.
    pub helper: A,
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

/// One group that the host has joined or that has a source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct GroupView<A: Address = Ipv4Addr> {
    /// Its address.
    pub group: A,
    /// Whether a program on this host has joined it.
    pub member: bool,
    /// Its sources.
    pub sources: Vec<SourceView<A>>,
}

/// One source of a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct SourceView<A: Address = Ipv4Addr> {
    /// Its address.
    pub source: A,
    /// Whether it is this node.
    pub local: bool,
    /// Whether this node relays its packets.
    pub relaying: bool,
    /// What its backup routes are for, if this node has heard its forwarding plan.
    pub mode: Option<Mode>,
    /// Its chosen routes that start at, lead through or end at this node.
    pub routes: Vec<GroupRouteView<A>>,
}

/// One chosen route.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct GroupRouteView<A: Address = Ipv4Addr> {
    /// From the source's node to the receiver.
    pub nodes: Vec<A>,
    /// Whether it is the receiver's backup route.
    pub spare: bool,
    /// The layers that it carries. A backup route on standby has none.
    pub carries: Vec<Layer>,
    /// Its rating, which only the source knows. The lowest wins.
    pub cost: Option<f64>,
    /// The lifetime that its rating earns it.
    pub lifetime_ms: Option<u64>,
}

/// Another node has this node's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AddressConflict {
    /// The other node's hardware address, if it is known.
    pub hardware: Option<[u8; 6]>,
}

/// A node of the mesh, as it has described itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(bound = "")]
#[non_exhaustive]
pub struct NodeView<A: Address = Ipv4Addr> {
    /// Its name, unless it has none or has sent an invalid one.
    pub name: Option<Name>,
    /// Its address.
    pub address: A,
    /// The fewest hops over which it was heard. This node has 0.
    pub hops: u8,
    /// The level of its battery, unless it is on mains.
    pub battery_percent: Option<Percent>,
    /// Whether it has picked its address itself.
    pub auto_address: bool,
    /// The part of the prefix that is attached to it, if any.
    pub subnet: Option<A::Net>,
    /// The hardware address of its first interface.
    pub hardware: String,
}

/// Several nodes have one name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DuplicateName<A: Address = Ipv4Addr> {
    /// The name.
    pub name: Name,
    /// Their addresses, in order.
    pub addresses: Vec<A>,
}
