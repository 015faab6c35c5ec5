//! Two routes that overlap as little as can be, put together from the links of several.
//!
//! It is a flow of two units at least cost, by successive shortest paths (Suurballe's problem).
//! Each relay and each link may be used a second time, at a price.

use crate::ip::Family;
use std::collections::BTreeSet;

/// What a second use costs, in hops.
const SHARED_LINK: i64 = 1 << 8;
const SHARED_RELAY: i64 = 1 << 16;

/// Room for one route. Node n has two ends: 2n, where links arrive, and 2n + 1, where they leave.
struct Arc {
    from: usize,
    to: usize,
    cost: i64,
    is_used: bool,
}

/// The pair, from `routes` that all have the same two ends. It may be one route twice.
pub fn disjoint_pair<A: Family>(routes: &[&[A]]) -> Option<[Vec<A>; 2]> {
    let nodes = Vec::from_iter(BTreeSet::from_iter(routes.concat()));
    let arriving = |node: &A| 2 * nodes.partition_point(|other| other < node);
    let (start, goal) = (arriving(routes.first()?.first()?) + 1, arriving(routes[0].last()?));

    let links = routes.iter().flat_map(|route| route.windows(2));
    let links = links.map(|link| (arriving(&link[0]) + 1, arriving(&link[1]), SHARED_LINK));
    let relays = (0..nodes.len()).map(|node| (2 * node, 2 * node + 1, SHARED_RELAY));
    let twice = |(from, to, price)| [1, price].map(|cost| Arc { from, to, cost, is_used: false });
    let mut arcs: Vec<_> =
        BTreeSet::from_iter(links.chain(relays)).into_iter().flat_map(twice).collect();
    for _ in 0..2 {
        add_route(&mut arcs, 2 * nodes.len(), start, goal)?;
    }

    let mut take_route = || {
        let (mut at, mut route) = (start, vec![nodes[start / 2]]);
        while at != goal {
            let arc = arcs.iter_mut().find(|arc| arc.is_used && arc.from == at)?;
            (arc.is_used, at) = (false, arc.to);
            route.extend((at % 2 == 0).then_some(nodes[at / 2]));
        }
        Some(route)
    };
    Some([take_route()?, take_route()?])
}

/// Finds the cheapest way by Bellman and Ford. Going against a used arc frees it, and refunds it.
fn add_route(arcs: &mut [Arc], ends: usize, start: usize, goal: usize) -> Option<()> {
    // For each end, the cost of the way there, and its last arc.
    let mut best: Vec<Option<(i64, usize)>> = vec![None; ends];
    best[start] = Some((0, 0));
    let mut has_improved = true;
    while std::mem::take(&mut has_improved) {
        for (place, arc) in arcs.iter().enumerate() {
            let (from, to, cost) = if arc.is_used {
                (arc.to, arc.from, -arc.cost)
            } else {
                (arc.from, arc.to, arc.cost)
            };
            if let Some((so_far, _)) = best[from]
                && best[to].is_none_or(|(known, _)| so_far + cost < known)
            {
                (best[to], has_improved) = (Some((so_far + cost, place)), true);
            }
        }
    }
    let mut at = goal;
    while at != start {
        let arc = &mut arcs[best[at]?.1];
        at = if arc.is_used { arc.to } else { arc.from };
        arc.is_used = !arc.is_used;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_routes_that_all_meet_hold_two_that_do_not() {
        let route = |nodes: &[u8]| {
            Vec::from_iter(nodes.iter().map(|&n| std::net::Ipv4Addr::new(10, 0, 0, n)))
        };
        let heard = [&[0, 1, 3, 9][..], &[0, 2, 3, 4, 9], &[0, 1, 4, 9]].map(route);
        let pair = disjoint_pair(&heard.each_ref().map(Vec::as_slice)).unwrap();
        assert_eq!(pair, [route(&[0, 1, 4, 9]), route(&[0, 2, 3, 9])]);
        assert_eq!(disjoint_pair(&[&heard[0]]).unwrap(), [heard[0].clone(), heard[0].clone()]);
    }
}
