//! SUMO's floating car data, from `sumo --fcd-output`, and the activity file of its traceExporter.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::{Context, Result, anyhow, bail, ensure};
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::document::Notes;
use super::{Movement, Switch, Workload, check_node_count, content, foreign, last_arrival};
use super::{listing, number, quoted, tcl};
use crate::lab::mobility::{Track, Waypoint, distance};
use crate::text::{check_encoding, line_at};

const IN_DEGREES: &str = "x and y are longitude and latitude; run sumo without --fcd-output.geo";

/// A trace that is empty for this many seconds earns a warning.
const LATE_START: f64 = 60.0;

pub(super) fn is_floating_car_data(text: &str) -> bool {
    foreign::xml_root(text).is_some_and(|root| root == "fcd-export")
}

/// Whether every line is like `$ns_ at 5 "$g(0) start"`.
pub(super) fn is_activity(text: &str) -> bool {
    content(text).all(|(_, line)| {
        let mut words = tcl::words(line.split(';').next().unwrap_or_default()).skip(3);
        words.next().is_some_and(|word| word.starts_with("$g("))
            && matches!(words.next(), Some("start" | "stop"))
    })
}

/// Each vehicle's node is off until its first `start`.
pub(super) fn parse_activity(text: &str) -> Result<Workload> {
    let mut switches = Vec::new();
    tcl::each_command(text, |time, words| {
        let [vehicle, verb @ ("start" | "stop")] = *words else {
            return Err(tcl::unknown(words, "activity"));
        };
        let (time, (_, node)) = (time.unwrap_or(0.0), tcl::node(vehicle)?);
        switches.push(Switch { time, node, on: verb == "start" });
        Ok(())
    })?;
    switches.sort_by(|a, b| a.time.total_cmp(&b.time));
    Ok(Workload { connections: Vec::new(), switches: off_until_started(switches) })
}

/// Nodes are on unless they are switched off, so one that starts late is switched off at time 0.
fn off_until_started(switches: Vec<Switch>) -> Vec<Switch> {
    let mut seen = HashSet::new();
    let firsts = switches.iter().filter(|switch| seen.insert(switch.node) && switch.on);
    let late = firsts.filter(|it| it.time > 0.0).map(|it| Switch { time: 0.0, on: false, ..*it });
    let mut all: Vec<_> = late.collect();
    all.extend(switches.into_iter().filter(|switch| !switch.on || switch.time > 0.0));
    all
}

/// Each vehicle and each person is a node, which is on in the time steps that list it.
pub(super) fn parse_floating_car_data(text: &str, notes: &mut Notes) -> Result<Movement> {
    check_encoding(text)?;
    let (mut reader, mut trace) = (Reader::from_str(text), Trace::default());
    let line = |offset: u64| format!("line {}", line_at(text, offset as usize));
    let mut is_closed = false;
    loop {
        let start = reader.buffer_position();
        let event = reader.read_event().map_err(damaged);
        match event.with_context(|| line(reader.error_position()))? {
            Event::Start(tag) | Event::Empty(tag) => {
                trace.take(&tag).with_context(|| line(start))?;
            }
            Event::End(tag) => is_closed = tag.name().0 == "fcd-export",
            // SUMO repeats its options in a comment.
            Event::Comment(options) if options.contains("<fcd-output.geo value=\"true\"") => {
                bail!(IN_DEGREES)
            }
            Event::Eof => break,
            _ => {}
        }
    }
    ensure!(!trace.nodes.is_empty(), "no time step has a vehicle; check SUMO's routes and --end");
    ensure!(is_closed, "`</fcd-export>` is missing; see whether the file was cut short");
    trace.end_step();
    trace.into_movement(notes)
}

fn damaged(error: impl ToString) -> anyhow::Error {
    anyhow!(
        "the XML is damaged: {}; see whether the file was cut short",
        quoted(&error.to_string())
    )
}

#[derive(Default)]
struct Trace {
    /// The time of the current step.
    now: Option<f64>,
    /// The id and the waypoints of each node.
    nodes: Vec<(String, Vec<Waypoint>)>,
    /// By element and id, since a person may have the id of a vehicle.
    indices: HashMap<(bool, String), usize>,
    /// The nodes of the step before this one, and of this one.
    before: BTreeSet<usize>,
    present: BTreeSet<usize>,
    switches: Vec<Switch>,
    skipped: BTreeSet<String>,
    /// How far the nodes went according to their speeds, and according to their coordinates.
    driven: f64,
    displaced: f64,
}

