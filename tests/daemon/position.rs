//! Positions from `manetctl` and from the real gpsd.

use std::net::UdpSocket;

use manetd::lab::net::Process;
use serde_json::{Value, json};

use crate::require;
use crate::support::{Mesh, Net, refusal_of, wait_for};

#[test]
fn a_position_can_be_set_and_read() {
    require!(Namespaces);
    let net = Mesh::new("a").start();
    assert_eq!(net.ctl("a", "position"), Value::Null);
    net.ctl("a", "position set -10 20 --z 3 --velocity -1.5,2 --range 250");
    let motion = json!({"position": [-10., 20., 3.], "velocity": [-1.5, 2., 0.], "range": 250.});
    assert_eq!(net.ctl("a", "position"), motion);
    for wrong in ["set 1 nan", "set 1 2 --velocity 3", "set 1 2 --range 0"] {
        assert!(
            refusal_of(net.manetctl("a").arg("position").args(wrong.split(' '))).contains("give")
        );
    }
    assert_eq!(net.ctl("a", "position"), motion);
}

/// gpsd on the node's loopback, reading NMEA sentences from a UDP port there.
fn start_gpsd(net: &Net) -> Process {
    let mut gpsd = net.command("a", "gpsd");
    gpsd.args(["--foreground", "--nowait", "--readonly", "udp://127.0.0.1:10110"]);
    Process::spawn(&mut gpsd, net.files("a").folder().join("gpsd.log")).unwrap()
}

/// Reports a fix on the equator, heading north at 10 m/s, until the daemon places the node there.
fn await_fix(net: &Net, longitude: &str, axis: usize) {
    let receiver = net.within("a", || UdpSocket::bind("127.0.0.1:0"));
    let mut second = 0;
    wait_for("the position", || {
        second += 1;
        let time = format!("12{:02}{:02}.00", second / 60, second % 60);
        let fix = format!("GPRMC,{time},A,0000.000,N,{longitude},E,19.44,0.0,010126,,,A");
        let checksum = fix.bytes().fold(0, |sum, byte| sum ^ byte);
        receiver
            .send_to(format!("${fix}*{checksum:02X}\r\n").as_bytes(), "127.0.0.1:10110")
            .unwrap();
        let motion = net.ctl("a", "position");
        let near = |value: &Value, to: f64| value.as_f64().is_some_and(|x| (x - to).abs() < 0.1);
        near(&motion["position"][axis], 6_378_137.0) && near(&motion["velocity"][2], 10.0)
    });
}

#[test]
fn fixes_come_from_a_gpsd_that_starts_late_and_restarts() {
    require!(Namespaces, Program("gpsd"));
    let net = Mesh::new("a").config("[gpsd]\nrange = 120").start();
    net.await_log("a", "no position from gpsd");
    let gpsd = start_gpsd(&net);
    await_fix(&net, "00000.000", 0);
    assert_eq!(net.ctl("a", "position")["range"], 120.0);
    drop(gpsd);
    let _gpsd = start_gpsd(&net);
    await_fix(&net, "09000.000", 1);
}
