//! The rest of RFC 3561, section by section.

use manetd::lab::link::Impairment;
use manetd::lab::node::PREFIX;
use manetd::lab::sim::Setup;
use manetd::router::view::LinkState;
use manetd::router::{
    Action, Envelope, Identity, InterfaceId, Memory, Neighbor, Protocol, Recipient,
};
use manetd::wire::{Body, Extension, HopCount, Kind, Message, Rerr, Rrep, Rreq, SeqNo};

use crate::lone::{Lone, ME, node, rerr, rrep, rreq};
use crate::net::{Net, Said, packet, tuned};

fn request(said: &Said) -> Rreq {
    let Body::Rreq(rreq) = said.message.body else { panic!("not a request") };
    rreq
}

#[test]
fn the_ring_expands_then_retries_back_off_and_the_sender_is_told() {
    let mut net = Net::new(tuned(Protocol::Aodv, "timers.jitter = '0ms'"), "a-b d");
    assert!(net.send("a", "d").rejected);
    let requests = net.said_by("a", Kind::Rreq);
    let sent: Vec<_> =
        requests.iter().map(|said| (said.ttl, (said.at * 1e3).round() as u32)).collect();
    assert_eq!(sent, [(1, 0), (3, 240), (5, 640), (7, 1200), (35, 1920), (35, 4720), (35, 10_320)]);
    assert!((net.now() - 21.52).abs() < 0.02);
    for pair in requests.windows(2).map(|pair| [request(pair[0]), request(pair[1])]) {
        assert!(pair[0].unknown_seq);
        assert_eq!(
            (pair[1].id, pair[1].originator_seq),
            (pair[0].id + 1, pair[0].originator_seq.next())
        );
    }
}

#[test]
fn a_second_search_starts_from_the_last_distance_and_asks_for_a_newer_number() {
    let mut net = Net::new(Protocol::Aodv, "a-b-c-d");
    net.send("a", "d").expect_delivered();
    let known = net.router("d").seq();
    net.run(10.0);
    net.said.clear();
    net.send("a", "d").expect_delivered();
    let [again] = net.said_by("a", Kind::Rreq)[..] else { panic!("not one request") };
    assert_eq!((again.ttl, request(again).wanted_seq()), (5, Some(known.next())));
    assert_eq!(net.router("d").seq(), known.next());
}

#[test]
fn requests_over_the_rate_limit_wait_their_turn() {
    let mut me = Lone::new(tuned(Protocol::Aodv, "limits.ttl_start = 35"));
    // These destinations were reachable lately, so their requests may fill the whole limit.
    for number in 10..35 {
        me.hear(2, Body::Rrep(Rrep { lifetime_ms: 100, ..rrep(number, 1, 8) }));
    }
    me.run(10.0);
    for number in 10..35 {
        me.router.handle_unrouted(me.now, packet(node(ME), node(number), 0, 8));
    }
    assert_eq!([0.9, 1.0, 0.8].map(|seconds| me.run(seconds).len()), [10, 10, 5]);
}

#[test]
fn a_shorter_or_newer_route_replaces_the_one_held_and_no_other_does() {
    let mut me = Lone::aodv();
    for (from, seq, hops, expected) in
        [(2, 10, 3, 2), (3, 10, 3, 2), (4, 9, 0, 2), (5, 10, 2, 5), (6, 11, 9, 6)]
    {
        me.hear(from, Body::Rrep(rrep(9, seq, hops)));
        assert_eq!(me.next_hops(9), [expected]);
    }
    me.hear(7, Body::Rrep(rrep(9, 12, 255)));
    assert_eq!(me.next_hops(9), [6]);
}

#[test]
fn a_relay_answers_for_the_destination_and_tells_it_too() {
    let mut net = Net::new(Protocol::Aodv, "a-b-c-d x-b");
    net.stream("a", "d", 10);
    net.run(1.0);
    net.said.clear();
    net.send("x", "d").expect_delivered();
    assert_eq!((net.requests(), net.way("d", "x")), (1, "d-c-b-x".into()));
}

