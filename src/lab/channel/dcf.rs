//! The exchanges of the distributed coordination function, among all radios of a channel.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::capture::Capture;
use super::coverage::{Coverage, Listener, SensingChange};
use super::frame::{Class, Header, Kind, Outgoing, RTS_BYTES};
use super::parameters::Parameters;
use super::radio::{Phase, Radio};
use super::receiver::Signal;
use super::tally::Tally;
use crate::energy::Usage;
use crate::lab::lane::{happens, work};
use crate::lab::link::{Impairment, Link, LinkChange};
use crate::lab::mobility::Point;
use crate::lab::node::NodeId;
use crate::time::Time;

/// Something that a host must be told.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event<P> {
    /// This node has received a packet. A retry never brings it the same one again.
    Delivered(NodeId, P),
    /// A frame over this link has failed its last try.
    Failed(Link),
    /// This node's radio has done work that its battery pays for.
    Worked(NodeId, Usage),
}

/// What a radio does at a time. Steps at the same time are taken in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Step {
    EndTransmission,
    TimeOut,
    Respond,
    TakeTurn,
}

/// The radios of all nodes, and the medium between them. `P` is what a frame carries.
///
/// After each call, take what [`poll_event`](Self::poll_event) gives, and call
/// [`handle_timeout`](Self::handle_timeout) when [`poll_timeout`](Self::poll_timeout) says. A late
/// call changes nothing on the channel, since every step is taken at its own time.
#[derive(Debug)]
pub struct Channel<P> {
    parameters: Parameters,
    overhearing: bool,
    now: Time,
    rng: Pcg64Mcg,
    coverage: Coverage,
    capture: Option<Capture>,
    radios: Vec<Radio<P>>,
    agenda: BinaryHeap<Reverse<(Time, Step, NodeId)>>,
    /// The packets that a link's own delay holds back, by due time and then in order of arrival.
    delayed: BTreeMap<(Time, u64), (NodeId, P)>,
    delays: u64,
    events: VecDeque<(Time, Event<P>)>,
    tally: Tally,
}

impl<P: Clone> Channel<P> {
    /// A channel for so many nodes, with no link up.
    pub fn new(nodes: usize, parameters: Parameters, seed: u64) -> Channel<P> {
        Channel {
            parameters,
            overhearing: false,
            now: Time::ZERO,
            rng: Pcg64Mcg::seed_from_u64(seed),
            coverage: Coverage::new(nodes, parameters.sensing),
            capture: parameters.capture.map(Capture::new),
            radios: (0..nodes).map(|_| Radio::new(parameters.rate)).collect(),
            agenda: BinaryHeap::new(),
            delayed: BTreeMap::new(),
            delays: 0,
            events: VecDeque::new(),
            tally: Tally::default(),
        }
    }

    /// What it was made with.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// Whether hosts get, and pay for, the unicast frames that their radios hear for others.
    pub fn set_overhearing(&mut self, on: bool) {
        self.overhearing = on;
    }

    /// Brings a link up, changes it or silences it. Its `rate` is ignored, as all share one.
    pub fn set_link(&mut self, change: LinkChange) {
        self.coverage.set_link(change);
    }

    /// Whether frames cross `link`.
    pub fn has_link(&self, link: Link) -> bool {
        self.coverage.has_link(link)
    }

    /// Says where all nodes are. Only [capture](Parameters::capture) looks at that.
    pub fn set_positions(&mut self, positions: impl Iterator<Item = Point>) {
        if let Some(capture) = &mut self.capture {
            capture.set_positions(positions);
        }
    }

    /// Says whether a node is within the [sensing range](super::Sensing::Range) of another.
    pub fn set_sensing(&mut self, change: SensingChange) {
        self.coverage.set_sensing(change);
    }

    /// A host hands a packet to its radio, which drops it if its queue is full.
    pub fn send(&mut self, now: Time, packet: Outgoing<P>) {
        self.handle_timeout(now);
        let node = packet.from;
        let has_room = self.radios[node.index()].queue.push(packet, &self.parameters);
        self.tally.queue_drops += u64::from(!has_room);
        self.contend(node);
    }

    /// A node loses power, and its queue with it. A try that has begun is the frame's last.
    pub fn switch_off(&mut self, node: NodeId) {
        let radio = &mut self.radios[node.index()];
        let has_begun = radio.phase != Phase::Contending;
        radio.queue.truncate(has_begun.into());
        (radio.tries, radio.is_delivered) =
            if has_begun { (u8::MAX, radio.is_delivered) } else { (0, false) };
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). A silent channel has no deadline.
    pub fn poll_timeout(&self) -> Option<Time> {
        let step = self.agenda.peek().map(|&Reverse((at, ..))| at);
        step.into_iter().chain(self.delayed.first_key_value().map(|(&(at, _), _)| at)).min()
    }

