//! Queues that reorder frames, and offloading that merges them.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::support::{Mesh, Net};
use crate::*;

/// Gives a node a queue that sends the packets that pass `test` first, and the rest at `rate`.
pub fn prioritise(net: &Net, node: &str, test: &str, rate: &str) {
    net.sh(
        node,
        &format!(
            "tc qdisc add dev wl0 root handle 1: htb default 20
            tc class add dev wl0 parent 1: classid 1:10 htb rate 10mbit prio 0 quantum 1514
            tc class add dev wl0 parent 1: classid 1:20 htb rate {rate} prio 1 quantum 1514"
        ),
    );
    let chain = "type filter hook egress device wl0 priority 0";
    net.sh(
        node,
        &format!(
            "nft 'table netdev wmm {{ chain c {{ {chain}; {test} meta priority set \"1:10\"; }}; }}'"
        ),
    );
}

/// Sends ten packets at once, five times a second. Returns how often each has arrived.
fn bursts(net: &Net) -> Vec<u32> {
    const PACKETS: u16 = 300;
    let receiver = net.within("c", || UdpSocket::bind("0.0.0.0:9000"));
    let sender = net.within("a", || UdpSocket::bind("0.0.0.0:0"));
    receiver.set_read_timeout(Some(seconds(2))).unwrap();
    thread::spawn(move || {
        for number in 0..PACKETS {
            let payload = [&number.to_be_bytes()[..], &[0; 1098]].concat();
            sender.send_to(&payload, "10.77.0.3:9000").unwrap();
            thread::sleep(Duration::from_millis(if number % 10 == 9 { 200 } else { 0 }));
        }
    });
    let (mut arrivals, mut number) = (vec![0; PACKETS.into()], [0; 2]);
    while receiver.recv(&mut number).is_ok() {
        arrivals[usize::from(u16::from_be_bytes(number))] += 1;
    }
    arrivals
}

fn lost_and_twice(arrivals: &[u32]) -> [usize; 2] {
    [arrivals.iter().filter(|&&it| it == 0).count(), arrivals.iter().filter(|&&it| it > 1).count()]
}

#[test]
fn a_queue_that_sends_network_control_first_causes_no_needless_repeats() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").start();
    prioritise(&net, "a", "ip dscp cs6", "600kbit");
    let [lost, twice] = lost_and_twice(&bursts(&net));
    assert!(lost == 0 && twice <= 3, "{lost} lost, {twice} twice");
}

#[test]
fn a_queue_that_lets_every_probe_overtake_is_soon_learned() {
    require!(Namespaces);
    let net = Mesh::new("a-b-c").start();
    prioritise(&net, "a", "udp dport 654", "600kbit");
    let arrivals = bursts(&net);
    let ([lost, _], [_, twice]) = (lost_and_twice(&arrivals), lost_and_twice(&arrivals[100..]));
    assert!(lost == 0 && twice <= 3, "{lost} lost, {twice} of the last 200 twice");
}

#[test]
fn merged_tcp_segments_leave_other_flows_protected() {
    require!(Namespaces, Program("ethtool"));
    let mut net = Mesh::new("a-b-c").start();
    for node in ["a", "b", "c"] {
        net.sh(node, "ethtool -K wl0 tx on sg on tso on gso on gro on; ip link set wl0 gso_max_size 65536 gso_max_segs 64");
    }
    let listener = net.within("c", || TcpListener::bind("0.0.0.0:9000"));
    let mut writer = net.within("a", || TcpStream::connect("10.77.0.3:9000"));
    let mut reader = listener.accept().unwrap().0;
    add_chain(&net, "c", "filter hook input priority 0", "ip length > 1500 counter");
    net.impair("b", "c", lossy(0.1));
    let (stream, is_done) = (net.stream("a", "c").count(600), &AtomicBool::new(false));
    let tally = thread::scope(|scope| {
        thread::spawn(move || reader.read_to_end(&mut Vec::new()));
        scope.spawn(move || {
            while !is_done.load(Ordering::Relaxed) {
                writer.write_all(&[0; 6000]).unwrap();
                thread::sleep(Duration::from_millis(500));
            }
        });
        let tally = stream.run();
        is_done.store(true, Ordering::Relaxed);
        tally
    });
    assert!(!net.sh("c", "nft list table ip own").contains("packets 0 "), "nothing was merged");
    assert_eq!(tally.lost(), 0);
    assert!(net.ctl("b", "neighbors")[1]["loss_percent"].as_f64() > Some(0.0));
}

#[test]
fn a_flow_beyond_the_budget_leaves_a_slow_one_protected() {
    require!(Namespaces);
    let mut net =
        Mesh::new("a-b-c x-b").config("[limits]\nsalvage_rate = 300\nbulk_rate = 0").start();
    let heavy = net.stream("x", "c").size(64).rate(1000).count(60_000).start();
    heavy.await_more(1000);
    net.impair("b", "c", lossy(0.1));
    assert_eq!(net.stream("a", "c").rate(50).count(200).run().lost(), 0);
}
