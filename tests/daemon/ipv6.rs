//! What differs over IPv6. The tests that both families share are in each module's `over_ipv6`.

use std::net::{Ipv6Addr, SocketAddrV6, UdpSocket};

use manetd::wire::{Body, HopCount, Message, PORT, Rreq, SeqNo};

use crate::multicast::exactly;
use crate::support::{Mesh, Net, over_ipv6, refusal_of, wait_for};
use crate::{count, require, system_state};

/// Runs `story` in a network that has IPv6 alone.
fn in_mesh(mesh: impl FnOnce() -> Mesh, story: impl FnOnce(Net)) {
    over_ipv6(|| story(mesh().start()));
}

#[test]
fn a_cold_stream_loses_nothing_through_a_cut_on_each_path_in_turn() {
    require!(Namespaces);
    for medium in crate::MEDIA {
        in_mesh(
            || Mesh::new("s-a-b-d s-x-y-d").on_channel(medium),
            |mut net| {
                assert_eq!(net.sh("s", "ip -family inet address show dev wl0"), "");
                let stream = net.stream("s", "d").rate(50).start();
                stream.await_more(50);
                for _ in 0..2 {
                    let first = net.await_next_hop("s", "d");
                    let second = if first == "a" { "b" } else { "y" };
                    net.cut(&first, second);
                    wait_for("the other path", || {
                        net.next_hop("s", "d").is_some_and(|it| it != first)
                    });
                    stream.await_more(100);
                    net.restore(&first, second);
                }
                assert_eq!(stream.stop().lost(), 0);
            },
        );
    }
}

#[test]
fn every_preset_carries_a_cold_stream() {
    require!(Namespaces);
    for protocol in manetd::router::Protocol::ALL {
        in_mesh(
            || Mesh::new("a-b-c-d").protocol(protocol.name()),
            |net| {
                assert_eq!(net.stream("a", "d").count(30).run().lost(), 0, "{protocol}");
            },
        );
    }
}

#[test]
fn traceroute_names_each_relay() {
    require!(Namespaces, Program("traceroute"));
    in_mesh(
        || Mesh::new("a-b-c-d"),
        |net| {
            let route = net.sh("a", "traceroute -n -q1 -N1 -w20,0,0 fd77::4");
            let hops = route.lines().skip(1).map(|line| line.split_whitespace().nth(1).unwrap());
            assert_eq!(Vec::from_iter(hops), ["fd77::2", "fd77::3", "fd77::4"]);
        },
    );
}

#[test]
fn a_smaller_mtu_in_the_path_is_learnt_on_a_cold_route_and_on_a_warm_one() {
    require!(Namespaces);
    let both = ["--interface", "eth0"];
    for is_warm in [false, true] {
        in_mesh(
            || Mesh::new("a-b-c d-e").flags("c", &both).flags("d", &both).bare(),
            |mut net| {
                net.cable("eth0", [("c", "fd77::3/128"), ("d", "fd77::4/128")]);
                net.start_at_once(&net.names());
                assert!(!is_warm || net.ping("a", "e"));
                let error = net.sh("a", "ping -n -c1 -W20 -M do -s 1452 fd77::5 || true");
                assert!(
                    error.contains("From fd77::3 icmp_seq=1 Packet too big: mtu=1400"),
                    "{error}"
                );
                // The error for a packet that waited can come before the route that is to remember it.
                wait_for("the MTU to be learnt", || {
                    net.sh("a", "ping -n -c1 -W1 -M do -s 1452 fd77::5 2>&1 || true")
                        .contains("too long")
                });
                // The answer is too large for the way back, until its sender has learnt that too.
                wait_for("an answer in fragments", || {
                    net.sh("a", "ping -n -c1 -W2 -s 1452 fd77::5 || true").contains(" 1 received")
                });
            },
        );
    }
}

#[test]
fn equal_packets_all_arrive_through_a_cut() {
    require!(Namespaces);
    in_mesh(
        || Mesh::new("s-a-d s-b-d"),
        |mut net| {
            let [sender, receiver] =
                ["s", "d"].map(|node| net.within(node, || UdpSocket::bind((net.ip(node), 5000))));
            let send = |count| {
                for _ in 0..count {
                    sender.send_to(b"the same", receiver.local_addr().unwrap()).unwrap();
                    std::thread::sleep(std::time::Duration::from_millis(10));
                }
            };
            send(60);
            exactly(60, &receiver);
            send(10);
            net.cut(&net.await_next_hop("s", "d"), "d");
            send(60);
            // A packet whose acknowledgement was still due at the cut may come twice.
            let wait = crate::support::PATIENCE;
            assert_eq!(
                (0..70).map_while(|_| crate::multicast::receive(&receiver, wait)).count(),
                70
            );
        },
    );
}

