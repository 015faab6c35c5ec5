//! Test traffic: `[[flow]]`, and the flows of a traffic file.

use std::collections::HashSet;
use std::ops::RangeInclusive;
use std::time::Duration;

use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;
use serde::{Deserialize, Serialize};
use toml::Value;

use super::fault::{Checked, Fault, each, exist, require, within};
use super::file::File;
use super::group::Group;
use super::imports::Imports;
use super::{Flow, Target, Traffic};
use crate::lab::import::{Connection, Workload};
use crate::lab::limits;
use crate::lab::node::NodeId;
use crate::lab::notation::{BitRate, Nodes, Seconds, Uniform};
use crate::lab::seed::{Purpose, stream};
use crate::time::Time;

/// UDP payloads: from room for the lab's header to the most that IPv4 carries.
pub(crate) const SIZES: RangeInclusive<usize> = 16..=65_507;
const SIZE: usize = 512;
const INTERVAL: f64 = 0.25;

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    #[default]
    Cbr,
    Tcp,
    Request,
}

/// A `[[flow]]`, which may stand for many flows.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct FlowTable {
    kind: Kind,
    from: Option<Nodes>,
    to: Option<Nodes>,
    group: Option<Group>,
    offset: Option<i32>,
    pairs: Option<usize>,
    start: Uniform<Seconds>,
    stop: Option<Seconds>,
    size: Option<usize>,
    response: Option<usize>,
    /// Packets a second, or a bit rate.
    rate: Option<Value>,
    interval: Option<Seconds>,
    packets: Option<u64>,
    dither: Option<bool>,
    dscp: Option<u8>,
    bytes: Option<u64>,
}

/// The file's flows and then the traffic file's, without those that would start too late.
pub(super) fn resolve(
    file: &File,
    workload: &Workload,
    count: usize,
    end: Seconds,
    seed: u64,
    imports: &mut Imports,
) -> Checked<Vec<Flow>> {
    let mut flows = Vec::new();
    let rng = |index| stream(seed, Purpose::Flows, index);
    each("flow", &file.flow, |index, table| table.resolve(count, end, rng(index), &mut flows))?;
    for (index, connection) in workload.connections.iter().enumerate() {
        FlowTable::from(connection)
            .resolve(count, end, rng(0), &mut flows)
            .map_err(|fault| Fault::new("traffic", format!("flow {}: {fault}", index + 1)))?;
    }
    let (all, end) = (flows.len(), f64::from(end));
    flows.retain(|flow| flow.start < flow.stop);
    let late = all - flows.len();
    require!(late == 0 || late < all, "duration", "no flow starts within {end} s; run for longer");
    if late > 0 {
        imports
            .warn(format!("{late} of {all} flows start after the end, {end} s, and are left out"));
    }
    Ok(flows)
}

impl FlowTable {
    pub fn last_time(&self) -> Seconds {
        self.stop.unwrap_or(self.start.high)
    }

    fn resolve(
        &self,
        count: usize,
        end: Seconds,
        mut rng: Pcg64Mcg,
        flows: &mut Vec<Flow>,
    ) -> Checked<()> {
        let ordered = self.stop.is_none_or(|stop| stop > self.start.high);
        require!(ordered, "stop", "the flow stops before it starts; give a time after `start`");
        let traffic = self.traffic()?;
        let length = match (traffic, self.packets) {
            (Traffic::Cbr { interval, .. } | Traffic::Request { interval, .. }, Some(packets)) => {
                require!(packets > 0, "packets", "nothing would be sent; give 1 or more");
                u32::try_from(packets).map_or(Duration::MAX, |n| interval.saturating_mul(n))
            }
            _ => Duration::MAX,
        };
        for (from, to) in self.ends(count, &mut rng)? {
            let is_apart = to != Target::Node(from);
            require!(is_apart, "to", "node {from} would send to itself; give another node");
            let start = Time::from_secs_f64(self.start.draw(&mut rng));
            let stop = self.stop.unwrap_or(end).min(end).time().min(start + length);
            flows.push(Flow { from, to, start, stop, traffic });
        }
        let limit = limits::FLOWS;
        require!(flows.len() <= limit, "", "more flows than the limit of {limit}; use fewer");
        Ok(())
    }

