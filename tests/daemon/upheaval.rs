//! The system changes under the daemon. It recovers by itself, and says little.

use std::fs;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use manetd::lab::net::Process;
use nix::sys::signal::Signal;

use crate::require;
use crate::support::{Mesh, Net, refusal_of, spelled, wait_for};

/// Does something to the relay `b` under traffic, which must then flow again.
fn recovers_from(upheaval: impl FnOnce(&mut Net)) -> Net {
    let mut net = Mesh::new("a-b-c").start();
    let stream = net.stream("a", "c").rate(50).count(4000).start();
    stream.await_more(10);
    upheaval(&mut net);
    stream.await_more(50);
    assert!(net.log("b").lines().count() < 12);
    net
}

fn has_stopped_routing(net: &Net, node: &str) -> bool {
    !net.manetctl(node).arg("status").output().unwrap().status.success()
}

#[test]
fn the_interface_goes_down_and_up() {
    require!(Namespaces);
    recovers_from(|net| net.sh("b", "ip link set wl0 down; ip link set wl0 up").clear());
    recovers_from(|net| {
        net.sh("b", "ip link set wl0 down");
        wait_for("the daemon to notice", || has_stopped_routing(net, "b"));
        assert!(refusal_of(net.manetctl("b").arg("status")).contains("wl0 is down"));
        net.sh("b", "ip link set wl0 up");
    });
}

#[test]
fn an_interface_appears_late_and_is_made_anew() {
    require!(Namespaces);
    let flags = ["--interface", "eth0", "--wait"];
    let net = Mesh::new("a-b c").flags("b", &flags).flags("c", &flags).start();
    assert!(net.ping("a", "b"));
    for _ in 0..2 {
        net.cable("eth0", [("b", "10.77.0.2/32"), ("c", "10.77.0.3/32")]);
        wait_for("a way over the cable", || net.ping("a", "c"));
        net.sh("b", "ip link del eth0");
    }
    wait_for("the other interface to carry on", || net.ping("a", "b"));
    net.await_log("b", "waiting: there is no interface \"eth0\"");
}

#[test]
fn the_address_comes_late_and_then_changes() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-c").flags("c", &["--wait"]).without_daemon("c").start();
    net.sh("c", "ip addr flush dev wl0");
    net.start("c");
    assert!(has_stopped_routing(&net, "c"));
    for address in ["10.77.0.3", "10.77.0.33"] {
        net.sh("c", &format!("ip addr flush dev wl0; ip addr add {address}/16 dev wl0"));
        net.sh("a", &format!("ping -c1 -w30 {address}"));
        assert_eq!(net.ctl("c", "status")["address"], spelled(address));
    }
}

#[test]
fn someone_removes_its_routes_or_its_device() {
    require!(Namespaces);
    for script in ["ip route flush table main", "ip route del 10.77.0.3", "ip link del manet0"] {
        let net = recovers_from(|net| net.sh("b", script).clear());
        let has = |route: &str| !net.sh("b", &format!("ip route show {route}")).is_empty();
        wait_for("its routes", || has("10.77.0.3") && has("10.77.0.0/17"));
    }
}

#[test]
fn the_news_of_that_is_lost_to_an_overflow() {
    require!(Namespaces);
    let net = recovers_from(|net| {
        net.daemon("b").signal(Signal::SIGSTOP);
        // Removals of routes with the daemon's mark are the news that it passes over.
        let add =
            "for i in $(seq 4000); do echo route add 10.9.0.0/16 dev lo proto 77 metric $i; done";
        net.sh("b", &format!("{add} | ip -batch -; ip route flush 10.9.0.0/16"));
        net.sh("b", "ip route del 10.77.0.0/17");
        net.daemon("b").signal(Signal::SIGCONT);
    });
    let drops = net.sh("b", "awk '$2 == 0 { sum += $9 } END { print sum }' /proc/net/netlink");
    assert_ne!(drops.trim(), "0");
    wait_for("the route", || !net.sh("b", "ip route show 10.77.0.0/17").is_empty());
}

#[test]
fn the_process_is_stopped_for_half_a_minute() {
    require!(Namespaces);
    recovers_from(|net| {
        net.daemon("b").signal(Signal::SIGSTOP);
        std::thread::sleep(Duration::from_secs(30));
        net.daemon("b").signal(Signal::SIGCONT);
    });
}

/// The host's clock is not the test's to set, so libfaketime shifts it for the relay alone.
#[test]
fn the_wall_clock_jumps() {
    require!(Namespaces, Program("faketime"));
    let keys = tempfile::NamedTempFile::new().unwrap();
    fs::write(&keys, "5a".repeat(16)).unwrap();
    let mesh = Mesh::new("a-b-c").config(&format!("key_file = {:?}", keys.path()));
    let net = mesh.without_daemon("b").start();
    let files = net.files("b");
    let [clock, draft] = ["clock", "draft"].map(|name| files.folder().join(name));
    let set_year = |year| {
        fs::write(&draft, format!("{year}-01-01 00:00:00")).unwrap();
        fs::rename(&draft, &clock).unwrap();
    };
    set_year(2020);
    let mut command = net.daemon_command("b");
    command.env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketime.so.1");
    command.env("FAKETIME_TIMESTAMP_FILE", &clock);
    command.envs([("FAKETIME_NO_CACHE", "1"), ("FAKETIME_DONT_FAKE_MONOTONIC", "1")]);
    let mut daemon = Process::spawn(&mut command, files.log()).unwrap();
    daemon.await_socket(&files.socket()).unwrap();

    let stream = net.stream("a", "c").rate(50).count(4000).start();
    for year in [2020, 2050, 1990] {
        set_year(year);
        stream.await_more(50);
        net.ctl("b", "reload");
        net.await_log("b", &format!("{year}-01-01T"));
    }
    assert_eq!(stream.stop().lost(), 0);
    assert_eq!(net.ctl("b", "stats")["replayed"], 0);
}

#[test]
fn hundreds_of_control_clients_hang() {
    require!(Namespaces);
    let mut net = Mesh::new("a").start();
    let connect = |_| UnixStream::connect(net.files("a").socket()).unwrap();
    let _hanging: Vec<_> = (0..300).map(connect).collect();
    assert_eq!(net.ctl("a", "status")["address"], "10.77.0.1");
    let descriptors = fs::read_dir(format!("/proc/{}/fd", net.daemon("a").id())).unwrap();
    assert!(descriptors.count() < 120);
}

crate::also_over_ipv6!(
    an_interface_appears_late_and_is_made_anew,
    the_address_comes_late_and_then_changes,
);
