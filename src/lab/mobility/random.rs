//! Random waypoint, random direction and random walk.

use std::collections::VecDeque;
use std::f64::consts::{FRAC_2_PI, TAU};

use rand::RngExt;
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};

use super::{Point, Waypoint, distance};
use crate::lab::notation::{Seconds, Uniform};

/// The parameters of the three random models.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Roaming {
    /// The least speed of a trip, in metres a second.
    pub min_speed: f64,
    /// The greatest.
    pub max_speed: f64,
    /// The rest after each trip.
    #[serde(default)]
    pub pause: Uniform<Seconds>,
    /// How long a trip of the random walk lasts. The other models have none.
    pub trip: Option<Seconds>,
    /// How long the nodes have already been moving at time 0.
    #[serde(default)]
    pub warm_up: Seconds,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Style {
    Waypoint,
    Direction,
    Walk,
}

impl Roaming {
    /// About how many straight legs a node travels in `span` seconds. A bounce starts a new leg.
    pub(super) fn legs(&self, style: Style, [width, height]: [f64; 2], span: f64) -> f64 {
        let speed = self.min_speed.midpoint(self.max_speed);
        if speed <= 0.0 {
            return 0.0;
        }
        let (legs, seconds) = match style {
            Style::Waypoint => (1.0, width.hypot(height) / 3.0 / speed),
            Style::Direction => (1.0, width.min(height) / 2.0 / speed),
            Style::Walk => {
                let seconds = self.trip.map_or(0.0, f64::from);
                (1.0 + FRAC_2_PI * speed * seconds * (1.0 / width + 1.0 / height), seconds)
            }
        };
        // The first trip comes before any pause, however long that is.
        legs * (span / (seconds + self.pause.mean())).max((span / seconds).min(1.0))
    }
}

pub(super) fn point_in([width, height]: [f64; 2], rng: &mut Pcg64Mcg) -> Point {
    [width * rng.random::<f64>(), height * rng.random::<f64>(), 0.0]
}

/// The endless waypoints of one node, drawn a leg at a time.
pub(super) struct Roamer {
    style: Style,
    roaming: Roaming,
    area: [f64; 2],
    rng: Pcg64Mcg,
    last: Waypoint,
    drawn: VecDeque<Waypoint>,
    /// The velocity of a walk that is under way, and the seconds that are left of it.
    walk: Option<([f64; 2], f64)>,
}

impl Roamer {
    pub(super) fn new(
        style: Style,
        roaming: &Roaming,
        area: [f64; 2],
        point: Point,
        rng: Pcg64Mcg,
    ) -> Roamer {
        let last = Waypoint { time: -f64::from(roaming.warm_up), point };
        let drawn = [last].into();
        let mut roamer =
            Roamer { style, roaming: roaming.clone(), area, rng, last, drawn, walk: None };
        if style == Style::Waypoint && roaming.min_speed > 0.0 {
            roamer.start_in_steady_state();
        }
        roamer
    }

    /// Slow trips last longer, so nodes that start with uniform speeds slow down for a long time.
    /// Start instead as a node is found in the long run: paused for the right share of the time,
    /// or else at a speed whose density falls as 1/v.
    fn start_in_steady_state(&mut self) {
        const SAMPLES: usize = 64;

        let Roaming { min_speed: low, max_speed: high, pause, .. } = self.roaming;
        let mut point = || point_in(self.area, &mut self.rng);
        let mean_trip = (0..SAMPLES).map(|_| distance(point(), point())).sum::<f64>();
        let mean_pace = if high > low { (high / low).ln() / (high - low) } else { 1.0 / low };
        let moving = mean_trip / SAMPLES as f64 * mean_pace;
        if self.rng.random::<f64>() * (moving + pause.mean()) < pause.mean() {
            self.pause();
        } else {
            let speed = low * (high / low).powf(self.rng.random());
            self.trip(speed);
        }
    }

    fn trip(&mut self, speed: f64) {
        match self.style {
            Style::Waypoint => {
                let point = point_in(self.area, &mut self.rng);
                self.reach(point, distance(self.last.point, point) / speed);
            }
            Style::Direction => {
                let velocity = self.heading(speed);
                let velocity = self.turned_inwards(velocity);
                self.glide(velocity, f64::INFINITY);
            }
            Style::Walk => {
                let velocity = self.heading(speed);
                return self.walk_on(velocity, self.roaming.trip.map_or(f64::MAX, f64::from));
            }
        }
        self.pause();
    }

    /// Walks as far as the next bounce, or to the end of the trip, which is `left` seconds away.
    fn walk_on(&mut self, velocity: [f64; 2], left: f64) {
        let velocity = self.turned_inwards(velocity);
        match left - self.glide(velocity, left) {
            left if left > 0.0 => self.walk = Some((velocity, left)),
            _ => self.pause(),
        }
    }

    fn pause(&mut self) {
        let seconds = self.roaming.pause.draw(&mut self.rng);
        self.reach(self.last.point, seconds);
    }

    fn heading(&mut self, speed: f64) -> [f64; 2] {
        let (sin, cos) = (TAU * self.rng.random::<f64>()).sin_cos();
        [speed * cos, speed * sin]
    }

    /// Mirrors `velocity` in any border that the node stands on.
    fn turned_inwards(&self, velocity: [f64; 2]) -> [f64; 2] {
        std::array::from_fn(|i| match self.last.point[i] {
            at if at <= 0.0 => velocity[i].abs(),
            at if at >= self.area[i] => -velocity[i].abs(),
            _ => velocity[i],
        })
    }

