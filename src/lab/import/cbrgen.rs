//! ns-2 traffic, as cbrgen writes it: applications on agents, and agents on nodes.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result, anyhow, bail, ensure};

use super::document::Notes;
use super::variables::Variables;
use super::{listing, number, quoted, tcl};
use crate::lab::limits;

/// What a traffic file holds. Nodes are the file's indices, from 0, and times are seconds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Workload {
    /// One for each time that an application starts.
    pub connections: Vec<Connection>,
    /// `shutdown` and `startup` commands, in the file's order.
    pub switches: Vec<Switch>,
}

/// A flow.
#[derive(Clone, Debug, PartialEq)]
pub struct Connection {
    /// The sender.
    pub from: usize,
    /// The receiver.
    pub to: usize,
    /// When it starts.
    pub start: f64,
    /// When it stops, if it does.
    pub stop: Option<f64>,
    /// Its packets, or `None` for FTP.
    pub cbr: Option<Cbr>,
}

/// The packets of a constant bit rate application.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cbr {
    /// `packetSize_`.
    pub size: usize,
    /// `interval_`, or what `rate_` comes to.
    pub interval: f64,
    /// `random_`.
    pub dither: bool,
    /// `maxpkts_`.
    pub packets: Option<u64>,
}

/// A node is switched off or on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Switch {
    /// When.
    pub time: f64,
    /// Which.
    pub node: usize,
    /// Whether it comes on.
    pub on: bool,
}

impl Workload {
    /// One more than the highest index that it names.
    pub fn node_count(&self) -> usize {
        let ends = self.connections.iter().flat_map(|flow| [flow.from, flow.to]);
        ends.chain(self.switches.iter().map(|switch| switch.node)).max().map_or(0, |last| last + 1)
    }

    /// Every mention of a node.
    pub(crate) fn nodes_mut(&mut self) -> impl Iterator<Item = &mut usize> {
        let ends = self.connections.iter_mut().flat_map(|flow| [&mut flow.from, &mut flow.to]);
        ends.chain(self.switches.iter_mut().map(|switch| &mut switch.node))
    }

    /// The last time that it names.
    pub fn end(&self) -> f64 {
        let flows = self.connections.iter().map(|flow| flow.stop.unwrap_or(flow.start));
        flows.chain(self.switches.iter().map(|switch| switch.time)).fold(0.0, f64::max)
    }
}

/// An agent or an application. Objects refer to each other by their place in [`Heap::objects`].
#[derive(Default)]
struct Object {
    name: String,
    class: String,
    node: Option<usize>,
    agent: Option<usize>,
    peer: Option<usize>,
    size: Option<f64>,
    interval: Option<f64>,
    rate: Option<f64>,
    dither: bool,
    packets: Option<f64>,
    /// Every setting that the file gives it.
    keys: BTreeSet<String>,
    /// Starts (`true`) and stops.
    runs: Vec<(f64, bool)>,
}

#[derive(Default)]
struct Heap {
    objects: Vec<Object>,
    variables: HashMap<String, usize>,
    switches: Vec<Switch>,
    /// Until the file has been read, a node is its place among these.
    nodes: Variables,
}

/// The settings of a CBR application that the lab follows.
const CBR_KEYS: [&str; 6] =
    ["packetSize_", "packet_size_", "interval_", "rate_", "random_", "maxpkts_"];
/// Settings that only label a flow in ns-2's traces.
const LABELS: [&str; 2] = ["fid_", "class_"];

pub(super) fn parse(text: &str, notes: &mut Notes) -> Result<Workload> {
    let mut heap = Heap::default();
    tcl::each_command(text, |time, words| heap.apply(time, words))?;
    let mut connections = Vec::new();
    for object in heap.objects.iter().filter(|object| !object.runs.is_empty()) {
        connections.extend(heap.connections(object).with_context(|| quoted(&object.name))?);
    }
    ensure!(!connections.is_empty(), "no flow starts; add `$ns_ at 0 \"$cbr_(0) start\"`");
    let skipped: BTreeSet<_> = heap.objects.iter().flat_map(Object::skipped).cloned().collect();
    if !skipped.is_empty() {
        let skipped = listing(&skipped);
        notes.warnings.push(format!("the lab has its own UDP and TCP, so it skips {skipped}"));
    }
    let (indices, variables) = heap.nodes.number();
    let mut workload = Workload { connections, switches: heap.switches };
    workload.nodes_mut().for_each(|node| *node = indices[*node]);
    notes.variables = variables;
    Ok(workload)
}

impl Heap {
    fn apply(&mut self, time: Option<f64>, words: &[&str]) -> Result<()> {
        let at = time.unwrap_or(0.0);
        match *words {
            [object, verb @ ("start" | "stop")] if !self.is_vehicle(object) => {
                self.get(object)?.runs.push((at, verb == "start"))
            }
            [node, verb @ ("startup" | "shutdown")] => {
                let node = self.nodes.place(node)?;
                self.switches.push(Switch { time: at, node, on: verb == "startup" });
            }
            [_, "set", "X_" | "Y_" | "Z_", _] => return Err(tcl::unknown(words, "traffic")),
            _ if time.is_some() => return Err(tcl::unknown(words, "timed traffic")),
            ["set", name, "new", class] => self.create(name, class, None)?,
            ["set", name, agent, "attach-source" | "attach-app", class] => {
                self.create(name, class, Some(self.find(agent)?))?;
            }
            ["set", name, _, "create-connection", class, from, sink_class, to, _] => {
                let sink = self.objects.len();
                for (class, node) in [(sink_class, to), (class, from)] {
                    self.create(name, class, None)?;
                    self.get(&format!("${name}"))?.node = Some(self.nodes.place(node)?);
                }
                self.objects[sink + 1].peer = Some(sink);
            }
            [_, "attach-agent", node, agent] => {
                self.get(agent)?.node = Some(self.nodes.place(node)?)
            }
            [app, "attach-agent", agent] => self.get(app)?.agent = Some(self.find(agent)?),
            [_, "connect", a, b] => {
                self.get(a)?.peer = Some(self.find(b)?);
                self.get(b)?.peer = Some(self.find(a)?);
            }
            [object, "set", key, value] if object.starts_with('$') => {
                self.get(object)?.set(key, value)?
            }
            _ => return Err(tcl::unknown(words, "traffic")),
        }
        Ok(())
    }

