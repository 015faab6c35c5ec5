//! A packet that the daemon holds or repeats comes out as if the kernel had forwarded it once.

use std::net::UdpSocket;

use crate::support::{Mesh, Net, PATIENCE, wait_for};
use crate::*;

const STATEFUL: &str = "ct state established accept";

#[test]
fn late_answers_through_a_masquerading_gateway_reach_a_connected_socket() {
    require!(Namespaces);
    let mesh = with_gateway(Mesh::new("a-b-c server"), "c", "a");
    let net = mesh.config("rating.max_lifetime = '3s'").start();
    connect_server(&net, "c");
    await_gateway(&net, "a");
    let server = net.within("server", || UdpSocket::bind((SERVER, 53)));
    let client = net.within("a", || UdpSocket::bind("0.0.0.0:0"));
    client.connect((SERVER, 53)).unwrap();
    [&server, &client].iter().for_each(|socket| socket.set_read_timeout(Some(PATIENCE)).unwrap());
    for number in 0..3 {
        client.send(&[number]).unwrap();
        let (_, asker) = server.recv_from(&mut [0]).unwrap();
        wait_for("the way back to expire", || net.next_hop("c", "a").is_none());
        server.send_to(&[number], asker).unwrap();
        let mut answer = [9];
        client.recv(&mut answer).unwrap();
        assert_eq!(answer, [number]);
    }
    assert_eq!(["a", "b", "c"].map(|node| count(&net, node, "blacklistings")), [0; 3]);
}

/// `a` leads a container's network into the mesh, by one rule of NAT.
fn with_container(rule: &str) -> Net {
    let mut net =
        Mesh::new("a-b-c container").without_daemon("container").without_daemon("a").start();
    net.cable("docker0", [("a", "172.17.0.1/24"), ("container", "172.17.0.2/24")]);
    net.sh("container", "ip addr flush dev wl0; ip route add default via 172.17.0.1");
    net.sh("a", "sysctl net.ipv4.ip_forward=1");
    add_chain(&net, "a", "nat hook postrouting priority 100", rule);
    net.start("a");
    net
}

#[test]
fn a_masqueraded_container_loses_no_ping_to_a_cold_route_however_the_rule_is_written() {
    require!(Namespaces);
    for rule in [
        "ip saddr 172.17.0.0/24 oifname != docker0 masquerade",
        "oifname wl0 masquerade",
        "oifname wl0 ip saddr 172.17.0.0/24 snat to 10.77.0.1",
    ] {
        assert_eq!(answers(&with_container(rule), "container", 6, "10.77.0.3"), 6, "{rule}");
    }
}

#[test]
fn a_port_forwarded_into_the_mesh_works_from_its_first_packet() {
    require!(Namespaces);
    let net = with_container("oifname wl0 masquerade");
    add_chain(
        &net,
        "a",
        "nat hook prerouting priority -100",
        "udp dport 80 dnat to 10.77.0.3:8080",
    );
    let server = net.within("c", || UdpSocket::bind("0.0.0.0:8080"));
    let client = net.within("container", || UdpSocket::bind("0.0.0.0:0"));
    client.connect("172.17.0.1:80").unwrap();
    [&server, &client].iter().for_each(|socket| socket.set_read_timeout(Some(PATIENCE)).unwrap());
    client.send(b"?").unwrap();
    server.send_to(b"!", server.recv_from(&mut [0]).unwrap().1).unwrap();
    assert_eq!(client.recv(&mut [0; 2]).unwrap(), 1);
}

#[test]
fn host_unreachable_arrives_through_nat_and_whatever_udev_sets_on_the_tun_device() {
    require!(Namespaces);
    let net = with_container("oifname wl0 masquerade");
    net.reload("a", "[limits]\nnet_diameter = 4\nrreq_retries = 0");
    net.sh("a", "sysctl net.ipv4.conf.manet0.rp_filter=2 net.ipv4.conf.manet0.accept_local=0");
    for node in ["a", "container"] {
        let output = net.sh(node, "ping -n -c1 -W20 10.77.0.99 || true");
        assert!(output.contains("Destination Host Unreachable"), "{node}: {output}");
    }
}

