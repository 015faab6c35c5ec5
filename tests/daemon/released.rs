//! This build's daemons in one mesh with those of the release.

use crate::attached::{host_member, host_sender, two_subnets};
use crate::multicast::{expect_each_once, send};
use crate::require;
use manetd::lab::node::name_of;

use crate::support::{Mesh, released_daemon, wait_for};

const PREFIX: &str = "10.77.0.0/16";

fn released(mesh: Mesh, nodes: &[&str]) -> Mesh {
    nodes.iter().fold(mesh, |mesh, node| mesh.program_of(node, released_daemon()))
}

#[test]
fn released_daemons_relay_unicast_between_nodes_that_pick_their_addresses() {
    require!(Namespaces, Program("git"));
    let old = ["x", "y"];
    let net = released(Mesh::new("a-x-y-b").auto_address(PREFIX, &old), &old).start();
    let ends = ["a", "b"].map(|node| (node, name_of(net.current_address(node).unwrap())));
    let tally = net.stream_between(ends).count(300).run();
    assert_eq!(tally.lost(), 0);
    assert_eq!(ends.map(|(node, _)| (node, name_of(net.current_address(node).unwrap()))), ends);
}

#[test]
fn a_picked_address_yields_to_a_released_daemon_once_that_speaks() {
    require!(Namespaces, Program("git"));
    let mesh = Mesh::new("old-a-b-auto a-c").auto_address(PREFIX, &["old", "c"]);
    let mut net = released(mesh, &["old"]).without_daemon("auto").start();
    net.save_address("auto", "10.77.0.1");
    net.start("auto");
    net.ping("old", "c");
    wait_for("distinct addresses", || net.has_distinct_addresses());
    wait_for("an answer", || net.ping("old", "c"));
}

#[test]
fn released_daemons_relay_the_multicast_of_attached_hosts() {
    require!(Namespaces, Program("git"));
    let net = two_subnets(|mesh| released(mesh, &["b", "c", "x", "y"]));
    let member = host_member(&net, "tablet", "d");
    send(&host_sender(&net, "phone", 32), 0..50);
    expect_each_once(&member, 50);
}

#[test]
fn a_released_source_that_gets_a_stall_warning_loses_nothing() {
    require!(Namespaces, Program("git"));
    let mut net = released(Mesh::new("s-a-b-d s-x-y-d"), &["s", "d"]).start();
    let stream = net.stream("s", "d").start();
    stream.await_more(50);
    let [relay, next] = if net.await_next_hop("s", "d") == "a" { ["a", "b"] } else { ["x", "y"] };
    net.cut(relay, next);
    stream.await_more(50);
    assert_eq!(stream.stop().lost(), 0);
}

#[test]
fn this_manetctl_controls_a_released_daemon() {
    require!(Namespaces);
    let net = released(Mesh::new("a-b"), &["a"]).start();
    assert!(net.ping("a", "b"));
    net.ctl("a", "position set 3 4");
    net.ctl("a", "battery set 60");
    for words in ["status", "routes", "neighbors", "stats", "explain 10.77.0.2", "position"] {
        assert!(!net.ctl("a", words).is_null(), "{words}");
    }
}
