//! Multicast on real daemons that stand still: delivery, a late join, and fast streams.
//!
//! `cargo bench --bench groups`, as root.

#[path = "../support/mod.rs"]
pub mod support;

use std::collections::BTreeSet;
use std::net::UdpSocket;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use manetd::cli::table;
use support::{GROUP, Mesh, Need, Net, PATIENCE, can_run, grid};

const PROTOCOLS: [&str; 3] = ["fmar", "fmar-enhanced", "fusion"];
const MEMBERS: [&str; 5] = ["04", "22", "31", "40", "44"];
const LATE: [&str; 5] = ["43", "14", "20", "33", "02"];
const SECONDS: u32 = 10;
/// The UDP payload of a fast stream: 10,000 bits.
const LARGE: usize = 1250;

fn main() {
    if can_run(&[Need::Namespaces]) {
        let header = ["5 × 5 GRID", "WORST DELIVERY", "DUPLICATES", "LATE JOIN MS", "LONGEST"];
        println!("{}\n", table(&header, PROTOCOLS.map(on_a_grid)));
        let runs = [("fmar", 5), ("fmar-enhanced", 5), ("fusion", 5), ("fusion", 50)];
        let header = ["4 HOPS", "MBIT/S", "SENT", "LOST", "DUPLICATES"];
        println!("{}", table(&header, runs.map(over_four_hops)));
    }
}

/// Sends numbered datagrams at a steady rate for [`SECONDS`].
fn send(socket: &UdpSocket, rate: u32, size: usize) {
    let (start, mut payload) = (Instant::now(), vec![0; size]);
    for number in 0..rate * SECONDS {
        let due = start + Duration::from_secs(number.into()) / rate;
        sleep(due.saturating_duration_since(Instant::now()));
        payload[..4].copy_from_slice(&number.to_be_bytes());
        socket.send_to(&payload, GROUP).unwrap();
    }
}

/// The datagrams that arrive before two seconds of silence, and the copies.
fn receive(socket: &UdpSocket) -> (u32, u32) {
    socket.set_read_timeout(Some(Duration::from_secs(2))).unwrap();
    let mut number = [0; 4];
    let all: Vec<_> =
        std::iter::from_fn(|| socket.recv(&mut number).ok().map(|_| number)).collect();
    let distinct = BTreeSet::from_iter(&all).len();
    (distinct as u32, (all.len() - distinct) as u32)
}

/// The time from a join to the first datagram.
fn join_late(net: &Net, name: &str) -> Duration {
    let socket = net.group_listener(name);
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let start = Instant::now();
    socket.join_multicast_v4(GROUP.ip(), &net.address(name)).unwrap();
    socket.recv(&mut [0; 4]).unwrap();
    start.elapsed()
}

/// A corner sends 200 datagrams a second from a cold start. Meanwhile other nodes join and leave.
fn on_a_grid(protocol: &str) -> [String; 5] {
    const RATE: u32 = 200;
    let net = Mesh::new(&grid(5)).protocol(protocol).start();
    let (source, members) = (net.group_sender("00"), MEMBERS.map(|name| net.member(name)));
    let (counts, mut joins) = thread::scope(|scope| {
        let receiving = members.each_ref().map(|socket| scope.spawn(|| receive(socket)));
        scope.spawn(|| send(&source, RATE, 512));
        let joins = LATE.map(|name| {
            sleep(Duration::from_millis(1300));
            join_late(&net, name)
        });
        (receiving.map(|thread| thread.join().unwrap()), joins)
    });
    joins.sort();
    let worst = counts.iter().map(|&(received, _)| received).min().unwrap();
    [
        protocol.into(),
        format!("{:.2}%", 100.0 * f64::from(worst) / f64::from(RATE * SECONDS)),
        counts.iter().map(|&(_, copies)| copies).sum::<u32>().to_string(),
        joins[LATE.len() / 2].as_millis().to_string(),
        joins[LATE.len() - 1].as_millis().to_string(),
    ]
}

fn over_four_hops((protocol, megabits): (&str, u32)) -> [String; 5] {
    let net = Mesh::new("a-b-c-d-e").protocol(protocol).start();
    let (source, member, rate) = (net.group_sender("a"), net.member("e"), 100 * megabits);
    let (received, copies) = thread::scope(|scope| {
        scope.spawn(|| send(&source, rate, LARGE));
        receive(&member)
    });
    let figures = [megabits, rate * SECONDS, rate * SECONDS - received, copies];
    let [megabits, sent, lost, copies] = figures.map(|figure| figure.to_string());
    [protocol.into(), megabits, sent, lost, copies]
}
