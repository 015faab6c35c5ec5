//! What drains a battery, and what an empty one does.

use crate::support::{Net, refusal_of, wait_for};
use crate::{aodv, require};

fn consumed(net: &Net, node: &str) -> f64 {
    net.ctl(node, "battery")["consumed_joules"].as_f64().unwrap()
}

/// A battery that pays nothing, except as `prices` say, in joules a packet and a byte.
fn priced(prices: &[(&str, f64, f64)]) -> String {
    let costs = ["send", "receive", "overhear"].map(|work| {
        let price = prices.iter().find(|price| price.0 == work);
        let &(_, packet, byte) = price.unwrap_or(&("", 0.0, 0.0));
        format!("{work} = {{ per_packet = {packet}, per_byte = {byte} }}\n")
    });
    format!("[battery]\ncapacity = 1e9\nidle = 0\n{}", costs.concat())
}

#[test]
fn data_is_charged_to_those_who_send_receive_and_overhear_it() {
    require!(Namespaces);
    let net = aodv("a-b-c a-d a-e")
        .wired(|wiring| wiring.overhearing = true)
        .config_of("b", &priced(&[("send", 1.0, 0.0)]))
        .config_of("c", &priced(&[("receive", 0.0, 0.001)]))
        .config_of("d", &priced(&[("overhear", 1.0, 0.0)]))
        .config_of("e", &priced(&[("receive", 1.0, 0.0)]))
        .start();
    // With its headers, each frame is of 1000 bytes.
    assert_eq!(net.stream("a", "c").rate(1000).size(958).count(1000).run().lost(), 0);
    for node in ["b", "c", "d"] {
        let joules = consumed(&net, node);
        assert!((1000.0..1050.0).contains(&joules), "{node} paid {joules}");
    }
    assert!(consumed(&net, "e") < 50.0, "what is overheard is not received as well");
}

#[test]
fn idle_drain_gives_the_rate_and_the_residual_time() {
    require!(Namespaces);
    let mesh = aodv("a").config("[battery]\ncapacity = 7200\nidle = 2");
    let battery = mesh.flags("a", &["--battery-percent", "50"]).start().ctl("a", "battery");
    let figure = |name: &str| battery[name].as_f64().unwrap();
    assert!((figure("rate_watts") - 2.0).abs() < 1e-6);
    assert!((figure("remaining_joules") + figure("consumed_joules") - 3600.0).abs() < 1e-6);
    assert!((figure("residual_seconds") - figure("remaining_joules") / 2.0).abs() < 1e-3);
}

#[test]
fn an_empty_battery_silences_the_node_until_it_is_recharged() {
    require!(Namespaces);
    let net = aodv("a-b-c").start();
    assert_eq!(net.ctl("b", "battery")["source"], "mains");
    assert!(net.ping("a", "c"));

    assert_eq!(net.ctl("b", "battery set 0")["source"], "model");
    let mut trace = net.capture();
    assert!(!net.ping("a", "c"));
    assert!(trace.frames().iter().any(|frame| frame.to == Some(net.id("b"))));
    assert!(trace.frames().iter().all(|frame| frame.from != net.id("b")));

    net.ctl("b", "battery set 80");
    wait_for("the relay to return", || net.ping("a", "c"));
}

#[test]
fn a_battery_runs_out_with_nothing_to_wake_the_daemon() {
    require!(Namespaces);
    let net = aodv("a").config("[battery]\ncapacity = 1\nidle = 1").start();
    net.await_log("a", "the battery is empty");
    assert_eq!(consumed(&net, "a"), 1.0);
}

#[test]
fn traffic_empties_a_relay_and_takes_the_other_way() {
    require!(Namespaces);
    let relay = priced(&[("send", 1.0, 0.0)]).replace("1e9", "200");
    let net = aodv("a-b-z a-c-d-e-z").config_of("b", &relay).start();
    let stream = net.stream("a", "z").start();
    net.await_log("b", "the battery is empty");
    stream.await_more(10);
    assert_eq!(net.await_next_hop("a", "z"), "c");
}

#[test]
fn a_real_battery_is_read_and_cannot_be_set() {
    require!(Namespaces);
    let supply = tempfile::tempdir().unwrap();
    let report = |file, value: &str| std::fs::write(supply.path().join(file), value).unwrap();
    report("energy_full", "10000000");
    report("energy_now", "5000000");
    report("power_now", "2500000");
    let config = format!("[battery]\nsource = 'power_supply'\nname = {:?}", supply.path());
    let net = aodv("a").config(&config).start();
    assert_eq!(net.ctl("a", "battery")["residual_seconds"], 7200.0);
    report("energy_now", "4000000");
    assert_eq!(net.ctl("a", "status")["battery"]["percent"], 40.0);
    assert_eq!(consumed(&net, "a"), 3600.0);
    assert!(refusal_of(net.manetctl("a").args(["battery", "set", "9"])).contains("real battery"));
}
