//! Whole routes from a source's node, and the choice of a main and a spare among them.

use std::net::Ipv4Addr;

use crate::router::metric::Rating;

/// What a hop adds to a cost. It only breaks ties.
const HOP_COST: f64 = 1e-4;

/// A way from a source's node, and what the metric makes of it.
#[derive(Clone, Debug, PartialEq)]
pub(in crate::router) struct Route {
    /// Both ends included.
    pub nodes: Vec<Ipv4Addr>,
    pub rating: Rating,
}

/// The relays and the links that two routes have in common. Less is better.
pub(super) type Overlap = (usize, usize);

/// The nodes between the ends.
pub(super) fn relays(nodes: &[Ipv4Addr]) -> &[Ipv4Addr] {
    match nodes {
        [_, relays @ .., _] => relays,
        _ => &[],
    }
}

impl Route {
    pub(super) fn cost(&self) -> f64 {
        self.rating.cost + HOP_COST * self.nodes.len() as f64
    }
}

pub(super) fn overlap(one: &[Ipv4Addr], other: &[Ipv4Addr]) -> Overlap {
    let relays = relays(one).iter().filter(|relay| other.contains(relay));
    let links = one.windows(2).filter(|&link| other.windows(2).any(|other| other == link));
    (relays.count(), links.count())
}

/// The places of the main route and, if there is a second route, of the spare.
///
/// A main route that is not failing comes first, then the least overlap, then the least cost.
/// `costs` gives the cost of the route at a place as the main route and as the spare.
pub(super) fn best_pair(routes: &[&Route], costs: impl Fn(usize) -> [f64; 2]) -> Vec<usize> {
    let costs: Vec<_> = (0..routes.len()).map(costs).collect();
    let pairs = (0..routes.len()).flat_map(|spare| (0..spare).map(move |main| (main, spare)));
    let ranked = pairs.flat_map(|(a, b)| {
        let overlap = overlap(&routes[a].nodes, &routes[b].nodes);
        [(a, b), (b, a)].map(|(main, spare)| {
            // The main route carries the traffic, so its cost counts double.
            let cost = 2.0 * costs[main][0] + costs[spare][1];
            ((routes[main].rating.is_failing, overlap), cost, [main, spare])
        })
    });
    let best = ranked.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    best.map_or_else(|| (0..routes.len()).collect(), |(_, _, pair)| pair.to_vec())
}
