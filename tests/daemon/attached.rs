//! Multicast to and from the hosts in a node's subnet, which run no daemon.

use std::net::{Ipv4Addr, UdpSocket};
use std::time::Duration;

use crate::multicast::{await_flow, exactly, expect_each_once, receive, send};
use crate::support::{GROUP, Mesh, Net, either, group, wait_for};
use crate::{MEDIA, count, require};

/// The host `phone` is behind `a`, and `tablet` is behind `d`. The cables have an MTU of 1,400.
pub fn two_subnets(mesh: impl FnOnce(Mesh) -> Mesh) -> Net {
    let plan = Mesh::new("a-b-c-d a-x-y-d phone tablet other")
        .config_of("a", "subnet = '10.77.5.0/24'")
        .config_of("d", "subnet = '10.77.6.0/24'");
    let plan = ["phone", "tablet", "other"].into_iter().fold(plan, Mesh::without_daemon);
    let net = mesh(plan).start();
    attach(&net, "a", "phone", "10.77.5");
    attach(&net, "d", "tablet", "10.77.6");
    net
}

fn attach(net: &Net, node: &str, host: &str, network: &str) {
    net.cable("lan", [(node, &format!("{network}.1/24")), (host, &format!("{network}.2/24"))]);
    net.sh(host, &format!("ip address flush dev wl0; ip route add default via {network}.1"));
    await_lan(net, node);
}

pub fn await_lan(net: &Net, node: &str) {
    wait_for("the LAN", || net.sh(node, "nft list table ip manetd").contains("chain attached"));
}

/// A host and its interface towards the mesh.
pub fn way_of<'a>(net: &Net, host: &'a str) -> (&'a str, &'static str) {
    let route = net.sh(host, "ip route show default");
    let cable = ["lan", "port", "wan"].into_iter().find(|it| route.contains(&format!("dev {it}")));
    (host, cable.filter(|_| ["phone", "tablet", "other"].contains(&host)).unwrap_or("wl0"))
}

/// A socket that has joined the group.
pub fn host_member(net: &Net, host: &str, node: &str) -> UdpSocket {
    let socket = net.group_listener(host);
    net.join(way_of(net, host), &socket, *GROUP.ip());
    wait_for("the join", || net.is_member(node));
    socket
}

pub fn host_sender(net: &Net, host: &str, ttl: u32) -> UdpSocket {
    net.sender_on(way_of(net, host), ttl)
}

