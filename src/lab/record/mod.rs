//! Turns what happens in a run into figures.
//!
//! Start at [`Recorder`]. Both runners tell it what the endpoints sent and received and what
//! crossed the medium. Only the count of links given up comes from the daemons, so any daemon can
//! be measured. A network that runs for as long as its user watches reports to a `monitor` instead.

mod breaks;
mod capture;
mod discoveries;
mod frame;
mod journeys;
mod lag;
mod metric;
pub(crate) mod monitor;
mod observer;
mod renamed;
mod replay;
mod spread;
mod stamp;
#[cfg(test)]
mod tests;
mod timing;
mod topology;
mod totals;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};

pub use capture::Capture;
pub use frame::Frame;
pub use lag::Lag;
pub use metric::{METRICS, Metric, Scope, Values};
pub(crate) use observer::Observer;
pub use replay::{Replay, Scene};
pub use stamp::{Stamp, TTL, flow_at, port};
pub use timing::Timing;

use self::breaks::WorkingLinks;
use self::discoveries::Discoveries;
use self::frame::{Content, Data};
use self::journeys::Journeys;
use self::replay::Camera;
use self::spread::Spread;
use self::topology::Topology;
use self::totals::Ledger;
use super::channel::Tally;
use super::link::{Link, LinkChange};
use super::node::NodeId;
use super::scenario::{Flow, Plan, Traffic};
use super::world::TICK;
use crate::energy::{Charge, Joules};
use crate::ip::Address;
use crate::lab::node::name_of;
use crate::router::Event;
use crate::time::Time;
use crate::wire::{Body, Kind, Message};

/// How long a run goes on after its end, with the world at rest, so that the last datagrams can
/// arrive.
pub const GRACE: Duration = Duration::from_secs(2);

/// All that one run measured.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measurements {
    /// The metrics of the whole run.
    pub metrics: Values,
    /// The metrics of each flow, in the plan's order.
    pub flows: Vec<Values>,
    /// The metrics of each receiver of each multicast flow.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub receivers: Vec<Reception>,
    /// The control traffic that was AODV, by kind of message.
    pub messages: BTreeMap<Kind, Volume>,
    /// Metrics over time.
    pub series: Series,
    /// Whether the host kept time.
    pub timing: Timing,
    /// The replay, if one was asked for.
    pub replay: Option<Replay>,
}

/// What one receiver got of a multicast flow.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reception {
    /// The flow's index.
    pub flow: usize,
    /// The receiver.
    pub node: NodeId,
    /// Its metrics.
    pub metrics: Values,
}

/// An amount of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Volume {
    /// Transmissions.
    pub packets: u64,
    /// Their IP bytes.
    pub bytes: u64,
}

/// Metrics for each of a run's equal intervals.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Series {
    /// The length of an interval, in seconds.
    pub step: f64,
    /// By [`Metric::key`], a value for each interval in which the metric applies.
    pub values: BTreeMap<String, Vec<Option<f64>>>,
}

impl Series {
    /// The key under which a run with a replay holds the busy share of one node, in percent.
    pub fn busy_key(node: NodeId) -> String {
        format!("busy.{node}")
    }
}

/// Watches one run. Times count from the end of settling; calls may be a little out of order.
pub struct Recorder {
    flows: Vec<Flow>,
    end: Time,
    topology: Topology,
    working: WorkingLinks,
    journeys: Journeys,
    discoveries: Discoveries,
    ledger: Ledger,
    messages: BTreeMap<Kind, Volume>,
    /// The R-RREQs so far, by originator and id. That of a refresh is sent several times.
    reverse_requests: BTreeSet<(NodeId, u32)>,
    consumed: Vec<Joules>,
    timing: Timing,
    camera: Option<Camera>,
    spread: Spread,
}

impl Recorder {
    /// A recorder for `plan`, which also takes a [`Replay`] if `replay` is set.
    pub fn new(plan: &Plan, replay: bool) -> Recorder {
        let nodes = plan.nodes.len();
        Recorder {
            flows: plan.flows.clone(),
            end: Time::ZERO + plan.duration,
            topology: Topology::new(nodes),
            working: WorkingLinks::default(),
            journeys: Journeys::new(plan),
            discoveries: Discoveries::new(plan),
            ledger: Ledger::new(plan),
            messages: BTreeMap::new(),
            reverse_requests: BTreeSet::new(),
            consumed: vec![Joules(0.0); nodes],
            timing: Timing::default(),
            camera: replay.then(|| Camera::new(nodes, plan.duration)),
            spread: Spread::default(),
        }
    }

    /// A datagram is about to be handed to its socket. It counts even if the socket refuses it.
    pub fn sent(&mut self, now: Time, stamp: Stamp) {
        self.journeys.start(stamp, now, &self.topology);
    }

