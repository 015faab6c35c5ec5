//! Where a node is and how it moves.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::wire::Fix;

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

impl Motion {
    /// Where it will be after `time` on the same course.
    pub fn after(self, time: Duration) -> Motion {
        let travel = |axis: usize| self.position[axis] + self.velocity[axis] * time.as_secs_f64();
        Motion { position: std::array::from_fn(travel), ..self }
    }

    /// The metres between the two.
    pub fn distance(&self, other: &Motion) -> f64 {
        let apart = difference(self.position, other.position);
        dot(apart, apart).sqrt()
    }

    /// The speed of one as the other sees it.
    pub fn relative_speed(&self, other: &Motion) -> f64 {
        let drift = difference(self.velocity, other.velocity);
        dot(drift, drift).sqrt()
    }

    /// How long the two stay within the shorter of their ranges, if both hold their courses.
    ///
    /// `None` if they never part, if no range is known, or if they are out of range already:
    /// two nodes that hear each other from there have a wrong idea of their range.
    pub fn time_in_range(&self, other: &Motion) -> Option<Duration> {
        let range = self.range.into_iter().chain(other.range).reduce(f64::min)?;
        let apart = difference(self.position, other.position);
        let drift = difference(self.velocity, other.velocity);
        let (a, b, c) = (dot(drift, drift), dot(apart, drift), dot(apart, apart) - range * range);
        Duration::try_from_secs_f64(((b * b - a * c).sqrt() - b) / a).ok().filter(|_| c <= 0.0)
    }
}

fn difference(a: [f64; 3], b: [f64; 3]) -> [f64; 3] {
    std::array::from_fn(|axis| a[axis] - b[axis])
}

fn dot(a: [f64; 3], b: [f64; 3]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

impl From<Motion> for Fix {
    fn from(motion: Motion) -> Fix {
        Fix {
            position: motion.position.map(|metres| (metres * 100.0).round() as i32),
            velocity: motion.velocity.map(|metres| (metres * 100.0).round() as i16),
            range: motion.range.map_or(0, |metres| metres.round() as u16),
        }
    }
}

impl From<Fix> for Motion {
    fn from(fix: Fix) -> Motion {
        Motion {
            position: fix.position.map(|centimetres| f64::from(centimetres) / 100.0),
            velocity: fix.velocity.map(|centimetres| f64::from(centimetres) / 100.0),
            range: (fix.range > 0).then_some(fix.range.into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(x: f64, speed: f64) -> Motion {
        Motion { position: [x, 0.0, 0.0], velocity: [speed, 0.0, 0.0], range: Some(250.0) }
    }

    #[test]
    fn a_link_lasts_until_its_ends_are_out_of_range() {
        let lasts = |other| node(0.0, 0.0).time_in_range(&other).map(|time| time.as_secs());
        assert_eq!(lasts(node(200.0, 10.0)), Some(5));
        assert_eq!(lasts(node(200.0, -10.0)), Some(45));
        assert_eq!(lasts(node(200.0, 0.0)), None);
        assert_eq!(lasts(node(300.0, 10.0)), None);
    }
}
