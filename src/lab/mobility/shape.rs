//! Places for nodes that stand still.

use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use super::Point;
use crate::lab::graph::Graph;
use crate::lab::node::NodeId;
use crate::lab::notation::Links;

/// The measures of a grid, a line or a ring.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Shape {
    /// The metres between neighbours.
    pub spacing: f64,
    /// The nodes in a row of a grid. Without it the grid is as square as can be.
    pub columns: Option<usize>,
}

impl Shape {
    pub(super) fn in_grid(&self, node: NodeId, count: usize) -> Point {
        let columns = self.columns.unwrap_or((count as f64).sqrt().ceil() as usize);
        [node.index() % columns, node.index() / columns, 0].map(|i| i as f64 * self.spacing)
    }

    pub(super) fn in_line(&self, node: NodeId) -> Point {
        [node.index() as f64 * self.spacing, 0.0, 0.0]
    }

    pub(super) fn in_ring(&self, node: NodeId, count: usize) -> Point {
        let count = count.max(2) as f64;
        let radius = self.spacing / (2.0 * (PI / count).sin());
        let (sin, cos) = (TAU * node.index() as f64 / count).sin_cos();
        [radius * (1.0 + cos), radius * (1.0 + sin), 0.0]
    }
}

/// Places to draw a network that has links but no positions.
///
/// Each connected part runs from left to right, with a column for each hop from its first node.
pub fn draw_graph(count: usize, links: &Links) -> Vec<Point> {
    const GAP: f64 = 100.0;

    let graph = Graph::new(count, links.0.iter().flat_map(|&link| [link, link.reversed()]));
    let (mut points, mut x) = (vec![[0.0; 3]; count], 0.0);
    for part in graph.parts() {
        for column in part.chunk_by(|(_, one), (_, other)| one == other) {
            for (y, (node, _)) in column.iter().enumerate() {
                points[node.index()] = [x, GAP * (y as f64 - (column.len() - 1) as f64 / 2.0), 0.0];
            }
            x += GAP;
        }
    }
    points
}
