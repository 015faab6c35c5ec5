//! Links break, lose frames or work one way; nodes move, crash and restart.

use manetd::lab::link::Impairment;
use manetd::router::Protocol;
use manetd::wire::Kind;

use super::{Cast, PRESETS, grid};
use crate::net::{Net, delay};

#[test]
fn the_backup_takes_over_with_no_discovery_and_other_receivers_notice_nothing() {
    for (protocol, broken) in PRESETS.into_iter().flat_map(|it| [(it, "a-r"), (it, "a>r")]) {
        let mut cast = Cast::new(protocol, "s-a-r s-b-c-r a-other", "r other");
        cast.stream("s", 1.0);
        let requests = cast.count(Kind::GroupRequest);
        cast.net.cut(broken);
        cast.stream("s", 0.5);
        assert_eq!(cast.routes("s", "r"), ["s-b-c-r"], "{protocol} {broken}");
        assert_eq!(cast.count(Kind::GroupRequest), requests);
        cast.stream("s", 5.0);
        assert!(cast.longest_gap("r") < 0.15);
        assert!(cast.lost("r") <= if protocol == Protocol::Fusion { 0 } else { 5 }, "{protocol}");
        assert_eq!(cast.numbers("other"), Vec::from_iter(0..cast.sent));
        assert!(cast.longest_gap("other") < 0.021);
    }
}

#[test]
fn a_backup_that_breaks_on_standby_is_replaced() {
    let mut cast = Cast::new(Protocol::Fmar, "s-a-r s-b-r s-c-d e-r", "r");
    cast.stream("s", 1.0);
    let [primary, backup] = <[String; 2]>::try_from(cast.routes("s", "r")).unwrap();
    cast.net.cut(&backup);
    cast.net.link("d-e", delay(0));
    cast.stream("s", 5.0);
    assert_eq!((cast.routes("s", "r"), cast.lost("r")), (vec![primary, "s-c-d-e-r".into()], 0));
}

#[test]
fn a_receiver_that_moves_away_from_both_routes_calls_and_is_found() {
    for protocol in PRESETS {
        let mut cast = Cast::new(protocol, "s-a-r s-b-r s-c-d", "r");
        cast.stream("s", 1.0);
        cast.net.cut("a-r b-r");
        cast.net.link("d-r", delay(0));
        cast.stream("s", 2.0);
        assert_eq!(cast.routes("s", "r")[0], "s-c-d-r");
        assert!(cast.longest_gap("r") < 0.5, "{protocol}: {}", cast.longest_gap("r"));
        assert!(protocol != Protocol::Fusion || cast.lost("r") == 0);
    }
}

#[test]
fn a_receiver_that_was_cut_off_for_long_comes_back() {
    let mut cast = Cast::new(Protocol::Fusion, "s-a-r a-other", "r other");
    cast.stream("s", 1.0);
    cast.net.cut("a-r");
    cast.stream("s", 20.0);
    assert!(cast.routes("s", "r").is_empty());
    let first = cast.sent;
    cast.net.link("a-r", delay(0));
    cast.stream("s", 6.0);
    let numbers = cast.numbers("r");
    assert!((first..cast.sent).all(|number| numbers.contains(&number)));
}

#[test]
fn a_link_that_replies_cannot_cross_is_left_out() {
    let mut cast = Cast::new(Protocol::Fmar, "s-a a>m m-r s-b-c-d-m", "r");
    cast.stream("s", 4.0);
    assert_eq!((cast.routes("s", "r"), cast.lost("r")), (vec!["s-b-c-d-m-r".to_owned()], 0));
}

#[test]
fn fusion_retransmits_what_lossy_links_lose() {
    let mut cast = Cast::new(Protocol::Fusion, &grid(4), "03 30 33");
    cast.net.link(&grid(4), Impairment { loss: 0.05, ..delay(2) });
    cast.stream("00", 20.0);
    cast.run(3.0);
    let lost = ["03", "30", "33"].map(|name| cast.lost(name));
    assert!(lost.iter().all(|&lost| lost * 200 < cast.sent), "{lost:?}");
}

#[test]
fn pauses_and_bursts_are_not_taken_for_breaks() {
    let mut cast = Cast::new(Protocol::Fmar, "s-a-r s-b-r", "r");
    for pause in [0.3, 2.0, 0.05, 1.0, 7.0, 0.5] {
        cast.stream("s", 0.5);
        cast.run(pause);
    }
    assert_eq!((cast.lost("r"), cast.net.stats("s").group_breaks), (0, 0));
    assert_eq!(cast.routes("s", "r").len(), 2);
}

#[test]
fn a_stream_goes_on_after_any_of_its_nodes_restarts() {
    for name in ["s", "a", "r"] {
        let mut cast = Cast::new(Protocol::Fusion, "s-a-r", "r");
        cast.stream("s", 1.0);
        cast.net.sim.stop(cast.net.id(name));
        cast.net.sim.restart(cast.net.id(name));
        cast.stream("s", 1.0);
        let first = cast.sent;
        cast.stream("s", 2.0);
        let numbers = cast.numbers("r");
        assert!((first..cast.sent).all(|number| numbers.contains(&number)), "{name}");
    }
}

/// Streams 50 packets at `rate` over a ladder on 802.11, while its two rails are cut in turn.
fn lost_on_a_shaken_ladder(rate: u32, seed: u64) -> usize {
    let net = Net::on_channel(Protocol::Fusion, "s-a-b c-d-r s-c a-d b-r", "2Mbit/s", seed);
    let mut cast = Cast::on(net, "r");
    let (first_cut, second_cut) = (14 + seed as usize % 3, 29 + seed as usize % 4);
    for number in 0..50 {
        if number == first_cut {
            cast.net.cut("s-a");
        } else if number == second_cut {
            cast.net.link("s-a", delay(0));
            cast.net.cut("c-d");
        }
        cast.post("s");
        cast.run(1.0 / f64::from(rate));
    }
    cast.run(10.0);
    cast.lost("r")
}

#[test]
fn a_slow_stream_on_802_11_seldom_loses_a_packet_when_its_routes_are_cut_in_turn() {
    for rate in [1, 2, 5, 20] {
        let lost: usize = (0..40).map(|seed| lost_on_a_shaken_ladder(rate, seed)).sum();
        assert!(lost <= 10, "{lost} of 2,000 are lost at {rate} packets a second");
    }
}
