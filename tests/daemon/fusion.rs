//! The default protocol. How quick it is belongs to the comparison; here, what it must not lose.

use std::time::Duration;

use manetd::lab::link::Impairment;

use crate::support::{Mesh, Net, either, wait_for};
use crate::{count, require};

/// A way of three hops, and one of four.
const TWO_WAYS: &str = "s-a-b-d s-x-y-z-d";

/// Leaves the short way as the only one until it is in use, so that no race decides.
fn on_the_short_way(mesh: Mesh) -> Net {
    let mut net = mesh.start();
    net.cut("s", "x");
    wait_for("a route", || net.ping("s", "d"));
    net.restore("s", "x");
    net
}

fn goes_through(net: &Net, relay: &str) -> bool {
    net.await_next_hop("s", "d") == relay
}

#[test]
fn it_is_the_default() {
    require!(Namespaces);
    assert_eq!(Mesh::new("a").start().ctl("a", "status")["protocol"], "fusion");
}

#[test]
fn cut_after_cut_costs_no_packet() {
    require!(Namespaces);
    let mut net = Mesh::new("s-a-b-d s-x-y-d").start();
    let stream = net.stream("s", "d").start();
    for hop in 0..3 {
        stream.await_more(50);
        let way = if goes_through(&net, "a") { ["s", "a", "b", "d"] } else { ["s", "x", "y", "d"] };
        let before = count(&net, way[hop], "link_breaks");
        net.cut(way[hop], way[hop + 1]);
        stream.await_more(50);
        wait_for("the link to be given up", || count(&net, way[hop], "link_breaks") > before);
        net.restore(way[hop], way[hop + 1]);
    }
    assert_eq!(stream.stop().lost(), 0);
}

#[test]
fn a_spare_that_died_first_costs_no_packet_where_a_third_way_exists() {
    require!(Namespaces);
    let mut net = Mesh::new("s-a-b-d s-x-y-d s-p-q-r-d").start();
    net.cut("s", "p");
    let stream = net.stream("s", "d").start();
    stream.await_more(50);
    net.restore("s", "p");
    let mut middles = [["a", "b"], ["x", "y"]];
    middles.sort_by_key(|[first, _]| goes_through(&net, first));
    middles.iter().for_each(|[first, second]| net.cut(first, second));
    stream.await_more(50);
    assert_eq!(stream.stop().lost(), 0);
    assert!(goes_through(&net, "p"));
}

#[test]
fn a_relay_that_loses_power_costs_no_packet_sent_after_it() {
    require!(Namespaces);
    let mut net = on_the_short_way(Mesh::new(TWO_WAYS));
    let stream = net.stream("s", "d").start();
    stream.await_more(50);
    net.set_links(&[("a", "b", None), ("b", "a", None), ("b", "d", None), ("d", "b", None)]);
    net.kill("b");
    stream.await_more(50);
    // The one that was inside the relay at that instant is gone with it.
    assert!(stream.stop().lost() <= 1);
}

#[test]
fn it_moves_from_a_lossy_path_to_a_longer_clean_one() {
    require!(Namespaces);
    let mut net = Mesh::new(TWO_WAYS).start();
    let _stream = net.stream("s", "d").start();
    wait_for("the short path", || goes_through(&net, "a"));
    net.impair("a", "b", Impairment { loss: 0.2, ..Impairment::default() });
    wait_for("the clean path", || goes_through(&net, "x"));
}

#[test]
fn it_leaves_a_link_that_drops_full_size_unicasts() {
    require!(Namespaces);
    let mut net = on_the_short_way(Mesh::new(TWO_WAYS));
    net.impair("a", "b", Impairment { largest_unicast: Some(300), ..Impairment::default() });
    let stream = net.stream("s", "d").size(either(1472, 1452)).rate(50).start();
    stream.await_more(50);
    assert!(goes_through(&net, "x"));
}

#[test]
fn a_slow_and_jittery_link_is_not_taken_for_dead() {
    require!(Namespaces);
    let mut net = Mesh::new("s-a-d").start();
    let (delay, jitter) = (Duration::from_millis(50), Duration::from_millis(20));
    for ends in [["s", "a"], ["a", "d"]] {
        net.impair(ends[0], ends[1], Impairment { delay, jitter, ..Impairment::default() });
    }
    assert_eq!(net.stream("s", "d").count(300).run().lost(), 0);
    assert_eq!(["s", "a", "d"].map(|node| count(&net, node, "link_breaks")), [0; 3]);
}

#[test]
fn above_the_rate_that_salvage_covers_traffic_still_fails_over_within_its_memory() {
    require!(Namespaces);
    let limits = "[limits]\nsalvage_rate = 100\nbulk_rate = 0\nsalvage_bytes = 4000";
    let mut net = on_the_short_way(Mesh::new(TWO_WAYS).config(limits));
    let stream = net.stream("s", "d").rate(1000).count(30_000).start();
    stream.await_more(500);
    net.cut("a", "b");
    wait_for("the other way", || {
        assert!(count(&net, "a", "salvage_bytes") <= 4000);
        goes_through(&net, "x")
    });
    stream.await_more(100);
    assert!(count(&net, "a", "salvage_gaps") > 0);
}

#[test]
fn a_flow_that_is_too_quick_to_acknowledge_one_by_one_loses_nothing_at_a_cut() {
    require!(Namespaces);
    let mut net = on_the_short_way(Mesh::new(TWO_WAYS).config("limits.salvage_rate = 100"));
    let stream = net.stream("s", "d").rate(500).count(30_000).start();
    stream.await_more(500);
    net.cut("a", "b");
    wait_for("the other way", || goes_through(&net, "x"));
    stream.await_more(100);
    assert_eq!((stream.stop().lost(), count(&net, "a", "salvage_gaps")), (0, 0));
}

crate::also_over_ipv6!(
    cut_after_cut_costs_no_packet,
    a_spare_that_died_first_costs_no_packet_where_a_third_way_exists,
    a_relay_that_loses_power_costs_no_packet_sent_after_it,
    it_moves_from_a_lossy_path_to_a_longer_clean_one,
    it_leaves_a_link_that_drops_full_size_unicasts,
    a_slow_and_jittery_link_is_not_taken_for_dead,
    above_the_rate_that_salvage_covers_traffic_still_fails_over_within_its_memory,
    a_flow_that_is_too_quick_to_acknowledge_one_by_one_loses_nothing_at_a_cut,
);