#[test]
fn a_packet_with_extension_headers_starts_a_discovery_and_arrives() {
    require!(Namespaces);
    in_mesh(
        || Mesh::new("a-b-c"),
        |net| {
            let receiver = net.within("c", || UdpSocket::bind((net.ip("c"), 5000)));
            let (port, mut packet) = (5000, Vec::new());
            let padding =
                || etherparse::Ipv6RawExtHeader::new_raw(0.into(), &[1, 4, 0, 0, 0, 0]).ok();
            let extensions = etherparse::Ipv6Extensions {
                hop_by_hop_options: padding(),
                destination_options: padding(),
                ..Default::default()
            };
            let [source, destination] = ["a", "c"].map(|node| net.id(node).address6().octets());
            let header =
                etherparse::Ipv6Header { source, destination, hop_limit: 64, ..Default::default() };
            let builder =
                etherparse::PacketBuilder::ip(etherparse::IpHeaders::Ipv6(header, extensions));
            builder.udp(port, port).write(&mut packet, b"options").unwrap();
            let raw = || {
                socket2::Socket::new(socket2::Domain::IPV6, socket2::Type::RAW, Some(255.into()))
            };
            let to = std::net::SocketAddr::new(net.ip("c"), 0);
            net.within("a", raw).send_to(&packet, &to.into()).unwrap();
            assert_eq!(exactly(1, &receiver), [b"options"]);
        },
    );
}

#[test]
fn control_messages_go_between_link_local_addresses_and_no_redirect_is_sent() {
    require!(Namespaces);
    in_mesh(
        || Mesh::new("a-b-c-d").wired(|wiring| wiring.subnet = true),
        |net| {
            let mut trace = net.capture();
            assert_eq!(net.stream("a", "d").count(50).run().lost(), 0);
            let messages = trace.messages_of::<Ipv6Addr>();
            assert!(messages.len() > 5);
            for (frame, _) in messages {
                let header = etherparse::Ipv6HeaderSlice::from_slice(frame.payload()).unwrap();
                let to = header.destination_addr();
                assert!(header.source_addr().is_unicast_link_local());
                assert!(to.is_unicast_link_local() || to.to_string() == "ff02::6d", "{to}");
            }
            for node in ["a", "b", "c"] {
                let redirects = net.sh(node, "nstat -asz Icmp6InRedirects");
                assert_eq!(redirects.split_whitespace().nth(2), Some("0"));
            }
        },
    );
}

#[test]
fn a_message_from_off_the_link_is_refused() {
    require!(Namespaces);
    in_mesh(
        || Mesh::new("x-a").without_daemon("x"),
        |net| {
            let originator = net.id("x").address6();
            let request = Rreq {
                join: false,
                repair: false,
                gratuitous: false,
                destination_only: false,
                unknown_seq: true,
                hop_count: HopCount::ZERO,
                id: 1,
                destination: net.id("a").address6(),
                destination_seq: SeqNo(0),
                originator,
                originator_seq: SeqNo(1),
            };
            let request = Message::from(Body::Rreq(request)).to_bytes();
            let link = net.within("x", || Ok(nix::net::if_::if_nametoindex("wl0")?));
            let on_link =
                |address: &str| SocketAddrV6::new(address.parse().unwrap(), PORT, 0, link);
            let send = |from: &str, to: &str| {
                let socket = net.within("x", || UdpSocket::bind(on_link(from)));
                socket.send_to(&request, on_link(to)).unwrap();
            };
            net.sh("x", "ip route add fd77::2 via fe80::2 dev wl0");
            let ways = [("fd77::1", "ff02::6d"), ("fd77::1", "fd77::2"), ("fe80::1", "fd77::2")];
            for (refused, (from, to)) in (1..).zip(ways) {
                send(from, to);
                wait_for("the refusal", || count(&net, "a", "foreign") == refused);
            }
            assert_eq!(net.ctl("a", "routes"), serde_json::json!([]));
            send("fe80::1", "ff02::6d");
            wait_for("a route", || net.ctl("a", "routes")[0]["destination"] == "fd77::1");
        },
    );
}

#[test]
fn an_interface_with_the_kernels_defaults_needs_only_its_address() {
    require!(Namespaces);
    in_mesh(
        || Mesh::new("a-b-c").bare(),
        |mut net| {
            for (node, length) in [("a", 64), ("b", 128), ("c", 64)] {
                let script = format!(
                "ip link set wl0 down; sysctl net.ipv6.conf.wl0.accept_dad=1 net.ipv6.conf.wl0.accept_ra=1
                 ip link set wl0 addrgenmode eui64; ip link set wl0 up
                 ip address replace {}/{length} dev wl0",
                net.ip(node)
            );
                net.sh(node, &script);
            }
            net.start_at_once(&net.names());
            assert!(net.ping("a", "c"));
            let is_settled = || !net.sh("b", "ip address").contains("tentative");
            wait_for("duplicate address detection", is_settled);
            net.stop("b");
            let left = system_state(&net, "b");
            assert!(!left.contains("fe80::2/") && !left.contains("metric 654"), "{left}");
        },
    );
}

