//! Keys: who is let in, and how they are changed under traffic.

use std::fs;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use manetd::lab::net::Frame;
use socket2::{Domain, Protocol, Socket, Type};

use crate::support::{Mesh, Net, output_of, refusal_of, wait_for};
use crate::{count, require};

const OLD: &str = "0f1e2d3c4b5a69788796a5b4c3d2e1f0";
const NEW: &str = "aaaabbbbccccddddeeeeffff0000111122223333444455556666777788889999";
const CHAIN: [&str; 4] = ["a", "b", "c", "d"];

/// Gives a node these keys, and the lines that make it use them.
fn give(net: &Net, node: &str, keys: &[&str]) -> String {
    let file = net.files(node).folder().join("keys");
    fs::write(&file, keys.join("\n")).unwrap();
    format!("key_file = {file:?}\n")
}

fn start_with(net: &mut Net, node: &str, keys: &[&str]) {
    fs::write(net.files(node).config(), give(net, node, keys) + "log = 'trace'").unwrap();
    net.start(node);
}

fn keyed(drawing: &str) -> Net {
    let mut net = Mesh::new(drawing).bare().start();
    CHAIN.into_iter().for_each(|node| start_with(&mut net, node, &[OLD]));
    net
}

fn routes(net: &Net, node: &str) -> String {
    net.sh(node, "ip route show proto 77 metric 654")
}

/// Transmits recorded IP packets again from another node, with their sources as they were.
fn replay(net: &Net, from: &str, frames: &[Frame]) {
    let raw = || Socket::new(Domain::IPV4, Type::RAW, Some(Protocol::from(255)));
    let socket = net.within(from, raw);
    socket.bind_device(Some(b"wl0")).unwrap();
    socket.set_broadcast(true).unwrap();
    for frame in frames {
        let mut packet = frame.payload().to_vec();
        // The sender left the UDP checksum to its interface.
        packet[26..28].fill(0);
        socket.send_to(&packet, &SocketAddrV4::new(Ipv4Addr::BROADCAST, 0).into()).unwrap();
    }
}

#[test]
fn the_first_packet_crosses_strangers_with_a_key_in_one_search() {
    require!(Namespaces);
    let net = keyed("a-b-c-d");
    assert_eq!(net.stream("a", "d").count(20).run().lost(), 0);
    assert_eq!(count(&net, "a", "discoveries"), 1);
    assert!(CHAIN.iter().all(|node| count(&net, node, "challenges") > 0));
    assert_eq!(net.ctl("a", "status")["authenticated"], true);
}

#[test]
fn a_node_with_no_key_or_the_wrong_one_changes_no_route() {
    require!(Namespaces);
    let mut net = keyed("a-b-c-d none-b wrong-b");
    net.start("none");
    start_with(&mut net, "wrong", &[NEW]);
    for stranger in ["none", "wrong"] {
        let before = count(&net, "b", "unauthenticated");
        let _stream = net.stream(stranger, "d").start();
        wait_for("its requests", || count(&net, "b", "unauthenticated") >= before + 2);
    }
    assert_eq!(CHAIN.map(|node| routes(&net, node)).concat(), "");
    assert_eq!(net.ctl("b", "neighbors"), serde_json::json!([]));
    net.await_log("b", "none of this node's keys");
    assert_eq!(net.log("b").matches("none of this node's keys").count(), 1);
}

#[test]
fn a_recording_changes_no_route_whoever_has_restarted() {
    require!(Namespaces);
    let mut net = keyed("a-b-c-d x-a x-b x-c x-d");
    let mut trace = net.capture();
    assert!(net.ping("a", "d"));
    let recording: Vec<_> = trace.messages().into_iter().map(|(frame, _)| frame.clone()).collect();
    wait_for("the routes to expire", || CHAIN.iter().all(|node| routes(&net, node).is_empty()));

    for restarted in [None, Some("b"), Some("a"), Some("c")] {
        if let Some(node) = restarted {
            net.stop(node);
            net.start(node);
        }
        let before = count(&net, "b", "replayed");
        wait_for("the replay to be noticed", || {
            replay(&net, "x", &recording);
            std::thread::sleep(Duration::from_millis(100));
            count(&net, "b", "replayed") > before
        });
        assert_eq!(CHAIN.map(|node| routes(&net, node)).concat(), "");
    }
    for node in CHAIN {
        assert!(!net.log(node).contains("another node uses this node's address"), "{node}");
    }
    assert!(net.ping("a", "d"));
}

#[test]
fn keys_are_turned_on_and_rotated_node_by_node_with_no_lost_packet() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-d a-c-d").start();
    let stream = net.stream("a", "d").start();
    let steps: [(&[&str], &str); 4] =
        [(&[OLD], "permissive = true"), (&[OLD], ""), (&[OLD, NEW], ""), (&[NEW], "")];
    for (keys, mode) in steps {
        for node in CHAIN {
            stream.await_more(15);
            assert_eq!(net.reload(node, &(give(&net, node, keys) + mode))["restarted"], false);
        }
    }
    net.cut("a", &net.await_next_hop("a", "d"));
    stream.await_more(50);
    assert_eq!(stream.stop().lost(), 0);
    assert_eq!(net.ctl("a", "status")["keys"], 1);
}

#[test]
fn keys_appear_nowhere() {
    require!(Namespaces);
    let mut net = keyed("a-b-c-d");
    assert!(net.ping("a", "d"));
    let mut said = output_of(net.manetctl("a").arg("check").arg(net.files("a").config()));
    said += &["status", "stats", "neighbors"].map(|it| net.ctl("a", it).to_string()).concat();
    said += &fs::read_to_string(format!("/proc/{}/cmdline", net.daemon("a").id())).unwrap();

    give(&net, "a", &[OLD, &format!("{NEW}z")]);
    let refusal = refusal_of(net.manetctl("a").arg("reload"));
    assert!(refusal.contains("keys: line 2: a key is 16 to 64 bytes"), "{refusal}");
    said += &(refusal + &refusal_of(net.daemon_command("a").args(["--key-file", NEW])));
    said += &net.log("a");
    assert!(!said.contains(&OLD[..12]) && !said.contains(&NEW[..12]), "{said}");
    assert!(net.ping("a", "d"));
}

crate::also_over_ipv6!(
    the_first_packet_crosses_strangers_with_a_key_in_one_search,
    a_node_with_no_key_or_the_wrong_one_changes_no_route,
    keys_are_turned_on_and_rotated_node_by_node_with_no_lost_packet,
);