/// How many multicast packets other than IGMP and MLD have reached a host since this was first called.
fn multicast_at(net: &Net, host: &str) -> u64 {
    let rule = either(
        "ip daddr 224.0.0.0/4 ip protocol != igmp counter",
        "ip6 daddr ff00::/8 meta l4proto != icmpv6 counter",
    );
    let table =
        format!("table ip t {{ chain c {{ type filter hook prerouting priority 0; {rule}; }}; }}");
    let listed =
        net.sh(host, &format!("nft list table ip t || {{ nft '{table}'; nft list table ip t; }}"));
    listed.split("packets ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap()
}

#[test]
fn a_host_behind_one_node_multicasts_to_a_host_behind_another() {
    require!(Namespaces);
    for medium in MEDIA {
        let net = two_subnets(|mesh| mesh.on_channel(medium));
        let (sender, member) = (host_sender(&net, "phone", 32), host_member(&net, "tablet", "d"));
        for number in 0..50 {
            send(&sender, number..number + 1);
            std::thread::sleep(Duration::from_millis(40));
        }
        expect_each_once(&member, 50);
    }
}

#[test]
fn hosts_and_the_programs_on_nodes_hear_each_other_once_at_any_size() {
    require!(Namespaces);
    let net = two_subnets(|mesh| mesh);
    // Linux notes the MTU for a group on its first interface, so the phone is to have only one.
    net.sh("phone", "ip link set wl0 down; ip link set lan mtu 4000");
    net.sh("a", "ip link set lan mtu 4000");
    let members =
        [net.member("a"), host_member(&net, "tablet", "d"), net.member("d"), net.member("c")];
    let sent = [1, 1400, 1472, 3000, 9000].map(|size| vec![size as u8; size]);
    for sender in [host_sender(&net, "phone", 32), net.group_sender("d"), net.group_sender("b")] {
        // No router fragments over IPv6, so a sender must first learn the MTUs on the way.
        if sender.local_addr().unwrap().is_ipv6() {
            wait_for(&format!("{sender:?} to learn the MTU"), || {
                sender.send_to(&sent[3], group()).unwrap();
                let arrived = members.iter().filter_map(|it| receive(it, Duration::from_secs(1)));
                arrived.count() == members.len()
            });
        }
        sent.iter().for_each(|payload| _ = sender.send_to(payload, group()).unwrap());
        for member in &members {
            let mut got = exactly(sent.len(), member);
            got.sort_by_key(Vec::len);
            assert!(got == sent);
        }
    }
}

#[test]
fn a_lan_gets_a_group_only_while_a_host_of_any_igmp_or_mld_version_wants_it() {
    require!(Namespaces);
    let setting = either("ipv4/conf/lan/force_igmp_version", "ipv6/conf/lan/force_mld_version");
    for version in either([2, 3], [1, 2]) {
        let net = two_subnets(|mesh| mesh);
        net.sh("tablet", &format!("echo {version} >/proc/sys/net/{setting}"));
        let (sender, member) = (host_sender(&net, "phone", 32), host_member(&net, "tablet", "d"));
        await_flow(&sender, &member);
        drop(member);
        wait_for("the leave", || !net.is_member("d"));

        let (before, on_the_node) = (multicast_at(&net, "tablet"), net.member("d"));
        await_flow(&sender, &on_the_node);
        assert_eq!(multicast_at(&net, "tablet"), before);
    }
}

#[test]
fn a_restarted_daemon_learns_the_memberships_again() {
    require!(Namespaces);
    let mut net = two_subnets(|mesh| mesh);
    let (sender, member) = (host_sender(&net, "phone", 32), host_member(&net, "tablet", "d"));
    await_flow(&sender, &member);
    // The host repeats its report of the join for up to a second.
    std::thread::sleep(Duration::from_millis(1500));
    net.stop("d");
    net.start("d");
    await_flow(&sender, &member);
}

#[test]
fn hosts_on_a_snooping_bridge_keep_a_group_while_one_of_them_listens() {
    require!(Namespaces);
    let net = two_subnets(|mesh| mesh);
    net.cable("port", [("d", "192.0.2.1/32"), ("other", "10.77.6.3/24")]);
    net.sh("other", "ip address flush dev wl0; ip route add default via 10.77.6.1");
    net.sh(
        "d",
        "ip link add br0 up type bridge mcast_snooping 1; ip address flush dev lan
         ip link set lan master br0; ip link set port master br0; ip address add 10.77.6.1/24 dev br0",
    );
    wait_for("the bridge", || {
        net.sh("d", "nft list chain ip manetd attached || :").contains("br0")
    });
    let [staying, leaving] = ["tablet", "other"].map(|host| host_member(&net, host, "d"));
    let sender = host_sender(&net, "phone", 32);
    await_flow(&sender, &leaving);
    drop(leaving);
    await_flow(&sender, &staying);
    while receive(&staying, Duration::from_millis(200)).is_some() {}
    send(&sender, 0..400);
    expect_each_once(&staying, 400);
    await_flow(&host_sender(&net, "other", 32), &host_member(&net, "phone", "a"));
}

#[test]
fn no_group_reaches_an_uplink_and_none_comes_in_from_it() {
    require!(Namespaces);
    // The second uplink even has addresses in the subnet.
    for [near, far] in [["192.0.2.1", "192.0.2.2"], ["10.77.6.129", "10.77.6.130"]] {
        let gateway = ["--announce", "0.0.0.0/0", "--carry", "224.0.0.251"];
        let net = two_subnets(|mesh| mesh.flags("d", &gateway).flags("a", &gateway[2..]));
        net.cable("wan", [("d", &format!("{near}/25")), ("other", &format!("{far}/25"))]);
        net.sh("other", &format!("ip address flush dev wl0; ip route add default via {near}"));
        net.sh("d", &format!("ip route add default via {far}"));
        net.await_log("d", "announcing [0.0.0.0/0]");
        assert_eq!(net.log("d").contains("the hosts on wan get no multicast"), near != "192.0.2.1");

        let member = net.group_listener("tablet");
        member.join_multicast_v4(GROUP.ip(), &Ipv4Addr::UNSPECIFIED).unwrap();
        let outsider = net.group_listener("other");
        outsider.join_multicast_v4(GROUP.ip(), &Ipv4Addr::UNSPECIFIED).unwrap();
        multicast_at(&net, "other");
        await_flow(&host_sender(&net, "phone", 32), &member);
        for host in ["tablet", "d"] {
            host_sender(&net, host, 255).send_to(b"mdns", "224.0.0.251:5353").unwrap();
        }
        wait_for("the carried packets", || count(&net, "d", "group_packets_sent") == 2);
        assert_eq!(multicast_at(&net, "other"), 0);

        while receive(&member, Duration::from_millis(200)).is_some() {}
        send(&host_sender(&net, "other", 32), 0..20);
        assert_eq!(receive(&member, Duration::from_millis(500)), None);
        assert_eq!(count(&net, "d", "group_packets_sent"), 2);
    }
}

crate::also_over_ipv6!(
    a_host_behind_one_node_multicasts_to_a_host_behind_another,
    hosts_and_the_programs_on_nodes_hear_each_other_once_at_any_size,
    a_lan_gets_a_group_only_while_a_host_of_any_igmp_or_mld_version_wants_it,
    a_restarted_daemon_learns_the_memberships_again,
    hosts_on_a_snooping_bridge_keep_a_group_while_one_of_them_listens,
);
