//! Where nodes are: random models, static shapes and listed tracks.
//!
//! Every kind of movement is a series of [`Waypoint`]s. A [`Mobility`] model draws them as they
//! are needed, a [`Track`] lists them, and a [`Mover`] follows them.

mod random;
mod shape;
mod track;

use serde::Serialize;

pub use random::Roaming;
pub use shape::{Shape, draw_graph};
pub use track::{Mover, Point, Track, Waypoint, distance};

use self::random::{Roamer, Style};
use super::node::NodeId;
use super::seed::{self, Purpose};

/// A rule that places every node.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "model", rename_all = "kebab-case")]
pub enum Mobility {
    /// Go to a random point, pause, and repeat.
    RandomWaypoint(Roaming),
    /// Go in a random direction as far as the border, pause, and repeat.
    RandomDirection(Roaming),
    /// Go in a random direction for a fixed time, bouncing off the border, pause, and repeat.
    RandomWalk(Roaming),
    /// Stand at a random point.
    Random,
    /// Stand in rows.
    Grid(Shape),
    /// Stand in one row.
    Line(Shape),
    /// Stand on a circle.
    Ring(Shape),
}

impl Mobility {
    /// The movement of one of `count` nodes. It depends on nothing but the arguments.
    pub fn mover(&self, node: NodeId, count: usize, area: [f64; 2], seed: u64) -> Mover {
        let mut rng = seed::stream(seed, Purpose::Movement, node.index());
        let start = random::point_in(area, &mut rng);
        let roam = |style, roaming| Mover::new(Roamer::new(style, roaming, area, start, rng));
        match self {
            Mobility::RandomWaypoint(roaming) => roam(Style::Waypoint, roaming),
            Mobility::RandomDirection(roaming) => roam(Style::Direction, roaming),
            Mobility::RandomWalk(roaming) => roam(Style::Walk, roaming),
            Mobility::Random => Mover::standing(start),
            Mobility::Grid(shape) => Mover::standing(shape.in_grid(node, count)),
            Mobility::Line(shape) => Mover::standing(shape.in_line(node)),
            Mobility::Ring(shape) => Mover::standing(shape.in_ring(node, count)),
        }
    }

    /// About how many straight legs one node travels in its warm-up and the `seconds` after it.
    pub(crate) fn legs(&self, area: [f64; 2], seconds: f64) -> f64 {
        let (style, roaming) = match self {
            Mobility::RandomWaypoint(roaming) => (Style::Waypoint, roaming),
            Mobility::RandomDirection(roaming) => (Style::Direction, roaming),
            Mobility::RandomWalk(roaming) => (Style::Walk, roaming),
            _ => return 0.0,
        };
        roaming.legs(style, area, f64::from(roaming.warm_up) + seconds)
    }

    /// Whether the nodes spread over the scenario's area, rather than make a shape of their own.
    pub fn fills_area(&self) -> bool {
        !matches!(self, Mobility::Grid(_) | Mobility::Line(_) | Mobility::Ring(_))
    }
}
