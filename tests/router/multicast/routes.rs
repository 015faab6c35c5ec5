//! Which routes a source chooses, and who then relays.

use std::collections::BTreeSet;

use manetd::router::Protocol;
use manetd::wire::Kind;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::{Cast, GROUP, PRESETS, grid};
use crate::net::{delay, packet, tuned};

fn shared_relays(routes: &[String]) -> usize {
    let [primary, backup] = [0, 1].map(|place| BTreeSet::from_iter(routes[place].split('-')));
    primary.intersection(&backup).count() - 2
}

#[test]
fn on_a_grid_each_receiver_gets_everything_and_two_disjoint_routes() {
    for protocol in PRESETS {
        let members = "04 22 31 40 44";
        let mut cast = Cast::new(protocol, &grid(5), members);
        cast.stream("00", 12.0);
        cast.run(0.1);
        for name in members.split(' ') {
            assert_eq!(cast.numbers(name), Vec::from_iter(0..cast.sent), "{protocol}: {name}");
            assert_eq!(shared_relays(&cast.routes("00", name)), 0, "{protocol}: {name}");
        }
        assert_eq!(cast.net.stats("00").group_breaks, 0);
    }
}

#[test]
fn only_the_main_routes_relay_and_a_shared_branch_carries_each_packet_once() {
    let mut cast = Cast::new(Protocol::Fmar, "s-a-b-x b-y b-z s-c-d-e-x a-idle", "x y z");
    cast.stream("s", 1.0);
    assert_eq!(cast.routes("s", "x"), ["s-a-b-x", "s-c-d-e-x"]);
    assert!((0..cast.sent).all(|number| cast.carriers(number) == "a b s"));
    assert_eq!(["x", "y", "z"].map(|name| cast.lost(name)), [0; 3]);
}

#[test]
fn the_shortest_route_is_given_up_where_it_would_block_a_disjoint_pair() {
    let mut cast = Cast::new(Protocol::Fmar, "s-a-b-r s-c-d-b a-e-f-r", "r");
    cast.stream("s", 1.0);
    assert_eq!(BTreeSet::from_iter(cast.routes("s", "r")).len(), 2);
    assert_eq!(shared_relays(&cast.routes("s", "r")), 0);
}

#[test]
fn routes_share_only_the_relay_that_every_route_must_pass() {
    let mut cast = Cast::new(Protocol::Fmar, "s-a-m-c-r s-b-m-d-r", "r");
    cast.stream("s", 1.0);
    assert_eq!(shared_relays(&cast.routes("s", "r")), 1, "{:?}", cast.routes("s", "r"));
}

/// Whether node 0 reaches `to` without node `avoided`.
fn reaches(links: &[(usize, usize)], to: usize, avoided: usize) -> bool {
    let (mut found, mut open) = (BTreeSet::from([0, avoided]), vec![0]);
    while let Some(node) = open.pop() {
        let both_ways = links.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
        open.extend(both_ways.filter(|&(a, b)| a == node && found.insert(b)).map(|(_, b)| b));
    }
    found.contains(&to)
}

#[test]
fn on_scattered_nodes_routes_seldom_share_more_relays_than_they_must() {
    let (mut receivers, mut best) = (0, 0);
    for seed in 0..8 {
        let mut rng = Pcg32::seed_from_u64(seed);
        let places: Vec<[f64; 2]> = (0..40).map(|_| rng.random()).collect();
        let apart =
            |a: usize, b: usize| (places[a][0] - places[b][0]).hypot(places[a][1] - places[b][1]);
        let pairs = (0..40).flat_map(|a| (0..a).map(move |b| (a, b)));
        let links: Vec<_> = pairs.filter(|&(a, b)| apart(a, b) < 0.25).collect();
        let drawing = links.iter().fold("0".to_owned(), |all, (a, b)| format!("{all} {a}-{b}"));
        let members: Vec<_> = (1..=10).filter(|&node| reaches(&links, node, 0)).collect();
        let names: Vec<_> = members.iter().map(usize::to_string).collect();
        let mut cast = Cast::new(Protocol::Fmar, &drawing, &names.join(" "));
        cast.stream("0", 0.5);
        for (&member, name) in members.iter().zip(&names) {
            // No two routes can avoid a relay without which there is none, and two can avoid all others.
            let must = (1..40).filter(|&it| it != member && !reaches(&links, member, it)).count();
            let routes = cast.routes("0", name);
            let shared = if routes.len() == 2 {
                shared_relays(&routes)
            } else {
                routes[0].split('-').count() - 2
            };
            receivers += 1;
            best += usize::from(shared == must);
        }
    }
    assert!(receivers > 60 && best * 100 >= receivers * 98, "{best} of {receivers}");
}

