//! How long traffic waits when something else on a host gets in the daemon's way.

#[path = "../support/mod.rs"]
pub mod support;

use std::net::{Ipv4Addr, UdpSocket};
use std::time::{Duration, Instant};

use manetd::cli::table;
use support::{Mesh, Need, Net, can_run, spread};

const RUNS: usize = 9;
/// An address above all those that are scanned.
const HIGH: &str = "10.77.200.3";

/// Builds a network, and returns the wait.
type Case = fn() -> Duration;

const CASES: [(&str, Case); 4] = [
    ("A first ping during a scan of 254 absent addresses", ping_during_scan),
    ("The first ping of a spare device with a stopped node's address", spare_device),
    ("The outage when a relay's firewall starts to drop", firewall),
    ("The outage when ip_forward is turned off on the only relay", forwarding_off),
];

fn main() {
    if can_run(&[Need::Namespaces]) {
        let rows = CASES.map(|(name, case)| {
            let waits = spread((0..RUNS).map(|_| case().as_secs_f64() * 1e3));
            [name.to_owned()]
                .into_iter()
                .chain(waits.map(|it| format!("{it:.0}")))
                .collect::<Vec<_>>()
        });
        println!("{}", table(&["CASE", "LEAST MS", "MEDIAN", "LONGEST"], rows));
    }
}

fn start_as(net: &mut Net, node: &str, address: &str) {
    net.sh(node, &format!("ip addr flush dev wl0; ip addr add {address}/32 dev wl0"));
    net.start(node);
}

fn first_ping(net: &Net, node: &str, address: impl ToString) -> Duration {
    let start = Instant::now();
    net.sh(node, &format!("ping -n -c1 -W90 {}", address.to_string()));
    start.elapsed()
}

fn ping_during_scan() -> Duration {
    let mut net = Mesh::new("a-b-c").without_daemon("c").start();
    start_as(&mut net, "c", HIGH);
    let socket = net.within("a", || UdpSocket::bind("0.0.0.0:0"));
    for host in 1..=254 {
        socket.send_to(b"?", (Ipv4Addr::new(10, 77, 1, host), 161)).unwrap();
    }
    first_ping(&net, "a", HIGH)
}

fn spare_device() -> Duration {
    let mut net = Mesh::new("old-b-c-d spare-b").without_daemon("spare").start();
    net.cut("spare", "b");
    // Each search raises the sequence number that the mesh holds for the address.
    net.sh("old", "for i in $(seq 20 28); do ping -c1 -W0.1 10.77.0.$i || true; done");
    assert!(net.ping("old", "d"));
    net.stop("old");
    net.cut("old", "b");
    net.restore("spare", "b");
    let address = net.address("old").to_string();
    start_as(&mut net, "spare", &address);
    first_ping(&net, "spare", net.address("d"))
}

/// The longest gap in a flow of 100 packets a second from `a` to `c`, when `b` runs `command`.
fn outage(net: &Net, command: &str) -> Duration {
    let stream = net.stream("a", "c").start();
    stream.await_more(100);
    assert_eq!(net.await_next_hop("a", "c"), "b");
    net.sh("b", command);
    stream.await_more(100);
    stream.stop().longest_gap()
}

fn firewall() -> Duration {
    let chain = "chain f { type filter hook forward priority 0; policy drop; }";
    outage(&Mesh::new("a-b-c a-x-y-z-c").start(), &format!("nft 'table ip own {{ {chain}; }}'"))
}

fn forwarding_off() -> Duration {
    let mut net = Mesh::new("a-b-c").without_daemon("b").start();
    net.sh("b", "sysctl net.ipv4.ip_forward=1");
    net.start("b");
    outage(&net, "sysctl net.ipv4.ip_forward=0")
}
