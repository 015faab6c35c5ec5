//! Places for nodes that stand still.

use std::collections::VecDeque;
use std::f64::consts::{PI, TAU};

use serde::{Deserialize, Serialize};

use super::Point;
use crate::lab::link::Link;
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

    let mut neighbors = vec![Vec::new(); count];
    for &Link { from, to } in &links.0 {
        neighbors[from.index()].push(to.index());
        neighbors[to.index()].push(from.index());
    }
    let mut seen = vec![false; count];
    let mut columns: Vec<Vec<usize>> = Vec::new();
    for root in 0..count {
        let mut queue = VecDeque::from([(root, columns.len())]);
        while let Some((node, column)) = queue.pop_front() {
            if !std::mem::replace(&mut seen[node], true) {
                columns.resize(columns.len().max(column + 1), Vec::new());
                columns[column].push(node);
                queue.extend(neighbors[node].iter().map(|&next| (next, column + 1)));
            }
        }
    }
    let mut points = vec![[0.0; 3]; count];
    for (x, column) in columns.iter().enumerate() {
        for (y, &node) in column.iter().enumerate() {
            points[node] = [x as f64, y as f64 - (column.len() - 1) as f64 / 2.0, 0.0];
        }
    }
    points.into_iter().map(|point| point.map(|steps| steps * GAP)).collect()
}