    /// Takes every step up to `now`.
    pub fn handle_timeout(&mut self, now: Time) {
        while let Some(&Reverse((at, step, node))) = self.agenda.peek().filter(|it| it.0.0 <= now) {
            self.agenda.pop();
            self.release_delayed(at);
            self.now = at;
            match step {
                Step::EndTransmission => self.end_transmission(node),
                Step::TimeOut => self.time_out(node),
                Step::Respond => self.respond(node),
                Step::TakeTurn => self.take_turn(node),
            }
        }
        self.release_delayed(now);
        self.now = self.now.max(now);
    }

    /// The next thing that has happened, and when it did.
    pub fn poll_event(&mut self) -> Option<(Time, Event<P>)> {
        self.events.pop_front()
    }

    /// What it has counted since the last call, up to `now`.
    pub fn take_tally(&mut self, now: Time) -> Tally {
        self.handle_timeout(now);
        let busy = self.radios.iter_mut().map(|radio| radio.receiver.take_busy(self.now));
        Tally { busy: busy.collect(), ..std::mem::take(&mut self.tally) }
    }

    fn release_delayed(&mut self, until: Time) {
        while let Some(first) = self.delayed.first_entry().filter(|it| it.key().0 <= until) {
            let ((at, _), (node, payload)) = first.remove_entry();
            self.events.push_back((at, Event::Delivered(node, payload)));
        }
    }

    /// Sets a radio's turn, if it has a frame and none is under way.
    fn contend(&mut self, node: NodeId) {
        let radio = &mut self.radios[node.index()];
        if radio.phase == Phase::Contending
            && radio.queue.front().is_some()
            && let Some(turn) = radio.access.contend(self.now, &mut self.rng)
        {
            self.agenda.push(Reverse((turn, Step::TakeTurn, node)));
        }
    }

    fn take_turn(&mut self, node: NodeId) {
        let radio = &mut self.radios[node.index()];
        if radio.access.take_turn(self.now)
            && let Some(packet) = radio.queue.front()
        {
            let header = Header::opening(packet, &self.parameters);
            self.tally.retries += u64::from(radio.tries > 0);
            (radio.phase, radio.tries) = (Phase::Sending, radio.tries + 1);
            self.transmit(header);
        }
    }

    /// A response goes after one SIFS, whatever the radio senses.
    fn respond(&mut self, node: NodeId) {
        if let Some(header) = self.radios[node.index()].response.take() {
            self.transmit(header);
        }
    }

    fn transmit(&mut self, header: Header) {
        let (now, from, airtime) = (self.now, header.from, header.airtime(&self.parameters));
        match header.class {
            Class::Data => self.tally.data_airtime += airtime,
            Class::Control => self.tally.control_airtime += airtime,
        }
        if header.kind == Kind::Data {
            self.charge(from, Usage { sent: work(header.bytes), ..Usage::default() });
        }
        let signal =
            Signal { from, rate: header.rate(&self.parameters), start: now, end: now + airtime };
        let footprint = self.coverage.footprint(from);
        for &listener in &footprint.listeners {
            let receiver = self.radios[listener.node.index()].sense(now, &mut self.rng);
            match &self.capture {
                Some(it) => receiver.begin_with_capture(signal, it.strength(from, listener)),
                None => receiver.begin(signal),
            }
        }
        let sender = &mut self.radios[from.index()];
        sender.sense(now, &mut self.rng).set_transmitting(now, true);
        sender.on_air = Some((header, footprint));
        self.agenda.push(Reverse((signal.end, Step::EndTransmission, from)));
    }

    fn end_transmission(&mut self, node: NodeId) {
        let Some((header, footprint)) = self.radios[node.index()].on_air.take() else { return };
        let mut has_collided = false;
        let reserved = self.now + header.reservation(&self.parameters);
        for &listener in &footprint.listeners {
            has_collided |= self.end_signal(header, reserved, listener, footprint.link(listener));
            self.settle(listener.node);
        }
        self.tally.collisions += u64::from(has_collided);

        let radio = &mut self.radios[node.index()];
        radio.receiver.set_transmitting(self.now, false);
        match (header.kind, header.response()) {
            (Kind::Rts | Kind::Data, Some(response)) => {
                let deadline = self.now + self.parameters.rate.phy().response_timeout();
                self.await_response(node, response.kind, deadline);
            }
            (Kind::Data, None) => self.end_try(node, true),
            _ => {}
        }
        self.settle(node);
    }

    /// A signal has ended at a radio. If it was the last, the radio contends again.
    fn settle(&mut self, node: NodeId) {
        let radio = &mut self.radios[node.index()];
        if !radio.receiver.is_busy() {
            radio.access.on_idle(self.now, std::mem::take(&mut radio.was_garbled));
            self.contend(node);
        }
    }

