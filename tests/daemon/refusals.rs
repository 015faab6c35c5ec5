//! Bad input gets one line with the cause and the cure, a non-zero exit, and leaves nothing behind.

use std::net::UdpSocket;
use std::process::Command;

use crate::support::{Mesh, Net, either, program, refusal_of};
use crate::{aodv, bare_node, require, system_state};

#[track_caller]
fn expect_refusal(net: &Net, command: &mut Command, parts: &[&str]) {
    let files = || std::fs::read_dir(net.files("a").folder()).unwrap().count();
    let before = (system_state(net, "a"), files());
    let line = refusal_of(command);
    assert!(parts.iter().all(|part| line.contains(part)), "{line}");
    assert_eq!((system_state(net, "a"), files()), before);
}

/// `manetd` on node `a`, with its files but with only these other arguments.
fn manetd(net: &Net, arguments: &str) -> Command {
    let mut command = net.command("a", program("manetd"));
    command.arg("--state-dir").arg(net.files("a").folder()).args(arguments.split_whitespace());
    if !arguments.contains("--socket") {
        command.arg("--socket").arg(net.files("a").socket());
    }
    command
}

#[test]
fn wrong_arguments() {
    require!(Namespaces);
    let net = bare_node();
    net.sh("a", "ip link add off type veth peer other; ip addr add 10.77.0.9/32 dev off");
    for (arguments, cause, cure) in [
        ("-i wl9 -p 10.77.0.0/16", "no interface \"wl9\"", "wl0"),
        (
            "-i wl0 -p 10.88.0.0/16",
            "no address in 10.88.0.0/16",
            "ip addr add 10.88.0.1/16 dev wl0",
        ),
        ("-i off -p 10.77.0.0/16", "off is down", "ip link set off up"),
        ("-i wl0 -i wl0 -p 10.77.0.0/16", "wl0 is given twice", "once"),
        ("-p 10.77.0.0/16", "no interface", "--interface"),
        ("-i wl0", "no prefix", "--prefix"),
        ("-i wl0 -p 10.77.0.1/16", "host bits", "10.77.0.0/16"),
        ("-i wl0 -p 10.77.0.1/32", "too small", "/30"),
        ("-i wl0 -p 0.0.0.0/0", "no node can have", "such as"),
        ("-i wl0 -p fd00::/64", "IPv6 is disabled on wl0", "sysctl"),
        ("-i wl0 -p 10.77.0.0/16 --protocol olsr", "olsr", "aodv"),
        ("-i wl0 -p 10.77.0.0/16 --battery-percent 101", "101", "0 to 100"),
        ("-i wl0 -p 10.77.0.0/16 --announce 10.77.9.0/24", "cannot be announced", "subnet"),
        ("-i wl0 -p 10.77.0.0/16 --announce 192.0.2.1/24", "host bits", "192.0.2.0/24"),
        ("-i wl0 -p 10.77.0.0/16 --metrics 192.0.2.1:9654", "cannot serve metrics", "--metrics"),
        ("-i wl0 -p 10.77.0.0/16 --key-file /nowhere", "/nowhere", "check the path"),
        ("-i wl0 -p 10.77.0.0/16 --key-file /dev/null", "holds no key", "openssl rand"),
        ("-i wl0 -p 10.77.0.0/16 --permissive", "without keys", "key file"),
        ("-i wl0 -p 10.77.0.0/16 --config /nowhere.toml", "/nowhere.toml", "check the path"),
        ("-i wl0 -p 10.77.0.0/16 --socket /proc/none/socket", "cannot listen", "--socket"),
    ] {
        expect_refusal(&net, &mut manetd(&net, arguments), &[cause, cure]);
    }
}

#[test]
fn wrong_configuration() {
    require!(Namespaces);
    for (lines, cause, cure) in [
        ("[timers]\nhello_intervall = '1s'", "line 3: unknown key", "`hello_interval`"),
        ("[timers]\nhello_interval = '9s'", "hello_interval", "active_route_timeout"),
        ("[battery]\nsource = 'power_supply'\nname = 'none'", "not a battery", "power_supply"),
    ] {
        let net = Mesh::new("a").config(lines).bare().start();
        expect_refusal(&net, &mut net.daemon_command("a"), &[cause, cure]);
    }
}

#[test]
fn a_missing_capability() {
    require!(Namespaces, Program("setpriv"));
    let net = bare_node();
    for (capability, cause) in [
        ("-net_admin", "lacks CAP_NET_ADMIN;"),
        ("-net_raw", "lacks CAP_NET_RAW;"),
        ("-net_bind_service", "may not bind UDP port 654;"),
    ] {
        let (daemon, mut command) = (net.daemon_command("a"), net.command("a", "setpriv"));
        command.args(["--bounding-set", capability, "--inh-caps", capability]);
        command.arg(daemon.get_program()).args(daemon.get_args());
        expect_refusal(&net, &mut command, &[cause, "run as root, or grant"]);
    }
}

#[test]
fn a_port_in_use() {
    require!(Namespaces);
    let net = bare_node();
    let _holder = net.within("a", || UdpSocket::bind("0.0.0.0:654"));
    expect_refusal(&net, &mut net.daemon_command("a"), &["port 654 is in use", "stop the program"]);
}

#[test]
fn a_second_daemon_leaves_the_first_alone() {
    require!(Namespaces);
    let net = aodv("a-b").start();
    net.ctl("a", "status");
    expect_refusal(&net, &mut net.daemon_command("a"), &["another manetd", "stop it first"]);
    assert!(net.ping("a", "b"));
    net.ctl("a", "status");
}

#[test]
fn a_socket_path_that_is_taken() {
    require!(Namespaces);
    let net = aodv("a b").without_daemon("a").start();
    for (path, cause) in [
        (net.files("b").socket(), "another daemon listens"),
        (net.files("b").config(), "not a socket"),
    ] {
        let arguments = format!("-i wl0 -p 10.77.0.0/16 --socket {}", path.display());
        expect_refusal(&net, &mut manetd(&net, &arguments), &[cause, "another --socket"]);
        assert!(path.exists());
    }
}

#[test]
fn an_address_at_either_end_of_the_prefix() {
    require!(Namespaces);
    let net = bare_node();
    for address in either(["10.77.0.0", "10.77.255.255"], ["fd77::", "fd77::ffff:ffff:ffff:ffff"]) {
        net.sh("a", &format!("ip address flush dev wl0; ip address add {address} dev wl0"));
        let refusal = refusal_of(&mut net.daemon_command("a"));
        assert!(refusal.contains(address) && refusal.contains("are reserved"), "{refusal}");
    }
}

crate::also_over_ipv6!(an_address_at_either_end_of_the_prefix);
