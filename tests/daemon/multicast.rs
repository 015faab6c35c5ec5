//! Ordinary multicast sockets across the mesh.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};
use std::time::Duration;

use socket2::SockRef;

use crate::support::{
    GROUP, Mesh, PATIENCE, either, grid, group, ip, output_of, refusal_of, set_hops, wait_for,
};
use crate::{aodv, count, require};

pub fn receive(socket: &UdpSocket, wait: Duration) -> Option<Vec<u8>> {
    let mut payload = vec![0; 1 << 16];
    socket.set_read_timeout(Some(wait)).unwrap();
    socket.recv(&mut payload).ok().map(|length| payload[..length].to_vec())
}

/// The next `count` datagrams, after which no other may come.
#[track_caller]
pub fn exactly(count: usize, socket: &UdpSocket) -> Vec<Vec<u8>> {
    let all: Vec<_> = std::iter::from_fn(|| receive(socket, PATIENCE)).take(count).collect();
    assert_eq!(all.len(), count);
    assert_eq!(receive(socket, Duration::from_millis(200)), None);
    all
}

/// Sends a datagram for each number, 100 a second.
pub fn send(socket: &UdpSocket, numbers: std::ops::Range<u16>) {
    for number in numbers {
        socket.send_to(&number.to_be_bytes(), group()).unwrap();
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
pub fn expect_each_once(socket: &UdpSocket, count: usize) {
    assert_eq!(BTreeSet::from_iter(exactly(count, socket)).len(), count);
}

/// Sends until a datagram that is sent from now on reaches `receiver`.
#[track_caller]
pub fn await_flow(sender: &UdpSocket, receiver: &UdpSocket) {
    while receive(receiver, Duration::from_millis(100)).is_some() {}
    wait_for("the stream", || {
        send(sender, 0..1);
        receive(receiver, Duration::from_millis(10)).is_some()
    });
}

#[test]
fn five_receivers_on_a_grid_get_a_whole_stream_once() {
    require!(Namespaces);
    let net = Mesh::new(&grid(5)).start();
    let members = ["04", "22", "31", "40", "44"].map(|name| net.member(name));
    send(&net.group_sender("00"), 0..300);
    members.iter().for_each(|socket| expect_each_once(socket, 300));
}

#[test]
fn a_member_that_misses_the_first_requests_still_gets_the_start() {
    require!(Namespaces);
    // The longer hold gives a busy machine time to restore the link.
    let mut net = Mesh::new("a-b-c").config("multicast.hold = '10s'").start();
    let (sender, member) = (net.group_sender("a"), net.member("c"));
    net.cut("b", "c");
    send(&sender, 0..20);
    wait_for("the end of the wait", || count(&net, "a", "group_packets_dropped") > 0);
    net.restore("b", "c");
    expect_each_once(&member, 20);
}

#[test]
fn equal_and_fragmented_datagrams_arrive_once_each_over_two_routes() {
    require!(Namespaces);
    for protocol in ["fmar", "fmar-enhanced", "fusion"] {
        let mesh = Mesh::new("s-a-r s-b-r").protocol(protocol).config("multicast.mode = 'both'");
        let net = mesh.start();
        let (source, receiver) = (net.group_sender("s"), net.member("r"));
        let bytes = |length: u32| (0..length).map(|at| (at % 251) as u8).collect::<Vec<_>>();
        let sent = [0, 5, 5, 1472, 4000, 4000, 65_507].map(bytes);
        for payload in &sent {
            source.send_to(payload, group()).unwrap();
        }
        let mut got = exactly(sent.len(), &receiver);
        got.sort();
        assert!(got == sent, "{protocol}");
        wait_for("copies over the other route", || {
            send(&source, 0..1);
            count(&net, "r", "group_duplicates") > 0
        });
    }
}

#[test]
fn a_program_beside_the_sender_hears_it_once_and_only_if_it_loops() {
    require!(Namespaces);
    let net = Mesh::new("s-a-r").start();
    let (source, local, far) = (net.group_sender("s"), net.member("s"), net.member("r"));
    send(&source, 0..10);
    either::<fn(&UdpSocket, bool) -> _>(
        UdpSocket::set_multicast_loop_v4,
        UdpSocket::set_multicast_loop_v6,
    )(&source, false)
    .unwrap();
    send(&source, 10..20);
    expect_each_once(&far, 20);
    expect_each_once(&local, 10);
}

#[test]
fn a_membership_that_names_its_source_hears_that_source_alone() {
    require!(Namespaces);
    let net = Mesh::new("s-a-r other-a").start();
    let receiver = net.group_listener("r");
    SockRef::from(&receiver).join_ssm_v4(&net.address("s"), GROUP.ip(), &net.address("r")).unwrap();
    wait_for("the join", || net.is_member("r"));
    send(&net.group_sender("other"), 100..110);
    send(&net.group_sender("s"), 0..10);
    assert!(exactly(10, &receiver).iter().all(|payload| payload[1] < 10));
}

#[test]
fn a_ttl_of_one_and_link_local_groups_work_as_without_the_daemon() {
    require!(Namespaces);
    let mesh = Mesh::new("bare-s-a-b").config(either("multicast.range = '224.0.0.0/4'", ""));
    let net = mesh.without_daemon("bare").start();
    let mdns = SocketAddrV4::new(Ipv4Addr::new(224, 0, 0, 251), GROUP.port());
    let sockets = ["bare", "a", "b"].map(|name| {
        let socket = net.group_listener(name);
        for group in [GROUP, mdns] {
            net.join((name, "wl0"), &socket, *group.ip());
        }
        socket
    });
    let source = net.group_sender("s");
    source.send_to(b"link-local", (ip(*mdns.ip()), mdns.port())).unwrap();
    set_hops(&source, 1);
    source.send_to(b"one hop", group()).unwrap();
    for (socket, count) in sockets.iter().zip([2, 2, 0]) {
        exactly(count, socket);
    }
    assert_eq!(count(&net, "s", "group_searches"), 0);
}

#[test]
fn a_late_joiner_is_served_and_its_branch_goes_when_it_leaves() {
    require!(Namespaces);
    // No search comes round by itself, so the join must cause one.
    let config = "[multicast]\nrefresh = '1h'\n[rating]\nmin_lifetime = '1h'\nmax_lifetime = '1h'";
    let net = Mesh::new("early-s-a-late").config(config).start();
    let (source, early) = (net.group_sender("s"), net.member("early"));
    await_flow(&source, &early);
    let relays = || net.ctl("a", "groups")[0]["sources"][0]["relaying"] == true;
    assert!(!relays());
    let late = net.member("late");
    await_flow(&source, &late);
    assert!(relays());
    drop(late);
    wait_for("the branch to go", || {
        send(&source, 0..1);
        !net.is_member("late") && !relays()
    });
}

#[test]
fn a_silently_cut_main_route_costs_no_packet() {
    require!(Namespaces);
    let mut net = Mesh::new("s-a-r s-b-c-r a-other").start();
    let (source, members) = (net.group_sender("s"), ["r", "other"].map(|name| net.member(name)));
    send(&source, 0..50);
    net.cut("a", "r");
    send(&source, 50..200);
    members.iter().for_each(|socket| expect_each_once(socket, 200));
    assert!(count(&net, "c", "group_packets_relayed") >= 150);
}

#[test]
fn layers_are_split_by_dscp_and_manetctl_shows_how() {
    require!(Namespaces);
    let config = "[[multicast.group]]\naddress = '239.1.2.3'\nmode = 'layers'\ndscp = [10]";
    let net = Mesh::new("s-a-r s-b-c-d-e-r").config_of("s", config).start();
    let (source, receiver) = (net.group_sender("s"), net.member("r"));
    let table = |name| {
        let text = output_of(net.manetctl(name).arg("groups"));
        text.split_whitespace().collect::<Vec<_>>().join(" ")
    };
    SockRef::from(&source).set_tos_v4(10 << 2).unwrap();
    wait_for("the upper layer on the backup route", || {
        send(&source, 0..1);
        count(&net, "e", "group_packets_relayed") > 0
    });
    let row = "239.1.2.3 no 10.77.0.1 relay layers 10.77.0.3 primary base - 10.77.0.2";
    wait_for("the row of the primary route", || table("a").ends_with(row));
    assert!(table("s").contains("source layers 10.77.0.3 primary base 0."), "{}", table("s"));
    assert!(table("r").ends_with("backup upper - 10.77.0.4, 10.77.0.5, 10.77.0.6, 10.77.0.7"));

    while receive(&receiver, Duration::from_millis(500)).is_some() {}
    let before = count(&net, "e", "group_packets_relayed");
    SockRef::from(&source).set_tos_v4(0).unwrap();
    send(&source, 0..20);
    expect_each_once(&receiver, 20);
    assert_eq!(count(&net, "e", "group_packets_relayed"), before);
}

#[test]
fn sockets_outlive_a_restart_of_their_daemons() {
    require!(Namespaces);
    let mut net = Mesh::new("s-a-r").start();
    let (source, receiver) = (net.group_sender("s"), net.member("r"));
    for name in ["s", "a", "r"] {
        await_flow(&source, &receiver);
        assert!(net.stop(name).success());
        net.start(name);
    }
    await_flow(&source, &receiver);
}

#[test]
fn a_stream_crosses_from_one_interface_to_another() {
    require!(Namespaces);
    let both = ["--interface", "eth0"];
    let mut net = Mesh::new("s-b c-r").flags("b", &both).flags("c", &both).bare().start();
    net.cable("eth0", [("b", "10.77.9.2/32"), ("c", "10.77.9.3/32")]);
    ["s", "b", "c", "r"].into_iter().for_each(|name| net.start(name));
    // On `c` the group is joined on wl0, and its packets come by eth0.
    let members = ["c", "r"].map(|name| net.member(name));
    send(&net.group_sender("s"), 0..20);
    members.iter().for_each(|socket| expect_each_once(socket, 20));
}

#[test]
fn a_protocol_without_multicast_says_so() {
    require!(Namespaces);
    let net = aodv("a").start();
    assert!(refusal_of(net.manetctl("a").arg("groups")).contains("policy.multicast"));
}

crate::also_over_ipv6!(
    five_receivers_on_a_grid_get_a_whole_stream_once,
    a_member_that_misses_the_first_requests_still_gets_the_start,
    equal_and_fragmented_datagrams_arrive_once_each_over_two_routes,
    a_program_beside_the_sender_hears_it_once_and_only_if_it_loops,
    a_ttl_of_one_and_link_local_groups_work_as_without_the_daemon,
    a_late_joiner_is_served_and_its_branch_goes_when_it_leaves,
    a_silently_cut_main_route_costs_no_packet,
    sockets_outlive_a_restart_of_their_daemons,
    a_stream_crosses_from_one_interface_to_another,
);
