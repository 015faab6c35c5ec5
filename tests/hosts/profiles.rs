//! The core of the product on hosts as they are commonly set up. On each, the mesh works, or
//! `manetctl doctor` names the cause and its cure makes the mesh work.

use std::process::Command;

use manetd::lab::net::Process;
use nix::sys::signal::Signal;

use crate::support::{Mesh, Net, PATIENCE, either, group, output_of, spelled};
use crate::*;

const NODES: [&str; 6] = ["s", "a", "b", "d", "x", "y"];
/// The mark by which a VPN client's own packets pass its tunnel by.
const VPN_MARK: u32 = 51820;

/// A shell on a node, with `/run` and the folder of ufw to itself.
fn shell(net: &Net, node: &str, script: &str) -> Command {
    let own = net.files(node).folder().join("ufw").display().to_string();
    let ufw = format!(
        "if [ -d /etc/ufw ]; then [ -d {own} ] || cp -a /etc/ufw {own}; mount --bind {own} /etc/ufw; fi"
    );
    let mut command = net.command(node, "unshare");
    command.args(["--mount", "sh", "-ec", &format!("mount -t tmpfs run /run; {ufw}; {script}")]);
    command
}

/// Sets every node up, applies the doctor's cures, and runs the core tests. Returns the cures.
fn core_works(set_up: impl Fn(&Net, &str)) -> Vec<String> {
    let mut net = with_gateway(Mesh::new("s-a-b-d s-x-y-d server"), "d", "s").bare().start();
    connect_server(&net, "d");
    let mut cures = Vec::new();
    for node in NODES {
        net.sh(node, "sysctl net.ipv4.ip_forward=0");
        set_up(&net, node);
        net.start(node);
        for finding in doctor(&net, node) {
            cures.push(finding["cure"].as_str().unwrap().to_owned());
            output_of(&mut shell(&net, node, &cures[cures.len() - 1]));
        }
        assert_eq!(doctor(&net, node), [] as [Value; 0], "{node}");
    }

    let stream = net.stream("a", "y").count(20).run();
    assert_eq!((stream.lost(), stream.duplicates()), (0, 0), "a cold start");

    let stream = net.stream("s", "d").start();
    for _ in 0..2 {
        stream.await_more(100);
        let [near, far] = if net.await_next_hop("s", "d") == "a" { ["a", "b"] } else { ["x", "y"] };
        net.cut(near, far);
        stream.await_more(100);
        net.restore(near, far);
    }
    assert_eq!(stream.stop().lost(), 0, "two cuts");

    await_gateway(&net, "s");
    assert_eq!(answers(&net, "s", 5, format!("-m {VPN_MARK} {SERVER}")), 5, "the gateway");

    let (member, sender) = (net.member("d"), net.group_sender("s"));
    member.set_read_timeout(Some(PATIENCE)).unwrap();
    for number in 0..20 {
        sender.send_to(&[number], group()).unwrap();
        let mut heard = [99];
        member.recv(&mut heard).unwrap();
        assert_eq!(heard, [number], "multicast");
    }
    cures
}

/// The rules that the real Docker writes on a host that had forwarding off.
fn dockers_rules() -> String {
    let net = Mesh::new("host").bare().start();
    let folder = net.files("host").folder().display().to_string();
    let script = format!(
        "sysctl net.ipv4.ip_forward=0 net.ipv6.conf.all.forwarding=0; echo '{{}}' >/run/empty.json
        exec dockerd --config-file /run/empty.json --data-root {folder}/data --exec-root /run/docker \
            --storage-driver vfs --bip 172.17.0.1/24 --containerd-namespace test {}",
 either("", "--ipv6 --fixed-cidr-v6 fd17::/64 --experimental --ip6tables")
    );
    let docker =
        Process::spawn(&mut shell(&net, "host", &script), net.files("host").log()).unwrap();
    net.await_log("host", "API listen on");
    let rules = net.sh("host", "iptables-save");
    docker.end(Signal::SIGTERM).unwrap();
    rules
}

#[test]
fn under_dockers_rules() {
    require!(Namespaces, Program("dockerd"), Program("iptables"));
    let rules = dockers_rules();
    assert!(rules.contains(":FORWARD DROP"), "{rules}");
    let cures = core_works(|net, node| {
        net.sh(
            node,
            &format!("sysctl net.ipv4.ip_forward=1; iptables-restore <<'END'\n{rules}\nEND"),
        );
    });
    // Older versions of Docker have no chain for the owner's rules under IPv6.
    let has_chain = either(true, rules.contains(":DOCKER-USER"));
    let start = if has_chain { "iptables -I DOCKER-USER" } else { "iptables -t filter -I FORWARD" };
    let start = spelled(start);
    assert_eq!(cures[0], format!("{start} -i wl0 -o wl0 -j ACCEPT"));
    assert!(cures.iter().all(|cure| cure.starts_with(&start)), "{cures:?}");
}

#[test]
fn under_ufw() {
    require!(Namespaces, Program("ufw"));
    let cures = core_works(|net, node| {
        // The two rules are for the test's own programs.
        let script =
            "ufw logging off; ufw allow 5000/udp; ufw allow 32768:60999/udp; ufw --force enable";
        output_of(&mut shell(net, node, script));
    });
    assert!(!cures.is_empty() && cures.iter().all(|cure| cure.starts_with("ufw ")), "{cures:?}");
}

#[test]
fn under_a_stateful_firewall_that_masquerades() {
    require!(Namespaces);
    let states = "policy drop; ct state established,related accept; ct state invalid drop";
    let cures = core_works(|net, node| {
        // The gateway's uplink needs neighbour discovery, which the mesh does not.
        let programs = "iif lo accept; udp dport { 5000, 32768-60999 } accept; \
                        iifname eth0 meta l4proto icmpv6 accept";
        add_chain(net, node, "filter hook input priority 0", &format!("{states}; {programs}"));
        add_chain(net, node, "filter hook forward priority 0", states);
        add_chain(
            net,
            node,
            "nat hook postrouting priority 100",
            "ip saddr != 10.77.0.0/16 masquerade",
        );
    });
    assert!(cures[0].starts_with(&spelled("nft insert rule ip own")), "{cures:?}");
}

/// These are the commands that `wg-quick` runs for a tunnel that takes all traffic.
#[test]
fn under_a_full_tunnel_vpn() {
    require!(Namespaces);
    let script = format!(
        "ip link add wg0 arp off up type veth peer far; ip link set far up
        ip route add default dev wg0 table {VPN_MARK}
        ip rule add not fwmark {VPN_MARK} table {VPN_MARK}
        ip rule add table main suppress_prefixlength 0
        sysctl net.ipv4.conf.all.src_valid_mark=1"
    );
    // On the gateway, the owner's tunnel would rightly take the mesh's traffic to the outside.
    let cures = core_works(|net, node| drop((node != "d").then(|| net.sh(node, &script))));
    assert_eq!(cures, [""; 0]);
}

#[test]
fn under_a_priority_queue() {
    require!(Namespaces);
    assert_eq!(
        core_works(|net, node| queues::prioritise(net, node, "ip dscp cs6", "2mbit")),
        [""; 0]
    );
}

crate::also_over_ipv6!(
    under_dockers_rules,
    under_ufw,
    under_a_stateful_firewall_that_masquerades,
    under_a_full_tunnel_vpn,
    under_a_priority_queue,
);
