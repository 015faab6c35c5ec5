//! Whole routes from a source's node, and the choice of a primary and a backup among them.

use crate::ip::Family;
use crate::router::model::Rating;

/// What a hop adds to a cost. It only breaks ties.
const HOP_COST: f64 = 1e-4;

/// A way from a source's node, and what the metric makes of it.
#[derive(Clone, Debug, PartialEq)]
pub struct Route<A: Family> {
    /// Both ends included.
    pub nodes: Vec<A>,
    pub rating: Rating,
}

/// The relays and the links that two routes have in common. Less is better.
pub type Overlap = (usize, usize);

/// The nodes between the ends.
pub fn relays<A: Family>(nodes: &[A]) -> &[A] {
    match nodes {
        [_, relays @ .., _] => relays,
        _ => &[],
    }
}

impl<A: Family> Route<A> {
    pub fn cost(&self) -> f64 {
        self.rating.cost + HOP_COST * self.nodes.len() as f64
    }
}

pub fn overlap<A: Family>(one: &[A], other: &[A]) -> Overlap {
    let relays = relays(one).iter().filter(|relay| other.contains(relay));
    let links = one.windows(2).filter(|&link| other.windows(2).any(|other| other == link));
    (relays.count(), links.count())
}

/// The places of the primary route and, if there is a second route, of the backup.
///
/// A primary route that is not failing comes first, then the least overlap, then the least cost.
/// `costs` gives the cost of the route at a place as the primary route and as the backup.
pub fn best_pair<A: Family>(routes: &[&Route<A>], costs: impl Fn(usize) -> [f64; 2]) -> Vec<usize> {
    let costs: Vec<_> = (0..routes.len()).map(costs).collect();
    let pairs =
        (0..routes.len()).flat_map(|backup| (0..backup).map(move |primary| (primary, backup)));
    let ranked = pairs.flat_map(|(a, b)| {
        let overlap = overlap(&routes[a].nodes, &routes[b].nodes);
        [(a, b), (b, a)].map(|(primary, backup)| {
            // The primary route carries the traffic, so its cost counts double.
            let cost = 2.0 * costs[primary][0] + costs[backup][1];
            ((routes[primary].rating.is_failing, overlap), cost, [primary, backup])
        })
    });
    let best = ranked.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    best.map_or_else(|| (0..routes.len()).collect(), |(_, _, pair)| pair.to_vec())
}