    /// A frame ends at a listener. Says whether it was for that one, and was lost to another frame.
    /// The rest of its exchange has `reserved` the medium until then.
    fn end_signal(
        &mut self,
        header: Header,
        reserved: Time,
        Listener { node, .. }: Listener,
        link: Option<&Impairment>,
    ) -> bool {
        let radio = &mut self.radios[node.index()];
        let survival = radio.receiver.end(self.now, header.from);
        let has_survived = survival.is_some_and(|chance| !happens(1.0 - chance, &mut self.rng));
        let is_unicast_data = header.kind == Kind::Data && header.to.is_some();
        let decoded = link.filter(|link| {
            has_survived && !link.loses(header.bytes, is_unicast_data, &mut self.rng)
        });
        if survival.is_some() {
            radio.was_garbled = decoded.is_none();
        }
        match decoded {
            Some(link) if header.to.is_none_or(|to| to == node) => self.receive(header, node, link),
            Some(link) => self.overhear(header, reserved, node, link),
            None => {}
        }
        !has_survived && link.is_some() && header.to.is_none_or(|to| to == node)
    }

    /// `node` has decoded a frame for another radio.
    fn overhear(&mut self, header: Header, reserved: Time, node: NodeId, link: &Impairment) {
        self.radios[node.index()].access.reserve(reserved);
        if self.overhearing && header.kind == Kind::Data {
            self.charge(node, Usage { overheard: work(header.bytes), ..Usage::default() });
            self.deliver(header.from, node, link);
        }
    }

    /// `node` has decoded a frame that is meant for it, which came over `link`.
    fn receive(&mut self, header: Header, node: NodeId, link: &Impairment) {
        let radio = &mut self.radios[node.index()];
        let is_awaited = matches!(radio.phase, Phase::Awaiting(kind, _) if kind == header.kind);
        match header.kind {
            Kind::Rts if radio.access.is_reserved(self.now) => return,
            // The radio would miss the DATA frame, which would start during the weaker signal.
            Kind::Rts if self.capture.is_some() && radio.receiver.is_busy() => return,
            Kind::Rts => {}
            Kind::Cts if is_awaited => radio.phase = Phase::Sending,
            Kind::Ack if is_awaited => return self.end_try(node, true),
            Kind::Cts | Kind::Ack => return,
            Kind::Data => {
                self.charge(node, Usage { received: work(header.bytes), ..Usage::default() });
                let is_delivered = &mut self.radios[header.from.index()].is_delivered;
                if !std::mem::replace(is_delivered, header.to.is_some()) {
                    self.deliver(header.from, node, link);
                }
            }
        }
        if let Some(response) = header.response() {
            self.radios[node.index()].response = Some(response);
            let due = self.now + self.parameters.rate.phy().sifs;
            self.agenda.push(Reverse((due, Step::Respond, node)));
        }
    }

    /// Gives the packet that `from` is sending to the host of `node`, after the link's own delay.
    fn deliver(&mut self, from: NodeId, node: NodeId, link: &Impairment) {
        let Some(packet) = self.radios[from.index()].queue.front() else { return };
        let (payload, delay) = (packet.payload.clone(), link.draw_delay(&mut self.rng));
        if delay.is_zero() {
            self.events.push_back((self.now, Event::Delivered(node, payload)));
        } else {
            self.delays += 1;
            self.delayed.insert((self.now + delay, self.delays), (node, payload));
        }
    }

    fn await_response(&mut self, node: NodeId, kind: Kind, deadline: Time) {
        self.radios[node.index()].phase = Phase::Awaiting(kind, deadline);
        self.agenda.push(Reverse((deadline, Step::TimeOut, node)));
    }

    /// No response has come. If a frame has begun in time, it may yet turn out to be the response.
    fn time_out(&mut self, node: NodeId) {
        let radio = &self.radios[node.index()];
        let Phase::Awaiting(kind, deadline) = radio.phase else { return };
        if deadline != self.now {
            return;
        }
        if let Some(end) = radio.receiver.locked_until() {
            return self.await_response(node, kind, end);
        }
        if kind == Kind::Cts {
            // A battery's price for a frame covers its handshake, so only a vain RTS costs extra.
            let sent = crate::energy::Tally { packets: 1, bytes: RTS_BYTES as u64 };
            self.charge(node, Usage { sent, ..Usage::default() });
        }
        self.end_try(node, false);
        self.contend(node);
    }

    /// A try has succeeded or failed. The frame leaves the queue, unless it has tries left.
    fn end_try(&mut self, node: NodeId, has_succeeded: bool) {
        let radio = &mut self.radios[node.index()];
        let will_retry = !has_succeeded && radio.tries < self.parameters.tries;
        radio.phase = Phase::Contending;
        radio.access.end_try(self.now, will_retry, &mut self.rng);
        if will_retry {
            return;
        }
        (radio.tries, radio.is_delivered) = (0, false);
        let failed = radio.queue.pop_front().filter(|_| !has_succeeded);
        let Some(Outgoing { to: Some(to), class, .. }) = failed else { return };
        self.tally.retry_drops += 1;
        if class == Class::Data || self.parameters.report_control {
            self.tally.retry_drops += radio.queue.on_failure(to, &self.parameters);
            self.events.push_back((self.now, Event::Failed(Link { from: node, to })));
        }
    }

    fn charge(&mut self, node: NodeId, usage: Usage) {
        self.events.push_back((self.now, Event::Worked(node, usage)));
    }
}
