//! Takes the [views](super::view) of a router.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::metric::MetricName;
use super::table::Entry;
use super::view::{
    DetourView, Explanation, GatewayView, LinkState, NeighborView, PathView, RouteState, RouteView,
};
use super::{Path, Router, Stats};
use crate::time::Time;
use crate::wire::{Kind, Rank};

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
            round_trip_ms: link.answer_time().map(|time| time.as_secs_f64() * 1e3),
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
