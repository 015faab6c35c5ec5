//! The [views](crate::router::view) that draw on more than one mechanism.

use super::state::Router;
use crate::ip::{Family, Network};
use crate::router::metric::MetricName;
use crate::router::model::{Path, Stats};
use crate::router::table::Entry;
use crate::router::view::{DetourView, Explanation, PathView, RouteState, RouteView};
use crate::time::Time;
use crate::wire::{Kind, Rank};

pub fn stats<A: Family>(router: &Router<A>) -> Stats {
    let Router { cx, links, discovery, repair, groups, directory, .. } = router;
    let mut stats = Stats { sent: cx.outbox.sent().clone(), ..cx.stats.clone() };
    for &kind in Kind::ALL {
        stats.sent.entry(kind).or_default();
        stats.received.entry(kind).or_default();
    }
    stats.packets_waiting = (discovery.waiting_packets() + groups.waiting_packets()) as u64;
    stats.forgotten_early +=
        discovery.evicted() + repair.evicted() + groups.evicted() + directory.evicted();
    stats.salvage_bytes = links.queued_bytes() as u64;
    stats
}

pub fn explain<A: Family>(router: &Router<A>, now: Time, address: A) -> Option<Explanation<A>> {
    let route @ (destination, entry) =
        router.table.covering(address).min_by_key(|(_, entry)| entry.primary().is_none())?;
    let (metric, paths) = (router.cx.policy.metric, entry.paths());
    let inputs = |path| metric.explain(path, paths, &router.cx.settings.rating);
    let detours = router.repair.detours(now, destination);
    Some(Explanation {
        route: route_view(router, now, route),
        metric,
        reason: reason(entry, &detours, metric).into(),
        inputs: paths.iter().map(inputs).collect(),
        detours,
    })
}

/// Why an entry's primary path is the primary one.
fn reason<A: Family>(
    entry: &Entry<A>,
    detours: &[DetourView<A>],
    metric: MetricName,
) -> &'static str {
    let [primary, backups @ ..] = entry.paths() else { return "there is no path" };
    if detours.iter().any(|detour| detour.taken && detour.helper == primary.next_hop.address) {
        "it was the best offer of a local repair"
    } else if backups.is_empty() {
        "it is the only path held"
    } else if metric == MetricName::FIRST {
        "it is the oldest of the paths held"
    } else if backups.iter().all(|backup| primary.rating.cost <= backup.rating.cost) {
        "it has the lowest cost"
    } else if entry.rank() != Rank::INFINITE {
        "this node advertised it, so it forwards on it although a backup path costs less"
    } else {
        "it cost least when it was chosen, and no backup path has since earned a switch"
    }
}

pub fn route_view<A: Family>(
    router: &Router<A>,
    now: Time,
    (destination, entry): (A::Net, &Entry<A>),
) -> RouteView<A> {
    let path_view = |path: &Path<A>| PathView {
        next_hop: path.next_hop.address,
        interface: path.next_hop.interface,
        last_hop: path.last_hop,
        hops: path.hops,
        lifetime_ms: (path.expires - now).as_millis() as u64,
        cost: (router.cx.policy.metric != MetricName::FIRST).then_some(path.rating.cost),
        rated_lifetime_ms: path.rating.lifetime.map(|time| time.as_millis() as u64),
    };
    let rank = entry.rank();
    RouteView {
        destination: destination.addr(),
        prefix_len: destination.prefix_len(),
        state: match entry.primary() {
            Some(_) => RouteState::Valid,
            None if router.is_pending(destination.addr()) => RouteState::Seeking,
            None => RouteState::Invalid,
        },
        seq: entry.seq(),
        advertised_hops: (rank != Rank::INFINITE).then_some(f64::from(rank.0) / 256.0),
        paths: entry.paths().iter().map(path_view).collect(),
        precursors: entry.usage.precursor_list().iter().map(|it| it.address).collect(),
    }
}
