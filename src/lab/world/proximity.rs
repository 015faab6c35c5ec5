//! Who is in range of whom, at a cost linear in nodes.
//!
//! A grid of cells finds the pairs that are in range or nearly so. Each step measures only those
//! pairs, and the grid is consulted again once a node has moved far enough to have a new one.

use foldhash::HashMap;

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
            let ring = ring([points[from], points[to]], self.ranges[from], self.graded);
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
        let mut grid: HashMap<[i64; 2], Vec<NodeId>> = HashMap::default();
        for node in NodeId::all(points.len()) {
            grid.entry(cell(points[node.index()])).or_default().push(node);
        }
        let mut hearers = vec![Vec::new(); points.len()];
        for (&[x, y], senders) in &grid {
            let around = (x - 1..=x + 1).flat_map(|x| (y - 1..=y + 1).map(move |y| [x, y]));
            let mut around: Vec<_> = around.filter_map(|it| grid.get(&it)).flatten().collect();
            around.sort();
            for &from in senders {
                let (here, reach) = (points[from.index()], self.ranges[from.index()] + margin);
                let is_near =
                    |to: &NodeId| squared_distance(here, points[to.index()]) <= reach * reach;
                hearers[from.index()].extend(around.iter().map(|&&to| to).filter(is_near));
            }
        }
        let links = NodeId::all(points.len()).zip(hearers).flat_map(|(from, hearers)| {
            hearers.into_iter().filter(move |&to| to != from).map(move |to| Link { from, to })
        });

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

/// The ring of a sender's `range` in which the other end lies, if any.
fn ring([a, b]: [Point; 2], range: f64, graded: bool) -> Option<u8> {
    // Only a pair at the very edge needs the square root, whose rounding may then decide.
    const EDGE: f64 = 1e-9;
    let squared = squared_distance(a, b);
    if !graded && (squared - range * range).abs() > EDGE * squared {
        return (squared < range * range).then_some(RINGS);
    }
    let reach = distance(a, b) / range;
    (reach <= 1.0).then(|| if graded { (reach * f64::from(RINGS)).ceil() as u8 } else { RINGS })
}

fn squared_distance(a: Point, b: Point) -> f64 {
    let [x, y, z] = [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
    x * x + y * y + z * z
}