#[test]
fn a_relay_whose_route_is_too_old_passes_the_request_on() {
    let mut me = Lone::aodv();
    me.hear(2, Body::Rrep(rrep(9, 10, 1)));
    let request_for = |id, seq| {
        Body::Rreq(Rreq { unknown_seq: false, destination_seq: SeqNo(seq), ..rreq(3, id, 9) })
    };
    assert!(matches!(me.hear(3, request_for(1, 11))[..], [(Recipient::All, Body::Rreq(_))]));
    let sent = me.hear(3, request_for(2, 10));
    let [(_, Body::Rrep(reply))] = sent[..] else { panic!("{sent:?}") };
    assert_eq!(
        (reply.hop_count, reply.destination_seq, reply.lifetime_ms),
        (HopCount(2), SeqNo(10), 5980)
    );
}

#[test]
fn the_a_flag_draws_an_acknowledgement() {
    let sent = Lone::aodv().hear(2, Body::Rrep(Rrep { ack_required: true, ..rrep(9, 1, 1) }));
    assert_eq!(sent, [(Recipient::Neighbor(node(2).into()), Body::RrepAck)]);
}

#[test]
fn a_neighbour_that_never_acknowledges_is_blacklisted_until_it_does() {
    let mut me = Lone::aodv();
    me.hear(2, Body::Rreq(rreq(2, 1, ME)));
    me.run(2.0);
    assert_eq!(me.router.neighbors(me.now)[0].state, LinkState::Blacklisted);
    let is_relayed =
        |sent: Vec<(Recipient, Body)>| sent.iter().any(|(to, _)| *to == Recipient::All);
    assert!(!is_relayed(me.hear(2, Body::Rreq(rreq(2, 2, 9)))));
    me.hear(2, Body::RrepAck);
    assert!(is_relayed(me.hear(2, Body::Rreq(rreq(2, 3, 9)))));
}

#[test]
fn only_nodes_on_an_active_route_say_hello_and_an_idle_router_has_no_deadline() {
    let mut net = Net::new(Protocol::Aodv, "a-b-c b-x");
    net.stream("a", "c", 5);
    net.run(10.0);
    for (name, hellos) in [("a", 9..=10), ("b", 9..=10), ("c", 9..=10), ("x", 0..=0)] {
        assert!(hellos.contains(&net.said_by(name, Kind::Hello).len()), "{name}");
    }
    assert!(net.said(Kind::Hello).all(|said| said.ttl == 1 && said.message.extensions.is_empty()));
    net.finish();
    net.run(40.0);
    for name in ["a", "b", "c", "x"] {
        assert_eq!(net.router(name).poll_timeout(), None);
        assert_eq!(net.router(name).routes(net.sim.now()), []);
    }
}

#[test]
fn a_neighbour_with_slower_hellos_says_so_and_is_not_given_up() {
    let slow = "timers = { hello_interval = '4s', active_route_timeout = '9s' }";
    let settings = |name: &str| tuned(Protocol::Aodv, if name == "b" { slow } else { "" });
    let mut net = Net::mixed("a-b", |name| Setup { settings: settings(name), ..Setup::default() });
    net.stream("a", "b", 5);
    net.run(30.0);
    assert_eq!(
        net.said_by("b", Kind::Hello)[0].message.extensions,
        [Extension::HelloInterval(4000)]
    );
    assert_eq!((net.finish().lost, net.stats("a").link_breaks), (0, 0));
}

#[test]
fn a_silent_link_is_given_up_after_two_seconds_and_the_source_finds_another_way() {
    let mut net = Net::new(tuned(Protocol::Aodv, "policy.repair = 'none'"), "a-b-c-d a-x-y-z-d");
    net.stream("a", "d", 100);
    net.run(3.0);
    net.cut("c-d");
    net.run(3.0);
    assert_eq!(net.way("a", "d"), "a-x-y-z-d");
    assert!(net.finish().longest_gap < 2.1);
    assert_eq!(net.said_by("c", Kind::Rerr)[0].to, Some(net.id("b")));
}

