//! `manetd` and `manetctl` as real processes in network namespaces.

#[path = "../support/mod.rs"]
pub mod support;

#[path = "../../examples/ask_daemon.rs"]
#[allow(dead_code, reason = "the example's `main` is not called")]
mod ask_daemon;
mod attached;
mod authentication;
mod auto_address;
mod battery;
mod bound_sockets;
mod bounds;
mod carried;
mod configuration;
mod control;
mod delivery;
mod dual_stack;
mod failover;
mod fusion;
mod gateways;
mod ipv6;
mod lifecycle;
mod multicast;
mod names;
mod observing;
mod position;
mod refusals;
mod released;
mod reload;
mod upheaval;
mod wire;

use support::{Mesh, Net};

/// A network that runs plain AODV.
fn aodv(drawing: &str) -> Mesh {
    Mesh::new(drawing).protocol("aodv")
}

/// A lone node `a` whose daemon has not started.
fn bare_node() -> Net {
    Mesh::new("a").bare().start()
}

/// One of the counters of `manetctl stats`.
fn count(net: &Net, node: &str, counter: &str) -> u64 {
    net.ctl(node, "stats")[counter].as_u64().unwrap()
}

/// All that a daemon could leave behind on a node.
fn system_state(net: &Net, node: &str) -> String {
    let sysctls = "cd /proc/sys/net; grep -rs . ipv4/ip_forward ipv4/conf ipv6/conf | sort";
    let sysctls = net.sh(node, sysctls);
    routing_state(net, node) + &sysctls
}

/// The same without the sysctls, whose old values a daemon that is killed takes with it.
fn routing_state(net: &Net, node: &str) -> String {
    net.sh(
        node,
        "ip route show table all; ip rule; ip -brief address; ip -brief link; nft list ruleset",
    )
}

/// Settings under which a search for a host that is not there fails soon.
const SMALL_MESH: &str = "[limits]\nnet_diameter = 4\nrreq_retries = 0";

/// The media on which a feature must work: the ideal one, and an 802.11 channel.
const MEDIA: [Option<&str>; 2] = [None, Some("2Mbit/s")];

/// The causes of the faults and warnings in `manetctl status`.
fn findings(net: &Net, node: &str) -> String {
    let status = net.ctl(node, "status");
    status["faults"].as_array().unwrap().iter().map(|it| it["cause"].to_string()).collect()
}

/// Makes every daemon require the same key from its next start on.
fn give_all_a_key(net: &Net) {
    for name in net.names() {
        let files = net.files(&name);
        std::fs::write(files.folder().join("keys"), "0f1e2d3c4b5a69788796a5b4c3d2e1f0").unwrap();
        std::fs::write(files.config(), "key_file = 'keys'").unwrap();
    }
}
