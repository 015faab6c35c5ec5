//! `multicast.carry`: groups that cross the mesh although their senders meant them for one link.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use crate::attached::{host_member, host_sender, two_subnets, way_of};
use crate::multicast::{exactly, expect_each_once, receive, send};
use crate::support::{GROUP, Mesh, Net, ip, refusal_of, wait_for};
use crate::{aodv, bare_node, count, require};

const LINK_LOCAL: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 251);

fn link_local_member(net: &Net, node: &str) -> UdpSocket {
    let socket = net.group_listener(node);
    net.join(way_of(net, node), &socket, LINK_LOCAL);
    socket
}

#[test]
fn a_ttl_of_1_crosses_the_mesh_only_if_its_group_is_carried() {
    require!(Namespaces);
    for (carry, expected) in [("[]", 0), ("['239.1.2.3']", 20)] {
        let net = two_subnets(|mesh| mesh.config(&format!("multicast.carry = {carry}")));
        let member = host_member(&net, "tablet", "d");
        send(&host_sender(&net, "phone", 1), 0..20);
        expect_each_once(&member, expected);
        assert_eq!(count(&net, "a", "group_packets_sent"), expected as u64);
    }
}

#[test]
fn a_link_local_group_reaches_every_host_and_node_once_with_a_ttl_of_255() {
    require!(Namespaces);
    let net = two_subnets(|mesh| mesh.config("multicast.carry = ['224.0.0.251']"));
    let members = ["a", "b", "y", "tablet"].map(|node| link_local_member(&net, node));
    ["a", "b", "y"].iter().for_each(|node| _ = wait_for("the join", || net.is_member(node)));
    let rule = "ip daddr 224.0.0.251 ip ttl != 255 drop";
    net.sh(
        "tablet",
        &format!(
            "nft 'table ip t {{ chain c {{ type filter hook input priority 0; {rule}; }}; }}'"
        ),
    );
    for (from, ttl) in [("phone", 255), ("phone", 1), ("c", 1)] {
        let sender = host_sender(&net, from, ttl);
        (0..3)
            .for_each(|_| _ = sender.send_to(b"the same", (ip(LINK_LOCAL), GROUP.port())).unwrap());
        members.iter().for_each(|member| _ = exactly(3, member));
    }
    assert_eq!(net.ctl("b", "stats")["sent"]["group_call"], 0);
}

#[test]
fn packets_beyond_the_rate_limit_are_dropped_and_counted() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c")
        .config("multicast = { carry = ['224.0.0.251'], carry_rate = 5 }")
        .start();
    let (sender, member) = (host_sender(&net, "a", 1), link_local_member(&net, "c"));
    wait_for("the join", || net.is_member("c"));
    let start = std::time::Instant::now();
    (0..100).for_each(|_| _ = sender.send_to(b"chatter", (ip(LINK_LOCAL), GROUP.port())).unwrap());
    let [sent, limited] = ["group_packets_sent", "group_packets_limited"];
    wait_for("all packets", || count(&net, "a", sent) + count(&net, "a", limited) == 100);
    let passed = count(&net, "a", sent);
    assert!((5..=5 * (1 + start.elapsed().as_secs())).contains(&passed), "{passed}");
    exactly(passed as usize, &member);
    assert_eq!(receive(&member, Duration::from_millis(200)), None);
}

#[test]
fn the_most_groups_fit_on_the_most_interfaces() {
    require!(Namespaces);
    let groups = Vec::from_iter((100..116).map(|last| format!("224.0.0.{last}"))).join(",");
    let mut net =
        Mesh::new("a").flags("a", &["--interface", "x*", "--carry", &groups]).bare().start();
    net.sh("a", "for i in $(seq 15); do ip link add x$i up type veth peer y$i; ip address add 10.77.1.$i dev x$i; done");
    net.start("a");
    assert_eq!(net.ctl("a", "status")["interfaces"].as_array().unwrap().len(), 16);
    net.ctl("a", "groups");
}

#[test]
fn a_group_that_cannot_be_carried_is_refused_with_the_reason() {
    require!(Namespaces);
    let refusal = |net: &Net, group| refusal_of(net.daemon_command("a").args(["--carry", group]));
    let net = bare_node();
    assert!(refusal(&net, "10.0.0.1").contains("which is not multicast"));
    assert!(refusal(&net, "224.0.0.22").contains("each link needs for itself"));
    assert!(refusal(&aodv("a").bare().start(), "224.0.0.251").contains("set policy.multicast"));
}

crate::also_over_ipv6!(
    a_ttl_of_1_crosses_the_mesh_only_if_its_group_is_carried,
    a_link_local_group_reaches_every_host_and_node_once_with_a_ttl_of_255,
    packets_beyond_the_rate_limit_are_dropped_and_counted,
);