#[test]
fn lost_hellos_alone_break_no_link() {
    let mut net = Net::new(Protocol::Aodv, "a-b-c-d");
    net.stream("a", "d", 10);
    net.run(1.0);
    net.link("a-b-c-d", Impairment { loss: 0.1, ..Impairment::default() });
    net.run(300.0);
    assert_eq!(net.stats("a").discoveries, 1);
}

#[test]
fn an_error_goes_to_all_when_there_are_several_precursors() {
    let mut net = Net::new(tuned(Protocol::Aodv, "policy.repair = 'none'"), "a-r b-r r-d");
    net.stream("a", "d", 10);
    net.stream("b", "d", 10);
    net.run(2.0);
    net.cut("r-d");
    net.run(2.1);
    assert_eq!(net.said_by("r", Kind::Rerr).iter().map(|said| said.to).collect::<Vec<_>>(), [None]);
}

#[test]
fn an_error_from_a_neighbour_that_is_not_the_next_hop_changes_nothing() {
    let mut me = Lone::aodv();
    me.hear(2, Body::Rrep(rrep(9, 10, 1)));
    me.hear(3, Body::Rerr(rerr(9, 50)));
    me.hear(2, Body::Rerr(Rerr { no_delete: true, ..rerr(9, 50) }));
    assert_eq!((me.seq(9), me.next_hops(9)), (Some(10), vec![2]));
}

#[test]
fn a_relay_repairs_locally_and_reports_a_longer_route_with_the_n_flag() {
    let mut net = Net::new(Protocol::Aodv, "s-a-b-c-d b-x-y-d");
    net.stream("s", "d", 20);
    net.run(3.0);
    net.cut("b-c");
    net.run(4.0);
    assert_eq!((net.way("s", "d"), net.stats("s").discoveries), ("s-a-b-x-y-d".into(), 1));
    assert_eq!(net.errors_about("d"), [("b".into(), true), ("a".into(), true)]);
}

#[test]
fn a_repair_that_fails_ends_in_an_error() {
    let mut net = Net::new(Protocol::Aodv, "s-a-b-d");
    net.stream("s", "d", 20);
    net.run(3.0);
    net.cut("b-d");
    net.run(3.0);
    assert_eq!((net.stats("b").repairs_failed, net.stats("s").discoveries), (1, 2));
    assert_eq!(net.errors_about("d")[0], ("b".into(), false));
}

#[test]
fn after_a_crash_a_node_only_reports_errors_until_the_delete_period_is_over() {
    let mut me =
        Lone::start(Identity::new(node(ME), PREFIX), Protocol::Aodv.into(), Memory::lost());
    assert_eq!(
        me.hear(
            2,
            Body::Rreq(Rreq { unknown_seq: false, destination_seq: SeqNo(70), ..rreq(2, 1, ME) })
        ),
        []
    );
    me.run(10.0);
    me.router.handle_unrouted(me.now, packet(node(2), node(9), 0, 8));
    me.router.handle_unrouted(me.now, packet(node(ME), node(8), 0, 8));
    assert!(matches!(me.run(14.9)[..], [(Recipient::All, Body::Rerr(_))]));
    assert!(matches!(me.run(0.2)[..], [(_, Body::Rreq(Rreq { originator_seq: SeqNo(71), .. }))]));
}

#[test]
fn after_a_clean_stop_neighbours_move_at_once_and_the_node_routes_again_at_once() {
    let mut net = Net::new(Protocol::Aodv, "a-b-d a-x-y-d");
    net.stream("a", "d", 100);
    net.run(2.0);
    net.sim.stop(net.id("b"));
    net.run(0.5);
    assert_eq!(net.way("a", "d"), "a-x-y-d");
    net.sim.restart(net.id("b"));
    assert!(net.send("b", "d").expect_delivered() < 0.1);
    assert!(net.finish().lost <= 1);
}

#[test]
fn a_node_that_lost_its_number_is_taught_it_by_a_neighbour() {
    let mut net = Net::new(Protocol::Aodv, "a-b-c");
    net.sim.memory_mut(net.id("a")).seq = SeqNo(5000);
    for _ in 0..2 {
        net.sim.memory_mut(net.id("a")).crashed = false;
        net.sim.restart(net.id("a"));
        assert!(net.send("a", "c").expect_delivered() < 1.0);
        *net.sim.memory_mut(net.id("a")) = Memory::default();
    }
}

