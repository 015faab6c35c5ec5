//! Stories about a network in virtual time.

use std::net::Ipv4Addr;
use std::time::Duration;

use manetd::energy::Percent;
use manetd::ip::{Family, header};
use manetd::lab::channel::Parameters;
use manetd::lab::link::{Impairment, Link};
use manetd::lab::node::NodeId;
use manetd::lab::sim::{Observation, Payload, Setup, Sim};
use manetd::motion::Motion;
use manetd::router::{Packet, Path, Protocol, Router, Settings, Stats};
use manetd::time::Time;
use manetd::wire::{Body, Kind, Message, Unreachable};

/// Long enough for a discovery to fail.
const PATIENCE: f64 = 30.0;

/// A control message on the air.
pub struct Said {
    pub at: f64,
    pub from: NodeId,
    pub to: Option<NodeId>,
    pub ttl: u8,
    pub message: Message,
}

/// What became of one data packet.
#[derive(Clone, Debug, Default)]
pub struct Fate {
    pub sent: f64,
    pub arrivals: Vec<f64>,
    pub rejected: bool,
}

impl Fate {
    #[track_caller]
    pub fn expect_delivered(&self) -> f64 {
        self.arrivals.first().expect("the packet was not delivered") - self.sent
    }
}

struct Flow {
    from: NodeId,
    to: Ipv4Addr,
    size: usize,
    interval: Duration,
    next: Time,
}

/// What became of all packets.
#[derive(Debug)]
pub struct Tally {
    pub lost: usize,
    pub duplicates: usize,
    pub longest_gap: f64,
}

pub struct Net {
    pub sim: Sim,
    names: Vec<String>,
    flows: Vec<Flow>,
    pub fates: Vec<Fate>,
    /// The packets' numbers, as they arrived.
    pub order: Vec<usize>,
    pub said: Vec<Said>,
}

/// A UDP packet whose payload starts with `number`.
pub fn packet<A: Family>(from: A, to: A, number: usize, size: usize) -> Packet<A> {
    let (mut bytes, mut payload) = (Vec::new(), vec![0; size]);
    payload[..8].copy_from_slice(&(number as u64).to_be_bytes());
    header::builder(from, to, 64).udp(9, 9).write(&mut bytes, &payload).unwrap();
    Packet::new(bytes).unwrap()
}

pub fn number_of(packet: &Packet<impl Family>) -> usize {
    u64::from_be_bytes(packet.header().payload(packet.bytes())[8..16].try_into().unwrap()) as usize
}

/// A preset with changes, written as in a configuration file.
pub fn tuned(protocol: Protocol, toml: &str) -> Settings {
    let mut settings: Settings = manetd::text::parse_toml(toml).unwrap();
    settings.protocol = protocol;
    settings.validate().unwrap();
    settings
}

pub fn delay(millis: u64) -> Impairment {
    Impairment { delay: Duration::from_millis(millis), ..Impairment::default() }
}

impl Net {
    /// `a-b` is a link, `a>b` one on which only b hears a, and `a-b-c` a chain.
    pub fn new(settings: impl Into<Settings>, drawing: &str) -> Net {
        let settings = settings.into();
        Net::mixed(drawing, |_| Setup { settings: settings.clone(), ..Setup::default() })
    }

    /// The same on an 802.11 channel of this rate.
    pub fn on_channel(settings: impl Into<Settings>, drawing: &str, rate: &str, seed: u64) -> Net {
        let (settings, channel) = (settings.into(), Parameters::new(rate.parse().unwrap()));
        let setup = |_: &str| Setup { settings: settings.clone(), ..Setup::default() };
        Net::build(drawing, setup, Some(channel), seed)
    }

    pub fn mixed(drawing: &str, setup: impl Fn(&str) -> Setup) -> Net {
        Net::build(drawing, setup, None, 1)
    }

    fn build(
        drawing: &str,
        setup: impl Fn(&str) -> Setup,
        channel: Option<Parameters>,
        seed: u64,
    ) -> Net {
        let mut names: Vec<String> = Vec::new();
        for name in drawing.split([' ', '-', '>']) {
            if !names.iter().any(|known| known == name) {
                names.push(name.into());
            }
        }
        let mut sim = Sim::new(names.iter().map(|name| setup(name)).collect(), seed);
        channel.inspect(|&parameters| sim.use_channel(parameters));
        let mut net = Net { sim, names, flows: vec![], fates: vec![], order: vec![], said: vec![] };
        net.link(drawing, Impairment::default());
        net
    }

    #[track_caller]
    pub fn id(&self, name: &str) -> NodeId {
        NodeId::from_index(self.names.iter().position(|known| known == name).expect(name))
    }

    pub fn address(&self, name: &str) -> Ipv4Addr {
        self.id(name).address()
    }

    pub fn name(&self, address: Ipv4Addr) -> String {
        self.names[NodeId::from_address(address).unwrap().index()].clone()
    }

    /// Makes or changes the links of a drawing.
    pub fn link(&mut self, drawing: &str, impairment: Impairment) {
        self.set_links(drawing, Some(impairment));
    }

    /// Silences the links of a drawing.
    pub fn cut(&mut self, drawing: &str) {
        self.set_links(drawing, None);
    }

    fn set_links(&mut self, drawing: &str, state: Option<Impairment>) {
        for chain in drawing.split(' ') {
            let nodes: Vec<_> = chain.split(['-', '>']).map(|name| self.id(name)).collect();
            for (ends, arrow) in nodes.windows(2).zip(chain.matches(['-', '>'])) {
                let link = Link { from: ends[0], to: ends[1] };
                self.sim.set_link((link, state));
                if arrow == "-" {
                    self.sim.set_link((link.reversed(), state));
                }
            }
        }
    }

