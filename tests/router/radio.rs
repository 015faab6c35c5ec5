//! The default protocol on a shared 802.11 channel, where every frame costs airtime.

use manetd::lab::link::Impairment;
use manetd::router::Protocol::{self, Fusion};
use manetd::router::auth::Key;
use manetd::wire::Kind;

use crate::net::Net;

const TWINS: &str = "s-a-b-d s-x-y-d";

/// Two seconds into a flow of 100 packets/s, the link that starts `hop` hops along goes silent.
fn cut(mut net: Net, hop: usize, seed: u64) -> crate::net::Tally {
    net.stream("s", "d", 100);
    net.run(2.0 + 0.013 * seed as f64);
    net.cut(&net.way("s", "d")[2 * hop..2 * hop + 3]);
    net.run(3.0);
    net.finish()
}

#[test]
fn a_cut_costs_no_packet_and_little_time() {
    for (seed, hop) in (0..20).flat_map(|seed| [0, 1, 2].map(|hop| (seed, hop))) {
        let tally = cut(Net::on_channel(Fusion, TWINS, "11Mbit/s", seed), hop, seed);
        // Only a node upstream of the one whose radio is held up can take over at once.
        let longest = if hop == 1 { 0.2 } else { 0.8 };
        let is_good = tally.lost == 0 && tally.longest_gap <= longest && tally.duplicates <= 5;
        assert!(is_good, "hop {hop}, seed {seed}: {tally:?}");
    }
}

#[test]
fn keys_change_nothing_about_that() {
    for seed in 0..10 {
        let mut net = Net::on_channel(Fusion, TWINS, "11Mbit/s", seed);
        net.sim.set_keys(&Key::parse_all(&"5a".repeat(32)).unwrap());
        let tally = cut(net, 1, seed);
        assert!(tally.lost == 0 && tally.longest_gap <= 0.2, "seed {seed}: {tally:?}");
    }
}

#[test]
fn a_link_that_is_silent_for_a_second_is_not_given_up() {
    let mut net = Net::on_channel(Fusion, "s-a-d", "2Mbit/s", 1);
    net.stream("s", "d", 50);
    net.run(3.0);
    net.cut("s-a");
    net.run(1.0);
    net.link("s-a", Impairment::default());
    net.run(5.0);
    let stats = net.stats("s");
    assert_eq!((stats.link_stalls, stats.link_breaks, net.finish().lost), (1, 0, 0));
}

#[test]
fn a_backlog_leaves_in_order_and_never_overflows_the_radio() {
    let mut net = Net::on_channel(Fusion, "s-a-b d", "2Mbit/s", 1);
    net.stream("s", "d", 20);
    net.run(6.0);
    net.link("b-d", Impairment::default());
    net.run(15.0);
    assert_eq!((net.finish().lost, net.stats("s").packets_repeated), (0, 0));
    assert!(net.order.is_sorted() && net.stats("s").packets_buffered > 120);
}

#[test]
fn a_slow_flow_on_a_still_radio_draws_one_acknowledgement_a_second() {
    let mut net = Net::on_channel(Fusion, "s-d", "2Mbit/s", 1);
    net.stream("s", "d", 6);
    net.run(30.0);
    assert!((29..=32).contains(&net.said(Kind::Receipt).count()));
}

#[test]
fn a_refresh_finds_the_short_way_that_the_first_flood_missed() {
    let mut net = Net::on_channel(Fusion, "s-x-y-z-d a", "2Mbit/s", 1);
    net.stream("s", "d", 10);
    net.run(1.0);
    net.link("s-a-d", Impairment::default());
    net.run(3.0);
    assert_eq!((net.way("s", "d"), net.stats("s").discoveries), ("s-a-d".into(), 1));
    assert_eq!((net.paths("s", "d").len(), net.finish().lost), (2, 0));
}

#[test]
fn hidden_sources_that_start_at_one_instant_do_not_retry_in_step() {
    for &protocol in Protocol::ALL {
        let lost = (0..50).map(|seed| {
            let mut net = Net::on_channel(protocol, "a-r b-r r-d", "2Mbit/s", seed);
            net.post("a", "d");
            net.post("b", "d");
            net.run(25.0);
            net.finish().lost
        });
        // The RFC allows two retries, and both may still collide by chance.
        let (failures, allowed) =
            (lost.filter(|&lost| lost > 0).count(), if protocol == Fusion { 0 } else { 5 });
        assert!(failures <= allowed, "{protocol}: {failures} of 50 runs lost a packet");
    }
}
