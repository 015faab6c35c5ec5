//! BonnMotion's own files: `.movements`, with a line of waypoints for each node, and `.params`.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Error, Result, anyhow, bail, ensure};

use super::document::Notes;
use super::{Movement, Switch, check_node_count, content, last_arrival, listing, number, quoted};
use crate::lab::mobility::{Mobility, Roaming, Track, Waypoint};
use crate::lab::notation::{Seconds, Uniform};

/// The keys of a `.params` file that the lab knows, in lower case.
const KEYS: [&str; 15] = [
    "afieldparams",
    "model",
    "ignore",
    "randomseed",
    "x",
    "y",
    "duration",
    "nn",
    "circular",
    "dim",
    "j",
    "minspeed",
    "maxspeed",
    "minpause",
    "maxpause",
];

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
pub(super) fn parse_movements(text: &str, notes: &mut Notes) -> Result<Movement> {
    if text.lines().any(|line| line.trim().eq_ignore_ascii_case("#3D")) {
        return movement(text, 4);
    }
    if content(text).take(2).all(|(_, line)| number(line).is_ok()) {
        return disaster_area(text, notes);
    }
    let error = match movement(text, 3) {
        Ok(flat) => {
            let stands = flat.tracks.iter().all(|(_, track)| track.waypoints().len() == 1);
            if stands && flat.end > 0.0 {
                notes.warnings.push(
                    "each line is taken for a node that stands still, as `time x y`; the waypoints \
                     of a moving node go on one line"
                        .into(),
                );
            } else if has_rows_of_time_and_node(text) {
                notes.warnings.push(
                    "each line is taken for one node's `time x y` waypoints, but the file looks \
                     like a table of time, node and more, which is not read"
                        .into(),
                );
            }
            return Ok(flat);
        }
        Err(error) => error,
    };
    ensure!(
        !is_table(text),
        "each line has four numbers, as in a table of time, node, x and y, which is not read; \
         write a line of waypoints for each node, or add `#3D` if these are nodes with heights"
    );
    let guessed = movement(text, 4).map_err(|_| error)?;
    notes.warnings.push("the waypoints are taken for `time x y z`; add `#3D` if they are".into());
    Ok(guessed)
}

/// Whether all lines are of one length, start at several times, and repeat a few whole numbers in
/// their second column.
fn has_rows_of_time_and_node(text: &str) -> bool {
    let (mut widths, mut times, mut nodes) = (BTreeSet::new(), BTreeSet::new(), BTreeSet::new());
    let mut rows = 0;
    for (_, line) in content(text) {
        let mut words = line.split_whitespace();
        let (Some(time), Some(node)) = (words.next(), words.next().filter(|it| is_index(it)))
        else {
            return false;
        };
        times.insert(time);
        nodes.insert(node);
        widths.insert(words.count());
        rows += 1;
    }
    widths.len() == 1 && times.len() > 1 && nodes.len() < rows
}

fn is_index(word: &str) -> bool {
    number(word).is_ok_and(|it| it >= 0.0 && it.fract() == 0.0)
}

/// Whether each line has four numbers that are unlike the `0 x y z` of a node that stands still.
fn is_table(text: &str) -> bool {
    let rows = || content(text).map(|(_, line)| line.split_whitespace());
    let is_later = |word: &str| number(word).is_ok_and(|it| it > 0.0);
    rows().all(|row| row.count() == 4)
        && (rows().all(|mut row| row.nth(1).is_some_and(is_index))
            || rows().any(|mut row| row.next().is_some_and(is_later)))
}

/// The model DisasterArea writes time, x, y and a status, one to a line. A time of 0 starts a node.
///
/// A node that leaves the area has the status 2, and is off until it returns with the status 1.
fn disaster_area(text: &str, notes: &mut Notes) -> Result<Movement> {
    let mut numbers = content(text).map(|(line, word)| {
        number(word).map(|number| (line, number)).with_context(|| format!("line {line}"))
    });
    let (mut nodes, mut is_on) = (Vec::<(usize, Vec<Waypoint>)>::new(), true);
    while let Some((first, time)) = numbers.next().transpose()? {
        let mut next = || {
            numbers.next().context(
                "with one number a line, as from BonnMotion's DisasterArea, each waypoint has 4 \
                 lines; see whether the file was cut short",
            )?
        };
        let ((_, x), (_, y), (last, status)) = (next()?, next()?, next()?);
        let waypoint = Waypoint { time, point: [x, y, 0.0] };
        match nodes.last_mut().filter(|_| time != 0.0) {
            Some((_, track)) => track.push(waypoint),
            None => {
                nodes.push((first, vec![waypoint]));
                is_on = true;
            }
        }
        check_node_count(nodes.len())?;
        let on = match status {
            0.0 => is_on,
            1.0 => true,
            2.0 => false,
            _ => bail!("line {last}: {status} is no status of DisasterArea; give 0, 1 or 2"),
        };
        if std::mem::replace(&mut is_on, on) != on {
            notes.switches.push(Switch { time, node: nodes.len() - 1, on });
        }
    }
    let tracks = nodes.into_iter().enumerate().map(|(index, (line, waypoints))| {
        Ok((index, Track::new(waypoints).map_err(|cause| anyhow!("line {line}: {cause}"))?))
    });
    let tracks: Vec<_> = tracks.collect::<Result<_>>()?;
    Ok(Movement { end: last_arrival(&tracks), tracks })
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

pub(super) fn parse_parameters(text: &str, notes: &mut Notes) -> Result<Parameters> {
    let (mut pairs, mut skipped) = (HashMap::new(), BTreeSet::new());
    for (line_number, line) in content(text) {
        let (key, value) = line.split_once('=').unwrap_or((line, ""));
        let (key, value) = (key.trim(), value.trim());
        match KEYS.iter().find(|it| key.eq_ignore_ascii_case(it)) {
            Some(&key) => _ = pairs.insert(key, (line_number, value)),
            // The area has no height.
            None if key == "z" && number(value).is_ok_and(|z| z == 0.0) => {}
            None => _ = skipped.insert(key.to_owned()),
        }
    }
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
    if let Some((line, _)) = pairs.get("circular").filter(|(_, it)| it.eq_ignore_ascii_case("true"))
    {
        bail!("line {line}: the lab has no circular areas; {cure}");
    }
    if let Some((line, _)) = pairs.get("dim").filter(|(_, value)| number(value).ok() != Some(3.0)) {
        bail!("line {line}: the lab moves nodes only as `dim=3` does; {cure}");
    }
    if let Some((line, _)) = pairs.get("afieldparams") {
        bail!("line {line}: the lab has no attraction points; {cure}");
    }
    let &(line, model) = entry("model")?;
    let mobility = match model.to_lowercase().as_str() {
        "randomwaypoint" => Mobility::RandomWaypoint(roaming()?),
        "randomdirection" => Mobility::RandomDirection(roaming()?),
        _ => bail!("line {line}: the lab cannot draw {}; {cure}", quoted(model)),
    };
    if !skipped.is_empty() {
        notes
            .warnings
            .push(format!("the lab skips {}; if that matters, {cure}", listing(&skipped)));
    }
    let nodes = real("nn")? as usize;
    check_node_count(nodes)?;
    Ok(Parameters {
        nodes,
        area: [real("x")?, real("y")?],
        duration: seconds("duration")?,
        mobility,
    })
}
