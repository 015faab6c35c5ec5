//! One daemon that routes IPv4 and IPv6.

use std::net::{Ipv4Addr, Ipv6Addr};

use manetd::wire::Kind;

use crate::support::{Flowing, Mesh, Net, over_ipv6, released_daemon, wait_for};
use crate::{aodv, require, system_state};

fn both_streams(net: &Net, from: &str, to: &str) -> [Flowing; 2] {
    let start = || net.stream(from, to).rate(25).size(100).start();
    let streams = [start(), over_ipv6(start)];
    streams.iter().for_each(|stream| stream.await_more(50));
    streams
}

#[test]
fn neither_family_loses_a_packet_at_a_cut() {
    require!(Namespaces);
    for medium in crate::MEDIA {
        let mut net = Mesh::new("s-a-b-d s-x-y-d").dual_stack().on_channel(medium).start();
        let streams = both_streams(&net, "s", "d");
        for [near, far] in [["a", "b"], ["x", "y"], ["a", "b"]] {
            net.cut(near, far);
            streams.iter().for_each(|stream| stream.await_more(60));
            net.restore(near, far);
        }
        assert_eq!(streams.map(|stream| stream.stop().lost()), [0; 2]);
    }
}

#[test]
fn a_neighbour_gets_one_hello_for_both_families() {
    require!(Namespaces);
    let net = aodv("a-b").dual_stack().start();
    let streams = both_streams(&net, "a", "b");
    streams[0].await_more(50);
    let (mut trace, start) = (net.capture(), std::time::Instant::now());
    streams[0].await_more(200);
    let hellos = trace.count_of::<Ipv4Addr>(Kind::Hello) + trace.count_of::<Ipv6Addr>(Kind::Hello);
    // Each of the two nodes sends one a second. Two for each family would be twice as many.
    let per_second = hellos as f64 / start.elapsed().as_secs_f64();
    assert!((1.0..3.0).contains(&per_second), "{per_second}");
    let breaks = net.ctl("a", "stats")["link_breaks"].clone();
    assert_eq!((breaks, streams.map(|stream| stream.stop().lost())), (0.into(), [0; 2]));
}

#[test]
fn manetctl_shows_both_families_and_a_stop_leaves_nothing_of_either() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-c").dual_stack().without_daemon("b").start();
    let before = system_state(&net, "b");
    net.start("b");
    let _streams = both_streams(&net, "a", "c");
    let status = net.ctl("b", "status");
    assert_eq!([&status["address"], &status["ipv6"]["address"]], ["10.77.0.2", "fd77::2"]);
    let routes = net.ctl("b", "routes").to_string();
    assert!(routes.contains("10.77.0.3") && routes.contains("fd77::3"), "{routes}");
    assert!(net.stop("b").success());
    assert_eq!(system_state(&net, "b"), before);
}

#[test]
fn a_released_daemon_relays_ipv4_between_nodes_that_route_both() {
    require!(Namespaces);
    let net = Mesh::new("a-b-old-c").dual_stack().without_daemon("old").start();
    let files = net.files("old");
    let mut command = net.command("old", released_daemon());
    command.args(["--interface", "wl0", "--prefix", "10.77.0.0/16", "--socket"]);
    command.arg(files.socket()).arg("--state-dir").arg(files.folder());
    let mut old = manetd::lab::net::Process::spawn(&mut command, files.log()).unwrap();
    old.await_socket(&files.socket()).unwrap();
    let _beside = both_streams(&net, "b", "a");
    wait_for("a route", || net.ping("b", "c"));
    assert_eq!(net.stream("a", "c").count(300).run().lost(), 0);
    assert_eq!(crate::count(&net, "old", "link_breaks"), 0);
}
