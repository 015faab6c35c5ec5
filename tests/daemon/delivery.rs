//! Ordinary programs send across a mesh that has no routes yet.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream, UdpSocket};

use etherparse::{PacketBuilder, TransportSlice};
use manetd::wire::Kind;
use nix::sys::signal::Signal;
use socket2::{Domain, Socket, Type};

use crate::support::{PATIENCE, either, spelled, wait_for};
use crate::{SMALL_MESH, aodv, count, require};

#[test]
fn a_cold_burst_arrives_whole_and_in_order_after_one_discovery() {
    require!(Namespaces);
    let mut net = aodv("a-b-c-d").start();
    // The whole burst is on its way before any answer can be.
    net.daemon("d").signal(Signal::SIGSTOP);
    let burst = net.stream("a", "d").rate(1_000_000).size(1400).count(500).start();
    wait_for("the burst to be buffered", || count(&net, "a", "packets_waiting") == 500);
    net.daemon("d").signal(Signal::SIGCONT);
    let tally = burst.finish();
    assert_eq!((tally.received(), tally.duplicates()), (500, 0));
    assert!(tally.in_order());
    assert_eq!(count(&net, "a", "discoveries"), 1);
}

#[test]
fn packets_that_waited_are_not_overtaken_by_those_that_follow() {
    require!(Namespaces);
    let net = aodv("a-b-c-d").start();
    let tally = net.stream("a", "d").rate(100).count(100).run();
    assert_eq!(tally.lost(), 0);
    assert!(tally.in_order());
    assert!((1..100).contains(&count(&net, "a", "packets_buffered")));
}

#[test]
fn the_first_syn_arrives_and_bulk_data_follows() {
    require!(Namespaces);
    // Without the expanding ring, the route is there long before TCP would try again.
    let net = aodv("a-b-c-d").config("[policy]\nsearch = 'flood'").start();
    let listener = net.within("d", || TcpListener::bind((net.ip("d"), 80)));
    let mut trace = net.capture();
    let server = listener.local_addr().unwrap();
    let mut client = net.within("a", || TcpStream::connect_timeout(&server, PATIENCE));
    let is_syn = |frame: &&manetd::lab::net::Frame| {
        let transport = frame.packet().and_then(|packet| packet.transport);
        matches!(transport, Some(TransportSlice::Tcp(tcp)) if tcp.syn() && !tcp.ack())
    };
    assert_eq!(trace.frames().iter().filter(is_syn).count(), 3, "one SYN, over three hops");
    assert_eq!(net.sh("a", "nstat -asz TcpExtTCPSynRetrans").split_whitespace().nth(2), Some("0"));
    drop(trace);

    let sent: Vec<u8> = (0..8 << 20).map(|index: u32| (index % 251) as u8).collect();
    let (mut receiver, mut received) = (listener.accept().unwrap().0, Vec::new());
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    client.set_write_timeout(Some(PATIENCE)).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| client.write_all(&sent).and_then(|()| client.shutdown(Shutdown::Write)));
        receiver.read_to_end(&mut received).unwrap();
    });
    assert!(received == sent);
}

#[test]
fn full_size_packets_and_fragments_cross_cold_routes() {
    require!(Namespaces);
    let net = aodv("a-b-c-d").start();
    net.sh("a", &format!("ping -c1 -W20 -M do -s {} 10.77.0.3", either(1472, 1452)));
    net.sh("a", "ping -c1 -W20 -s 20000 10.77.0.4");
}

#[test]
fn a_host_that_cannot_be_found_is_reported_unreachable() {
    require!(Namespaces);
    let net = aodv("a-b c").config(SMALL_MESH).start();
    let ping = net.sh("a", "ping -nc1 -W20 10.77.0.3 || true");
    let error = spelled("From 10.77.0.1 icmp_seq=1 Destination Host Unreachable");
    assert!(ping.contains(&error), "{ping}");
    let connect = || Ok(TcpStream::connect_timeout(&(net.ip("c"), 80).into(), PATIENCE));
    assert_eq!(net.within("a", connect).unwrap_err().kind(), ErrorKind::HostUnreachable);
}

#[test]
fn no_icmp_error_answers_an_icmp_error() {
    require!(Namespaces);
    let net = aodv("a-b c").config(SMALL_MESH).start();
    let [a, c] = ["a", "c"].map(|name| net.address(name));
    let mut error = Vec::new();
    let time_exceeded = PacketBuilder::ipv4(a.octets(), c.octets(), 64).icmpv4_raw(11, 0, [0; 4]);
    time_exceeded.write(&mut error, &[0; 28]).unwrap();
    let raw = net.within("a", || Socket::new(Domain::IPV4, Type::RAW, Some(255.into())));
    raw.send_to(&error, &std::net::SocketAddr::from((c, 0)).into()).unwrap();
    net.within("a", || UdpSocket::bind((a, 0))?.send_to(b"answer this", (c, 9)));

    wait_for("both packets to be dropped", || count(&net, "a", "dropped_no_route") == 2);
    let errors = net.sh("a", "nstat -asz IcmpInDestUnreachs");
    assert_eq!(errors.split_whitespace().nth(2), Some("1"));
}

