//! Stories about a source, node 1, and a receiver, node 4, with relays between them.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::inputs::Novelty;
use super::message::{GroupMessage, group_of};
use super::state::Groups;
use crate::router::context::{Context, ReliableReply, Timer};
use crate::router::model::{Action, Recipient};
use crate::router::settings::{Multicast, Protocol, Settings};
use crate::router::testing::*;
use crate::wire::Message;

const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 1);
const ANY_LINK: Neighbors = Neighbors(&[1, 2, 3, 4]);
const DIAMOND: &[[u8; 2]] = &[[1, 2], [1, 3], [2, 4], [3, 4]];

struct Node {
    groups: Groups<Ipv4Addr>,
    cx: Context<Ipv4Addr>,
}

impl Node {
    fn send(&mut self, replies: impl IntoIterator<Item = ReliableReply<Ipv4Addr>>) {
        replies.into_iter().for_each(|reply| self.cx.unicast(reply.to, reply.message));
    }

    fn hear(&mut self, from: u8, Message { body, extensions }: &Message) {
        let (from, group) = (received(from, extensions), group_of(body, &self.cx).unwrap());
        if let Some(message) = GroupMessage::parse(from, group, body, &self.cx)
            && !matches!(self.groups.novelty(message, &self.cx), Novelty::Stale)
        {
            let onward = self.groups.on_message(from, message, &ANY_LINK, &mut self.cx);
            self.send(onward);
        }
    }

    fn run_timers(&mut self) {
        while let Some(timer) = self.cx.timers.pop_due(self.cx.now) {
            match timer {
                Timer::Stream(id) => {
                    let offers = self.groups.on_round_timeout(id, &ANY_LINK, &mut self.cx);
                    self.send(offers);
                    self.groups.on_timeout(id, &ANY_LINK, &mut self.cx);
                }
                Timer::JoinRequests => self.groups.on_join_timeout(&mut self.cx),
                Timer::Broadcasts => self.cx.on_broadcast_timeout(),
                other => panic!("multicast has set the timer {other:?}"),
            }
        }
    }
}

/// Four multicast mechanisms. A frame takes at most a millisecond over a link.
struct Mesh {
    nodes: BTreeMap<u8, Node>,
    links: Vec<[u8; 2]>,
    /// The payloads that the receiver's host has been given.
    delivered: Vec<u8>,
}

impl Mesh {
    fn new(settings: impl Into<Settings>) -> Mesh {
        let settings = settings.into();
        let start = |number| {
            let groups = Groups::new(&settings, 1);
            (number, Node { groups, cx: context(number, settings.clone()) })
        };
        let nodes = (1..=4).map(start).collect();
        let mut mesh = Mesh { nodes, links: DIAMOND.to_vec(), delivered: Vec::new() };
        mesh.set_membership(&[GROUP]);
        mesh
    }

    fn node(&mut self, number: u8) -> &mut Node {
        self.nodes.get_mut(&number).unwrap()
    }

    fn set_membership(&mut self, groups: &[Ipv4Addr]) {
        let receiver = self.node(4);
        let groups = groups.iter().copied().collect();
        let leaves = receiver.groups.set_members(groups, &ANY_LINK, &mut receiver.cx);
        receiver.send(leaves);
        self.run(100);
    }

    /// Sends packets 20 ms apart, and lets another 200 ms pass.
    fn send(&mut self, numbers: std::ops::Range<u8>) {
        for number in numbers {
            let Node { groups, cx } = self.node(1);
            groups.on_own_packet(packet(node(1), GROUP, number), cx);
            self.run(20);
        }
        self.run(200);
    }

    fn run(&mut self, millis: u32) {
        for _ in 0..millis {
            self.nodes.values_mut().for_each(|it| advance(&mut it.cx, 1));
            for from in 1..=4 {
                self.node(from).run_timers();
                for action in actions(&mut self.node(from).cx) {
                    self.carry_out(from, action);
                }
            }
        }
    }

    fn carry_out(&mut self, from: u8, action: Action) {
        if let Action::Deliver { packet } = &action {
            assert_eq!(from, 4);
            self.delivered.extend(packet.bytes().last());
        }
        let ends = self.links.iter().filter(|link| link.contains(&from)).flatten();
        for number in Vec::from_iter(ends.copied().filter(|&end| end != from)) {
            let hearer = self.node(number);
            match &action {
                Action::Send { to, message, .. }
                    if [Recipient::All, Recipient::Neighbor(neighbor(number))].contains(to) =>
                {
                    hearer.hear(from, message);
                }
                Action::Multicast { packet } => {
                    hearer.groups.on_packet(packet.clone(), &mut hearer.cx);
                }
                _ => {}
            }
        }
    }

    /// The relay of each route that the source has chosen, the primary route first.
    fn chosen_relays(&self) -> Vec<u8> {
        let Node { groups, cx } = &self.nodes[&1];
        let routes = &groups.views(cx.now, cx)[0].sources[0].routes;
        routes.iter().map(|route| route.nodes[1].octets()[3]).collect()
    }

    fn relayed_by(&self, relay: u8) -> u64 {
        self.nodes[&relay].cx.stats.group_packets_relayed
    }
}

#[test]
fn the_first_packets_wait_for_two_routes_and_then_take_only_the_primary_one() {
    let mut mesh = Mesh::new(Protocol::Fmar);
    mesh.send(0..10);
    assert_eq!(mesh.delivered, Vec::from_iter(0..10));
    let [primary, backup] = mesh.chosen_relays().try_into().unwrap();
    assert_eq!([primary, backup].map(|relay| mesh.relayed_by(relay)), [10, 0]);
}

#[test]
fn the_backup_route_takes_over_and_the_packets_lost_meanwhile_are_retransmitted() {
    let mut mesh = Mesh::new(Protocol::Fusion);
    mesh.send(0..10);
    let [primary, backup] = mesh.chosen_relays().try_into().unwrap();
    mesh.links.retain(|link| *link != [primary, 4]);
    mesh.send(10..90);
    assert_eq!(mesh.chosen_relays(), [backup]);
    mesh.delivered.sort_unstable();
    assert_eq!(mesh.delivered, Vec::from_iter(0..90));
    assert_eq!(mesh.node(1).cx.stats.group_breaks, 1);
}

#[test]
fn the_source_stops_transmitting_when_its_last_receiver_leaves() {
    let mut mesh = Mesh::new(Protocol::Fmar);
    mesh.send(0..10);
    mesh.set_membership(&[]);
    mesh.send(10..15);
    let stats = &mesh.nodes[&1].cx.stats;
    assert_eq!((stats.group_packets_sent, stats.group_packets_dropped), (10, 5));
}

#[test]
fn under_flooding_each_relay_sends_each_packet_once_and_no_control_message_is_sent() {
    let mut settings = Settings::from(Protocol::Aodv);
    settings.policy.multicast = Some(Multicast::Flood);
    let mut mesh = Mesh::new(settings);
    mesh.send(0..5);
    assert_eq!(mesh.delivered, [0, 1, 2, 3, 4]);
    assert_eq!([2, 3, 4].map(|relay| mesh.relayed_by(relay)), [5, 5, 5]);
    assert!(mesh.nodes.values().all(|it| it.cx.outbox.sent().is_empty()));
}
