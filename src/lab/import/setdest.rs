//! ns-2 movement: `$node_(0) set X_ 1.5` and `$ns_ at 2 "$node_(0) setdest 10 20 3"`.

use anyhow::{Context, Error, Result, bail, ensure};

use super::document::Notes;
use super::variables::Variables;
use super::{Movement, last_arrival, number, tcl};
use crate::lab::mobility::{Track, Waypoint, distance};

enum Order {
    /// Head for a point, and stop there. Without `z`, the height stays.
    Go { x: f64, y: f64, z: Option<f64>, speed: f64 },
    /// Set one coordinate at once.
    Jump { axis: usize, to: f64 },
}

/// What the file says of one node, in any order.
#[derive(Default)]
struct Itinerary {
    start: [Option<f64>; 3],
    orders: Vec<(f64, Order)>,
}

pub(super) fn parse(text: &str, notes: &mut Notes) -> Result<Movement> {
    let (mut variables, mut nodes) = (Variables::default(), Vec::<Itinerary>::new());
    let mut end = 0f64;
    tcl::each_command(text, |time, words| {
        let order = Order::parse(words)?;
        let place = variables.place(words[0])?;
        nodes.resize_with(nodes.len().max(place + 1), Itinerary::default);
        let node = &mut nodes[place];
        match (time.unwrap_or(0.0), order) {
            (0.0, Order::Jump { axis, to }) => node.start[axis] = Some(to),
            (_, Order::Go { z: Some(_), .. }) if node.start[2].is_none() => bail!(
                "`setdest` has four numbers, but the node has no `Z_`; if this is BonnMotion's \
                 DisasterArea, load its .movements.gz file"
            ),
            (time, order) => {
                end = end.max(time);
                node.orders.push((time, order));
            }
        }
        Ok(())
    })?;
    ensure!(!nodes.is_empty(), "no node has a position; add lines like `$node_(0) set X_ 10`");
    let is_trace = nodes.iter().any(|node| node.orders.len() > 1);
    let (indices, variables) = variables.number();
    let mut nodes: Vec<_> = indices.into_iter().zip(nodes).collect();
    nodes.sort_by_key(|&(index, _)| index);
    let tracks = nodes.into_iter().map(|(index, node)| {
        Ok((index, node.into_track().with_context(|| format!("${}", variables[&index].name))?))
    });
    let tracks: Vec<_> = tracks.collect::<Result<_>>()?;
    let others = variables.iter().filter(|(_, variable)| !variable.is_main);
    notes.names = others.map(|(&index, variable)| (index, variable.name.clone())).collect();
    notes.variables = variables;
    // A generator stops giving orders at the end of its time, with slow trips still under way.
    // A file with one trip for each node is meant to be played until they arrive.
    Ok(Movement { end: if is_trace { end } else { last_arrival(&tracks) }, tracks })
}

impl Order {
    fn parse(words: &[&str]) -> Result<Order> {
        let (x, y, z, speed) = match *words {
            [_, "set", "X_", to] => return Ok(Order::Jump { axis: 0, to: number(to)? }),
            [_, "set", "Y_", to] => return Ok(Order::Jump { axis: 1, to: number(to)? }),
            [_, "set", "Z_", to] => return Ok(Order::Jump { axis: 2, to: number(to)? }),
            [_, "setdest", x, y, speed] => (x, y, None, speed),
            // BonnMotion writes this for movement in three dimensions.
            [_, "setdest", x, y, z, speed] => (x, y, Some(z), speed),
            _ => return Err(tcl::unknown(words, "movement")),
        };
        let (x, y, z, speed) = (number(x)?, number(y)?, z.map(number).transpose()?, number(speed)?);
        ensure!(speed >= 0.0, "the speed is negative; give metres a second from 0 up");
        Ok(Order::Go { x, y, z, speed })
    }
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
                Order::Go { x, y, z, speed } => {
                    point = [x, y, z.unwrap_or(here[2])];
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
