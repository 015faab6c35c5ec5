//! Ways out of the mesh. The hosts outside are nodes with no daemon and no link on the medium.

use std::net::Ipv4Addr;

use crate::support::{Mesh, Net, spelled, wait_for};
use crate::{require, system_state};

const SERVER: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 9);
const QUICK: &str = "gateway.interval = '500ms'";
const ACCEPT: [&str; 2] = ["--accept", "0.0.0.0/0"];
const UPLINK: [&str; 2] = ["--announce", "0.0.0.0/0"];

/// `a` is two hops from the gateway `g` and three from `h`. Both lead to `server`, by NAT.
fn two_uplinks(change: impl FnOnce(Mesh) -> Mesh) -> Net {
    let mesh = Mesh::new("g-b-a-c-d-h server").without_daemon("server").config(QUICK);
    let net = change(mesh.flags("a", &ACCEPT).flags("g", &UPLINK).flags("h", &UPLINK)).start();
    net.sh("server", &format!("ip addr add {SERVER} dev lo"));
    for (gateway, cable, block) in [("g", "up1", "192.0.2"), ("h", "up2", "198.51.100")] {
        net.cable(
            cable,
            [(gateway, &format!("{block}.1/24")), ("server", &format!("{block}.2/24"))],
        );
        net.sh(gateway, &format!("ip route add default via {block}.2"));
        let chain = "chain out { type nat hook postrouting priority 100;";
        net.sh(gateway, &format!("nft 'table ip nat {{ {chain} oif {cable} masquerade; }}; }}'"));
    }
    let knows_both = |node| net.ctl(node, "gateways").as_array().unwrap().len() == 2;
    wait_for("both gateways", || ["a", "b", "c", "d"].into_iter().all(knows_both));
    net
}

fn gateway_of<'a>(net: &'a Net, node: &str) -> Option<&'a str> {
    let gateways = net.ctl(node, "gateways");
    Some(net.name(gateways[0]["gateway"].as_str()?.parse().unwrap()))
}

fn reaches(net: &Net, node: &str, address: impl ToString) -> bool {
    let mut ping = net.command(node, "ping");
    ping.args(["-n", "-c1", "-W3", &spelled(&address.to_string())])
        .output()
        .unwrap()
        .status
        .success()
}

#[test]
fn a_wired_host_and_the_mesh_reach_each_other_under_every_preset() {
    require!(Namespaces);
    for protocol in manetd::router::Protocol::ALL {
        let mesh = Mesh::new("a-b-g host").protocol(protocol.name()).without_daemon("host");
        let mesh = mesh.flags("a", &ACCEPT).flags("g", &["--announce", "192.0.2.0/24"]);
        let net = mesh.config(QUICK).start();
        assert_eq!(gateway_of(&net, "a"), None);
        net.cable("eth0", [("g", "192.0.2.1/24"), ("host", "192.0.2.2/24")]);
        net.sh("host", "ip route add 10.77.0.0/16 via 192.0.2.1");
        wait_for("the announcement", || gateway_of(&net, "a") == Some("g"));
        assert!(net.ping("host", "a"), "{protocol}");
        assert!(reaches(&net, "a", "192.0.2.2"), "{protocol}");
        let explained = net.ctl("a", "explain 192.0.2.2");
        assert_eq!(explained["route"]["destination"], net.ip("g").to_string());
    }
}

#[test]
fn the_nearest_gateway_is_used_and_a_dead_one_costs_no_packet() {
    require!(Namespaces);
    let mut net = two_uplinks(|mesh| mesh);
    assert_eq!(gateway_of(&net, "a"), Some("g"));
    let stream = net.stream_between([("a", net.address("a")), ("server", SERVER)]).start();
    stream.await_more(50);
    net.cut("g", "b");
    stream.await_more(100);
    assert_eq!(gateway_of(&net, "a"), Some("h"));
    assert!(reaches(&net, "a", SERVER));
    net.restore("g", "b");
    wait_for("the way back to the nearer", || gateway_of(&net, "a") == Some("g"));
    stream.await_more(50);
    assert_eq!(stream.stop().lost(), 0);
}

