//! A router's state as users see it. These types are also the JSON of `manetctl`.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;
use serde::{Deserialize, Serialize};

pub use super::group::view::{GroupRouteView, GroupView, SourceView};
use super::metric::{Input, MetricName};
use super::table::Entry;
use super::{InterfaceId, Path, Router, Stats};
use crate::time::Time;
use crate::wire::{HopCount, Kind, Rank, SeqNo};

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

impl Router {
    /// The table.
    pub fn routes(&self, now: Time) -> Vec<RouteView> {
        self.table
            .iter()
            .map(|(destination, entry)| self.route_view(now, destination, entry))
            .collect()
    }

    /// The paths that packets for `destination` can take, the one in use first.
    pub fn paths(&self, destination: Ipv4Addr) -> &[Path] {
        let found = self.table.covering(destination).find(|(_, entry)| entry.main().is_some());
        found.map_or(&[], |(_, entry)| entry.paths())
    }

    /// The nodes lately heard.
    pub fn neighbors(&self, now: Time) -> Vec<NeighborView> {
        let views = self.neighbors.iter().map(|(neighbor, link)| NeighborView {
            address: neighbor.address,
            interface: neighbor.interface,
            state: match link.ban(now) {
                Some(_) => LinkState::Blacklisted,
                None if link.is_down() => LinkState::Lost,
                None if link.is_verified(now, 2 * self.route_timeout()) => LinkState::TwoWay,
                None => LinkState::Heard,
            },
            last_heard_ms: link.silence(now).as_millis() as u64,
            in_use: link.watch.is_in_use(now),
            receipts: link.gives_receipts == Some(true),
            round_trip_ms: link.round_trip().map(|time| time.as_secs_f64() * 1e3),
            loss_percent: link.loss() * 100.0,
        });
        views.collect()
    }

    /// The ways out of the mesh, by prefix, the chosen one first.
    pub fn gateways(&self, now: Time) -> Vec<GatewayView> {
        let view = |prefix, gateway| GatewayView {
            prefix,
            gateway,
            chosen: self.gateways.chosen(prefix) == Some(gateway),
            accepted: true,
            hops: 0,
            cost: self.settings.gateway.cost,
            next_hop: None,
            lifetime_ms: None,
        };
        let own = self.gateways.own.iter().map(|&prefix| view(prefix, self.identity.address));
        let heard = self.gateways.iter().flat_map(|(gateway, announcement)| {
            let path = self.paths(gateway).first();
            announcement.prefixes.iter().map(move |&prefix| GatewayView {
                accepted: self.settings.gateway.accept.iter().any(|it| it.contains(&prefix)),
                hops: path.map_or(announcement.rank.0 / 256 + 1, |path| path.hops.0.into()),
                cost: announcement.cost,
                next_hop: path.map(|path| path.next_hop.address),
                lifetime_ms: Some((announcement.expires - now).as_millis() as u64),
                ..view(prefix, gateway)
            })
        });
        let mut views: Vec<_> = own.chain(heard).collect();
        views.sort_by_key(|view| (view.prefix, !view.chosen));
        views
    }

    /// The counters.
    pub fn stats(&self) -> Stats {
        let mut stats = Stats { sent: self.outbox.sent().clone(), ..self.stats.clone() };
        for &kind in Kind::ALL {
            stats.sent.entry(kind).or_default();
            stats.received.entry(kind).or_default();
        }
        let origins = self.groups.iter().filter_map(|(_, stream)| stream.origin.as_ref());
        let for_groups: usize = origins.map(|origin| origin.waiting()).sum();
        stats.packets_waiting = (self.buffer.packets() + for_groups) as u64;
        let floods = self.requests.evicted + self.reverse_requests.evicted;
        let calls = self.calls.evicted + self.groups.calls.evicted;
        stats.forgotten_early += floods + calls + self.answered.evicted + self.replies.evicted;
        stats.salvage_bytes = self.held.bytes() as u64;
        stats
    }

    /// Why packets for `address` go the way they do. `None` if the table does not know it.
    pub fn explain(&self, now: Time, address: Ipv4Addr) -> Option<Explanation> {
        let (destination, entry) =
            self.table.covering(address).min_by_key(|(_, entry)| entry.main().is_none())?;
        let (metric, paths) = (self.policy.metric, entry.paths());
        let inputs = |path| metric.get().explain(path, paths, &self.settings.rating);
        let detours = self.detours.get(now, &address).cloned().unwrap_or_default();
        Some(Explanation {
            route: self.route_view(now, destination, entry),
            metric,
            reason: self.reason(entry, &detours).into(),
            inputs: paths.iter().map(inputs).collect(),
            detours,
        })
    }

    fn reason(&self, entry: &Entry, detours: &[DetourView]) -> &'static str {
        let [main, spares @ ..] = entry.paths() else { return "there is no path" };
        if detours.iter().any(|detour| detour.taken && detour.helper == main.next_hop.address) {
            "it was the best offer of a local repair"
        } else if spares.is_empty() {
            "it is the only path held"
        } else if self.policy.metric == MetricName::FIRST {
            "it is the oldest of the paths held"
        } else if spares.iter().all(|spare| main.rating.cost <= spare.rating.cost) {
            "it has the lowest cost"
        } else if entry.rank() != Rank::INFINITE {
            "this node advertised it, so it forwards on it although a spare costs less"
        } else {
            "it cost least when it was chosen, and no spare has since earned a switch"
        }
    }

    fn route_view(&self, now: Time, destination: Ipv4Net, entry: &Entry) -> RouteView {
        let path_view = |path: &Path| PathView {
            next_hop: path.next_hop.address,
            interface: path.next_hop.interface,
            last_hop: path.last_hop,
            hops: path.hops,
            lifetime_ms: (path.expires - now).as_millis() as u64,
            cost: (self.policy.metric != MetricName::FIRST).then_some(path.rating.cost),
            rated_lifetime_ms: path.rating.lifetime.map(|time| time.as_millis() as u64),
        };
        let rank = entry.rank();
        RouteView {
            destination: destination.addr(),
            prefix_len: destination.prefix_len(),
            state: match entry.main() {
                Some(_) => RouteState::Valid,
                None if self.is_seeking(destination.addr()) => RouteState::Seeking,
                None => RouteState::Invalid,
            },
            seq: entry.seq(),
            advertised_hops: (rank != Rank::INFINITE).then_some(f64::from(rank.0) / 256.0),
            paths: entry.paths().iter().map(path_view).collect(),
            precursors: entry.usage.precursors().iter().map(|neighbor| neighbor.address).collect(),
        }
    }
}