#[test]
fn fragments_are_repeated_at_their_source_and_at_a_relay_with_or_without_conntrack() {
    require!(Namespaces);
    for (link, rule) in [(["b", "c"], STATEFUL), (["a", "b"], STATEFUL), (["b", "c"], "counter")] {
        let mut net = Mesh::new("a-b-c").start();
        add_chain(&net, "b", "filter hook forward priority 0", rule);
        assert!(net.ping("a", "c"));
        net.impair(link[0], link[1], lossy(0.05));
        let stream = net.stream("a", "c").size(2800).rate(50).start();
        stream.await_more(200);
        net.restore(link[0], link[1]);
        stream.await_more(50);
        let tally = stream.stop();
        assert_eq!((tally.lost(), tally.duplicates()), (0, 0), "{link:?}, {rule}");
        assert!(count(&net, link[0], "packets_repeated") > 0);
    }
}

#[test]
fn a_repeated_packet_passes_the_relays_firewall_once() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-c").start();
    add_chain(&net, "b", "filter hook output priority 0", "policy drop; udp dport 654 accept");
    add_chain(&net, "b", "filter hook postrouting priority 0", "udp dport != 654 counter");
    assert!(net.ping("a", "c"));
    net.impair("b", "c", lossy(0.1));
    assert_eq!(net.stream("a", "c").count(200).run().lost(), 0);
    assert!(count(&net, "b", "packets_repeated") > 0);
    let passed = net.sh("b", "nft list table ip own");
    let repeated_by_a = count(&net, "a", "packets_repeated") + count(&net, "a", "packets_salvaged");
    assert!(passed.contains(&format!("packets {} ", 200 + repeated_by_a)), "{passed}");
}

#[test]
fn a_packet_that_waits_for_a_route_does_not_slip_past_the_firewall() {
    require!(Namespaces);
    let net = with_container("oifname wl0 masquerade");
    add_chain(&net, "a", "filter hook forward priority 0", "oifname wl0 ip daddr 10.77.0.3 drop");
    assert_eq!(["10.77.0.2", "10.77.0.3"].map(|it| answers(&net, "container", 1, it)), [1, 0]);
    assert_eq!(count(&net, "a", "discoveries"), 1);
}

#[test]
fn traffic_goes_round_a_relay_whose_firewall_drops_it_and_the_relay_names_the_cause() {
    require!(Namespaces);
    for rate in [5, 100] {
        let net = Mesh::new("a-b-c a-x-y-z-c").start();
        add_chain(&net, "b", "filter hook forward priority 0", "policy drop");
        let rules = net.sh("b", "nft list table ip own");
        assert_eq!(net.stream("a", "c").rate(rate).count(3 * rate).run().lost(), 0);
        assert_eq!(net.await_next_hop("a", "c"), "x");
        let cause = "chain filter_hook_forward_priority_0 of the firewall table ip own drops";
        net.await_log("b", cause);
        assert!(faults(&net, "b").contains(cause));
        assert_eq!(net.sh("b", "nft list table ip own"), rules);
        assert!(net.ping("a", "b") && net.ping("b", "c"));

        net.sh("b", "nft delete table ip own");
        assert_eq!(faults(&net, "b"), "");
    }
}

#[test]
fn a_firewall_that_comes_up_under_traffic_costs_no_packet() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-c a-x-y-c").start();
    net.cut("a", "x");
    let stream = net.stream("a", "c").start();
    stream.await_more(50);
    net.restore("a", "x");
    add_chain(&net, "b", "filter hook forward priority 0", "policy drop");
    stream.await_more(50);
    assert_eq!(stream.stop().lost(), 0);
}

#[test]
fn a_relay_that_drops_only_some_traffic_still_carries_the_rest_where_it_is_the_only_way() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").start();
    add_chain(&net, "b", "filter hook forward priority 0", "udp dport != 654 drop");
    let blocked = net.stream("a", "c").rate(20).start();
    wait_for("the relay to notice", || faults(&net, "b").contains("drops"));
    wait_for("a ping", || net.ping("a", "c"));
    assert_eq!(blocked.stop().received(), 0);
}

#[test]
fn a_packet_whose_ttl_runs_out_is_answered_once() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").start();
    assert!(net.ping("a", "c"));
    let output = net.sh("a", "ping -n -c4 -i0.5 -t1 10.77.0.3 || true");
    assert_eq!(output.matches("Time to live exceeded").count(), 4, "{output}");
    assert_eq!((count(&net, "a", "packets_repeated"), faults(&net, "b")), (0, String::new()));
}
