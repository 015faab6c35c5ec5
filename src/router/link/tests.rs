//! Stories about the link from node 1 to node 2.

use std::time::Duration;

use super::ack_policy::AckPolicy;
use super::state::{LinkEvent, Links};
use crate::router::context::{Context, Received, ReliableReply, Timer};
use crate::router::model::{Action, Packet, Recipient, digest};
use crate::router::settings::Protocol;
use crate::router::table::Table;
use crate::router::testing::*;
use crate::wire::{Body, Extension, Flags, Kind, Message, Rrep};
use std::net::Ipv4Addr;

struct Node {
    links: Links<Ipv4Addr>,
    table: Table<Ipv4Addr>,
    cx: Context<Ipv4Addr>,
}

impl Node {
    fn new(number: u8, protocol: Protocol) -> Node {
        let cx = context(number, protocol);
        Node { links: Links::new(&cx), table: empty_table(&cx), cx }
    }

    /// Hears a message, and does the link mechanism's part in handling it.
    fn hear(&mut self, from: u8, message: &Message) -> Option<LinkEvent<Ipv4Addr>> {
        let Node { links, cx, .. } = self;
        let heard = links.on_message(received(from, &message.extensions), &message.body, cx)?;
        if message.body == Body::RrepAck {
            let probe = links.on_rrep_ack(heard, cx);
            let event = links.process_ack(heard, probe, cx);
            links.schedule(heard.from, cx);
            return event;
        }
        if matches!(message.body, Body::Rrep(Rrep { ack_required: true, .. })) {
            links.acknowledge(heard, cx);
        }
        None
    }

    /// Runs the next timer, if it is a link's.
    fn step(&mut self) -> Option<LinkEvent<Ipv4Addr>> {
        let Timer::Link(neighbor) = next_timer(&mut self.cx) else { return None };
        self.links.on_timeout(neighbor, &self.table, &mut self.cx)
    }

    /// Waits for the next message that this node sends.
    fn next_message(&mut self) -> Message {
        loop {
            match sent(&mut self.cx).pop() {
                Some((.., message)) => return message,
                None => assert!(self.step().is_none()),
            }
        }
    }

    /// Waits until the link breaks. Returns the times at which messages were sent until then.
    fn run_until_broken(&mut self) -> Vec<u128> {
        let mut times = Vec::new();
        loop {
            times.extend(sent(&mut self.cx).iter().map(|_| now_ms(&self.cx)));
            if let Some(event) = self.step() {
                if let LinkEvent::Stalled { neighbor, .. } | LinkEvent::Unresponsive(neighbor) =
                    event
                {
                    self.links.probe_if_needed(neighbor, &self.table, &mut self.cx);
                    continue;
                }
                assert!(matches!(event, LinkEvent::Broken(to) if to == neighbor(2)), "{event:?}");
                return times;
            }
        }
    }
}

/// A node that has heard node 2 at the time zero.
fn beside_a_neighbour(protocol: Protocol) -> Node {
    let mut me = Node::new(ME, protocol);
    me.hear(2, &Body::Rreq(rreq(2, 9)).into());
    me
}

fn data(number: u8) -> Packet {
    packet(node(ME), node(9), number)
}

#[test]
fn an_unacknowledged_reply_is_retransmitted_and_then_its_recipient_is_blacklisted() {
    let mut me = beside_a_neighbour(Protocol::Aodv);
    me.links.send_reply(ReliableReply::new(neighbor(2), rrep(9, 10, 1), Vec::new()), &mut me.cx);
    assert_eq!((me.run_until_broken(), now_ms(&me.cx)), (vec![0, 50, 150, 350, 750], 1550));
    assert!(me.links.ignores_floods_from(neighbor(2), &mut me.cx));

    me.hear(2, &Body::RrepAck.into());
    assert!(!me.links.ignores_floods_from(neighbor(2), &mut me.cx));
}

#[test]
fn a_next_hop_whose_hellos_stop_is_probed_and_is_given_up_after_two_intervals() {
    let mut me = beside_a_neighbour(Protocol::Aodv);
    let Node { links, table, cx } = &mut me;
    links.on_hello(received(2, &[]), &rrep(2, 1, 0), None, table, cx);
    learn(table, received(2, &[]), rrep(9, 10, 1), cx);
    assert_eq!((me.run_until_broken(), now_ms(&me.cx)), (vec![1500, 1625, 1750, 1875], 2000));
    assert_eq!(me.cx.stats.blacklistings, 0);
}

#[test]
fn only_a_node_that_acknowledges_data_echoes_the_token() {
    let probe = Body::Rrep(Rrep { ack_required: true, ..rrep(2, 1, 0) });
    let probe = Message::from(probe).with([Extension::Token(7)]);
    for (protocol, echo) in [(Protocol::Aodv, None), (Protocol::Fusion, Some(Extension::Token(7)))]
    {
        let mut me = Node::new(ME, protocol);
        me.hear(2, &probe);
        let ack = Message::from(Body::RrepAck).with(echo);
        assert_eq!(sent(&mut me.cx), [(Recipient::Neighbor(neighbor(2)), 1, ack)]);
    }
}

