//! Stories about one node's part in route discoveries.

use super::request::RequestOutcome;
use super::state::Discovery;
use crate::router::context::{Context, Timer};
use crate::router::model::{Action, Neighbor, Recipient};
use crate::router::settings::Protocol;
use crate::router::table::Table;
use crate::router::testing::*;
use crate::wire::{Body, Extension, HopCount, Rrep, Rreq, SeqNo};
use std::net::Ipv4Addr;

struct Node {
    discovery: Discovery<Ipv4Addr>,
    table: Table<Ipv4Addr>,
    cx: Context<Ipv4Addr>,
}

impl Node {
    fn new(protocol: Protocol) -> Node {
        let cx = context(ME, protocol);
        Node { discovery: Discovery::new(&cx, 1), table: empty_table(&cx), cx }
    }

    /// Runs a discovery that nobody answers. Returns the TTL of each request, and the
    /// milliseconds that its reply was waited for. A repeated flood must follow within 20 ms more.
    fn discover_in_vain(&mut self, links: &Neighbors) -> Vec<(u8, u128)> {
        let Node { discovery, table, cx } = self;
        assert!(discovery.start((node(9), None), table, links, cx));
        let mut attempts = Vec::new();
        while discovery.is_pending(node(9)) {
            let (sent_at, (_, ttl, _)) = (now_ms(cx), sent_one(cx));
            assert_eq!(next_timer(cx), Timer::Discovery(node(9)));
            attempts.push((ttl, now_ms(cx) - sent_at));
            let _ = discovery.on_timeout(node(9), table, links, cx);
            if ttl == cx.settings.limits.net_diameter && discovery.is_pending(node(9)) {
                let due_at = now_ms(cx);
                assert_eq!((actions(cx), next_timer(cx)), (vec![], Timer::Discovery(node(9))));
                assert!(now_ms(cx) - due_at <= 20);
                let _ = discovery.on_timeout(node(9), table, links, cx);
            }
        }
        attempts
    }

    /// Hears a request, and returns the replies to it, each with its recipient.
    fn hear(&mut self, from: u8, rreq: Rreq, extensions: &[Extension]) -> Vec<(Neighbor, Body)> {
        let Node { discovery, table, cx } = self;
        let is_first = discovery.is_first_copy(&rreq, cx);
        match discovery.on_request(received(from, extensions), &rreq, is_first, table, cx) {
            RequestOutcome::Answer(replies) => {
                replies.into_iter().map(|reply| (reply.to, reply.message.body)).collect()
            }
            RequestOutcome::Done | RequestOutcome::Repair(_) => Vec::new(),
        }
    }
}

fn with_a_flag(originator: u8, rrep: Rrep) -> Body {
    Body::Rrep(Rrep { ack_required: true, originator: node(originator), ..rrep })
}

#[test]
fn the_ring_expands_the_floods_back_off_and_then_the_waiting_packet_is_rejected() {
    let mut me = Node::new(Protocol::Aodv);
    let waiting = packet(node(ME), node(9), 0);
    me.discovery.buffer_packet(waiting.clone(), &mut me.cx);
    assert_eq!(
        me.discover_in_vain(&Neighbors(&[])),
        [(1, 240), (3, 400), (5, 560), (7, 720), (35, 2800), (35, 5600), (35, 11_200)]
    );
    assert_eq!(actions(&mut me.cx), [Action::Reject { packet: waiting }]);
}

#[test]
fn the_first_ring_reaches_two_hops_past_the_last_known_distance() {
    let mut me = Node::new(Protocol::Aodv);
    learn(&mut me.table, received(2, &[]), rrep(9, 10, 2), &mut me.cx);
    assert_eq!(me.discover_in_vain(&Neighbors(&[]))[..3], [(5, 560), (7, 720), (35, 2800)]);
}

