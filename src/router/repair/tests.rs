//! Stories about a relay that carries node 5's packets from node 3 to node 9, through node 2.

use super::hand_back::Rescue;
use super::request::RepairEvent;
use super::state::LocalRepair;
use crate::router::context::{Context, Timer};
use crate::router::model::Recipient;
use crate::router::settings::Protocol;
use crate::router::table::{Offer, Table};
use crate::router::testing::*;
use crate::wire::{Body, Extension, Flags, HopCount, Kind, Rank, RepairRequest, Rreq, SeqNo, find};
use std::net::Ipv4Addr;

const LINKS: Neighbors = Neighbors(&[2, 3, 4, 6]);

struct Relay {
    repair: LocalRepair<Ipv4Addr>,
    table: Table<Ipv4Addr>,
    cx: Context<Ipv4Addr>,
}

impl Relay {
    /// A relay that is `hops` from node 9, and has advertised that with the sequence number 10.
    fn new(protocol: Protocol, hops: u8) -> Relay {
        let mut cx = context(ME, protocol);
        let mut table = empty_table(&cx);
        learn(&mut table, received(2, &[]), rrep(9, 10, hops - 1), &mut cx);
        table.advertise(host(9), None, &cx).unwrap();
        table.on_transit((node(5), node(9)), Some(neighbor(3)), false, &cx);
        Relay { repair: LocalRepair::new(&cx, 1), table, cx }
    }

    fn lose_next_hop(&mut self) -> Option<RepairEvent> {
        let lost = self.table.remove_path(host(9), neighbor(2), &mut self.cx).unwrap();
        self.repair.on_route_lost(host(9), &lost, &self.table, &LINKS, &mut self.cx)
    }

    fn hear_repair_reply(&mut self, from: u8, hops: u8) {
        let Relay { repair, table, cx } = self;
        let (from, reply) = (received(from, &[]), rrep(9, 10, hops));
        let offer = Offer::in_reply(from, &reply, cx).unwrap();
        assert_eq!(repair.on_reply(from, &reply, offer, table, &LINKS, cx), None);
    }

    /// Waits until the repair has ended.
    fn finish(&mut self) -> Option<RepairEvent> {
        assert_eq!(next_timer(&mut self.cx), Timer::Repair(host(9)));
        self.repair.on_timeout(host(9), &mut self.table, &mut self.cx)
    }
}

#[test]
fn the_rfcs_repair_asks_for_a_discovery_only_up_to_max_repair_ttl() {
    let discover = RepairEvent::Discover { lost: HopCount(10), ttl: 12 };
    assert_eq!(Relay::new(Protocol::Aodv, 10).lose_next_hop(), Some(discover));
    assert_eq!(Relay::new(Protocol::Aodv, 11).lose_next_hop(), Some(RepairEvent::Failed));
}

#[test]
fn a_route_that_has_carried_nothing_lately_is_not_repaired() {
    let mut me = Relay::new(Protocol::Flrr, 3);
    advance(&mut me.cx, 3000);
    assert_eq!(me.lose_next_hop(), Some(RepairEvent::Failed));
    assert_eq!(sent(&mut me.cx), []);
}

#[test]
fn a_two_hop_repair_takes_the_shortest_safe_detour_and_keeps_the_sequence_number() {
    let mut me = Relay::new(Protocol::Flrr, 3);
    assert_eq!(me.lose_next_hop(), None);
    let (to, ttl, request) = sent_one(&mut me.cx);
    assert_eq!((to, ttl), (Recipient::All, 2));
    assert_eq!(find!(request.extensions, Help).unwrap().targets, [node(2)]);

    // Node 3 is no nearer than this node, so its path could lead back here.
    for (from, hops) in [(3, 3), (4, 2), (6, 1)] {
        me.hear_repair_reply(from, hops);
    }
    assert_eq!((me.finish(), now_ms(&me.cx)), (None, 30));
    let detours = me.repair.detours(me.cx.now, host(9));
    let detours = Vec::from_iter(detours.iter().map(|it| (it.helper, it.taken)));
    assert_eq!(detours, [(node(6), true), (node(4), false)]);
    assert_eq!(me.table.next_hop(node(9)), Some(neighbor(6)));
    assert_eq!(me.table.get(node(9)).unwrap().seq(), Some(SeqNo(10)));
}

