//! Changing the configuration of a running daemon.

use std::fs;

use nix::sys::signal::Signal;

use crate::support::{Mesh, refusal_of, wait_for};
use crate::{count, require};

#[test]
fn sighup_applies_a_live_setting_and_costs_no_packet() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-c").start();
    let stream = net.stream("a", "c").start();
    stream.await_more(10);
    let lines = "log_format = 'json'\nmetrics = '127.0.0.1:9000'\nrating.battery_floor = 30";
    fs::write(net.files("b").config(), lines).unwrap();
    net.daemon("b").signal(Signal::SIGHUP);
    net.await_log("b", r#""message":"reloaded""#);
    assert!(net.sh("b", "ss -Hltn").contains("127.0.0.1:9000"));
    net.reload("b", "");
    wait_for("the port to close", || net.sh("b", "ss -Hltn").is_empty());
    stream.await_more(10);
    assert_eq!(stream.stop().lost(), 0);
    assert_eq!(count(&net, "a", "discoveries"), 1);
}

#[test]
fn another_protocol_takes_a_new_router_which_keeps_the_battery_and_the_position() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").start();
    assert!(net.ping("a", "c"));
    net.ctl("b", "battery set 60");
    net.ctl("b", "position set 3 4");
    assert_eq!(net.reload("b", "protocol = 'aomdv'")["restarted"], true);
    let status = net.ctl("b", "status");
    assert_eq!(status["protocol"], "aomdv");
    assert!(status["waiting_seconds"].is_null() && status["position"].is_object());
    assert!((59.0..=60.0).contains(&status["battery"]["percent"].as_f64().unwrap()));
    wait_for("traffic", || net.ping("a", "c"));
}

#[test]
fn a_configuration_that_cannot_be_used_leaves_the_old_one_running() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").start();
    for (lines, cause) in [
        ("protocl = 'aodv'", "line 1: unknown key"),
        ("protocol = 'aodv'\nmetrics = '192.0.2.1:9000'", "cannot serve metrics"),
        (
            "protocol = 'aodv'\nbattery = { source = 'power_supply', name = 'none' }",
            "not a battery",
        ),
    ] {
        fs::write(net.files("b").config(), lines).unwrap();
        let refusal = refusal_of(net.manetctl("b").arg("reload"));
        assert!(refusal.contains(cause), "{refusal}");
        assert_eq!(net.ctl("b", "status")["protocol"], "fusion");
        wait_for("traffic", || net.ping("a", "c"));
    }
}
