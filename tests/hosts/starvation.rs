//! One thing does not starve or stop the rest.

use std::fs;
use std::net::UdpSocket;
use std::process::Stdio;
use std::thread;

use manetd::wire::{Body, HopCount, Message, Rreq, SeqNo};
use nix::sys::stat::Mode;
use nix::unistd::mkfifo;

use crate::support::{Mesh, Net, wait_for};
use crate::*;

/// Sends one datagram to each of `count` absent addresses, which are all lower than the nodes'.
fn scan(net: &Net, node: &str, count: u32) {
    let socket = net.within(node, || UdpSocket::bind("0.0.0.0:0"));
    for number in 0..count {
        socket.send_to(b"?", (Ipv4Addr::from(0x0a4d_0101 + number), 161)).unwrap();
    }
}

#[test]
fn a_scan_of_absent_addresses_does_not_go_before_a_live_node() {
    require!(Namespaces);
    for (protocol, absent) in [("fusion", 254), ("aodv", 254), ("fusion", 1000)] {
        let mut net = Mesh::new("a-b-c").protocol(protocol).without_daemon("c").start();
        net.sh("c", "ip addr flush dev wl0; ip addr add 10.77.200.3/32 dev wl0");
        net.start("c");
        scan(&net, "a", absent);
        assert_eq!(answers(&net, "a", 1, "10.77.200.3"), 1, "{protocol}, {absent}");
    }
}

#[test]
fn a_scan_does_not_hold_up_the_repair_of_a_flow() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-c a-x-y-c").start();
    net.cut("a", "x");
    let stream = net.stream("a", "c").start();
    stream.await_more(100);
    net.restore("a", "x");
    scan(&net, "a", 254);
    net.cut("a", "b");
    stream.await_more(100);
    assert_eq!(stream.stop().lost(), 0);
    assert!(count(&net, "a", "packets_waiting") > 100, "the scan had ended");
}

#[test]
fn a_log_that_nobody_reads_is_dropped_and_counted() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").flags("b", &["--log", "trace"]).without_daemon("b").start();
    let mut daemon = net.daemon_command("b").stderr(Stdio::piped()).spawn().unwrap();
    wait_for("the relay", || net.ping("a", "c"));
    let stream = net.stream("a", "c").start();
    let noise = net.within("a", || UdpSocket::bind("0.0.0.0:0"));
    wait_for("dropped lines", || {
        (0..100).for_each(|_| _ = noise.send_to(b"noise", "10.77.0.2:654"));
        net.ctl("b", "status")["log_lines_dropped"].as_u64() > Some(0)
    });
    stream.await_more(100);
    assert_eq!((stream.stop().lost(), count(&net, "a", "link_breaks")), (0, 0));
    nix::sys::signal::kill(
        nix::unistd::Pid::from_raw(daemon.id() as i32),
        nix::sys::signal::SIGTERM,
    )
    .unwrap();
    wait_for("the daemon to stop", || daemon.try_wait().unwrap().is_some());
}

/// Puts a named pipe in the place of a file, so that whoever opens it waits.
fn make_it_hang(path: &std::path::Path) {
    let draft = path.with_extension("pipe");
    mkfifo(&draft, Mode::S_IRWXU).unwrap();
    fs::rename(draft, path).unwrap();
}

/// Does something to the relay `b` under traffic, which its neighbours must not notice.
fn goes_unnoticed(net: &Net, disturb: impl FnOnce()) {
    let stream = net.stream("a", "c").start();
    stream.await_more(50);
    disturb();
    stream.await_more(200);
    assert_eq!((stream.stop().lost(), count(net, "a", "link_breaks")), (0, 0));
}

