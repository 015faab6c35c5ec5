//! No loops: random networks under every kind of abuse, checked after every event. No table may
//! hold a cycle, and no packet may circle until its TTL runs out, as a handed-back one could.
//!
//! `LOOP_EVENTS=10000000` asks for a long run, and `LOOP_SEED=n` starts at the network that failed.
//! `tests/weaken.sh` shows that the check fails when the acceptance rule is weakened.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use manetd::energy::Percent;
use manetd::ip::Family;
use manetd::lab::channel::Parameters;
use manetd::lab::link::{Impairment, Link};
use manetd::lab::node::{NodeId, name_of};
use manetd::lab::sim::{Observation, Payload, Setup, Sim};
use manetd::motion::Motion;
use manetd::router::{Memory, Protocol, Settings};
use manetd::time::Time;
use manetd::wire::SeqNo;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use crate::net::{number_of, packet};

/// Enough for each preset, and each kind of mixture, several times over.
const QUICK_EVENTS: u64 = 1_000_000;
const STORM: Duration = Duration::from_secs(40);
/// Longer than a blacklisting, and than the wait after a crash.
const CALM: Duration = Duration::from_secs(50);

struct Trial<A: Family> {
    seed: u64,
    rng: Pcg32,
    sim: Sim<A>,
    nodes: Vec<NodeId>,
    flows: Vec<(NodeId, NodeId)>,
    delivered: BTreeSet<usize>,
    sent: usize,
    events: u64,
    /// Whether the nodes share an 802.11 channel.
    is_shared: bool,
    /// Whether nodes restart with no memory, which the protocol does not allow for.
    forgets: bool,
}

/// Any combination of policies that the router accepts.
fn recombined(rng: &mut Pcg32) -> Settings {
    let choices: [(&str, &[&str]); 9] = [
        ("search", &["ring", "flood", "measured"]),
        ("reply", &["unicast", "flood", "fallback"]),
        ("paths", &["single", "alternates", "link-disjoint", "node-disjoint"]),
        ("metric", &["first", "energy-sill", "fmar", "fusion", "weakest-battery"]),
        ("admission", &["any", "floor", "soft-floor"]),
        ("lifetime", &["fixed", "rated"]),
        ("upkeep", &["none", "spares", "all"]),
        ("sensing", &["hello", "receipts"]),
        ("repair", &["none", "rfc", "qlr", "patch", "flrr", "nearby"]),
    ];
    loop {
        let lines = choices
            .map(|(key, values)| format!("policy.{key} = '{}'\n", values.choose(rng).unwrap()));
        let mut settings: Settings = toml::from_str(&lines.concat()).unwrap();
        settings.protocol = *Protocol::ALL.choose(rng).unwrap();
        if settings.validate().is_ok() {
            return settings;
        }
    }
}

impl<A: Family> Trial<A> {
    /// Seeds take turns: each preset alone, then presets mixed, then policies mixed. Half of the
    /// networks share an 802.11 channel.
    fn new(seed: u64) -> Trial<A> {
        let mut rng = Pcg32::seed_from_u64(seed);
        let nodes: Vec<_> = NodeId::all(rng.random_range(4..=10)).collect();
        let kind = seed as usize % (Protocol::ALL.len() + 3);
        let mut settings = || match kind.checked_sub(Protocol::ALL.len()) {
            None => Protocol::ALL[kind].into(),
            Some(0) => (*Protocol::ALL.choose(&mut rng).unwrap()).into(),
            Some(_) => recombined(&mut rng),
        };
        let mut sim = Sim::build(
            nodes.iter().map(|_| Setup { settings: settings(), ..Setup::default() }).collect(),
            true,
            seed,
        );
        sim.set_duplication(0.05);
        let is_shared = rng.random_bool(0.5);
        if is_shared {
            let rate = ["2Mbit/s", "24Mbit/s"].choose(&mut rng).unwrap();
            let mut channel = Parameters::new(rate.parse().unwrap());
            channel.link_reports = rng.random_bool(0.3);
            sim.use_channel(channel);
        }
        for &node in &nodes {
            let wrap = *[0, i32::MAX as u32, u32::MAX].choose(&mut rng).unwrap();
            sim.stop(node);
            sim.memory_mut(node).seq = SeqNo(wrap.wrapping_sub(rng.random_range(0..6)));
            sim.restart(node);
        }
        let mut trial = Trial {
            seed,
            rng,
            sim,
            nodes,
            flows: vec![],
            delivered: BTreeSet::new(),
            sent: 0,
            events: 0,
            is_shared,
            forgets: false,
        };
        (0..trial.nodes.len() * 3).for_each(|_| trial.change_link());
        trial.flows = (0..5).map(|_| trial.pair()).collect();
        trial
    }

    fn pair(&mut self) -> (NodeId, NodeId) {
        let [a, b] = self.nodes.sample_array(&mut self.rng).unwrap();
        (a, b)
    }

    fn change_link(&mut self) {
        let (from, to) = self.pair();
        let delay = Duration::from_millis(*[0, 0, 2, 20, 80].choose(&mut self.rng).unwrap());
        let loss = *[0.0, 0.0, 0.1, 0.4].choose(&mut self.rng).unwrap();
        let impairment = Impairment { delay, jitter: delay, loss, ..Impairment::default() };
        let state =
            self.rng.random_bool((3.2 / self.nodes.len() as f64).min(0.7)).then_some(impairment);
        self.sim.set_link((Link { from, to }, state));
        if self.rng.random_bool(0.9) {
            self.sim.set_link((Link { from: to, to: from }, state));
        }
    }