#[test]
fn measured_waits_stop_doubling_early_and_fill_the_time_of_the_rfcs_retries() {
    let floods = |wait, count| vec![(35, wait); count];
    let (unmeasured, measured) = (Neighbors(&[]), Neighbors(&[2]));
    assert_eq!(Node::new(Protocol::Fusion).discover_in_vain(&unmeasured), floods(2800, 7));
    assert_eq!(
        Node::new(Protocol::Fusion).discover_in_vain(&measured),
        [floods(700, 1), floods(1400, 1), floods(2800, 7)].concat()
    );

    let mut me = Node::new(Protocol::Fusion);
    learn(&mut me.table, received(2, &[]), rrep(9, 10, 2), &mut me.cx);
    let ring_then_floods = [vec![(5, 140)], floods(700, 1), floods(1400, 14)];
    assert_eq!(me.discover_in_vain(&measured), ring_then_floods.concat());
}

#[test]
fn a_relay_rebroadcasts_only_the_first_copy_and_forwards_the_reply_back_its_way() {
    let mut me = Node::new(Protocol::Aodv);
    let request = Rreq { hop_count: HopCount(1), ..rreq(5, 9) };
    assert_eq!([me.hear(3, request, &[]), me.hear(4, request, &[])], [[], []]);
    let Node { discovery, table, cx } = &mut me;
    advance(cx, 5);
    cx.on_broadcast_timeout();
    let onward = Body::Rreq(Rreq { hop_count: HopCount(2), ..request });
    assert_eq!(sent(cx), [(Recipient::All, 9, onward.into())]);

    let reply = Rrep { originator: node(5), ..rrep(9, 10, 1) };
    let onward = discovery.on_reply(received(2, &[]), &reply, table, &Neighbors(&[]), cx).unwrap();
    assert_eq!((onward.to, onward.message.body), (neighbor(3), with_a_flag(5, rrep(9, 10, 2))));
    assert_eq!(table.get(node(9)).unwrap().usage.precursor_list(), [neighbor(3)]);
}

#[test]
fn an_intermediate_node_answers_and_tells_the_destination_unless_the_d_flag_is_set() {
    let mut me = Node::new(Protocol::Aodv);
    learn(&mut me.table, received(2, &[]), rrep(9, 10, 1), &mut me.cx);
    let request = Rreq { gratuitous: true, ..rreq(3, 9) };
    let gratuitous = with_a_flag(9, Rrep { lifetime_ms: 5520, ..rrep(3, 1, 1) });
    assert_eq!(
        me.hear(3, request, &[]),
        [(neighbor(2), gratuitous), (neighbor(3), with_a_flag(3, rrep(9, 10, 2)))]
    );
    assert_eq!(me.hear(3, Rreq { id: 2, destination_only: true, ..request }, &[]), []);
}

#[test]
fn a_multipath_destination_answers_a_third_copy_only_if_it_left_the_source_another_way() {
    let mut me = Node::new(Protocol::Aomdv);
    let request = Rreq { hop_count: HopCount(2), ..rreq(9, ME) };
    let answers = [(2, 7), (3, 7), (4, 7), (5, 8)].map(|(from, first_relay)| {
        me.hear(from, request, &[Extension::LastHop(node(first_relay))]).len()
    });
    assert_eq!(answers, [1, 1, 0, 1]);
}

#[test]
fn a_destination_floods_its_reply_only_to_a_request_that_invites_that() {
    let mut me = Node::new(Protocol::Raodv);
    assert_eq!(me.hear(3, rreq(3, ME), &[]), [(neighbor(3), with_a_flag(3, rrep(ME, 0, 0)))]);

    assert_eq!(me.hear(4, rreq(4, ME), &[Extension::RequestTime(0)]), []);
    let (to, ttl, message) = sent_one(&mut me.cx);
    let Body::ReverseRreq(flood) = message.body else { panic!("{message:?}") };
    assert_eq!((to, ttl), (Recipient::All, 35));
    assert_eq!((flood.source, flood.destination_seq), (node(4), SeqNo(1)));
}