#[test]
fn the_main_route_is_the_one_with_the_longer_fuzzy_lifetime() {
    for protocol in PRESETS {
        let mut cast = Cast::new(protocol, "s-weak-r s-a-b-r", "r");
        cast.net.battery("weak", 1.0);
        cast.run(1.0);
        cast.stream("s", 1.0);
        assert_eq!(cast.routes("s", "r"), ["s-a-b-r", "s-weak-r"], "{protocol}");
    }
}

#[test]
fn the_presets_that_rate_again_leave_a_fading_relay_before_it_fails() {
    for (protocol, primary) in [
        (Protocol::Fmar, "s-a-r"),
        (Protocol::FmarEnhanced, "s-b-c-r"),
        (Protocol::Fusion, "s-b-c-r"),
    ] {
        let mut cast = Cast::new(protocol, "s-a-r s-b-c-r", "r");
        cast.stream("s", 1.0);
        assert_eq!(cast.routes("s", "r")[0], "s-a-r");
        cast.net.battery("a", 0.5);
        cast.stream("s", 2.5);
        assert_eq!((cast.routes("s", "r")[0].as_str(), cast.lost("r")), (primary, 0), "{protocol}");
    }
}

#[test]
fn a_group_can_have_both_routes_carry_everything() {
    let settings = "[[multicast.group]]\naddress = '239.1.0.0/16'\nmode = 'both'";
    let mut cast = Cast::new(tuned(Protocol::Fmar, settings), "s-a-r s-b-c-r", "r");
    cast.stream("s", 1.0);
    assert_eq!(cast.carriers(40), "a b c s");
    cast.net.cut("a-r");
    cast.stream("s", 6.0);
    assert_eq!(cast.lost("r"), 0);
    assert_eq!(cast.routes("s", "r"), ["s-b-c-r"]);
}

#[test]
fn layers_take_a_route_each_and_share_the_one_that_is_left() {
    let settings = "[multicast]\nmode = 'both'\n\
                    [[multicast.group]]\naddress = '239.1.2.3'\nmode = 'layers'\ndscp = [10]";
    for broken in ["a-r", "b-c"] {
        let mut cast = Cast::new(tuned(Protocol::Fusion, settings), "s-a-r s-b-c-r", "r");
        let send = |cast: &mut Cast| {
            for dscp in [34, 10].repeat(50) {
                cast.post_with("s", |header| header.dscp = dscp.try_into().unwrap());
                cast.run(0.01);
            }
        };
        send(&mut cast);
        assert_eq!([cast.carriers(50), cast.carriers(51)], ["a s", "b c s"]);
        cast.net.cut(broken);
        send(&mut cast);
        assert_eq!(cast.carriers(190), cast.carriers(191));
        assert_eq!(cast.lost("r"), 0, "{broken}");
    }
}

#[test]
fn flooding_relays_everywhere_and_sends_no_message() {
    let settings = tuned(Protocol::Aodv, "policy.multicast = 'flood'");
    let mut cast = Cast::new(settings, "s-a-r s-b-r b-idle", "r");
    cast.stream("s", 1.0);
    cast.run(30.0);
    assert_eq!((cast.carriers(7).as_str(), cast.lost("r")), ("a b idle r s", 0));
    assert_eq!((cast.said.len(), cast.net.stats("s").group_packets_dropped), (0, 0));
}

#[test]
fn a_node_without_multicast_is_routed_around_and_learns_no_route() {
    let mut cast = Cast::new(Protocol::Fmar, "s-plain-r s-a-b-r", "");
    cast.net = crate::net::Net::mixed("s-plain-r s-a-b-r", |name| {
        let protocol = if name == "plain" { Protocol::Aodv } else { Protocol::Fmar };
        manetd::lab::sim::Setup { settings: protocol.into(), ..Default::default() }
    });
    cast.join("r");
    cast.stream("s", 1.0);
    assert_eq!((cast.routes("s", "r"), cast.lost("r")), (vec!["s-a-b-r".to_owned()], 0));
    for name in ["plain", "s", "a", "r"] {
        assert_eq!(cast.net.router(name).routes(cast.net.sim.now()), []);
    }
}

#[test]
fn a_far_receiver_that_answers_after_the_first_plan_still_gets_the_start() {
    for protocol in PRESETS {
        let mut cast = Cast::new(protocol, "near-s-a-b-c-far", "near far");
        cast.net.link("s-a-b-c-far", delay(30));
        cast.stream("s", 2.0);
        cast.run(1.0);
        assert_eq!([cast.lost("near"), cast.lost("far")], [0, 0], "{protocol}");
    }
}

