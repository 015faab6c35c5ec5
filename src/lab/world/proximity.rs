//! Who is in range of whom, at a cost linear in nodes.
//!
//! A grid of cells finds the pairs that are in range or nearly so. Each step measures only those
//! pairs, and the grid is consulted again once a node has moved far enough to have a new one.

use std::collections::HashMap;

use crate::lab::link::Link;
use crate::lab::mobility::{Mover, Point, distance};
use crate::lab::node::NodeId;

/// The rings into which a range is cut, so that loss by distance changes in steps.
const RINGS: u8 = 20;

/// How far beyond its range a node's pairs are watched, as a share of the longest range.
const MARGIN: f64 = 0.25;

struct Pair {
    link: Link,
    /// The ring that the hearer is in, from 1, or `None` out of range.
    ring: Option<u8>,
}

pub(super) struct Proximity {
    ranges: Vec<f64>,
    longest: f64,
    /// Whether rings matter. If not, everything in range is in the outermost.
    graded: bool,
    /// In order of links.
    watched: Vec<Pair>,
    /// Where the nodes were when `watched` was chosen.
    anchors: Vec<Point>,
}

impl Proximity {
    pub(super) fn new(ranges: &[f64], graded: bool) -> Proximity {
        let longest = ranges.iter().copied().fold(0.0, f64::max);
        Proximity { ranges: ranges.to_vec(), longest, graded, watched: vec![], anchors: vec![] }
    }

    /// Measures again, and returns the links that came, went or changed ring.
    pub(super) fn update(&mut self, movers: &[Mover]) -> Vec<Link> {
        let points: Vec<_> = movers.iter().map(Mover::position).collect();
        let strayed = |(&a, &b)| distance(a, b) > self.longest * MARGIN / 2.0;
        let mut changed = Vec::new();
        if self.anchors.is_empty() || self.anchors.iter().zip(&points).any(strayed) {
            changed = self.watch(&points);
        }
        for pair in &mut self.watched {
            let (from, to) = (pair.link.from.index(), pair.link.to.index());
            let reach = distance(points[from], points[to]) / self.ranges[from];
            let ring = (reach <= 1.0).then(|| match self.graded {
                true => (reach * f64::from(RINGS)).ceil() as u8,
                false => RINGS,
            });
            if std::mem::replace(&mut pair.ring, ring) != ring {
                changed.push(pair.link);
            }
        }
        changed
    }

    /// Chooses the pairs to watch. Returns the links that were in range and are now far out of it.
    fn watch(&mut self, points: &[Point]) -> Vec<Link> {
        let margin = self.longest * MARGIN;
        let cell =
            |point: Point| [0, 1].map(|i| (point[i] / (self.longest + margin)).floor() as i64);
        let mut grid: HashMap<[i64; 2], Vec<NodeId>> = HashMap::new();
        for node in NodeId::all(points.len()) {
            grid.entry(cell(points[node.index()])).or_default().push(node);
        }
        let mut links = Vec::new();
        for (&[x, y], senders) in &grid {
            let around = (x - 1..=x + 1).flat_map(|x| (y - 1..=y + 1).map(move |y| [x, y]));
            for &to in around.filter_map(|cell| grid.get(&cell)).flatten() {
                let near = senders.iter().filter(|from| {
                    let apart = distance(points[from.index()], points[to.index()]);
                    **from != to && apart <= self.ranges[from.index()] + margin
                });
                links.extend(near.map(|&from| Link { from, to }));
            }
        }
        links.sort_unstable();

        let mut old = std::mem::take(&mut self.watched).into_iter().peekable();
        let mut dropped = Vec::new();
        for link in links {
            dropped.extend(std::iter::from_fn(|| old.next_if(|pair| pair.link < link)));
            let known = old.next_if(|pair| pair.link == link);
            self.watched.push(known.unwrap_or(Pair { link, ring: None }));
        }
        self.anchors = points.to_vec();
        dropped.into_iter().chain(old).filter_map(|pair| pair.ring.and(Some(pair.link))).collect()
    }

    /// How much of the sender's range a link spans, rounded up to a ring. `None` out of range.
    pub(super) fn reach(&self, link: Link) -> Option<f64> {
        let index = self.watched.binary_search_by_key(&link, |pair| pair.link).ok()?;
        Some(f64::from(self.watched[index].ring?) / f64::from(RINGS))
    }

    /// The links in range.
    pub(super) fn links(&self) -> impl Iterator<Item = Link> {
        self.watched.iter().filter(|pair| pair.ring.is_some()).map(|pair| pair.link)
    }
}