#[test]
fn a_host_that_has_ipv6_only_on_the_mesh_interface_routes() {
    require!(Namespaces);
    in_mesh(
        || Mesh::new("a-b-c").without_daemon("a"),
        |mut net| {
            net.sh(
                "a",
                "sysctl net.ipv6.conf.default.disable_ipv6=1 net.ipv6.conf.wl0.disable_ipv6=0",
            );
            net.sh("a", "ip address replace fd77::1/128 dev wl0");
            net.start("a");
            assert!(net.ping("a", "c"));
        },
    );
}

#[test]
fn a_stop_leaves_the_owners_switch_for_one_interface_on() {
    require!(Namespaces);
    in_mesh(
        || Mesh::new("a").config("gateway.forward_all = true").bare(),
        |mut net| {
            // Linux has this switch since 6.17.
            net.sh("a", "sysctl --ignore net.ipv6.conf.lo.force_forwarding=1");
            let before = system_state(&net, "a");
            net.start("a");
            net.stop("a");
            assert_eq!(system_state(&net, "a"), before);
        },
    );
}

/// Sends one router advertisement that makes the node a default router for `seconds`.
fn advertise(net: &Net, node: &str, seconds: u8) {
    let raw = || socket2::Socket::new(socket2::Domain::IPV6, socket2::Type::RAW, Some(58.into()));
    let socket = net.within(node, raw);
    socket.set_multicast_hops_v6(255).unwrap();
    let link = net.within(node, || Ok(nix::net::if_::if_nametoindex("eth0")?));
    let all_nodes = SocketAddrV6::new("ff02::1".parse().unwrap(), 0, 0, link);
    let advertisement = [134, 0, 0, 0, 64, 0, 0, seconds, 0, 0, 0, 0, 0, 0, 0, 0];
    socket.send_to(&advertisement, &all_nodes.into()).unwrap();
}

#[test]
fn a_gateway_keeps_the_uplink_that_it_has_from_router_advertisements() {
    require!(Namespaces);
    let mesh = || {
        let mesh = Mesh::new("a-g router").config("gateway.interval = '500ms'").bare();
        mesh.flags("g", &["--announce", "::/0"]).flags("a", &["--accept", "::/0"])
    };
    in_mesh(mesh, |mut net| {
        net.cable("eth0", [("g", "2001:db8::1/64"), ("router", "2001:db8::2/64")]);
        net.sh(
            "router",
            "ip route add fd77::/64 via 2001:db8::1; ip address add 2001:db8:9::9 dev lo",
        );
        // A router that says that it is none loses its route.
        net.sh("router", "sysctl net.ipv6.conf.all.forwarding=1");
        let has_uplink = |net: &Net| net.sh("g", "ip route show default").contains("proto ra");
        let reaches = |net: &Net| net.sh("a", "ping -c1 -W1 2001:db8:9::9 || :").contains(" 1 rec");
        advertise(&net, "router", 200);
        wait_for("the uplink", || has_uplink(&net));
        let settings = |net: &Net| net.sh("g", "grep -rs . /proc/sys/net/ipv6/conf | sort");
        let before = settings(&net);

        net.start_at_once(&["a", "g"]);
        assert!(has_uplink(&net));
        wait_for("a way out", || reaches(&net));
        advertise(&net, "router", 0);
        wait_for("the withdrawal", || !has_uplink(&net));
        advertise(&net, "router", 200);
        wait_for("the way out to return", || reaches(&net));

        net.stop("g");
        assert!(has_uplink(&net));
        assert_eq!(settings(&net), before);
    });
}

/// Before Linux 6.17, forwarding has only one switch for the whole host.
#[test]
fn it_keeps_it_on_an_older_kernel_too() {
    require!(Program("qemu-system-x86_64"), Program("depmod"), Program("apt-get"));
    crate::support::pass_on_debians_kernel(&[
        "ipv6::a_gateway_keeps_the_uplink_that_it_has_from_router_advertisements",
        "lifecycle::over_ipv6::each_stop_signal_leaves_the_system_as_it_was",
    ]);
}

#[test]
fn a_group_may_be_written_with_a_dotted_tail() {
    require!(Namespaces);
    let net = crate::bare_node();
    let file = net.files("a").config();
    std::fs::write(&file, "prefix = 'fd77::/64'\nmulticast.carry = ['ff05::239.1.2.3']").unwrap();
    crate::support::output_of(net.manetctl("a").arg("check").arg(file));
}

#[test]
fn a_prefix_that_cannot_be_routed_and_a_kernel_without_ipv6_are_named() {
    require!(Namespaces);
    let net = crate::bare_node();
    let refusal = |prefix| refusal_of(net.daemon_command("a").args(["--prefix", prefix]));
    for (prefix, cause) in [
        ("fe80::/64", "link-local"),
        ("ff05::/64", "multicast"),
        ("fd77::/64", "IPv6 is disabled on wl0"),
    ] {
        assert!(refusal(prefix).contains(cause), "{}", refusal(prefix));
    }
}