#[test]
fn a_subnet_router_answers_once_for_all_its_hosts() {
    let subnet = "10.77.9.0/24".parse().ok();
    let setup = |name: &str| Setup {
        settings: Protocol::Aodv.into(),
        subnet: subnet.filter(|_| name == "r"),
        battery: None,
    };
    let mut net = Net::mixed("a-b-r", setup);
    for host in ["10.77.9.5", "10.77.9.77"] {
        let number = net.post_to(net.id("a"), host.parse().unwrap(), 8);
        net.await_fate(number).expect_delivered();
    }
    assert_eq!(net.stats("a").discoveries, 1);
    net.sim.stop(net.id("r"));
    net.run(0.1);
    assert_eq!(net.router("a").paths("10.77.9.5".parse().unwrap()), []);
}

#[test]
fn a_route_remembers_its_interface_and_a_node_answers_for_all_its_addresses() {
    let mut identity = Identity::new(node(ME), PREFIX);
    identity.aliases.push(node(101));
    let mut me = Lone::start(identity, Protocol::Aodv.into(), Memory::default());
    let from = Neighbor { address: node(2), interface: InterfaceId(1) };
    me.router.handle_message(
        me.now,
        Envelope { from, ttl: 1, broadcast: true },
        &Body::Rreq(rreq(2, 1, 101)).into(),
    );
    let sent = me.run(0.01);
    assert!(
        matches!(sent[..], [(Recipient::Neighbor(to), Body::Rrep(reply))] if to == from && reply.destination == node(101))
    );
    assert!(me.actions.contains(&Action::SetRoute { destination: node(2).into(), next_hop: from }));
}

#[test]
fn plain_aodv_neither_reads_nor_passes_on_our_extensions() {
    let mut me = Lone::aodv();
    me.hear_message(
        2,
        Message::from(Body::Rreq(rreq(2, 1, 9))).with([Extension::BatteryFloor(100)]),
    );
    let sent = me.actions.iter().filter_map(|action| match action {
        Action::Send { message, ttl, .. } => Some((*ttl, message.extensions.len())),
        _ => None,
    });
    assert_eq!(sent.collect::<Vec<_>>(), [(9, 0)]);
}

#[test]
fn bad_datagrams_are_counted_and_dropped() {
    let mut me = Lone::aodv();
    let envelope = Envelope { from: node(2).into(), ttl: 1, broadcast: true };
    for datagram in [&[][..], &[1, 0, 0], &[3, 0, 0, 0], &[4, 0, 200, 0], &[77; 24]] {
        me.router.handle_datagram(me.now, envelope, datagram);
    }
    let stats = me.router.stats();
    assert_eq!((stats.malformed, stats.unknown_type, me.run(1.0)), (4, 1, vec![]));
}

#[test]
fn the_buffer_is_bounded_and_keeps_the_start_of_a_burst() {
    let mut net = Net::new(tuned(Protocol::Aodv, "limits.buffer_packets = 10"), "a-b-c");
    (0..25).for_each(|_| _ = net.post("a", "c"));
    net.finish();
    assert_eq!((&net.order, net.stats("a").dropped_buffer_full), (&(0..10).collect(), 15));
}

#[test]
fn a_flood_is_relayed_once_for_as_long_as_its_copies_keep_coming() {
    let mut me = Lone::aodv();
    let mut is_relayed_after = |seconds| {
        me.run(seconds);
        // The number keeps growing, so that only the memory of the flood can stop a copy.
        let originator_seq = SeqNo(1 + me.now.elapsed().as_secs() as u32);
        let mut sent = me.hear(2, Body::Rreq(Rreq { originator_seq, ..rreq(8, 1, 9) }));
        sent.extend(me.run(0.1));
        sent.iter().any(|(_, body)| matches!(body, Body::Rreq(_)))
    };
    // PATH_DISCOVERY_TIME is 5.6 s.
    assert_eq!(
        [0.0, 4.0, 4.0, 4.0, 6.0].map(&mut is_relayed_after),
        [true, false, false, false, true]
    );
}
