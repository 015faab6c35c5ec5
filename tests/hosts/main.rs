//! Real daemons on ordinary hosts: beside firewalls, NAT, VPN clients, priority queues, slow storage
//! and other programs.

#[path = "../support/mod.rs"]
pub mod support;

mod addresses;
mod doctor;
mod forwarding;
mod netfilter;
mod prefixes;
mod profiles;
mod queues;
mod service;
mod starvation;

use std::net::Ipv4Addr;
use std::time::Duration;

use manetd::lab::link::Impairment;
use serde_json::Value;
use support::{Mesh, Net, wait_for};

/// A host outside the mesh, on a node named `server` that has no daemon and no link on the medium.
const SERVER: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 9);

/// Makes `gateway` announce a default route, and `user` accept it.
fn with_gateway(mesh: Mesh, gateway: &str, user: &str) -> Mesh {
    let mesh = mesh.without_daemon("server").config("gateway.interval = '1s'");
    mesh.flags(gateway, &["--announce", "0.0.0.0/0"]).flags(user, &["--accept", "0.0.0.0/0"])
}

/// Cables `gateway` to the server, with the masquerade rule of `docs/gateways.md`.
fn connect_server(net: &Net, gateway: &str) {
    net.sh("server", &format!("ip addr add {SERVER} dev lo"));
    net.cable("eth0", [(gateway, "192.0.2.1/24"), ("server", "192.0.2.2/24")]);
    let page = std::fs::read_to_string(support::in_project("docs/gateways.md")).unwrap();
    let rules: Vec<_> = page.lines().filter(|line| line.starts_with("nft add ")).collect();
    net.sh(gateway, &format!("{}; ip route add default via 192.0.2.2", rules.join("; ")));
}

fn await_gateway(net: &Net, node: &str) {
    wait_for("the gateway", || net.ctl(node, "gateways")[0].is_object());
}

/// Adds a base chain with its rules to a table of the owner's.
fn add_chain(net: &Net, node: &str, kind_and_hook: &str, rest: &str) {
    let name = kind_and_hook.replace(' ', "_").replace('-', "");
    net.sh(
        node,
        &format!("nft 'table ip own {{ chain {name} {{ type {kind_and_hook}; {rest}; }}; }}'"),
    );
}

/// How many of `count` pings are answered.
fn answers(net: &Net, node: &str, count: u32, options_and_address: impl ToString) -> u32 {
    let target = options_and_address.to_string();
    let output = net.sh(node, &format!("ping -n -q -c{count} -i0.2 -W3 {target} || true"));
    output.split(", ").find_map(|part| part.strip_suffix(" received")?.parse().ok()).unwrap()
}

fn lossy(loss: f64) -> Impairment {
    Impairment { loss, ..Impairment::default() }
}

fn count(net: &Net, node: &str, counter: &str) -> u64 {
    net.ctl(node, "stats")[counter].as_u64().unwrap()
}

/// The causes of the faults in a node's status, as one text.
fn faults(net: &Net, node: &str) -> String {
    let status = net.ctl(node, "status");
    status["faults"].as_array().unwrap().iter().map(|it| it["cause"].to_string()).collect()
}

/// The findings of `manetctl doctor`, whose exit status must say whether one is a fault.
#[track_caller]
fn doctor(net: &Net, node: &str) -> Vec<Value> {
    let mut command = net.command(node, support::program("manetctl"));
    findings_of(command.arg("--socket").arg(net.files(node).socket()).args([
        "doctor",
        "--json",
        "--prefix",
        &support::spelled("10.77.0.0/16"),
    ]))
}

#[track_caller]
fn findings_of(command: &mut std::process::Command) -> Vec<Value> {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    let diagnosis: Value = serde_json::from_slice(&output.stdout).expect(&errors);
    let findings = diagnosis["findings"].as_array().unwrap().clone();
    let is_healthy = findings.iter().all(|finding| finding["severity"] != "fault");
    assert_eq!((output.status.success(), &diagnosis["healthy"]), (is_healthy, &is_healthy.into()));
    findings
}

fn seconds(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}