#[test]
fn the_packet_that_a_probes_answer_leaves_out_is_retransmitted_and_then_acknowledged() {
    let (mut me, mut peer) = (beside_a_neighbour(Protocol::Fusion), Node::new(2, Protocol::Fusion));
    for number in [1, 2] {
        me.links.on_data_sent(neighbor(2), data(number), &mut me.cx);
    }
    peer.links.on_data_arrived(neighbor(ME), data(1).bytes(), &mut peer.cx);
    // The first probe only shows the peer that this node wants acknowledgements.
    peer.hear(ME, &me.next_message());
    assert!(me.hear(2, &peer.next_message()).is_none());
    peer.hear(ME, &me.next_message());
    let Some(LinkEvent::Lost(to, lost)) = me.hear(2, &peer.next_message()) else { panic!() };
    let [lost] = lost.try_into().unwrap();
    me.links.retransmit(to, lost, &mut me.cx);
    assert_eq!(actions(&mut me.cx), [Action::Forward { packet: data(2), next_hop: neighbor(2) }]);
    assert_eq!(me.links.queued_bytes(), data(2).bytes().len());

    peer.links.on_data_arrived(neighbor(ME), data(2).bytes(), &mut peer.cx);
    assert_eq!(next_timer(&mut peer.cx), Timer::Ack(neighbor(ME)));
    peer.links.send_ack_if_due(neighbor(ME), &mut peer.cx);
    let ack = peer.next_message();
    assert_eq!(ack.kind(false), Kind::Receipt);
    me.hear(2, &ack);
    assert_eq!(me.links.queued_bytes(), 0);
}

#[test]
fn a_link_that_answers_no_probe_breaks_and_gives_its_packets_back_in_order() {
    let mut me = beside_a_neighbour(Protocol::Fusion);
    for number in [1, 2] {
        me.links.on_data_sent(neighbor(2), data(number), &mut me.cx);
    }
    let probes = me.run_until_broken();
    // Nothing is known of the medium, so the verdict allows for a busy radio.
    assert_eq!((probes[0], now_ms(&me.cx), me.cx.stats.link_stalls), (0, 2000, 1));
    assert!(probes.len() < 12, "{probes:?}");
    let unacknowledged = me.links.take_unacknowledged(neighbor(2));
    assert_eq!(Vec::from_iter(unacknowledged.into_iter().map(|it| it.packet)), [data(1), data(2)]);
}

#[test]
fn a_link_layer_report_breaks_a_known_link_once_until_the_neighbour_is_heard_again() {
    let mut me = beside_a_neighbour(Protocol::Aodv);
    let breaks =
        |me: &mut Node, to| me.links.on_link_layer_failure(neighbor(to), &mut me.cx).is_some();
    assert_eq!([3, 2, 2].map(|to| breaks(&mut me, to)), [false, true, false]);
    me.hear(2, &Body::Rreq(rreq(2, 9)).into());
    assert!(breaks(&mut me, 2));
    let stats = &me.cx.stats;
    assert_eq!((stats.link_failure_reports, stats.link_breaks, stats.blacklistings), (4, 2, 0));
}

#[test]
fn one_neighbour_gets_half_of_the_limit_on_floods() {
    let Node { mut links, mut cx, .. } = beside_a_neighbour(Protocol::Aodv);
    let admitted = (0..200).filter(|_| links.admit_flood(neighbor(2), node(9), &mut cx)).count();
    assert_eq!((admitted, cx.stats.floods_refused), (125, 75));
}

/// The acknowledgements that twelve packets draw, one in 30 ms, after a probe with these extensions.
fn acks_after_probe_with(extensions: Vec<Extension>) -> usize {
    let mut me = Node::new(ME, Protocol::Fusion);
    let probe = Body::Rrep(Rrep { ack_required: true, ..rrep(2, 1, 0) });
    me.hear(2, &Message { body: probe, extensions });
    sent(&mut me.cx);
    for number in 0..12 {
        me.cx.now = me.cx.now + Duration::from_millis(30);
        me.links.on_data_arrived(neighbor(2), data(number).bytes(), &mut me.cx);
    }
    sent(&mut me.cx).len()
}

#[test]
fn only_a_neighbour_that_states_a_policy_gets_fewer_acknowledgements() {
    let (token, stating) = (Extension::Token(1), |it: AckPolicy| it.extension(Duration::ZERO));
    assert_eq!(acks_after_probe_with(vec![token.clone()]), 12);
    assert_eq!(acks_after_probe_with(vec![token.clone(), stating(AckPolicy::EAGER)]), 1);
    assert_eq!(acks_after_probe_with(vec![token, stating(AckPolicy::SPARING)]), 0);
}

#[test]
fn a_node_drops_its_copy_of_a_packet_that_came_from_a_neighbour_who_has_salvaged_it() {
    let mut me = beside_a_neighbour(Protocol::Fusion);
    for (number, from) in [(1, 2), (2, 4)] {
        me.links.on_data_arrived(neighbor(from), data(number).bytes(), &mut me.cx);
        me.links.on_data_sent(neighbor(3), data(number), &mut me.cx);
    }
    let digests = [Extension::Digests([1, 2].map(|it| digest(data(it).bytes()).unwrap()).into())];
    me.links.take_salvaged(Received { flags: Flags::SALVAGED, ..received(2, &digests) });
    let kept = me.links.take_unacknowledged(neighbor(3));
    assert_eq!(Vec::from_iter(kept.into_iter().map(|it| it.packet)), [data(2)]);
}
