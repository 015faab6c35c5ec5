//! BonnMotion's own files: `.movements`, with a line of waypoints for each node, and `.params`.

use std::collections::HashMap;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};

use super::{Movement, check_node_count, content, last_arrival, number, quoted};
use crate::lab::mobility::{Mobility, Roaming, Track, Waypoint};
use crate::lab::notation::{Seconds, Uniform};

/// The set-up that a `.params` file describes. The lab draws its own tracks from it.
#[derive(Clone, Debug, PartialEq)]
pub struct Parameters {
    /// The number of nodes.
    pub nodes: usize,
    /// Width and height, in metres.
    pub area: [f64; 2],
    /// The length of the movement.
    pub duration: Seconds,
    /// The model.
    pub mobility: Mobility,
}

/// Reads `t x y` triples, or `t x y z` if the file says `#3D` or fits nothing else.
pub(super) fn parse_movements(text: &str) -> Result<Movement> {
    if text.lines().any(|line| line.trim() == "#3D") {
        return movement(text, 4);
    }
    movement(text, 3).or_else(|error| movement(text, 4).map_err(|_| error))
}

fn movement(text: &str, width: usize) -> Result<Movement> {
    let mut tracks = Vec::new();
    for (index, (line_number, line)) in content(text).enumerate() {
        let track = check_node_count(index + 1).and_then(|()| track(line, width));
        tracks.push((index, track.with_context(|| format!("line {line_number}"))?));
    }
    Ok(Movement { end: last_arrival(&tracks), tracks })
}

fn track(line: &str, width: usize) -> Result<Track> {
    let numbers = line.split_whitespace().map(number).collect::<Result<Vec<_>>>()?;
    ensure!(
        numbers.len().is_multiple_of(width),
        "{} numbers do not make waypoints of {width}; give each its time and coordinates",
        numbers.len()
    );
    Track::new(numbers.chunks(width).filter_map(Waypoint::from_numbers).collect())
        .map_err(Error::msg)
}

pub(super) fn parse_parameters(text: &str) -> Result<Parameters> {
    let pairs = content(text).filter_map(|(line_number, line)| {
        line.split_once('=').map(|(key, value)| (key.trim(), (line_number, value.trim())))
    });
    let pairs: HashMap<_, _> = pairs.collect();
    let entry = |key| pairs.get(key).ok_or_else(|| anyhow!("`{key}` is missing; add it"));
    let real = |key| {
        let (line, value) = entry(key)?;
        number(value).with_context(|| format!("line {line}"))
    };
    let seconds = |key| -> Result<Seconds> {
        let Some((line, _)) = pairs.get(key) else { return Ok(Seconds::default()) };
        real(key)?.try_into().map_err(|cause| anyhow!("line {line}: {cause}"))
    };
    let roaming = || -> Result<Roaming> {
        let pause = Uniform { low: seconds("minpause")?, high: seconds("maxpause")? };
        ensure!(pause.low <= pause.high, "`minpause` is above `maxpause`; swap them");
        Ok(Roaming {
            min_speed: real("minspeed")?,
            max_speed: real("maxspeed")?,
            pause,
            trip: None,
            warm_up: seconds("ignore")?,
        })
    };
    let cure = "load the .movements.gz file that BonnMotion made from it";
    if let Some((line, "true")) = pairs.get("circular") {
        bail!("line {line}: the lab has no circular areas; {cure}");
    }
    let mobility = match *entry("model")? {
        (_, "RandomWaypoint") => Mobility::RandomWaypoint(roaming()?),
        (_, "RandomDirection") => Mobility::RandomDirection(roaming()?),
        (line, model) => bail!("line {line}: the lab cannot draw {}; {cure}", quoted(model)),
    };
    let nodes = real("nn")? as usize;
    check_node_count(nodes)?;
    Ok(Parameters {
        nodes,
        area: [real("x")?, real("y")?],
        duration: seconds("duration")?,
        mobility,
    })
}