    fn send(&mut self, (from, to): (NodeId, NodeId)) -> usize {
        self.sent += 1;
        self.sim.send(from, packet(from.ip(), to.ip(), self.sent, 8));
        self.sent
    }

    fn storm(&mut self) {
        while self.sim.now() < Time::ZERO + STORM {
            let (node, flow) = (self.pair().0, self.rng.random_range(0..self.flows.len()));
            match self.rng.random_range(0..1000) {
                0..8 if self.forgets => {
                    *self.sim.memory_mut(node) = <Memory<A> as Default>::default();
                    self.sim.restart(node);
                }
                0..2 => self.sim.restart(node),
                2..8 => {
                    self.sim.stop(node);
                    self.sim.restart(node);
                }
                8..20 => {
                    self.sim.set_battery(node, Percent::clamped(self.rng.random_range(1.0..100.0)))
                }
                20..40 => {
                    let [position, velocity] =
                        [200.0, 40.0].map(|most| [self.rng.random_range(0.0..most), 0.0, 0.0]);
                    self.sim.set_motion(node, Motion { position, velocity, range: Some(250.0) });
                }
                40..60 => self.flows[flow] = self.pair(),
                60..260 => self.change_link(),
                _ => _ = self.send(self.flows[flow]),
            }
            self.check(node);
            let pause = Duration::from_millis(self.rng.random_range(0..60));
            self.run(pause);
        }
    }

    /// Makes the links that are two-way perfect and the rest silent. Then all who can must talk.
    fn calm(&mut self) {
        let nodes = self.nodes.clone();
        let pairs =
            || nodes.iter().flat_map(|&from| nodes.iter().map(move |&to| Link { from, to }));
        let good: Vec<_> = pairs()
            .filter(|&link| self.sim.has_link(link) && self.sim.has_link(link.reversed()))
            .collect();
        pairs().for_each(|link| {
            self.sim.set_link((link, good.contains(&link).then(Impairment::default)))
        });
        nodes.iter().for_each(|&node| self.sim.set_battery(node, Percent::FULL));
        self.run(CALM);

        for &from in &nodes {
            let mut reached = BTreeSet::from([from]);
            while let Some(link) =
                good.iter().find(|link| reached.contains(&link.from) && !reached.contains(&link.to))
            {
                reached.insert(link.to);
            }
            for to in reached.into_iter().filter(|&to| to != from) {
                // A packet may meet a route as it expires, so a pair gets a few. On 802.11 several
                // floods in a row may collide, so there it gets the time for a second discovery.
                let arrives = (0..if self.is_shared { 9 } else { 4 }).any(|attempt| {
                    let number = self.send((from, to));
                    self.run(Duration::from_millis(100 << (2 * attempt.min(3))));
                    self.delivered.contains(&number)
                });
                assert!(
                    arrives,
                    "seed {}: {from} does not reach {to} on a still network",
                    self.seed
                );
            }
        }
    }

    fn run(&mut self, time: Duration) {
        let until = self.sim.now() + time;
        while let Some(node) = self.sim.step(until) {
            self.check(node);
        }
        while let Some(observation) = self.sim.observation() {
            match observation {
                Observation::Delivered(_, packet) => _ = self.delivered.insert(number_of(&packet)),
                Observation::Frame(frame) => self.check_ttl(&frame.payload),
                _ => {}
            }
        }
    }

    fn check_ttl(&self, payload: &Payload<A>) {
        let Payload::Data(packet) = payload else { return };
        let ttl = packet.header().ttl;
        let (seed, now, to) = (self.seed, self.sim.now().as_secs_f64(), packet.destination());
        assert!(ttl > 1, "seed {seed}: a packet went in a loop to {to} at {now}");
    }

    /// A new cycle must pass through the node that has just changed.
    fn check(&mut self, changed: NodeId) {
        self.events += 1;
        for &destination in &self.nodes {
            let (mut seen, mut open) = (0_u32, vec![changed]);
            while let Some(node) = open.pop() {
                let paths =
                    self.sim.router(node).map_or(&[][..], |router| router.paths(destination.ip()));
                for next in paths
                    .iter()
                    .filter_map(|path| NodeId::from_address(name_of(path.next_hop.address)))
                {
                    let (seed, now) = (self.seed, self.sim.now().as_secs_f64());
                    assert!(
                        next != changed,
                        "seed {seed}: loop to {destination} through {changed} and {node} at {now}"
                    );
                    if seen & 1 << next.index() == 0 {
                        seen |= 1 << next.index();
                        open.push(next);
                    }
                }
            }
        }
    }
}

#[test]
fn no_path_ever_loops_and_a_still_network_delivers() {
    check_networks::<Ipv4Addr>();
}

#[test]
fn the_same_holds_over_ipv6() {
    check_networks::<Ipv6Addr>();
}

fn check_networks<A: Family>() {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().expect(name));
    let first = number("LOOP_SEED").unwrap_or(0);
    let wanted = number("LOOP_EVENTS").unwrap_or(QUICK_EVENTS);
    let (mut events, mut networks) = (0, 0);
    while events < wanted {
        let mut trial = Trial::<A>::new(first + networks);
        trial.storm();
        trial.calm();
        events += trial.events;
        networks += 1;
    }
    println!("{events} events in {networks} networks, with no loop");
}

#[test]
#[should_panic(expected = "loop to")]
fn the_check_catches_nodes_that_forget_their_tables_and_do_not_wait() {
    forget::<Ipv4Addr>();
}

#[test]
#[should_panic(expected = "loop to")]
fn it_catches_them_over_ipv6_too() {
    forget::<Ipv6Addr>();
}

fn forget<A: Family>() {
    for seed in 0..500 {
        Trial { forgets: true, ..Trial::<A>::new(seed) }.storm();
    }
}
