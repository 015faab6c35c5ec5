//! The default protocol: nothing lost when a link dies, and calm while none does.

use std::time::Duration;

use manetd::lab::link::Impairment;
use manetd::lab::sim::Setup;
use manetd::router::Protocol::{Aodv, Fusion};
use manetd::wire::Kind;

use crate::net::{Net, delay, tuned};

const TWINS: &str = "s-a-b-d s-x-y-d";

fn lossy(loss: f64) -> Impairment {
    Impairment { loss, ..Impairment::default() }
}

/// The link that starts `hop` hops along the way in use.
fn link_in_use(net: &Net, hop: usize) -> String {
    net.way("s", "d")[2 * hop..2 * hop + 3].into()
}

#[test]
fn twenty_cuts_in_a_row_cost_no_packet_and_no_more_than_100_ms_each() {
    let mut net = Net::new(Fusion, TWINS);
    net.stream("s", "d", 100);
    net.run(2.0);
    for cut in 0..20 {
        let link = link_in_use(&net, cut % 3);
        net.cut(&link);
        net.run(1.0);
        net.link(&link, Impairment::default());
        net.run(1.003);
    }
    let tally = net.finish();
    assert!(tally.lost == 0 && tally.longest_gap <= 0.1 && tally.duplicates <= 40, "{tally:?}");
}

#[test]
fn a_link_that_dies_in_one_direction_costs_no_packet() {
    for direction in ["a>b", "b>a"] {
        let mut net = Net::new(Fusion, "s-a-b-d s-x-y-z-d");
        net.stream("s", "d", 100);
        net.stream("d", "s", 100);
        net.run(2.0);
        net.cut(direction);
        net.run(5.0);
        assert_eq!((net.way("s", "d"), net.finish().lost), ("s-x-y-z-d".into(), 0));
    }
}

#[test]
fn a_backup_that_broke_first_costs_no_packet_where_a_third_way_exists() {
    let mut net = Net::new(Fusion, "s-a-b-d s-x-y-z-d p-q-r-t");
    net.stream("s", "d", 100);
    net.run(2.0);
    net.link("s-p t-d", Impairment::default());
    net.cut("y-z a-b");
    net.run(2.0);
    assert_eq!((net.way("s", "d"), net.finish().lost), ("s-p-q-r-t-d".into(), 0));
}

#[test]
fn packets_outlast_a_partition() {
    let mut net = Net::new(Fusion, "s-a-b-d");
    net.stream("s", "d", 20);
    net.run(2.0);
    net.cut("s-a b-d");
    net.run(5.0);
    net.link("s-a b-d", Impairment::default());
    net.run(10.0);
    assert_eq!(net.finish().lost, 0);
}

#[test]
fn a_destination_that_returns_is_soon_found() {
    for absence in [3.0, 11.0] {
        let mut net = Net::new(Fusion, "s-a-b-d");
        net.stream("s", "d", 20);
        net.run(2.0);
        net.cut("b-d");
        net.run(absence);
        net.link("b-d", Impairment::default());
        net.run(1.4);
        assert_eq!(net.way("s", "d"), "s-a-b-d", "after {absence} s");
    }
}

#[test]
fn the_echo_of_a_first_flood_times_the_second() {
    let mut net = Net::new(Fusion, "s-a-b d");
    net.post("s", "d");
    net.run(0.1);
    net.link("b-d", Impairment::default());
    net.run(0.9);
    assert_eq!(net.way("s", "d"), "s-a-b-d");
}

#[test]
fn a_lossy_link_loses_nothing() {
    for (loss, rate) in [(0.1, 200), (0.3, 4)] {
        let mut net = Net::new(Fusion, "s-a-b-d");
        net.send("s", "d").expect_delivered();
        net.link("s-a-b-d", lossy(loss));
        net.stream("s", "d", rate);
        net.run(60.0);
        assert_eq!(net.finish().lost, 0, "at {loss}");
    }
}

#[test]
fn a_full_queue_draws_next_to_no_retransmissions() {
    for (per_second, seconds, too_many) in [(220, 20.0, 10), (270, 10.0, 20)] {
        let mut net = Net::new(Fusion, "s-a-d");
        net.link("s-a-d", Impairment { rate: Some(2_000_000), ..Impairment::default() });
        net.stream_of("s", "d", per_second, 1400);
        net.run(seconds);
        let stats = net.stats("s");
        assert!(stats.dropped_not_repeated > 500 && stats.packets_repeated < too_many, "{stats:?}");
    }
}

