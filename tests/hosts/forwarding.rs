//! Forwarding stays on where the mesh needs it, and off elsewhere, whatever other programs do.

use crate::support::{Mesh, Net, either, wait_for};
use crate::*;

#[test]
fn sysctls_that_are_changed_under_a_relay_are_put_back_with_a_warning() {
    require!(Namespaces);
    for setting in ["ip_forward=0", "conf.wl0.forwarding=0", "conf.all.rp_filter=1"] {
        let mut net = Mesh::new("a-b-c").without_daemon("b").start();
        net.sh("b", "sysctl net.ipv4.ip_forward=1");
        net.start("b");
        let stream = net.stream("a", "c").start();
        stream.await_more(20);
        net.sh("b", &format!("sysctl net.ipv4.{setting}"));
        net.await_log("b", "WARN something has set");
        stream.await_more(20);
        assert_eq!(stream.stop().lost(), 0, "{setting}");
    }
}

/// The packets that have left by `device`.
fn sent_on(net: &Net, node: &str, device: &str) -> u64 {
    let links: Value =
        serde_json::from_str(&net.sh(node, &format!("ip -j -s link show {device}"))).unwrap();
    links[0]["stats64"]["tx"]["packets"].as_u64().unwrap()
}

#[test]
fn a_vpn_client_that_starts_later_on_a_relay_takes_none_of_the_meshs_traffic() {
    require!(Namespaces);
    for vpn in [
        "ip route add default dev vpn table 500; ip rule add not fwmark 500 table 500",
        "ip route add default dev vpn table 52; ip rule add priority 5270 table 52",
        "ip route add 0.0.0.0/1 dev vpn; ip route add 128.0.0.0/1 dev vpn",
    ] {
        let mut net = with_gateway(Mesh::new("a-b-c server"), "c", "a").start();
        connect_server(&net, "c");
        await_gateway(&net, "a");
        net.sh("b", "ip link add vpn arp off up type veth peer far; ip link set far up");
        net.sh("b", vpn);
        let way = format!("ip route get {SERVER} from 10.77.0.1 iif wl0");
        wait_for("the daemon to follow", || net.sh("b", &way).contains("dev wl0"));
        assert_eq!(
            [answers(&net, "a", 5, SERVER), answers(&net, "a", 5, "10.77.0.3")],
            [5; 2],
            "{vpn}"
        );
        assert!(net.ping("b", "c"));
        assert_eq!(sent_on(&net, "b", "vpn"), 0);
        assert!(net.sh("b", &format!("ip route get {SERVER}")).contains("dev vpn"));
        net.stop("b");
        assert!(!net.sh("b", "ip rule").contains("proto"));
    }
}

/// `g` had forwarding off. It has a private LAN, and an uplink to the server.
fn with_private_lan(config: &str) -> Net {
    let mesh = with_gateway(Mesh::new("a-g server printer"), "g", "a").config_of("g", config);
    let mut net = mesh.without_daemon("printer").without_daemon("g").start();
    net.sh("g", "sysctl net.ipv4.ip_forward=0");
    net.cable("lan0", [("g", "192.168.1.1/24"), ("printer", "192.168.1.2/24")]);
    net.sh("printer", "ip route add default via 192.168.1.1");
    net.start("g");
    connect_server(&net, "g");
    await_gateway(&net, "a");
    net
}

/// Whether a ping from `node` reaches the printer, whether or not its answer returns.
fn reaches_printer(net: &Net, node: &str) -> bool {
    let echoes = || net.sh("printer", "nstat -asz IcmpInEchos | tail -1 | cut -c1-50");
    let before = echoes();
    answers(net, node, 1, "192.168.1.2");
    echoes() != before
}

#[test]
fn forwarding_is_opened_only_between_the_mesh_and_what_was_configured() {
    require!(Namespaces);
    let mut net = with_private_lan("");
    net.sh("server", "ip route add 192.168.1.0/24 via 192.0.2.1");
    assert_eq!(answers(&net, "a", 2, SERVER), 2);
    assert!(!reaches_printer(&net, "a") && !reaches_printer(&net, "server"));
    assert_eq!(answers(&net, "printer", 1, SERVER), 0);

    net.reload("g", "gateway = { interval = '1s', forward_all = true }");
    assert!(reaches_printer(&net, "a"));
    net.reload("g", "gateway.interval = '1s'");
    assert!(!reaches_printer(&net, "a"));
    assert_eq!(answers(&net, "a", 2, SERVER), 2);
    net.stop("g");
    let switches = either("ipv4/ip_forward ipv4/conf/*/forwarding", "ipv6/conf/*/*forwarding");
    assert_eq!(net.sh("g", &format!("cd /proc/sys/net; cat {switches} | sort -u")), "0\n");
}

#[test]
fn what_a_bridge_switches_is_left_alone() {
    require!(Namespaces, File("/proc/sys/net/bridge"));
    // Under IPv6, the second case leaves the switch for the whole host on, as an older kernel needs it.
    for (first, then) in [("", "subnet = '10.77.9.0/24'"), ("gateway.forward_all = true", "")] {
        let mut net = Mesh::new("g left right").config(first).bare().start();
        net.sh("g", "sysctl net.ipv4.ip_forward=0; ip link add br0 up type bridge");
        net.sh("g", "ip address add 10.77.9.1/24 dev br0");
        for (host, address) in [("left", "192.168.1.2/24"), ("right", "192.168.1.3/24")] {
            net.cable(&format!("to-{host}"), [("g", "192.0.2.1/32"), (host, address)]);
            net.sh(
                "g",
                &format!("ip address flush dev to-{host}; ip link set to-{host} master br0"),
            );
        }
        net.start("g");
        net.reload("g", then);
        assert!(net.sh("g", "nft list chain ip manetd forwarding").contains("drop"));
        wait_for("an answer across the bridge", || answers(&net, "left", 1, "192.168.1.3") == 1);
    }
}

/// Before Linux 6.17, IPv6 has only one switch for the whole host.
#[test]
fn that_holds_over_ipv6_on_an_older_kernel_too() {
    require!(Program("qemu-system-x86_64"), Program("depmod"), Program("apt-get"));
    crate::support::pass_on_debians_kernel(&[
        "forwarding::over_ipv6::forwarding_is_opened_only_between_the_mesh_and_what_was_configured",
    ]);
}

#[test]
fn the_daemon_restricts_nothing_once_the_owner_turns_forwarding_on() {
    require!(Namespaces);
    let mut net = with_private_lan("");
    net.sh("g", "sysctl net.ipv4.ip_forward=1");
    wait_for("the printer", || reaches_printer(&net, "a"));
    net.stop("g");
    assert_eq!(net.sh("g", "cat /proc/sys/net/ipv4/conf/*/forwarding | sort -u"), "1\n");
}

#[test]
fn the_key_for_forwarding_everywhere_works_from_the_start() {
    require!(Namespaces);
    assert!(reaches_printer(&with_private_lan("gateway.forward_all = true"), "a"));
}

#[test]
fn a_flushed_arp_table_does_not_stop_discoveries() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").start();
    net.sh("a", "ip neigh flush all nud all; ip neigh del 10.77.0.0 dev wl0 || true");
    wait_for("the entry", || net.sh("a", "ip neigh").contains("PERMANENT"));
    assert!(net.ping("a", "c"));
}

crate::also_over_ipv6!(
    forwarding_is_opened_only_between_the_mesh_and_what_was_configured,
    the_key_for_forwarding_everywhere_works_from_the_start,
    what_a_bridge_switches_is_left_alone,
);