#[test]
fn plain_aodv_fails_over_too() {
    require!(Namespaces);
    let mut net = two_uplinks(|mesh| mesh.protocol("aodv"));
    let stream = net.stream_between([("a", net.address("a")), ("server", SERVER)]).start();
    stream.await_more(50);
    net.cut("g", "b");
    stream.await_more(50);
    assert_eq!(gateway_of(&net, "a"), Some("h"));
}

#[test]
fn a_gateway_withdraws_when_its_uplink_dies_or_it_stops() {
    require!(Namespaces);
    let mut net = two_uplinks(|mesh| mesh);
    // No announcement then expires within the test.
    for gateway in ["g", "h"] {
        net.reload(gateway, "gateway.interval = '1min'");
    }
    let holds = |offer: &serde_json::Value| offer["lifetime_ms"].as_u64() > Some(60_000);
    wait_for("long holds", || net.ctl("a", "gateways").as_array().unwrap().iter().all(holds));
    net.sh("server", "ip link set up1 down");
    wait_for("the other gateway", || gateway_of(&net, "a") == Some("h"));
    wait_for("a way through it", || reaches(&net, "a", SERVER));
    net.stop("h");
    wait_for("no gateway", || gateway_of(&net, "a").is_none());
    assert_eq!(net.sh("a", "ip route show default; ip rule show iif wl0"), "");
    net.sh("server", "ip link set up1 up");
    wait_for("the uplink's return", || reaches(&net, "a", SERVER));
}

#[test]
fn a_cost_outweighs_hops() {
    require!(Namespaces);
    let net = two_uplinks(|mesh| mesh.config_of("g", "gateway.cost = 5"));
    assert_eq!(["a", "b"].map(|node| gateway_of(&net, node)), [Some("h"); 2]);
    assert!(reaches(&net, "a", SERVER));
}

#[test]
fn a_node_that_accepts_nothing_still_relays_and_keeps_its_own_default_route() {
    require!(Namespaces);
    let net = two_uplinks(|mesh| mesh);
    assert!(!reaches(&net, "b", SERVER));
    net.sh(
        "b",
        "ip link add own up type veth peer end; ip link set end up; ip route add default dev own",
    );
    assert!(reaches(&net, "a", SERVER));
    assert!(net.sh("b", &format!("ip route get {SERVER}")).contains("dev own"));

    assert_eq!(net.reload("c", "gateway.accept = ['192.0.2.0/24']")["restarted"], false);
    assert!(!reaches(&net, "c", SERVER));
    net.reload("c", "gateway.accept = ['0.0.0.0/0']");
    assert!(reaches(&net, "c", SERVER));
}

#[test]
fn a_stop_removes_the_routes_and_rules_for_gateways() {
    require!(Namespaces);
    let mut net = two_uplinks(|mesh| mesh);
    net.stop("a");
    let before = system_state(&net, "a");
    assert!(!before.contains("proto 77") && !before.contains("lookup 77"));
    net.start("a");
    wait_for("a way out", || reaches(&net, "a", SERVER));
    net.stop("a");
    assert_eq!(system_state(&net, "a"), before);
}

crate::also_over_ipv6!(
    a_wired_host_and_the_mesh_reach_each_other_under_every_preset,
    the_nearest_gateway_is_used_and_a_dead_one_costs_no_packet,
    plain_aodv_fails_over_too,
    a_gateway_withdraws_when_its_uplink_dies_or_it_stops,
    a_cost_outweighs_hops,
    a_node_that_accepts_nothing_still_relays_and_keeps_its_own_default_route,
    a_stop_removes_the_routes_and_rules_for_gateways,
);
