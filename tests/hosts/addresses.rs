//! Addresses that are reused, doubled or oddly set up, and patterns for interfaces.

use std::process::Command;

use manetd::lab::net::Process;

use crate::support::{Mesh, Net, program, refusal_of, wait_for};
use crate::*;

fn give_address(net: &Net, node: &str, address: &str) {
    net.sh(node, &format!("ip addr flush dev wl0; ip addr add {address} dev wl0"));
}

#[test]
fn a_host_address_that_is_its_own_broadcast_address_routes() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-c").bare().start();
    for node in ["a", "b", "c"] {
        give_address(&net, node, &format!("{0}/32 broadcast {0}", net.address(node)));
        net.start(node);
    }
    assert!(net.ping("a", "c"));
}

#[test]
fn a_spare_device_takes_over_an_address_with_its_second_request() {
    require!(Namespaces);
    // In the second network, only a node further away remembers the address.
    for (drawing, near) in [("old-b-c-d spare-b", "b"), ("old-b-c-d spare-x-b", "x")] {
        let mut net = Mesh::new(drawing).without_daemon("spare").start();
        net.cut("spare", near);
        if near == "x" {
            net.cut("x", "b");
        }
        net.sh("old", "for i in $(seq 20 28); do ping -c1 -W0.1 10.77.0.$i || true; done");
        assert!(net.ping("old", "d"));
        net.stop("old");
        net.cut("old", "b");
        net.restore("spare", near);
        if near == "x" {
            net.restore("x", "b");
        }
        give_address(&net, "spare", "10.77.0.1/32");
        net.start("spare");
        assert!(net.ping("spare", "d"));
        let requests = net.ctl("spare", "stats")["sent"]["rreq"].as_u64().unwrap();
        assert!(requests <= 3, "{requests} requests");
        assert_eq!(faults(&net, "spare"), "");
    }
}

fn hardware(net: &Net, node: &str) -> String {
    net.sh(node, "ip -brief link show wl0").split_whitespace().nth(2).unwrap().into()
}

#[test]
fn two_nodes_with_one_address_both_warn_and_name_the_other() {
    require!(Namespaces);
    for (drawing, pings) in [
        ("one-two-b", &[("one", "b")][..]),
        ("one-b-two", &[("one", "b"), ("two", "b")]),
        ("one-b-two b-c", &[("c", "one")]),
        ("one-a-b-c-two b-x-y", &[("one", "y")]),
        ("one-a-b-c-two", &[("one", "b"), ("two", "b")]),
    ] {
        let mut net = Mesh::new(drawing).without_daemon("two").start();
        give_address(&net, "two", "10.77.0.1/32");
        net.start("two");
        for &(from, to) in pings {
            answers(&net, from, 1, net.address(to));
        }
        for (node, other) in [("one", "two"), ("two", "one")] {
            let warning =
                format!("address 10.77.0.1 too, at the hardware address {}", hardware(&net, other));
            net.await_log(node, &warning);
            assert!(faults(&net, node).contains(&warning));
        }
    }
}

#[test]
fn a_node_with_two_interfaces_on_one_medium_does_not_take_itself_for_another() {
    require!(Namespaces);
    let mut net =
        Mesh::new("a-b").flags("a", &["--interface", "one,other"]).without_daemon("a").start();
    net.sh("a", "ip link add one up type veth peer other; ip link set other up");
    net.sh("a", "ip addr add 10.77.8.1/32 dev one; ip addr add 10.77.8.2/32 dev other");
    net.start("a");
    assert!(net.ping("a", "b"));
    assert_eq!(faults(&net, "a"), "");
}

fn on_pattern(net: &Net, node: &str, pattern: &str) -> Command {
    let (mut command, files) = (net.command(node, program("manetd")), net.files(node));
    command
        .args(["--interface", pattern, "--prefix", "10.77.0.0/16", "--socket"])
        .arg(files.socket());
    command.arg("--state-dir").arg(files.folder());
    command
}

#[test]
fn a_pattern_takes_every_interface_that_matches_also_later_ones() {
    require!(Namespaces);
    let mesh = Mesh::new("a-b c").flags("c", &["--interface", "wl1", "--wait"]);
    let net = mesh.without_daemon("b").start();
    assert!(refusal_of(&mut on_pattern(&net, "b", "eth*")).contains("no interface \"eth*\""));
    assert!(refusal_of(&mut on_pattern(&net, "b", "wl[0")).contains("no valid pattern"));

    net.sh("b", "ip link add wlan9 up type veth peer other");
    let mut daemon =
        Process::spawn(&mut on_pattern(&net, "b", "wl*"), net.files("b").log()).unwrap();
    daemon.await_socket(&net.files("b").socket()).unwrap();
    assert!(net.ping("a", "b"));
    net.cable("wl1", [("b", "10.77.0.2/32"), ("c", "10.77.0.3/32")]);
    wait_for("a way over the new interface", || net.ping("a", "c"));
    assert_eq!(net.ctl("b", "status")["interfaces"], serde_json::json!(["wl0", "wl1"]));
}
