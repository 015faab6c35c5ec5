//! Movement as straight legs between waypoints.

use std::sync::Arc;

use crate::lab::limits;

/// x, y and z, in metres.
pub type Point = [f64; 3];

/// The metres between two points.
pub fn distance(a: Point, b: Point) -> f64 {
    let [x, y, z] = [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
    (x * x + y * y + z * z).sqrt()
}

/// Where a node is at one time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Waypoint {
    /// Seconds since time 0.
    pub time: f64,
    /// The place.
    pub point: Point,
}

impl Waypoint {
    /// Reads `t x y` or `t x y z`.
    pub fn from_numbers(numbers: &[f64]) -> Option<Waypoint> {
        match *numbers {
            [time, x, y] => Some(Waypoint { time, point: [x, y, 0.0] }),
            [time, x, y, z] => Some(Waypoint { time, point: [x, y, z] }),
            _ => None,
        }
    }

    /// The place at `time` on the way to `next`, which must be later.
    pub fn towards(self, next: Waypoint, time: f64) -> Point {
        let share = (time - self.time) / (next.time - self.time);
        std::array::from_fn(|i| self.point[i] + (next.point[i] - self.point[i]) * share)
    }
}

/// At least one waypoint, in order of time. Copies share their memory.
///
/// The node stands at the first until its time, and at the last for ever. Two waypoints with the
/// same time are a jump.
#[derive(Clone, Debug)]
pub struct Track {
    shared: Arc<[Waypoint]>,
    length: usize,
}

impl Track {
    /// Checks the order and the size of the numbers.
    pub fn new(waypoints: Vec<Waypoint>) -> Result<Track, String> {
        if waypoints.is_empty() {
            return Err("the track is empty; give at least one waypoint".to_owned());
        }
        let mut earlier = 0.0;
        for &Waypoint { time, point } in &waypoints {
            if !(earlier..f64::INFINITY).contains(&time) {
                return Err(format!("time {time} follows {earlier}; list waypoints in order"));
            }
            let farthest = limits::DISTANCE;
            if let Some(far) = point.iter().find(|x| !(-farthest..=farthest).contains(*x)) {
                return Err(format!("{far:e} is out of bounds; give metres within ±{farthest:e}"));
            }
            earlier = time;
        }
        Ok(Track { length: waypoints.len(), shared: waypoints.into() })
    }

    /// The waypoints.
    pub fn waypoints(&self) -> &[Waypoint] {
        &self.shared[..self.length]
    }

    /// Without the waypoints that make no difference up to `end` seconds.
    pub fn until(&self, end: f64) -> Track {
        let needed = self.waypoints().partition_point(|waypoint| waypoint.time <= end) + 1;
        Track { shared: self.shared.clone(), length: needed.min(self.length) }
    }

    /// Follows it from the start.
    pub fn mover(&self) -> Mover {
        let shared = self.shared.clone();
        Mover::new((0..self.length).map(move |index| shared[index]))
    }
}

impl PartialEq for Track {
    fn eq(&self, other: &Track) -> bool {
        self.waypoints() == other.waypoints()
    }
}

/// A node on its way along waypoints. Its time only goes forward.
pub struct Mover {
    behind: Waypoint,
    ahead: Option<Waypoint>,
    rest: Box<dyn Iterator<Item = Waypoint> + Send>,
    position: Point,
}

impl Mover {
    /// At time 0. Waypoints before that are passed at once.
    pub(super) fn new(mut waypoints: impl Iterator<Item = Waypoint> + Send + 'static) -> Mover {
        let first = waypoints.next().unwrap_or_default();
        let mut mover = Mover {
            behind: Waypoint { time: first.time.min(0.0), ..first },
            ahead: Some(first),
            rest: Box::new(waypoints),
            position: first.point,
        };
        mover.advance(0.0);
        mover
    }

    /// A node that never moves.
    pub fn standing(point: Point) -> Mover {
        Mover::new([Waypoint { time: 0.0, point }].into_iter())
    }

    /// Goes on to `time` seconds, and tells whether the position changed.
    pub fn advance(&mut self, time: f64) -> bool {
        while let Some(passed) = self.ahead.filter(|ahead| ahead.time <= time) {
            self.behind = passed;
            self.ahead = self.rest.next();
        }
        let now = self.ahead.map_or(self.behind.point, |ahead| self.behind.towards(ahead, time));
        std::mem::replace(&mut self.position, now) != now
    }

    /// The waypoints of a mover that is still at time 0, up to its place at `time`.
    pub(crate) fn way_until(mut self, time: f64) -> Vec<Waypoint> {
        let mut way = vec![Waypoint { time: 0.0, point: self.position }];
        while let Some(passed) = self.ahead.filter(|ahead| ahead.time <= time) {
            way.push(passed);
            (self.behind, self.ahead) = (passed, self.rest.next());
        }
        self.advance(time);
        way.push(Waypoint { time, point: self.position });
        way
    }

    /// Where it is.
    pub fn position(&self) -> Point {
        self.position
    }

    /// Along x, y and z, in metres a second.
    pub fn velocity(&self) -> [f64; 3] {
        let Some(ahead) = self.ahead else { return [0.0; 3] };
        let seconds = ahead.time - self.behind.time;
        std::array::from_fn(|i| (ahead.point[i] - self.behind.point[i]) / seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_waits_moves_jumps_and_stays() {
        let waypoints = [[2.0, 10.0, 0.0], [4.0, 30.0, 0.0], [4.0, 90.0, 0.0], [5.0, 91.0, 0.0]];
        let waypoints = waypoints.iter().filter_map(|numbers| Waypoint::from_numbers(numbers));
        let mut mover = Track::new(waypoints.collect()).unwrap().mover();
        for (time, x, speed) in [(1., 10., 0.), (3., 20., 10.), (4., 90., 1.), (99., 91., 0.)] {
            mover.advance(time);
            assert_eq!((mover.position()[0], mover.velocity()[0]), (x, speed), "at {time} s");
        }
    }
}
