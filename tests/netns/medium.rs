//! Who hears whom, with no daemon in the way.

use std::net::{Ipv4Addr, UdpSocket};
use std::process::Command;

use manetd::lab::link::{Impairment, Link};
use manetd::lab::net::{Network, Wiring};
use manetd::lab::node::NodeId;

use crate::support::{Mesh, Net, output_of, require, wait_for};

/// The frames that have reached a node's interface, whoever they were for.
pub fn frames_heard(net: &Net, name: &str) -> u64 {
    let link: serde_json::Value =
        output_of(net.command(name, "ip").args(["-s", "-j", "link", "show", "wl0"]))
            .parse()
            .unwrap();
    link[0]["stats64"]["rx"]["packets"].as_u64().unwrap()
}

/// Sends one broadcast of `size` bytes.
pub fn broadcast(net: &Net, from: &str, size: usize) {
    let socket = net.within(from, || UdpSocket::bind((net.address(from), 0)));
    socket.set_broadcast(true).unwrap();
    socket.send_to(&vec![0; size], (Ipv4Addr::BROADCAST, 9)).unwrap();
}

#[test]
fn a_broadcast_reaches_exactly_the_nodes_in_range() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c a>d e>a f").bare().start();
    broadcast(&net, "a", 10);
    wait_for("the broadcast", || frames_heard(&net, "b") + frames_heard(&net, "d") == 2);
    assert_eq!(["a", "c", "e", "f"].map(|name| frames_heard(&net, name)), [0; 4]);
}

#[test]
fn a_cut_link_goes_silent_and_keeps_its_carrier() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-c").bare().start();
    net.route_statically("a b c");
    assert!(net.ping("a", "c"));
    assert_eq!(net.next_hop("a", "c").as_deref(), Some("b"));

    net.cut("b", "c");
    assert_eq!(net.stream("a", "c").count(5).run().received(), 0);
    assert!(net.sh("c", "ip link show wl0").contains("LOWER_UP"));

    net.one_way("b", "c");
    assert_eq!(net.stream("a", "c").count(5).run().received(), 5);
    assert_eq!(net.stream("c", "a").count(5).run().received(), 0);

    net.restore("b", "c");
    assert!(net.ping("a", "c"));
}

#[test]
fn a_unicast_is_overheard_only_when_that_is_switched_on() {
    require!(Namespaces);
    let slow = Impairment { delay: std::time::Duration::from_millis(1), ..Impairment::default() };
    for (overhearing, impairment) in
        [false, true].into_iter().flat_map(|on| [(on, Impairment::default()), (on, slow)])
    {
        let mut net = Mesh::new("a-b a-near far")
            .bare()
            .wired(|wiring| wiring.overhearing = overhearing)
            .start();
        net.impair("a", "near", impairment);
        net.route_statically("a b");
        assert!(net.ping("a", "b"));
        assert_eq!(net.stream("a", "b").count(20).run().received(), 20);
        match overhearing {
            true => drop(wait_for("the overheard frames", || frames_heard(&net, "near") > 20)),
            false => assert!(frames_heard(&net, "near") <= 1, "more than the ARP request"),
        }
        assert_eq!(frames_heard(&net, "far"), 0);
    }
}

#[test]
fn a_capture_holds_each_transmission_once_even_on_a_dead_link() {
    require!(Namespaces, Program("tshark"));
    let mut net = Mesh::new("a-b a-c").bare().start();
    net.route_statically("a b");
    assert!(net.ping("a", "b"));
    let mut trace = net.capture();
    broadcast(&net, "a", 10);
    net.cut("a", "b");
    net.within("a", || UdpSocket::bind("0.0.0.0:0")?.send_to(b"lost", (net.address("b"), 9)));

    let ours = trace.frames().iter().filter(|frame| frame.udp_payload(9).is_some());
    let ends: Vec<_> = ours.map(|frame| (frame.from, frame.to)).collect();
    assert_eq!(ends, [(net.id("a"), None), (net.id("a"), Some(net.id("b")))]);

    let pcap = net.files("a").folder().join("air.pcap");
    trace.save(&pcap);
    let fields = ["-Y", "udp", "-T", "fields", "-e", "ip.dst", "-r"];
    let listing = output_of(Command::new("tshark").args(fields).arg(pcap));
    assert_eq!(listing, "255.255.255.255\n10.77.0.2\n");
}

#[test]
fn a_network_too_dense_for_the_neighbor_table_needs_no_arp() {
    require!(Namespaces);
    let net = Mesh::new("a-b").bare().wired(|wiring| wiring.links = usize::MAX).start();
    net.route_statically("a b");
    let mut trace = net.capture();
    assert!(net.ping("a", "b"));
    assert_eq!(trace.frames().len(), 2);
}

#[test]
fn thousands_of_links_change_in_one_call() {
    require!(Namespaces);
    let mut network = Network::new(Wiring { nodes: 60, ..Wiring::default() }).unwrap();
    let pairs = NodeId::all(60).flat_map(|from| NodeId::all(60).map(move |to| Link { from, to }));
    let lossy = Impairment { loss: 0.125, largest_unicast: Some(1000), ..Impairment::default() };
    for (state, expected) in
        [(Some(Impairment::default()), "accept"), (Some(lossy), "goto"), (None, " . \"")]
    {
        network.medium.apply(&pairs.clone().map(|link| (link, state)).collect::<Vec<_>>()).unwrap();
        let map = network.medium.namespace().nft("list map bridge medium links\n").unwrap();
        assert_eq!(map.matches(expected).count(), if state.is_some() { 3600 } else { 0 });
    }
}