    fn ends(&self, count: usize, rng: &mut Pcg64Mcg) -> Checked<Vec<(NodeId, Target)>> {
        for (key, nodes) in [("from", &self.from), ("to", &self.to)] {
            exist(key, nodes.iter().flat_map(|nodes| nodes.0.iter().copied()), count)?;
        }
        let Some(group) = self.group else {
            let pairs = self.pairs(count, rng)?.into_iter();
            return Ok(pairs.map(|(from, to)| (from, Target::Node(to))).collect());
        };
        match (&self.from, &self.to, self.offset, self.pairs) {
            (Some(Nodes(from)), None, None, None) => {
                Ok(from.iter().map(|&from| (from, Target::Group(group))).collect())
            }
            _ => Err(Fault::new(
                "group",
                "its ends are unclear; give only `from`, and name the receivers in a [[join]]",
            )),
        }
    }

    fn pairs(&self, count: usize, rng: &mut Pcg64Mcg) -> Checked<Vec<(NodeId, NodeId)>> {
        match (&self.from, &self.to, self.offset, self.pairs) {
            (Some(Nodes(from)), Some(Nodes(to)), None, None) => {
                let (a, b) = (from.len(), to.len());
                let fit = a == b || a == 1 || b == 1;
                require!(fit, "to", "{a} senders but {b} receivers; give as many of each, or one");
                Ok((0..a.max(b)).map(|i| (from[i % a], to[i % b])).collect())
            }
            (Some(Nodes(from)), None, Some(offset), None) => {
                let partner = |&from: &NodeId| {
                    let to = from.number() as i64 + i64::from(offset);
                    let exists = (1..=count as i64).contains(&to);
                    require!(exists, "offset", "there is no node {to}; the nodes are 1 to {count}");
                    Ok((from, NodeId::from_index(to as usize - 1)))
                };
                from.iter().map(partner).collect()
            }
            (None, None, None, Some(pairs)) => {
                within("pairs", pairs, 0..=limits::FLOWS.min(count * (count - 1)), "")?;
                Ok(random_pairs(pairs, count, rng))
            }
            _ => Err(Fault::new(
                "",
                "its ends are unclear; give `from` with `to`, `offset` or `group`, or give `pairs`",
            )),
        }
    }

    fn traffic(&self) -> Checked<Traffic> {
        let udp = self.kind != Kind::Tcp;
        let keys = [
            ("size", self.size.is_some(), udp),
            ("rate", self.rate.is_some(), udp),
            ("interval", self.interval.is_some(), udp),
            ("packets", self.packets.is_some(), udp),
            ("dither", self.dither.is_some(), self.kind == Kind::Cbr),
            ("dscp", self.dscp.is_some(), self.kind == Kind::Cbr),
            ("group", self.group.is_some(), self.kind == Kind::Cbr),
            ("response", self.response.is_some(), self.kind == Kind::Request),
            ("bytes", self.bytes.is_some(), !udp),
        ];
        for (key, given, fits) in keys {
            require!(fits || !given, key, "this kind of flow has none; remove it or change `kind`");
        }
        require!(self.bytes != Some(0), "bytes", "nothing would be sent; give 1 or more");
        let size = within("size", self.size.unwrap_or(SIZE), SIZES, " bytes")?;
        let response = within("response", self.response.unwrap_or(size), SIZES, " bytes")?;
        let interval = self.interval(size)?;
        let dscp = within("dscp", self.dscp.unwrap_or(0), 0..=63, "")?;
        Ok(match self.kind {
            Kind::Cbr => Traffic::Cbr { size, interval, dither: self.dither == Some(true), dscp },
            Kind::Tcp => Traffic::Tcp { bytes: self.bytes },
            Kind::Request => Traffic::Request { size, response, interval },
        })
    }