/// Streams from `s` for 7 s. The link `a-r` carries nothing for the first `deaf` seconds of those.
fn start_without_r(members: &str, deaf: f64) -> Cast {
    let mut cast = Cast::new(Protocol::Fusion, "near-s-a-r", members);
    cast.net.cut("a-r");
    cast.stream("s", deaf);
    cast.net.link("a-r", delay(0));
    cast.stream("s", 7.0 - deaf);
    cast.run(1.0);
    cast
}

#[test]
fn a_member_that_misses_the_first_requests_still_gets_the_start() {
    for deaf in [0.1, 0.8, 1.5] {
        assert_eq!(start_without_r("r", deaf).lost("r"), 0, "alone, deaf for {deaf} s");
        assert_eq!(start_without_r("near r", deaf).lost("r"), 0, "deaf for {deaf} s");
    }
}

#[test]
fn a_member_that_comes_into_range_after_the_start_gets_nothing_old() {
    let mut cast = Cast::new(Protocol::Fusion, "near-s-a-r", "near r");
    cast.net.cut("a-r");
    cast.stream("s", 7.0);
    cast.net.link("a-r", delay(0));
    let first = cast.sent;
    cast.stream("s", 7.0);
    assert!(cast.numbers("r").into_iter().min().is_some_and(|number| number >= first));
}

#[test]
fn receivers_join_late_and_leave() {
    let mut cast = Cast::new(Protocol::Fusion, "s-a-b-r s-c-late", "");
    cast.stream("s", 1.5);
    assert!(cast.on_air.is_empty(), "nobody listens");
    for name in ["r", "late"] {
        let (joined, first) = (cast.net.now(), cast.sent);
        cast.join(name);
        cast.stream("s", 1.0);
        assert!(cast.arrivals(name)[0].0 - joined < 0.4);
        assert!(cast.numbers(name).iter().all(|&number| number >= first), "nothing from before");
    }
    cast.leave("r");
    let had = cast.numbers("r").len();
    cast.stream("s", 0.5);
    assert_eq!((cast.carriers(cast.sent - 1).as_str(), cast.numbers("r").len()), ("c s", had));
}

#[test]
fn several_sources_share_a_group_and_may_be_members() {
    let mut cast = Cast::new(Protocol::Fusion, &grid(3), "00 02 22");
    for _ in 0..100 {
        cast.post("00");
        cast.post("22");
        cast.run(0.02);
    }
    assert_eq!(cast.lost("02"), 0);
    assert!(cast.numbers("00").into_iter().eq((1..200).step_by(2)), "its own are not given back");
    assert!(cast.numbers("22").into_iter().eq((0..200).step_by(2)));
}

#[test]
fn when_a_source_stops_or_dies_all_state_goes_and_the_network_falls_silent() {
    for dies in [false, true] {
        let mut cast = Cast::new(Protocol::Fusion, "s-a-r s-b-r b-idle", "r");
        cast.stream("s", 1.0);
        if dies {
            cast.net.sim.kill(cast.net.id("s"));
        }
        let joins = cast.count(Kind::GroupCall);
        cast.run(if dies { 90.0 } else { 40.0 });
        assert!(
            dies || cast.count(Kind::GroupCall) == joins,
            "a pause is no cause for a join request"
        );
        for name in ["a", "b", "r", "idle"].into_iter().chain((!dies).then_some("s")) {
            let router = cast.net.router(name);
            assert!(router.groups(cast.net.sim.now()).iter().all(|group| group.sources.is_empty()));
            assert_eq!(router.poll_timeout(), None, "{name}");
        }
    }
}

#[test]
fn groups_streams_and_receivers_stay_within_their_bounds() {
    let settings = tuned(Protocol::Fmar, "[multicast]\ngroups = 2\nstreams = 3\nreceivers = 1");
    let mut cast = Cast::new(settings, "x-s-y", "x y");
    cast.stream("s", 1.0);
    assert_eq!(cast.routes("s", "x").len() + cast.routes("s", "y").len(), 1);

    let others = (1..=9).map(|last| std::net::Ipv4Addr::new(239, 9, 9, last));
    cast.net.sim.set_groups(cast.net.id("x"), others.clone().chain([GROUP]));
    for group in others {
        cast.net.sim.send(cast.net.id("s"), packet(cast.net.address("s"), group, 0, 64));
    }
    let groups = |name| cast.net.router(name).groups(cast.net.sim.now());
    assert_eq!(groups("x").iter().filter(|group| group.member).count(), 2);
    assert_eq!(groups("s").len(), 3);
    assert_eq!(cast.net.stats("s").group_packets_dropped, 7);
    assert_eq!(cast.net.stats("x").groups_refused, 8);
}