    pub fn battery(&mut self, names: &str, percent: f64) {
        for name in names.split(' ') {
            self.sim.set_battery(self.id(name), Percent::clamped(percent));
        }
    }

    /// Tells a node that it is at (x, y) with a range of 250 m, and moves along x.
    pub fn place(&mut self, name: &str, [x, y]: [f64; 2], speed: f64) {
        let motion =
            Motion { position: [x, y, 0.0], velocity: [speed, 0.0, 0.0], range: Some(250.0) };
        self.sim.set_motion(self.id(name), motion);
    }

    pub fn now(&self) -> f64 {
        self.sim.now().as_secs_f64()
    }

    /// Sends a packet and gives its number, without letting time pass.
    pub fn post(&mut self, from: &str, to: &str) -> usize {
        self.post_to(self.id(from), self.address(to), 512)
    }

    pub fn post_to(&mut self, from: NodeId, to: Ipv4Addr, size: usize) -> usize {
        let number = self.fates.len();
        self.fates.push(Fate { sent: self.now(), ..Fate::default() });
        self.sim.send(from, packet(from.address(), to, number, size));
        number
    }

    /// Sends a packet and waits to see what becomes of it.
    pub fn send(&mut self, from: &str, to: &str) -> Fate {
        let number = self.post(from, to);
        self.await_fate(number)
    }

    pub fn await_fate(&mut self, number: usize) -> Fate {
        let end = self.now() + PATIENCE;
        while self.fates[number].arrivals.is_empty()
            && !self.fates[number].rejected
            && self.now() < end
        {
            self.run(0.01);
        }
        self.fates[number].clone()
    }

    /// Starts a flow of 512-byte packets.
    pub fn stream(&mut self, from: &str, to: &str, per_second: u32) {
        self.stream_of(from, to, per_second, 512);
    }

    pub fn stream_of(&mut self, from: &str, to: &str, per_second: u32, size: usize) {
        let (from, to, interval) =
            (self.id(from), self.address(to), Duration::from_secs(1) / per_second);
        self.flows.push(Flow { from, to, size, interval, next: self.sim.now() });
    }

    pub fn run(&mut self, seconds: f64) {
        let end = self.sim.now() + Duration::from_secs_f64(seconds);
        while let Some(flow) =
            self.flows.iter_mut().filter(|flow| flow.next < end).min_by_key(|flow| flow.next)
        {
            let (at, from, to, size) = (flow.next, flow.from, flow.to, flow.size);
            flow.next = at + flow.interval;
            self.observe(at);
            self.post_to(from, to, size);
        }
        self.observe(end);
    }

    fn observe(&mut self, until: Time) {
        while let Some(observation) = self.sim.next(until) {
            let at = self.now();
            match observation {
                Observation::Delivered(_, packet) => {
                    self.fates[number_of(&packet)].arrivals.push(at);
                    self.order.push(number_of(&packet));
                }
                Observation::Unreachable(_, packet) => {
                    self.fates[number_of(&packet)].rejected = true
                }
                Observation::Frame(frame) => {
                    if let Payload::Control(control) = &*frame.payload {
                        let (ttl, message) = (control.ttl, control.message.clone());
                        self.said.push(Said { at, from: frame.from, to: frame.to, ttl, message });
                    }
                }
                _ => {}
            }
        }
    }

    /// Ends the flows, waits for stragglers, and counts.
    pub fn finish(&mut self) -> Tally {
        self.flows.clear();
        self.run(5.0);
        let mut firsts: Vec<_> =
            self.fates.iter().filter_map(|fate| fate.arrivals.first()).collect();
        firsts.sort_by(|a, b| a.total_cmp(b));
        Tally {
            lost: self.fates.len() - firsts.len(),
            duplicates: self.order.len() - firsts.len(),
            longest_gap: firsts.windows(2).map(|pair| pair[1] - pair[0]).fold(0.0, f64::max),
        }
    }

    pub fn router(&self, name: &str) -> &Router {
        self.sim.router(self.id(name)).unwrap()
    }

    pub fn stats(&self, name: &str) -> Stats {
        self.router(name).stats()
    }

    pub fn paths(&self, from: &str, to: &str) -> &[Path] {
        self.router(from).paths(self.address(to))
    }

    /// The way that a packet would take now, such as `"a-b-d"`. It ends where a route is missing.
    pub fn way(&self, from: &str, to: &str) -> String {
        let next = |node: &String| Some(self.name(self.paths(node, to).first()?.next_hop.address));
        std::iter::successors(Some(from.to_owned()), next).take(20).collect::<Vec<_>>().join("-")
    }

    pub fn said(&self, kind: Kind) -> impl Iterator<Item = &Said> {
        self.said.iter().filter(move |said| said.message.kind(said.to.is_none()) == kind)
    }

    pub fn said_by(&self, name: &str, kind: Kind) -> Vec<&Said> {
        self.said(kind).filter(|said| said.from == self.id(name)).collect()
    }

    /// The RERRs that name `destination`: who sent each, and whether it has the N flag.
    pub fn errors_about(&self, destination: &str) -> Vec<(String, bool)> {
        let is_named = |lost: &Unreachable| lost.destination == self.address(destination);
        let about = self.said.iter().filter_map(|said| match &said.message.body {
            Body::Rerr(rerr) if rerr.unreachable.iter().any(is_named) => {
                Some((self.name(said.from.address()), rerr.no_delete))
            }
            _ => None,
        });
        about.collect()
    }

    /// The RREQs on the air so far, relayed copies included.
    pub fn requests(&self) -> usize {
        self.said(Kind::Rreq).count()
    }
}