    fn interval(&self, size: usize) -> Checked<Duration> {
        let (key, seconds) = match (&self.rate, self.interval) {
            (None, interval) => ("interval", interval.map_or(INTERVAL, f64::from)),
            (Some(Value::Integer(packets)), None) => ("rate", 1.0 / *packets as f64),
            (Some(Value::Float(packets)), None) => ("rate", 1.0 / packets),
            (Some(bits), None) => match BitRate::try_from(bits.clone()) {
                Ok(BitRate(bits)) => ("rate", (size * 8) as f64 / bits as f64),
                Err(cause) => return Err(Fault::new("rate", cause + ", or as packets a second")),
            },
            _ => {
                return Err(Fault::new(
                    "rate",
                    "`interval` sets the pace too; keep one of the two",
                ));
            }
        };
        // Rounded up, or three packets a second would come to four in the first second.
        let rounded = if key == "rate" { (seconds * 1e9 - 1e-3).ceil() / 1e9 } else { seconds };
        let interval = Seconds::try_from(rounded).ok().filter(|_| seconds >= 1e-5);
        let cause = "the pace is out of bounds; send from 1 packet a week to 100000 a second";
        interval.map(|interval| interval.0).ok_or_else(|| Fault::new(key, cause))
    }
}

/// Distinct pairs, which share no node for as long as the nodes last.
fn random_pairs(wanted: usize, count: usize, rng: &mut Pcg64Mcg) -> Vec<(NodeId, NodeId)> {
    let mut nodes: Vec<_> = NodeId::all(count).collect();
    let (mut pairs, mut seen) = (Vec::new(), HashSet::new());
    while pairs.len() < wanted {
        nodes.shuffle(rng);
        let round = nodes.chunks_exact(2).map(|pair| (pair[0], pair[1]));
        pairs.extend(round.filter(|&pair| seen.insert(pair)));
    }
    pairs.truncate(wanted);
    pairs
}

impl From<&Connection> for FlowTable {
    fn from(&Connection { from, to, start, stop, cbr }: &Connection) -> FlowTable {
        // Files often stop a flow at a time that no run reaches.
        let seconds = |time| Seconds(Time::from_secs_f64(time).elapsed());
        FlowTable {
            kind: if cbr.is_some() { Kind::Cbr } else { Kind::Tcp },
            from: Some(Nodes(vec![NodeId::from_index(from)])),
            to: Some(Nodes(vec![NodeId::from_index(to)])),
            start: Uniform::fixed(seconds(start)),
            stop: stop.map(seconds),
            size: cbr.map(|cbr| cbr.size),
            interval: cbr.map(|cbr| seconds(cbr.interval)),
            packets: cbr.and_then(|cbr| cbr.packets),
            dither: cbr.map(|cbr| cbr.dither),
            ..FlowTable::default()
        }
    }
}

impl From<&Flow> for FlowTable {
    fn from(flow: &Flow) -> FlowTable {
        let mut table = FlowTable {
            from: Some(Nodes(vec![flow.from])),
            start: Uniform::fixed(flow.start.into()),
            stop: Some(flow.stop.into()),
            ..FlowTable::default()
        };
        match flow.to {
            Target::Node(node) => table.to = Some(Nodes(vec![node])),
            Target::Group(group) => table.group = Some(group),
        }
        match flow.traffic {
            Traffic::Cbr { size, interval, dither, dscp } => {
                (table.size, table.interval) = (Some(size), Some(Seconds(interval)));
                (table.dither, table.dscp) = (dither.then_some(true), (dscp > 0).then_some(dscp));
            }
            Traffic::Tcp { bytes } => (table.kind, table.bytes) = (Kind::Tcp, bytes),
            Traffic::Request { size, response, interval } => {
                (table.size, table.interval) = (Some(size), Some(Seconds(interval)));
                (table.kind, table.response) = (Kind::Request, Some(response));
            }
        }
        table
    }
}
