//! Where a node is and how it moves.

use serde::{Deserialize, Serialize};

/// A node's place in a Cartesian frame that the whole mesh shares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Motion {
    /// x, y and z, in metres.
    pub position: [f64; 3],
    /// Along x, y and z, in metres a second.
    pub velocity: [f64; 3],
    /// How far its radio reaches, in metres, if that is known.
    pub range: Option<f64>,
}