    /// Moves for `longest` seconds or as far as the border, and returns the time taken.
    fn glide(&mut self, velocity: [f64; 2], longest: f64) -> f64 {
        let mut point = self.last.point;
        let border = [0, 1].map(|i| if velocity[i] < 0.0 { 0.0 } else { self.area[i] });
        let to_border = [0, 1].map(|i| ((border[i] - point[i]) / velocity[i]).abs());
        let seconds = longest.min(to_border[0]).min(to_border[1]);
        for i in [0, 1] {
            let arrives = to_border[i] <= seconds;
            point[i] = if arrives { border[i] } else { point[i] + velocity[i] * seconds };
        }
        self.reach(point, seconds);
        seconds
    }

    fn reach(&mut self, point: Point, seconds: f64) {
        self.last = Waypoint { time: self.last.time + seconds, point };
        self.drawn.push_back(self.last);
    }
}

impl Iterator for Roamer {
    type Item = Waypoint;

    fn next(&mut self) -> Option<Waypoint> {
        if let Some((velocity, left)) = self.walk.take_if(|_| self.drawn.is_empty()) {
            self.walk_on(velocity, left);
        } else if self.drawn.is_empty() {
            let speeds = Uniform { low: self.roaming.min_speed, high: self.roaming.max_speed };
            let speed = speeds.draw(&mut self.rng);
            if speed > 0.0 {
                self.trip(speed);
            }
        }
        self.drawn.pop_front()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::lab::mobility::{Mobility, Mover};
    use crate::lab::node::NodeId;

    const AREA: [f64; 2] = [600.0, 300.0];

    fn roaming(pause: u64) -> Roaming {
        let seconds = |count| Seconds(Duration::from_secs(count));
        Roaming {
            min_speed: 1.0,
            max_speed: 20.0,
            pause: Uniform::fixed(seconds(pause)),
            trip: Some(seconds(30)),
            warm_up: seconds(0),
        }
    }

    fn movers(model: Mobility, count: usize) -> Vec<Mover> {
        NodeId::all(count).map(|node| model.mover(node, count, AREA, 1)).collect()
    }

    fn speed(mover: &Mover) -> f64 {
        distance(mover.velocity(), [0.0; 3])
    }

    #[test]
    fn nodes_cover_the_area_and_keep_to_it_and_to_their_speeds() {
        for model in [Mobility::RandomWaypoint, Mobility::RandomDirection, Mobility::RandomWalk] {
            let mut mover = movers(model(roaming(2)), 1).remove(0);
            let mut quarters = [[0; 2]; 2];
            for second in 0..20_000 {
                let before = mover.position();
                mover.advance(second.into());
                let [x, y, _] = mover.position();
                assert!((0.0..=AREA[0]).contains(&x) && (0.0..=AREA[1]).contains(&y));
                assert!(distance(before, mover.position()) < 20.001);
                assert!(speed(&mover) == 0.0 || (0.999..20.001).contains(&speed(&mover)));
                quarters[usize::from(x > 300.0)][usize::from(y > 150.0)] += 1;
            }
            assert!(quarters.as_flattened().iter().all(|&n| n > 3000), "{quarters:?}");
        }
    }

    #[test]
    fn random_direction_pauses_only_on_the_border() {
        let mut mover = movers(Mobility::RandomDirection(roaming(2)), 1).remove(0);
        let stops = (0..2000).filter_map(|second| {
            mover.advance(second.into());
            (speed(&mover) == 0.0).then(|| mover.position())
        });
        let stops: Vec<_> = stops.collect();
        assert!(stops.len() > 20);
        assert!(stops.iter().all(|[x, y, _]| x % AREA[0] == 0.0 || y % AREA[1] == 0.0));
    }

    #[test]
    fn random_waypoint_does_not_slow_down() {
        let mut movers = movers(Mobility::RandomWaypoint(roaming(0)), 2000);
        let steady = 19.0 / 20f64.ln();
        for time in [0.0, 3000.0] {
            movers.iter_mut().for_each(|mover| _ = mover.advance(time));
            let mean = movers.iter().map(speed).sum::<f64>() / 2000.0;
            assert!((mean - steady).abs() < 0.4, "{mean} m/s at {time} s");
        }
    }

    #[test]
    fn the_estimate_of_legs_is_near_their_number() {
        for style in [Style::Waypoint, Style::Direction, Style::Walk] {
            let roaming = Roaming { min_speed: 10.0, ..roaming(0) };
            let rng = crate::lab::seed::stream(1, crate::lab::seed::Purpose::Movement, 0);
            let roamer = Roamer::new(style, &roaming, AREA, [1.0, 1.0, 0.0], rng);
            let mut waypoints: Vec<_> = roamer.take_while(|it| it.time < 1e5).collect();
            waypoints.dedup();
            let ratio = roaming.legs(style, AREA, 1e5) / waypoints.len() as f64;
            assert!((0.8..2.5).contains(&ratio), "{ratio}");
        }
    }

    #[test]
    fn warm_up_starts_later_on_the_same_track() {
        let warm = Roaming { warm_up: Seconds(Duration::from_secs(500)), ..roaming(2) };
        let warm = movers(Mobility::RandomWalk(warm), 1).remove(0);
        let mut cold = movers(Mobility::RandomWalk(roaming(2)), 1).remove(0);
        cold.advance(500.0);
        assert!(distance(warm.position(), cold.position()) < 1e-6);
    }
}