    /// `node` read a datagram. The first copy of a request returns the stamp of its response,
    /// which the caller then sends like any datagram.
    ///
    /// A member of a group gives the `ttl` that it saw, since no frame tells which copy it took.
    pub fn received(
        &mut self,
        now: Time,
        node: NodeId,
        payload: &[u8],
        ttl: Option<u8>,
    ) -> Option<Stamp> {
        let stamp = Stamp::read(payload)?;
        let flow = self.flows.get(stamp.flow)?;
        let is_request = !stamp.response && matches!(flow.traffic, Traffic::Request { .. });
        let journey = self.journeys.get(stamp, node)?;
        if journey.received.is_some() {
            journey.duplicates += 1;
            return None;
        }
        journey.received = Some(now);
        journey.hops = ttl.map(stamp::hop).or(journey.hops);
        self.ledger.book_at(now, stamp.flow, node, |sum| sum.payload_bytes += payload.len() as u64);
        is_request.then_some(Stamp { response: true, ..stamp })
    }

    /// The destination of a TCP flow read `bytes`.
    pub fn streamed(&mut self, now: Time, flow: usize, bytes: usize) {
        self.ledger.book(now, Some(flow), |sum| sum.payload_bytes += bytes as u64);
    }

    /// A node transmitted. Report a frame once, and also when nobody hears it.
    pub fn frame(&mut self, now: Time, frame: Frame) {
        match frame.content(self.flows.len()) {
            Some(Content::Data(data)) => match data.destination {
                Some(destination) => self.unicast(now, frame, data, destination),
                None => self.multicast(now, frame, data),
            },
            Some(Content::Control { bytes, ttl, message }) if now <= self.end => {
                self.ledger.book(now, None, |sum| {
                    sum.control_packets += 1;
                    sum.control_bytes += bytes;
                });
                if let Some(message) = message {
                    self.message(now, frame, &message, bytes);
                    self.discoveries.message(now, frame, ttl, &message, &self.topology);
                }
            }
            _ => {}
        }
    }

    fn unicast(&mut self, now: Time, frame: Frame, data: Data, destination: NodeId) {
        let Some(link) = frame.link() else { return };
        if data.source == self.flows[data.flow].from
            && let Some(camera) = self.camera(now)
        {
            camera.route(now, data.flow, link);
        }
        let journey = data.stamp.and_then(|stamp| self.journeys.get(stamp, destination));
        let Some(journey) = journey else { return };
        self.ledger.book(journey.sent, Some(data.flow), |sum| sum.transmissions += 1);
        if link.from == data.source {
            self.discoveries.departure(now, (data.source, destination.address()), journey.sent);
        }
        if !self.topology.was_up(now, link) {
            journey.stranded.get_or_insert(now);
        } else if link.to == destination
            && (journey.hops.is_none() || journey.received.is_none_or(|first| now < first))
        {
            journey.hops = Some(data.hop);
        }
    }

    fn multicast(&mut self, now: Time, frame: Frame, data: Data) {
        let Some(stamp) = data.stamp else { return };
        self.ledger.book(now, Some(data.flow), |sum| sum.transmissions += 1);
        if frame.from == data.source
            && let Some(sent) = self.journeys.first_departure(stamp)
        {
            self.discoveries.departure(
                now,
                (data.source, self.flows[data.flow].to.address()),
                sent,
            );
        }
        if self.camera(now).is_none() {
            return;
        }
        let is_member = |node| self.journeys.get(stamp, node).is_some();
        let used = self.spread.follow((stamp, data.source), frame, &self.topology, is_member);
        if let Some(camera) = &mut self.camera {
            used.into_iter().for_each(|link| camera.route(now, data.flow, link));
        }
    }

    fn message(&mut self, now: Time, frame: Frame, message: &Message, bytes: u64) {
        let kind = message.kind(frame.to.is_none());
        let volume = self.messages.entry(kind).or_default();
        volume.packets += 1;
        volume.bytes += bytes;
        let mut is_new = || match message.body {
            Body::ReverseRreq(it) => self.reverse_requests.insert((frame.from, it.id)),
            _ => true,
        };
        if frame.starts_flood(message) && is_new() {
            self.ledger.book(now, None, |sum| sum.floods += 1);
        }
    }

    /// The medium applied `changes`.
    pub fn links(&mut self, now: Time, changes: &[LinkChange]) {
        self.camera(now);
        for change in changes {
            self.topology.apply(now, change);
            self.working.apply(now, change);
        }
    }

    /// Every router's [events](Self::event) will be reported, so that no event means none.
    pub fn watch_routers(&mut self) {
        self.ledger.run.watched = true;
    }

