//! The topologies that a standing network can start with. All are connected.

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::lab::graph::Graph;
use crate::lab::link::Link;
use crate::lab::node::NodeId;
use crate::lab::notation::Links;
use crate::lab::scenario::Node;

/// How nodes are laid out.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Shape {
    /// Row by row, as square as can be, with up to four neighbours each
    Grid,
    /// One after another
    Line,
    /// Scattered, with a link between any two in range
    Random,
}

/// A place, in radio ranges.
type Point = (f64, f64);

impl Shape {
    fn points(self, count: usize, seed: u64) -> Vec<Point> {
        let rows_of =
            |length| (0..count).map(|i| ((i % length) as f64, (i / length) as f64)).collect();
        match self {
            Shape::Grid => rows_of((count as f64).sqrt().ceil() as usize),
            Shape::Line => rows_of(count),
            Shape::Random => scatter(count, seed),
        }
    }

    /// Places in metres, at which radios of a scenario's default range have the shape's links. The
    /// first row is at the top of a map.
    pub fn places(self, count: usize, seed: u64) -> Vec<[f64; 2]> {
        // Rows leave a margin, so that a node that is nudged keeps its links.
        let metres = Node::default().range * if self == Shape::Random { 1.0 } else { 0.8 };
        self.points(count, seed).into_iter().map(|(x, y)| [x * metres, 0.0 - y * metres]).collect()
    }

    /// The links between `count` nodes.
    pub fn links(self, count: usize, seed: u64) -> Links {
        let points = self.points(count, seed);
        let pairs =
            NodeId::all(count).flat_map(|from| NodeId::all(count).map(move |to| Link { from, to }));
        let in_range =
            |link: &Link| apart(points[link.from.index()], points[link.to.index()]) <= 1.0;
        Links(pairs.filter(|link| link.from != link.to).filter(in_range).collect())
    }
}

fn apart(a: Point, b: Point) -> f64 {
    (a.0 - b.0).hypot(a.1 - b.1)
}

/// Puts each node in range of an earlier one, and not too near any, so that the mesh spreads.
fn scatter(count: usize, seed: u64) -> Vec<Point> {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut points = vec![(0.0, 0.0)];
    while points.len() < count {
        let (x, y) = points[random.random_range(0..points.len())];
        let (angle, reach) = (random.random_range(0.0..TAU), random.random_range(0.6..0.99));
        let point = (x + reach * angle.cos(), y + reach * angle.sin());
        if points.iter().all(|&other| apart(point, other) >= 0.6) {
            points.push(point);
        }
    }
    points
}

/// Two nodes than which no two are more hops apart, and that number of hops.
pub fn farthest(count: usize, links: &Links) -> (NodeId, NodeId, usize) {
    let graph = Graph::new(count, links.0.iter().copied());
    let mut best = (NodeId::from_index(0), NodeId::from_index(0), 0);
    for root in NodeId::all(count) {
        for (node, hops) in graph.reach(root) {
            if hops > best.2 {
                best = (root, node, hops);
            }
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_grid_fills_rows_and_has_no_diagonals() {
        assert_eq!(String::from(Shape::Grid.links(5, 0)), "1-2 1-4 2-3 2-5 4-5");
    }

    #[test]
    fn the_farthest_nodes_of_a_ragged_grid_are_not_the_first_and_the_last() {
        let (a, b, hops) = farthest(50, &Shape::Grid.links(50, 0));
        assert_eq!((a.number(), b.number(), hops), (8, 49, 13));
    }

    #[test]
    fn a_random_shape_is_connected_and_spread_out_and_follows_its_seed() {
        for seed in 0..20 {
            let links = Shape::Random.links(50, seed);
            let joins_an_earlier = |node| links.0.iter().any(|l| l.from == node && l.to < node);
            assert!(NodeId::all(50).skip(1).all(joins_an_earlier));
            assert!(farthest(50, &links).2 >= 6);
            assert_eq!(links, Shape::Random.links(50, seed));
            assert_ne!(links, Shape::Random.links(50, seed + 1));
        }
    }
}
