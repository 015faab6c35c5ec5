//! Multicast in virtual time. [`Cast`] is a network with one group.

#[path = "../../support/grid.rs"]
mod grid;
mod messages;
mod packets;
mod repair;
mod routes;

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use etherparse::Ipv4Header;
use manetd::lab::node::NodeId;
use manetd::lab::sim::{Observation, Payload};
use manetd::router::{Packet, Protocol, Settings};
use manetd::wire::Kind;

use crate::net::{Net, number_of, packet};
use grid::grid;

const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 2, 3);
const PRESETS: [Protocol; 3] = [Protocol::Fmar, Protocol::FmarEnhanced, Protocol::Fusion];
/// The packets a second of a stream.
const RATE: u32 = 50;

struct Cast {
    net: Net,
    /// The packets sent so far. Each carries its number.
    sent: usize,
    /// What reached each member's programs, and when.
    got: BTreeMap<NodeId, Vec<(f64, Packet)>>,
    /// Each transmission of a packet.
    on_air: Vec<(NodeId, Packet)>,
    said: Vec<Kind>,
}

/// The packet with another header.
fn altered(packet: &Packet, change: impl FnOnce(&mut Ipv4Header)) -> Packet {
    let (mut header, payload) = Ipv4Header::from_slice(packet.bytes()).unwrap();
    change(&mut header);
    header.header_checksum = header.calc_header_checksum();
    Packet::parse([&header.to_bytes(), &payload[..header.payload_len().unwrap().into()]].concat())
        .unwrap()
}

impl Cast {
    fn new(settings: impl Into<Settings>, drawing: &str, members: &str) -> Cast {
        Cast::on(Net::new(settings, drawing), members)
    }

    fn on(net: Net, members: &str) -> Cast {
        let mut cast = Cast { net, sent: 0, got: BTreeMap::new(), on_air: vec![], said: vec![] };
        members.split_whitespace().for_each(|name| cast.join(name));
        cast.run(1.0);
        cast
    }

    fn join(&mut self, name: &str) {
        self.net.sim.set_groups(self.net.id(name), [GROUP]);
    }

    fn leave(&mut self, name: &str) {
        self.net.sim.set_groups(self.net.id(name), []);
    }

    fn post(&mut self, from: &str) {
        self.post_with(from, |_| ());
    }

    fn post_with(&mut self, from: &str, change: impl FnOnce(&mut Ipv4Header)) {
        let packet = packet(self.net.address(from), GROUP, self.sent, 64);
        self.sent += 1;
        self.net.sim.send(self.net.id(from), altered(&packet, change));
    }

    fn stream(&mut self, from: &str, seconds: f64) {
        for _ in 0..(seconds * f64::from(RATE)) as usize {
            self.post(from);
            self.run(1.0 / f64::from(RATE));
        }
    }

    fn run(&mut self, seconds: f64) {
        let until = self.net.sim.now() + Duration::from_secs_f64(seconds);
        while let Some(observation) = self.net.sim.next(until) {
            match observation {
                Observation::Delivered(node, packet) => {
                    self.got.entry(node).or_default().push((self.net.now(), packet));
                }
                Observation::Frame(frame) => match &*frame.payload {
                    Payload::Data(packet) => self.on_air.push((frame.from, packet.clone())),
                    Payload::Control(control) => {
                        self.said.push(control.message.kind(frame.to.is_none()));
                    }
                },
                _ => {}
            }
        }
    }

    fn arrivals(&self, name: &str) -> &[(f64, Packet)] {
        self.got.get(&self.net.id(name)).map_or(&[], Vec::as_slice)
    }

    /// The numbers of the packets that a member got, in order. None may come twice.
    #[track_caller]
    fn numbers(&self, name: &str) -> Vec<usize> {
        let numbers: Vec<_> = self.arrivals(name).iter().map(|it| number_of(&it.1)).collect();
        assert_eq!(BTreeSet::from_iter(&numbers).len(), numbers.len(), "{name} got a copy");
        numbers
    }

    #[track_caller]
    fn lost(&self, name: &str) -> usize {
        self.sent - self.numbers(name).len()
    }

    fn longest_gap(&self, name: &str) -> f64 {
        self.arrivals(name).windows(2).map(|pair| pair[1].0 - pair[0].0).fold(0.0, f64::max)
    }

    /// The primary route and the backup that `source` has chosen, such as `"s-a-r"`.
    fn routes(&self, source: &str, receiver: &str) -> Vec<String> {
        let groups = self.net.router(source).groups(self.net.sim.now());
        let own = groups.iter().flat_map(|group| &group.sources).filter(|source| source.local);
        let routes = own.flat_map(|source| &source.routes);
        let names = |nodes: &[Ipv4Addr]| nodes.iter().map(|&node| self.net.name(node)).collect();
        let routes = routes.map(|route| -> Vec<String> { names(&route.nodes) });
        routes.filter(|names| names.last().unwrap() == receiver).map(|it| it.join("-")).collect()
    }

    /// Who has transmitted the packet with `number`, once for each time, in order of name.
    fn carriers(&self, number: usize) -> String {
        let frames = self.on_air.iter().filter(|(_, packet)| number_of(packet) == number);
        let mut names: Vec<_> = frames.map(|(node, _)| self.net.name(node.address())).collect();
        names.sort();
        names.join(" ")
    }

    fn count(&self, kind: Kind) -> usize {
        self.said.iter().filter(|&&said| said == kind).count()
    }
}