#[test]
fn a_fading_link_is_replaced_by_a_detour_with_no_flood() {
    let mut net = Net::new(Fusion, "s-a-b-d a-c-b");
    net.stream("s", "d", 50);
    net.run(1.0);
    for loss in [0.1, 0.2, 0.3, 0.4] {
        net.link("a-b", lossy(loss));
        net.run(4.0);
    }
    assert_eq!((net.way("s", "d"), net.stats("s").discoveries), ("s-a-c-b-d".into(), 1));
    assert_eq!((net.stats("a").link_breaks, net.finish().lost), (0, 0));
}

#[test]
fn a_local_repair_bridges_a_break_with_no_flood() {
    let mut net = Net::new(Fusion, "s-a-b-d a-c-b");
    net.stream("s", "d", 100);
    net.run(2.0);
    let requests = net.requests();
    net.cut("a-b");
    net.run(2.0);
    assert_eq!(
        (net.way("s", "d"), net.requests(), net.finish().lost),
        ("s-a-c-b-d".into(), requests, 0)
    );
}

#[test]
fn it_is_no_jumpier_than_aodv_on_bad_links_and_delivers_no_less() {
    let jittery = Impairment { jitter: Duration::from_millis(20), ..delay(50) };
    let narrow = Impairment { rate: Some(2_000_000), ..Impairment::default() };
    for (impairment, rate) in [(lossy(0.1), 100), (jittery, 100), (narrow, 700)] {
        let [aodv, fusion] = [Aodv, Fusion].map(|protocol| {
            let mut net = Net::new(protocol, TWINS);
            net.link(TWINS, impairment);
            net.stream("s", "d", rate);
            net.run(60.0);
            (net.finish(), net.said_by("s", Kind::Rreq).len(), net.fates.len())
        });

        // On a full link, each control frame takes the place of some data.
        let displaced = if impairment == narrow { fusion.2 / 1000 } else { 0 };
        assert!(
            fusion.0.lost <= aodv.0.lost + displaced && fusion.1 <= aodv.1,
            "{impairment:?}: {fusion:?}, {aodv:?}"
        );
        assert!(fusion.0.duplicates < fusion.2 / 100, "{impairment:?}: {fusion:?}");
    }
}

#[test]
fn it_moves_from_a_lossy_path_to_a_longer_clean_one() {
    let mut net = Net::new(Fusion, "s-a-b-d s-x-y-z-d");
    net.stream("s", "d", 50);
    net.run(1.0);
    net.link("a-b", lossy(0.1));
    // Long enough for three checks, any of which that link may lose.
    net.run(25.0);
    assert_eq!((net.way("s", "d"), net.finish().lost), ("s-x-y-z-d".into(), 0));
}

#[test]
fn it_leaves_a_link_that_passes_only_small_packets() {
    for drawing in ["s-a-b-d s-x-y-z-d", "s-a-b-e-d a-x-y-z-e"] {
        let mut net = Net::new(Fusion, drawing);
        net.link("a-b", Impairment { largest_unicast: Some(300), ..Impairment::default() });
        net.stream_of("s", "d", 20, 1400);
        net.stream_of("s", "d", 20, 50);
        net.run(60.0);
        assert_eq!(net.finish().lost, 0, "{drawing}");
        assert!(!net.way("s", "d").contains("a-b"));
    }
}

#[test]
fn above_the_rate_that_salvage_covers_failover_is_still_quick_and_memory_is_bounded() {
    let mut net = Net::new(tuned(Fusion, "[limits]\nsalvage_bytes = 10000\nbulk_rate = 0"), TWINS);
    net.stream("s", "d", 5000);
    net.run(2.0);
    net.cut(&link_in_use(&net, 1));
    for _ in 0..100 {
        net.run(0.01);
        assert!(["s", "a", "x"].iter().all(|name| net.stats(name).salvage_bytes <= 10_000));
    }
    let tally = net.finish();
    assert!(tally.longest_gap <= 0.1 && tally.lost < 500, "{tally:?}");
}

#[test]
fn a_flow_of_ten_thousand_packets_a_second_loses_nothing_at_a_cut_of_any_hop() {
    for hop in 0..3 {
        let mut net = Net::new(Fusion, TWINS);
        net.stream("s", "d", 10_000);
        net.run(1.003);
        net.cut(&link_in_use(&net, hop));
        net.run(0.7);
        let tally = net.finish();
        assert!(tally.lost == 0 && tally.longest_gap <= 0.1, "hop {hop}: {tally:?}");
    }
}