impl Trace {
    fn take(&mut self, tag: &BytesStart) -> Result<()> {
        match tag.name().0 {
            "fcd-export" => {}
            "timestep" => self.begin_step(seconds(&required(tag, "time")?)?)?,
            "vehicle" | "person" => self.place(tag)?,
            other => _ = self.skipped.insert(other.to_owned()),
        }
        Ok(())
    }

    fn begin_step(&mut self, time: f64) -> Result<()> {
        let earlier = self.now.unwrap_or(0.0);
        ensure!(time >= earlier, "time {time} follows {earlier}; list the time steps in order");
        if self.now != Some(time) {
            self.end_step();
        }
        self.now = Some(time);
        Ok(())
    }

    /// Switches on the nodes that have come, and off those that have gone.
    fn end_step(&mut self) {
        let time = self.now.unwrap_or(0.0);
        let changed = self.before.symmetric_difference(&self.present);
        let switch = |&node| Switch { time, node, on: self.present.contains(&node) };
        self.switches.extend(changed.map(switch));
        self.before = std::mem::take(&mut self.present);
    }

    fn place(&mut self, tag: &BytesStart) -> Result<()> {
        let time = self.now.context("this is outside any time step; put it in a <timestep>")?;
        let optional = |key| attribute(tag, key)?.map_or(Ok(0.0), |value| number(&value));
        let point = [number(&required(tag, "x")?)?, number(&required(tag, "y")?)?, optional("z")?];
        let key = (tag.name().0 == "person", required(tag, "id")?);
        let index = *self.indices.entry(key).or_insert_with_key(|(_, id)| {
            self.nodes.push((id.clone(), Vec::new()));
            self.nodes.len() - 1
        });
        check_node_count(self.nodes.len())?;
        let (id, waypoints) = &mut self.nodes[index];
        ensure!(self.present.insert(index), "{} is twice in a time step; remove one", quoted(id));
        if let Some(last) = waypoints.last().filter(|_| self.before.contains(&index)) {
            self.driven += optional("speed")? * (time - last.time);
            self.displaced += distance(last.point, [point[0], point[1], last.point[2]]);
        }
        waypoints.push(Waypoint { time, point });
        Ok(())
    }

    fn into_movement(self, notes: &mut Notes) -> Result<Movement> {
        // A degree is up to 111 km long.
        ensure!(self.displaced == 0.0 || self.driven < 10_000.0 * self.displaced, IN_DEGREES);
        if !self.skipped.is_empty() {
            let elements = listing(&self.skipped);
            notes.warnings.push(format!("only vehicles and persons are nodes, and not {elements}"));
        }
        if let Some(first) = self.switches.first().filter(|first| first.time > LATE_START) {
            notes.warnings.push(format!(
                "every node is off until the first vehicle appears, at {} s; start the flows then",
                first.time
            ));
        }
        notes.switches = off_until_started(self.switches);
        let mut tracks = Vec::new();
        for (index, (id, waypoints)) in self.nodes.into_iter().enumerate() {
            let track = Track::new(waypoints).map_err(|why| anyhow!("{}: {why}", quoted(&id)))?;
            tracks.push((index, track));
            notes.names.insert(index, id);
        }
        Ok(Movement { end: last_arrival(&tracks), tracks })
    }
}

fn attribute(tag: &BytesStart, key: &str) -> Result<Option<String>> {
    let Some(found) = tag.try_get_attribute(key).map_err(damaged)? else { return Ok(None) };
    Ok(Some(found.normalized_value(XmlVersion::Implicit1_0).map_err(damaged)?.trim().to_owned()))
}

fn required(tag: &BytesStart, key: &str) -> Result<String> {
    attribute(tag, key)?.with_context(|| {
        format!("<{}> has no `{key}`; check SUMO's --fcd-output.attributes", tag.name().0)
    })
}

/// Seconds, or the `HH:MM:SS` or `D:HH:MM:SS` of `--human-readable-time`.
fn seconds(text: &str) -> Result<f64> {
    let parts = text.rsplitn(4, ':').zip([1.0, 60.0, 3600.0, 86_400.0]);
    parts.map(|(part, unit)| Ok(number(part)? * unit)).sum()
}