#[test]
fn a_repair_that_gets_no_reply_fails_after_the_wait_of_its_method() {
    for (protocol, wait) in [(Protocol::Flrr, 320), (Protocol::Fusion, 10)] {
        let mut me = Relay::new(protocol, 3);
        assert_eq!(me.lose_next_hop(), None);
        assert_eq!((me.finish(), now_ms(&me.cx)), (Some(RepairEvent::Failed), wait));
        assert!(!me.repair.is_pending(node(9)));
    }
}

#[test]
fn a_node_answers_a_repair_request_only_if_it_is_nearer_than_the_repairing_node() {
    for (their_hops, answer) in [(3, Some(Rank::from(HopCount(2)))), (2, None)] {
        let Relay { repair, mut table, mut cx } = Relay::new(Protocol::Flrr, 2);
        let rank = HopCount(their_hops).into();
        let request = RepairRequest { rank, flags: Flags::default(), targets: vec![node(ME)] };
        let rreq = Rreq { unknown_seq: false, destination_seq: SeqNo(11), ..rreq(4, 9) };
        let from = received(4, &[]);
        let relay = repair.on_request(from, (&rreq, &request), true, &mut table, &LINKS, &mut cx);
        let offered = sent(&mut cx).pop().and_then(|(.., it)| find!(it.extensions, Offer).copied());
        assert_eq!((offered, relay.is_some()), (answer, answer.is_none()));
    }
}

#[test]
fn packets_go_back_only_once_the_upstream_node_has_answered_a_probe_sent_after_the_error() {
    let Relay { mut repair, mut table, mut cx } = Relay::new(Protocol::Fusion, 3);
    let before = cx.now;
    advance(&mut cx, 100);
    table.invalidate(host(9), &cx);
    let rescue = repair.rescue(host(9), &mut table, &LINKS, &mut cx);
    let Some(Rescue::HandBack(probe)) = rescue else { panic!("{rescue:?}") };
    assert!(matches!(probe.message.body, Body::Rrep(rrep) if rrep.ack_required));
    assert_eq!((probe.to, probe.message.extensions), (neighbor(3), Vec::<Extension>::new()));
    let (to, _, error) = sent_one(&mut cx);
    assert_eq!((to, error.kind(false)), (Recipient::Neighbor(neighbor(3)), Kind::Rerr));

    assert!(repair.on_probe_answered(neighbor(3), before).is_empty());
    assert!(repair.on_probe_answered(neighbor(4), cx.now).is_empty());
    assert_eq!(repair.on_probe_answered(neighbor(3), cx.now), [host(9)]);
}

#[test]
fn a_packet_that_returns_after_a_hand_back_makes_the_relay_discover_a_route_itself() {
    let Relay { mut repair, mut table, mut cx } = Relay::new(Protocol::Fusion, 3);
    table.invalidate(host(9), &cx);
    let way_back = (host(9), neighbor(3));
    let [first, second, third] = [1, 2, 3].map(|number| packet(node(5), node(9), number));
    assert!(repair.may_hand_back(way_back, std::slice::from_ref(&first), &mut table, &cx));
    assert!(repair.may_hand_back(way_back, &[second], &mut table, &cx));
    assert!(!repair.may_hand_back(way_back, &[third, first], &mut table, &cx));
    let rescue = repair.rescue(host(9), &mut table, &LINKS, &mut cx);
    assert!(matches!(rescue, Some(Rescue::Discover)), "{rescue:?}");
}