#[test]
fn a_battery_that_does_not_answer_holds_nothing_up() {
    require!(Namespaces);
    let supply = tempfile::tempdir().unwrap();
    fs::write(supply.path().join("capacity"), "80").unwrap();
    let config = format!("[battery]\nsource = 'power_supply'\nname = {:?}", supply.path());
    let net = Mesh::new("a-b-c").config_of("b", &config).start();
    goes_unnoticed(&net, || {
        make_it_hang(&supply.path().join("capacity"));
        assert_eq!(net.ctl("b", "battery")["percent"], 80.0);
    });
}

#[test]
fn storage_that_does_not_answer_holds_nothing_up() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c x-b").without_daemon("x").start();
    let draft = net.files("b").folder().join("state.new");
    goes_unnoticed(&net, || {
        make_it_hang(&draft);
        // This takes the relay beyond the sequence numbers that it has reserved.
        let request = Rreq {
            join: false,
            repair: false,
            gratuitous: false,
            destination_only: true,
            unknown_seq: false,
            hop_count: HopCount::ZERO,
            id: 1,
            destination: net.address("b"),
            destination_seq: SeqNo(5000),
            originator: net.address("x"),
            originator_seq: SeqNo(1),
        };
        net.sh("x", "ip route add 10.77.0.2 dev wl0");
        let socket = net.within("x", || UdpSocket::bind("0.0.0.0:654"));
        socket.send_to(&Message::from(Body::Rreq(request)).encode(), "10.77.0.2:654").unwrap();
        wait_for("the new number", || net.ctl("b", "status")["seq"].as_u64() >= Some(5000));
    });
    assert!(fs::read_to_string(draft).unwrap().contains(r#""seq":6024"#));
}

#[test]
fn a_configuration_on_slow_storage_holds_nothing_up() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").start();
    make_it_hang(&net.files("b").config());
    let mut reload = net.manetctl("b");
    goes_unnoticed(&net, || drop(thread::spawn(move || reload.arg("reload").output())));
    fs::write(net.files("b").config(), "version = 1").unwrap();
    net.await_log("b", "reloaded");
}

#[test]
fn an_idle_interface_that_comes_and_goes_leaves_the_other_alone() {
    require!(Namespaces);
    let mesh =
        Mesh::new("a-b-c far").flags("a", &["--interface", "eth0", "--battery-percent", "90"]);
    let mut net = mesh.without_daemon("a").without_daemon("far").start();
    let cable = |net: &Net| net.cable("eth0", [("a", "10.77.9.1/32"), ("far", "10.77.9.2/32")]);
    cable(&net);
    net.start("a");
    let uses = |count| {
        wait_for("the daemon", || {
            net.ctl("a", "status")["interfaces"].as_array().unwrap().len() == count
        })
    };
    goes_unnoticed(&net, || {
        for _ in 0..3 {
            net.sh("a", "ip link set eth0 down");
            uses(1);
            net.sh("a", "ip link set eth0 up");
            uses(2);
        }
        net.sh("a", "ip link set eth0 mtu 1300; ip link del eth0");
        uses(1);
        cable(&net);
        uses(2);
    });
    assert_eq!(count(&net, "a", "discoveries"), 1);
}

#[test]
fn traffic_moves_to_the_second_interface_when_the_first_goes_down() {
    require!(Namespaces);
    let both = ["--interface", "eth0"];
    let mut net = Mesh::new("a-b").flags("a", &both).flags("b", &both).bare().start();
    net.cable("eth0", [("a", "10.77.9.1/32"), ("b", "10.77.9.2/32")]);
    ["a", "b"].into_iter().for_each(|node| net.start(node));
    let stream = net.stream("a", "b").start();
    stream.await_more(50);
    net.sh("a", "ip link set wl0 down");
    stream.await_more(50);
    wait_for("the daemon", || net.ctl("a", "status")["interfaces"] == serde_json::json!(["eth0"]));
    assert_eq!(net.ctl("a", "status")["address"], "10.77.0.1");
    assert!(support::output_of(net.manetctl("a").arg("routes")).contains("eth0"));
    assert_eq!(stream.stop().lost(), 0);
}