#[test]
fn one_way_udp_keeps_its_route_and_an_idle_route_goes() {
    require!(Namespaces);
    let net = aodv("a-b-c-d").start();
    let stream = net.stream("a", "d").rate(10).count(150).start();
    stream.await_more(1);
    let mut trace = net.capture();
    assert_eq!(stream.finish().lost(), 0);
    assert_eq!(trace.count(Kind::Rreq), 0, "five lifetimes passed with no new discovery");
    wait_for("the route to expire", || net.next_hop("a", "d").is_none());
}

#[test]
fn any_mask_works_beside_any_other() {
    require!(Namespaces);
    let mut net = aodv("a-b-c-d-e").bare().start();
    for (name, mask) in
        [("a", "24"), ("b", either("16 brd +", "16")), ("c", "32"), ("d", "16"), ("e", "8")]
    {
        let address = net.address(name);
        net.sh(
            name,
            &format!("ip -4 addr flush dev wl0 scope global; ip addr add {address}/{mask} dev wl0"),
        );
        net.start(name);
    }
    assert!(net.ping("a", "e"));
    assert!(net.ping("d", "a"));
    assert_eq!(net.await_next_hop("a", "e"), "b");
}

#[test]
fn strict_filters_and_redirects_do_not_get_in_the_way() {
    require!(Namespaces);
    let mut net = aodv("a-b-c").wired(|wiring| wiring.subnet = true).bare().start();
    for name in ["a", "b", "c"] {
        net.sh(name, "cd /proc/sys/net/ipv4/conf; echo 1 | tee */rp_filter */send_redirects");
        net.start(name);
    }
    net.sh("a", "ping -c5 -i0.2 -w20 10.77.0.3");
    assert_eq!(net.sh("b", "nstat -asz IcmpOutRedirects").split_whitespace().nth(2), Some("0"));
}

#[test]
fn a_route_crosses_from_one_interface_to_another() {
    require!(Namespaces);
    let both = ["--interface", "eth0"];
    let mut net = aodv("a-b c-d").flags("b", &both).flags("c", &both).bare().start();
    net.cable("eth0", [("b", "10.77.9.2/32"), ("c", "10.77.0.3/32")]);
    ["a", "b", "c", "d"].into_iter().for_each(|name| net.start(name));
    assert!(net.ping("a", "d"));
    let way = either("via 10.77.0.3 dev eth0", "via fe80::3 dev eth0");
    wait_for("the route", || net.sh("b", "ip route get 10.77.0.4").contains(way));
    assert!(net.sh("b", "ip link show manet0").contains("mtu 1400"));
    net.sh("d", "ping -c1 -W20 10.77.9.2");
}

#[test]
fn a_subnet_router_answers_for_hosts_that_run_no_daemon() {
    require!(Namespaces);
    let mesh = aodv("a-b-c host").config_of("c", "subnet = '10.77.9.0/24'");
    let net = mesh.without_daemon("host").start();
    net.cable("eth0", [("c", "10.77.9.1/24"), ("host", "10.77.9.2/24")]);
    net.sh("host", "ip route add 10.77.0.0/16 via 10.77.9.1");
    net.sh("a", "ping -c1 -W20 10.77.9.2");
    // With a deadline, ping goes on until an error comes, which keeps the route in use.
    let absent = net.sh("a", "ping -n -c1 -i0.5 -w20 10.77.9.3 || true");
    assert!(
        absent.contains(&spelled("Destination Host Unreachable"))
            && !absent.contains(&spelled("From 10.77.0.1 "))
    );
    let route = either("10.77.9.0/24 via 10.77.0.2", "fd77::900/120 via fe80::2");
    wait_for("the route", || net.sh("a", "ip route show proto 77").contains(route));
}

crate::also_over_ipv6!(
    a_cold_burst_arrives_whole_and_in_order_after_one_discovery,
    packets_that_waited_are_not_overtaken_by_those_that_follow,
    the_first_syn_arrives_and_bulk_data_follows,
    full_size_packets_and_fragments_cross_cold_routes,
    a_host_that_cannot_be_found_is_reported_unreachable,
    one_way_udp_keeps_its_route_and_an_idle_route_goes,
    any_mask_works_beside_any_other,
    strict_filters_and_redirects_do_not_get_in_the_way,
    a_route_crosses_from_one_interface_to_another,
    a_subnet_router_answers_for_hosts_that_run_no_daemon,
);

#[test]
fn a_control_message_for_another_node_is_not_relayed() {
    require!(Namespaces);
    let net = crate::support::Mesh::new("a-b-c").start();
    assert!(net.ping("a", "c"));
    let (mut trace, socket) = (net.capture(), net.within("a", || UdpSocket::bind("0.0.0.0:0")));
    socket.send_to(b"stray", (net.address("c"), manetd::wire::PORT)).unwrap();
    assert!(net.ping("a", "c"));
    let payloads = trace.frames().iter().filter_map(|it| it.udp_payload(manetd::wire::PORT));
    assert_eq!(payloads.filter(|it| it == b"stray").count(), 1);
}
