//! The capture effect, as ns-2 has it: a frame survives a later signal that is much weaker.

use super::coverage::Listener;
use crate::lab::mobility::{Point, distance};
use crate::lab::node::NodeId;

/// Where links are listed, a sender that is only sensed counts as twice as far as one that is heard.
const ONLY_SENSED: f64 = 2.0;

/// Works out how strong each signal is at each radio.
#[derive(Debug)]
pub(super) struct Capture {
    /// A signal survives another that has come at least this many times as far.
    ratio: f64,
    /// Empty where links are listed.
    positions: Vec<Point>,
}

/// The strength of a signal at one radio, in terms of distances.
#[derive(Clone, Copy, Debug)]
pub(super) struct Strength {
    travelled: f64,
    survives_from: f64,
}

impl Strength {
    pub fn survives(self, other: Strength) -> bool {
        other.travelled >= self.survives_from
    }
}

impl Capture {
    /// Power falls with the fourth power of the distance, as in the two-ray ground model.
    pub fn new(threshold_db: f64) -> Capture {
        Capture { ratio: 10f64.powf(threshold_db / 40.0), positions: Vec::new() }
    }

    pub fn set_positions(&mut self, positions: impl Iterator<Item = Point>) {
        self.positions.clear();
        self.positions.extend(positions);
    }

    pub fn strength(&self, from: NodeId, at: Listener) -> Strength {
        let ends = self.positions.get(from.index()).zip(self.positions.get(at.node.index()));
        let listed = if at.hears() { 1.0 } else { ONLY_SENSED };
        let travelled = ends.map_or(listed, |(&a, &b)| distance(a, b).max(1.0));
        Strength { travelled, survives_from: travelled * self.ratio }
    }
}
