//! One daemon that routes IPv4 and IPv6.

use std::net::{Ipv4Addr, Ipv6Addr};

use manetd::ip::Family;
use manetd::lab::link::Impairment;
use manetd::lab::net::Process;
use manetd::wire::{Body, Extension, Kind, Message};

use crate::support::{Flowing, Mesh, Net, over_ipv6, program, released_daemon, wait_for};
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
fn two_interfaces_with_one_hardware_address_keep_their_own_neighbours() {
    require!(Namespaces);
    let cable = ["--interface", "eth0"];
    let mut net = aodv("a-b c").dual_stack().flags("b", &cable).flags("c", &cable).bare().start();
    net.cable("eth0", [("b", "10.77.0.2/32"), ("c", "10.77.0.3/32")]);
    net.sh("b", "ip link set eth0 address $(ip -brief link show wl0 | awk '{ print $3 }')");
    for name in ["b", "c"] {
        net.sh(name, &format!("ip address add {}/128 dev eth0", net.id(name).address6()));
    }
    net.start_at_once(&net.names());
    // The HELLOs of IPv4 pair the neighbours before IPv6 has a route.
    let beside = net.stream("a", "c").start();
    beside.await_more(250);
    assert_eq!(over_ipv6(|| net.stream("a", "c").count(300).run().lost()), 0);
    let neighbors = net.ctl("b", "neighbors");
    let far = neighbors.as_array().unwrap().iter().filter(|it| it["address"] == "fd77::3");
    assert_eq!(Vec::from_iter(far.map(|it| &it["interface"])), [1], "{neighbors}");
}

#[test]
fn a_neighbour_that_gives_up_ipv4_gets_the_hellos_of_ipv6_again() {
    require!(Namespaces);
    let mut net = aodv("b-a-c").dual_stack().start();
    let _beside = both_streams(&net, "a", "c");
    drop(both_streams(&net, "a", "b"));
    net.stop("b");
    let (files, mut command) = (net.files("b"), net.command("b", program("manetd")));
    command.args(["--interface", "wl0", "--prefix", "fd77::/64", "--protocol", "aodv", "--socket"]);
    command.arg(files.socket()).arg("--state-dir").arg(files.folder());
    let mut daemon = Process::spawn(&mut command, files.log()).unwrap();
    daemon.await_socket(&files.socket()).unwrap();

    let stream = over_ipv6(|| net.stream("a", "b").start());
    stream.await_more(100);
    let mut trace = net.capture();
    wait_for("three HELLOs", || {
        let broadcasts = trace.messages_of::<Ipv6Addr>().into_iter().filter(|it| it.0.to.is_none());
        let own = broadcasts.filter(|(frame, _)| frame.from == net.id("a"));
        own.filter(|(_, message)| message.kind(true) == Kind::Hello).count() >= 3
    });
}

#[test]
fn a_probe_of_ipv6_keeps_the_class_of_its_packets_in_a_frame_of_ipv4() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b").dual_stack().start();
    let _streams = both_streams(&net, "a", "b");
    let _more_of_ipv6 = over_ipv6(|| net.stream("a", "b").start());
    let mut trace = net.capture();
    net.impair("a", "b", Impairment { loss: 0.1, ..Impairment::default() });
    fn lists_packets<A: Family>(message: &Message<A>) -> bool {
        let lists = |it: &Extension<A>| matches!(it, Extension::Digests(all) if !all.is_empty());
        matches!(message.body, Body::Rrep(_)) && message.extensions.iter().any(lists)
    }
    let carries_such_a_probe = |extension: &Extension| match extension {
        Extension::Companion(it) => {
            Message::<Ipv6Addr>::from_bytes(&it.message).is_ok_and(|it| lists_packets(&it))
        }
        _ => false,
    };
    let mut classes = Vec::new();
    wait_for("probes that only IPv6 needs", || {
        let carriers = trace.messages().into_iter().filter(|(_, message)| {
            !lists_packets(message) && message.extensions.iter().any(carries_such_a_probe)
        });
        classes = carriers.map(|(frame, _)| frame.payload()[1]).collect();
        classes.len() >= 3
    });
    assert!(classes.iter().all(|&class| class == 0), "{classes:?}");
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
    let mut old = Process::spawn(&mut command, files.log()).unwrap();
    old.await_socket(&files.socket()).unwrap();
    let _beside = both_streams(&net, "b", "a");
    wait_for("a route", || net.ping("b", "c"));
    assert_eq!(net.stream("a", "c").count(300).run().lost(), 0);
    assert_eq!(crate::count(&net, "old", "link_breaks"), 0);
}