#[test]
fn a_warning_moves_the_source_to_its_backup_before_the_link_is_declared_broken() {
    for hop in 1..3 {
        let mut net = Net::new(Fusion, TWINS);
        net.stream("s", "d", 100);
        net.run(2.0);
        let (way, link) = (net.way("s", "d"), link_in_use(&net, hop));
        net.cut(&link);
        let has_moved = (0..100).any(|_| {
            net.run(0.001);
            net.stats("s").failovers > 0
        });
        assert!(has_moved && net.way("s", "d") != way);
        assert_eq!(net.stats(&link[..1]).link_breaks, 0);
        net.run(1.0);
        assert_eq!(net.finish().lost, 0);
    }
}

#[test]
fn it_floods_the_reply_only_after_a_unicast_one_was_lost() {
    let mut net = Net::new(Fusion, "s-a-b-d s-x");
    net.send("s", "d").expect_delivered();
    assert_eq!(net.said(Kind::ReverseRreq).count(), 0);

    let mut net = Net::new(Fusion, "s-a-b-d s-x-y");
    net.link("b-d", delay(50));
    let number = net.post("s", "d");
    net.run(0.03);
    net.cut("a-b");
    net.link("y-d", Impairment::default());
    net.await_fate(number).expect_delivered();
    assert!(net.said(Kind::ReverseRreq).count() > 0);
}

#[test]
fn a_low_relay_is_used_when_there_is_no_other() {
    let mut net = Net::new(Fusion, "s-low-d");
    net.battery("low", 5.0);
    net.send("s", "d").expect_delivered();
}

#[test]
fn it_says_nothing_when_idle_and_no_hello_among_its_own() {
    let mut net = Net::new(Fusion, TWINS);
    net.stream("s", "d", 10);
    net.run(10.0);
    net.finish();
    assert_eq!(net.said(Kind::Hello).count(), 0);
    net.said.clear();
    net.run(60.0);
    assert_eq!((net.said.len(), net.router("a").poll_timeout()), (0, None));
}

#[test]
fn beside_plain_nodes_it_behaves_as_one() {
    for plain in ["s", "a", "b", "d", "sb", "ad", "ab"] {
        let setup = |name: &str| Setup {
            settings: if plain.contains(name) { Aodv } else { Fusion }.into(),
            ..Setup::default()
        };
        let mut net = Net::mixed("s-a-b-d s-x-y-z-d", setup);
        net.stream("s", "d", 20);
        net.stream("d", "s", 20);
        net.run(30.0);
        assert!(
            ["s", "a", "b", "d"].iter().all(|name| net.stats(name).link_breaks == 0),
            "{plain}"
        );
        assert!(net.fates.iter().rev().skip(2).all(|fate| fate.arrivals.len() == 1), "{plain}");
        net.cut("a-b");
        net.run(5.0);
        assert_eq!(net.way("s", "d"), "s-x-y-z-d", "{plain}");
    }
}

#[test]
fn with_positions_a_link_is_replaced_before_it_breaks() {
    let mut net = Net::new(Fusion, "s-a-b-d a-c-b");
    for (name, x, speed) in [
        ("s", -100.0, 0.0),
        ("a", 0.0, 0.0),
        ("c", 150.0, 0.0),
        ("b", 225.0, 10.0),
        ("d", 400.0, 0.0),
    ] {
        net.place(name, [x, 0.0], speed);
    }
    net.stream("s", "d", 100);
    net.run(2.5);
    net.cut("a-b");
    net.run(1.0);
    let tally = net.finish();
    assert!(tally.lost == 0 && tally.longest_gap < 0.015, "{tally:?}");
}

#[test]
fn a_link_that_has_become_slower_is_not_taken_for_a_full_one() {
    for per_second in [20, 100] {
        let mut net = Net::new(Fusion, "s-a-b-d");
        net.stream("s", "d", per_second);
        net.run(2.0);
        net.link("s-a-b-d", Impairment { loss: 0.05, ..delay(20) });
        net.run(20.0);
        assert_eq!(net.finish().lost, 0);
        let round_trip = net.router("s").neighbors(net.sim.now())[0].round_trip_ms.unwrap();
        assert!((39.0..41.0).contains(&round_trip), "{round_trip}");
    }
}