    /// Whether this is a variable of SUMO's activity file, and no application.
    fn is_vehicle(&self, name: &str) -> bool {
        name.starts_with("$g(") && !self.variables.contains_key(name)
    }

    fn create(&mut self, name: &str, class: &str, agent: Option<usize>) -> Result<()> {
        // A flow is two agents and an application.
        let room = self.objects.len() < 3 * limits::FLOWS;
        ensure!(room, "more flows than the limit of {}; use fewer", limits::FLOWS);
        let name = format!("${name}");
        self.variables.insert(name.clone(), self.objects.len());
        self.objects.push(Object { name, class: class.to_owned(), agent, ..Object::default() });
        Ok(())
    }

    fn find(&self, name: &str) -> Result<usize> {
        let found = self.variables.get(name).copied();
        found.ok_or_else(|| anyhow!("{} is not set; create it on an earlier line", quoted(name)))
    }

    fn get(&mut self, name: &str) -> Result<&mut Object> {
        self.find(name).map(|index| &mut self.objects[index])
    }

    fn connections(&self, app: &Object) -> Result<Vec<Connection>> {
        // The old Agent/CBR is its own application.
        let agent = app.agent.map_or(app, |index| &self.objects[index]);
        let sink = agent.peer.and_then(|index| self.objects[index].node);
        let (Some(from), Some(to)) = (agent.node, sink) else {
            bail!("it does not join two nodes; add its `attach-agent` and `connect` lines");
        };
        let cbr = match app.class.rsplit('/').next() {
            Some("CBR") if agent.class.contains("TCP") => {
                bail!("CBR over TCP is not supported; use Agent/UDP, or FTP")
            }
            Some("CBR") => Some(app.cbr()),
            Some("FTP") => None,
            _ => bail!("{} is not supported; use CBR or FTP", quoted(&app.class)),
        };
        let mut runs = app.runs.clone();
        runs.sort_by(|(a, _), (b, _)| a.total_cmp(b));
        runs.dedup_by_key(|(_, starts)| *starts);
        let starts = runs.iter().enumerate().filter(|(_, (_, starts))| *starts);
        let flows = starts.map(|(index, &(start, _))| Connection {
            from,
            to,
            start,
            stop: runs.get(index + 1).map(|run| run.0),
            cbr,
        });
        Ok(flows.collect())
    }
}

impl Object {
    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        self.keys.insert(key.to_owned());
        match key {
            "packetSize_" | "packet_size_" => self.size = Some(number(value)?),
            "interval_" => self.interval = Some(scaled(value, &[("ms", 1e-3), ("s", 1.0)])?),
            "rate_" => (self.rate, self.interval) = (Some(bandwidth(value)?), None),
            "random_" => self.dither = !matches!(&*value.to_lowercase(), "0" | "false"),
            "maxpkts_" => self.packets = Some(number(value)?),
            _ => {}
        }
        Ok(())
    }

    /// Its settings that the lab does not follow, and its class if that is a special kind of TCP.
    fn skipped(&self) -> impl Iterator<Item = &String> {
        let followed: &[_] = if self.class.ends_with("CBR") { &CBR_KEYS } else { &[] };
        let is_known = |key: &str| followed.contains(&key) || LABELS.contains(&key);
        let class = Some(&self.class).filter(|class| class.contains("TCP/"));
        self.keys.iter().filter(move |key| !is_known(key)).chain(class)
    }

    /// With ns-2's defaults: 210 bytes at 448 kbit/s.
    fn cbr(&self) -> Cbr {
        let size = self.size.unwrap_or(210.0);
        Cbr {
            size: size as usize,
            interval: self.interval.unwrap_or(size * 8.0 / self.rate.unwrap_or(448e3)),
            dither: self.dither,
            packets: self.packets.map(|packets| packets as u64),
        }
    }
}

/// Bits a second from ns-2's `64000`, `64k`, `1.5Mb` or `8kB`.
fn bandwidth(word: &str) -> Result<f64> {
    let bits = if word.ends_with('B') { 8.0 } else { 1.0 };
    let word = word.to_lowercase();
    Ok(bits * scaled(word.trim_end_matches('b'), &[("k", 1e3), ("m", 1e6), ("g", 1e9)])?)
}

fn scaled(word: &str, units: &[(&str, f64)]) -> Result<f64> {
    let unit = units.iter().find_map(|&(unit, scale)| Some((word.strip_suffix(unit)?, scale)));
    let (digits, scale) = unit.unwrap_or((word, 1.0));
    Ok(number(digits)? * scale)
}