    /// The router of `node` told of an event.
    pub fn event(&mut self, now: Time, node: NodeId, event: &Event<impl Address>) {
        match *event {
            Event::LinkLost { neighbor, .. } if now <= self.end => {
                let link =
                    NodeId::from_address(name_of(neighbor)).map(|to| Link { from: node, to });
                let worked = link.is_some_and(|link| self.working.worked(now, link));
                self.ledger.run.link_breaks += 1;
                self.ledger.run.false_breaks += u64::from(worked);
            }
            // No count is better than one that is too low.
            Event::Missed { .. } => self.ledger.run.watched = false,
            _ => {}
        }
    }

    /// What the channel counted from the last call up to `now`.
    pub fn channel(&mut self, now: Time, tally: &Tally) {
        // In real time a step comes a little after its end, which may be an interval's end too.
        let middle = now - TICK / 2;
        self.ledger.book(middle, None, |sum| *sum.channel.get_or_insert_default() += tally);
    }

    /// A channel that runs in real time has lagged so much more.
    pub fn channel_lag(&mut self, lag: Lag) {
        self.ledger.run.lag += lag;
    }

    /// Where `node` is. Only a replay needs this.
    pub fn position(&mut self, now: Time, node: NodeId, position: [f64; 3]) {
        if let Some(camera) = self.camera(now) {
            camera.position(node, position);
        }
    }

    /// `node` was stopped or started.
    pub fn power(&mut self, now: Time, node: NodeId, on: bool) {
        if let Some(camera) = self.camera(now) {
            camera.power(node, on);
        }
    }

    /// The state of a battery, and all that was ever taken from it. Report each about once a
    /// second, when it runs empty, and at the end.
    pub fn battery(&mut self, now: Time, node: NodeId, charge: Charge, consumed: Joules) {
        let before = std::mem::replace(&mut self.consumed[node.index()], consumed);
        self.ledger.book(now, None, |sum| {
            sum.joules += consumed.0 - before.0;
            sum.levels.insert(node, charge.level());
            sum.first_death = sum.first_death.or(charge.is_empty().then_some(now));
        });
        if let Some(camera) = self.camera(now) {
            camera.level(node, charge.level());
        }
    }

    /// Building the network and starting its daemons took this long.
    pub fn started_in(&mut self, span: Duration) {
        self.timing.start_ms = totals::millis(span);
    }

    /// A step of the world or a send came this long after it was due.
    pub fn lateness(&mut self, lateness: Duration) {
        self.timing.note(lateness);
    }

    /// The capture dropped `count` more frames.
    pub fn missed_frames(&mut self, count: u64) {
        self.timing.missed_frames += count;
    }

    /// The camera, once it has taken the scenes before `now`. The first scene waits a step of the
    /// world, because in real time the first positions and links are reported just after 0.
    fn camera(&mut self, now: Time) -> Option<&mut Camera> {
        let camera = self.camera.as_mut()?;
        if now.elapsed() >= replay::SHORTEST_STEP {
            camera.advance(now.min(self.end), &self.topology);
        }
        Some(camera)
    }

    /// Ends the run.
    pub fn finish(mut self) -> Measurements {
        self.journeys.book(&mut self.ledger);
        self.discoveries.book(&mut self.ledger);
        self.ledger.close();
        let Ledger { mut run, interval, intervals, flows, receivers } = self.ledger;
        let receivers = receivers.into_iter().map(|((flow, node), totals)| Reception {
            flow,
            node,
            metrics: metric::values(&totals, Scope::Receiver),
        });
        run.aodv = !self.messages.is_empty();
        let series = METRICS.iter().filter(|metric| metric.over_time).filter_map(|metric| {
            let values: Vec<_> = intervals.iter().map(|totals| metric.of(totals)).collect();
            values.iter().any(Option::is_some).then(|| (metric.key.to_owned(), values))
        });
        let on_the_map = self.consumed.len() * usize::from(self.camera.is_some());
        let busy = NodeId::all(on_the_map).filter(|_| run.channel.is_some()).map(|node| {
            let shares = intervals.iter().map(|totals| totals.busy_percent(node));
            (Series::busy_key(node), shares.map(|it| it.map(f64::round)).collect())
        });
        let series = series.chain(busy);
        self.timing.kept_time &= run.lag.warning().is_none();
        Measurements {
            metrics: metric::values(&run, Scope::Run),
            flows: flows.iter().map(|flow| metric::values(flow, Scope::Flow)).collect(),
            receivers: receivers.collect(),
            messages: self.messages,
            series: Series { step: interval.as_secs_f64(), values: series.collect() },
            timing: self.timing,
            replay: self.camera.and_then(|camera| camera.finish(self.end, &self.topology)),
        }
    }
}
