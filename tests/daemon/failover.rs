//! Links that go silent, work one way only, or come back.

use std::time::Duration;

use nix::sys::signal::Signal;

use crate::support::{Mesh, wait_for};
use crate::{aodv, count, require};

#[test]
fn a_silently_cut_link_is_routed_around() {
    require!(Namespaces);
    let mut net = aodv("a-b-c-z a-d-e-z").start();
    let stream = net.stream("a", "z").start();
    stream.await_more(50);
    let (used, other) = match net.await_next_hop("a", "z").as_str() {
        "b" => (["b", "c"], "d"),
        _ => (["d", "e"], "b"),
    };
    net.cut(used[0], used[1]);
    stream.await_more(50);
    wait_for("the source to change over", || net.next_hop("a", "z").as_deref() == Some(other));
}

#[test]
fn a_one_way_link_is_routed_around() {
    require!(Namespaces);
    let net = aodv("a>z a-b-c-z").start();
    wait_for("an answer", || net.ping("a", "z"));
    assert_eq!(net.await_next_hop("a", "z"), "b");
    assert!(count(&net, "z", "blacklistings") > 0);
}

#[test]
fn salvage_sends_again_what_went_into_a_dead_link() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-z a-c-z").protocol("aomdv").start();
    let stream = net.stream("a", "z").start();
    stream.await_more(50);
    let relay = net.await_next_hop("a", "z");
    net.cut("a", &relay);
    stream.await_more(300);
    // The copies had unfinished checksums, so the receiver would drop them as they were.
    assert_eq!(stream.stop().lost(), 0);
    assert!(count(&net, "a", "packets_salvaged") > 100);
}

#[test]
fn neighbours_are_reached_without_arp() {
    require!(Namespaces);
    let mut net = aodv("a-b-c").bare().start();
    for name in ["a", "b", "c"] {
        // The node asks, but never answers. That is how ARP looks just after a link returns.
        net.sh(name, "echo 8 > /proc/sys/net/ipv4/conf/wl0/arp_ignore");
        net.start(name);
    }
    assert!(net.ping("a", "c"));
}

#[test]
fn a_static_arp_entry_stays_static() {
    require!(Namespaces);
    let net = aodv("a-b").start();
    let link = net.sh("b", "ip -brief link show wl0");
    let mac = link.split_whitespace().nth(2).unwrap();
    net.sh("a", &format!("ip neigh add 10.77.0.2 lladdr {mac} dev wl0 nud permanent"));
    assert!(net.ping("a", "b"));
    assert!(net.sh("a", "ip neigh show 10.77.0.2").contains("PERMANENT"));
}

#[test]
fn a_daemon_that_wakes_late_does_not_blame_its_neighbours() {
    require!(Namespaces);
    let mut net = aodv("a-b-c").start();
    let stream = net.stream("a", "c").start();
    stream.await_more(150);
    net.daemon("a").signal(Signal::SIGSTOP);
    std::thread::sleep(Duration::from_millis(2500));
    net.daemon("a").signal(Signal::SIGCONT);
    stream.await_more(10);
    assert_eq!(count(&net, "a", "link_breaks"), 0);
}

#[test]
fn an_interface_without_link_reports_is_named_once_and_routes_as_ever() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-d a-c-d").flags("a", &["--link-reports"]).start();
    let warnings = |log: String| log.matches("wl0 offers no link-layer failure reports").count();
    wait_for("the warning", || warnings(net.log("a")) > 0);
    wait_for("traffic", || net.ping("a", "d"));
    let relay = net.await_next_hop("a", "d");
    net.cut("a", &relay);
    wait_for("traffic over the other relay", || net.ping("a", "d"));
    assert_eq!(count(&net, "a", "link_failure_reports"), 0);
    assert_eq!((warnings(net.log("a")), warnings(net.log("b"))), (1, 0));
}

crate::also_over_ipv6!(
    a_silently_cut_link_is_routed_around,
    a_one_way_link_is_routed_around,
    salvage_sends_again_what_went_into_a_dead_link,
    a_daemon_that_wakes_late_does_not_blame_its_neighbours,
);
