//! ns-2 movement: `$node_(0) set X_ 1.5` and `$ns_ at 2 "$node_(0) setdest 10 20 3"`.

use std::collections::BTreeMap;

use anyhow::{Context, Error, Result, bail, ensure};

use super::{Movement, check_node_count, last_arrival, number, tcl};
use crate::lab::mobility::{Track, Waypoint, distance};

enum Order {
    /// Head for a point, and stop there.
    Go { x: f64, y: f64, speed: f64 },
    /// Set one coordinate at once.
    Jump { axis: usize, to: f64 },
}

/// What the file says of one node, in any order.
#[derive(Default)]
struct Itinerary {
    start: [Option<f64>; 3],
    orders: Vec<(f64, Order)>,
}

pub(super) fn parse(text: &str) -> Result<Movement> {
    let mut nodes = BTreeMap::<usize, Itinerary>::new();
    let mut end = 0f64;
    tcl::each_command(text, |time, words| {
        let order = match *words {
            [_, "set", "X_", to] => Order::Jump { axis: 0, to: number(to)? },
            [_, "set", "Y_", to] => Order::Jump { axis: 1, to: number(to)? },
            [_, "set", "Z_", to] => Order::Jump { axis: 2, to: number(to)? },
            [_, "setdest", x, y, speed] => {
                let (x, y, speed) = (number(x)?, number(y)?, number(speed)?);
                ensure!(speed >= 0.0, "the speed is negative; give metres a second from 0 up");
                Order::Go { x, y, speed }
            }
            _ => return Err(tcl::unknown(words, "movement")),
        };
        let node = nodes.entry(tcl::node_index(words[0])?).or_default();
        match (time.unwrap_or(0.0), order) {
            (0.0, Order::Jump { axis, to }) => node.start[axis] = Some(to),
            (time, order) => {
                end = end.max(time);
                node.orders.push((time, order));
            }
        }
        check_node_count(nodes.len())
    })?;
    ensure!(!nodes.is_empty(), "no node has a position; add lines like `$node_(0) set X_ 10`");
    let is_trace = nodes.values().any(|node| node.orders.len() > 1);
    let tracks = nodes.into_iter().map(|(index, node)| {
        Ok((index, node.into_track().with_context(|| format!("$node_({index})"))?))
    });
    let tracks: Vec<_> = tracks.collect::<Result<_>>()?;
    // A generator stops giving orders at the end of its time, with slow trips still under way.
    // A file with one trip for each node is meant to be played until they arrive.
    Ok(Movement { end: if is_trace { end } else { last_arrival(&tracks) }, tracks })
}

impl Itinerary {
    fn into_track(mut self) -> Result<Track> {
        self.orders.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        // A node that is first placed later waits at that place.
        for (_, order) in &self.orders {
            let &Order::Jump { axis, to } = order else { break };
            self.start[axis].get_or_insert(to);
        }
        let [Some(x), Some(y), z] = self.start else {
            bail!("it has no starting position; add its `set X_` and `set Y_` lines");
        };
        let mut waypoints = vec![Waypoint { time: 0.0, point: [x, y, z.unwrap_or(0.0)] }];
        for (time, order) in self.orders {
            let mut point = halt(&mut waypoints, time).point;
            let here = point;
            let seconds = match order {
                Order::Go { speed: 0.0, .. } => continue,
                Order::Go { x, y, speed } => {
                    point = [x, y, here[2]];
                    distance(here, point) / speed
                }
                Order::Jump { axis, to } => {
                    point[axis] = to;
                    0.0
                }
            };
            waypoints.push(Waypoint { time: time + seconds, point });
        }
        waypoints.dedup();
        Track::new(waypoints).map_err(Error::msg)
    }
}

/// Ends the track at `time`: a new order cuts short the leg that is under way.
fn halt(waypoints: &mut Vec<Waypoint>, time: f64) -> Waypoint {
    let ahead = waypoints.pop_if(|last| last.time > time);
    let behind = waypoints.last().copied().unwrap_or_default();
    let point = ahead.map_or(behind.point, |ahead| behind.towards(ahead, time));
    waypoints.push(Waypoint { time, point });
    Waypoint { time, point }
}
