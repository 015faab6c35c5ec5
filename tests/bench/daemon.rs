//! What the daemon costs: TCP against static routes, idle memory and wake-ups, and healing time.
//!
//! `cargo bench --bench daemon`, as root. Arguments choose parts and protocols: `-- tcp fusion`.

#[path = "../support/mod.rs"]
pub mod support;

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use manetd::cli::table;
use support::{Mesh, Need, Net, can_run, wait_for};

/// Plain AODV; salvage alone; salvage and receipts.
const PROTOCOLS: [&str; 3] = ["aodv", "aomdv", "fusion"];
const CHAIN: &str = "a-b-c-d-e";
const TCP_ROUNDS: usize = 11;
const TCP_ROUND: Duration = Duration::from_secs(2);
const IDLE: Duration = Duration::from_secs(10);
const CUTS: u32 = 10;

fn main() {
    if !can_run(&[Need::Namespaces]) {
        return;
    }
    let words: Vec<_> = std::env::args().skip(1).collect();
    let chosen = |all: &[&'static str]| {
        let named = all.iter().copied().filter(|name| words.iter().any(|word| word == name));
        Some(named.collect::<Vec<_>>()).filter(|named| !named.is_empty()).unwrap_or(all.to_vec())
    };
    let protocols = chosen(&PROTOCOLS);
    for part in chosen(&["tcp", "idle", "heal"]) {
        let figures = match part {
            "tcp" => tcp(&protocols),
            "idle" => idle(&protocols),
            _ => heal(&protocols),
        };
        println!("{figures}\n");
    }
}

/// The least, the median and the greatest.
fn spread(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [values[0], values[values.len() / 2], values[values.len() - 1]]
}

/// The networks take turns, and each round is compared with the static round beside it.
fn tcp(protocols: &[&str]) -> String {
    let baseline = Mesh::new(CHAIN).bare().start();
    baseline.route_statically(&CHAIN.replace('-', " "));
    let meshes = protocols.iter().map(|protocol| Mesh::new(CHAIN).protocol(protocol).start());
    let nets: Vec<_> = [baseline].into_iter().chain(meshes).collect();
    for (net, node) in nets.iter().flat_map(|net| CHAIN.split('-').map(move |node| (net, node))) {
        net.sh(node, "ip link set wl0 gso_max_segs 1");
    }
    let rounds: Vec<Vec<f64>> =
        (0..TCP_ROUNDS).map(|_| nets.iter().map(megabits_a_second).collect()).collect();
    let rows = ["static"].iter().chain(protocols).enumerate().map(|(column, name)| {
        let [_, rate, _] = spread(rounds.iter().map(|round| round[column]).collect());
        let [least, ratio, most] =
            spread(rounds.iter().map(|round| round[column] / round[0]).collect());
        [
            name.to_string(),
            format!("{rate:.0}"),
            format!("{ratio:.3}"),
            format!("{least:.2} to {most:.2}"),
        ]
    });
    table(&["TCP OVER 4 HOPS", "MBIT/S", "OF STATIC", "ALL ROUNDS"], rows)
}

fn megabits_a_second(net: &Net) -> f64 {
    let listener = net.within("e", || TcpListener::bind((net.address("e"), 0)));
    let mut sender = net.within("a", || TcpStream::connect(listener.local_addr()?));
    let mut receiver = listener.accept().unwrap().0;
    let start = Instant::now();
    thread::spawn(move || {
        let block = vec![0; 1 << 17];
        while start.elapsed() < TCP_ROUND {
            sender.write_all(&block).unwrap();
        }
    });
    let mut block = vec![0; 1 << 17];
    let reads = std::iter::repeat_with(|| receiver.read(&mut block).unwrap());
    let bytes: usize = reads.take_while(|&length| length > 0).sum();
    bytes as f64 * 8e-6 / start.elapsed().as_secs_f64()
}

/// A relay that has carried traffic, once its routes have expired and been forgotten.
fn idle(protocols: &[&str]) -> String {
    let mut nets: Vec<_> =
        protocols.iter().map(|protocol| Mesh::new("a-b-c").protocol(protocol).start()).collect();
    nets.iter().for_each(|net| assert_eq!(net.stream("a", "c").count(100).run().lost(), 0));
    sleep(Duration::from_secs(20));
    for net in &nets {
        wait_for("an empty table", || net.ctl("b", "status")["routes"] == 0);
    }
    sleep(Duration::from_secs(1));
    let relays: Vec<_> = nets.iter_mut().map(|net| net.daemon("b").id()).collect();
    let wake_ups = |&process: &u32| status_field(process, "voluntary_ctxt_switches");
    let before: Vec<_> = relays.iter().map(wake_ups).collect();
    sleep(IDLE);
    let rows = protocols.iter().zip(relays).zip(before).map(|((name, relay), before)| {
        let mebibytes = |field| format!("{:.2}", status_field(relay, field) as f64 / 1024.0);
        let woken = wake_ups(&relay) - before;
        [name.to_string(), mebibytes("VmRSS"), mebibytes("RssAnon"), woken.to_string()]
    });
    table(&["IDLE", "RESIDENT MIB", "NOT SHARED", "WAKE-UPS IN 10 S"], rows)
}

fn status_field(process: u32, name: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    value.trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap()
}

/// Two disjoint paths of three hops, 100 packets a second, and the middle link in use goes silent.
fn heal(protocols: &[&str]) -> String {
    let rows = protocols.iter().map(|protocol| {
        let (outages, losses): (Vec<_>, Vec<_>) =
            (0..CUTS).map(|cut| one_cut(protocol, cut)).unzip();
        let ([_, outage, longest], [_, lost, most]) = (spread(outages), spread(losses));
        let figures = [outage, longest, lost, most].map(|figure| format!("{figure:.0}"));
        [&[protocol.to_string()][..], &figures].concat()
    });
    table(&["SILENT CUT", "OUTAGE MS", "LONGEST", "LOST", "MOST"], rows)
}

/// The outage in milliseconds, and the packets lost.
fn one_cut(protocol: &str, cut: u32) -> (f64, f64) {
    let mut net = Mesh::new("a-b-c-z a-d-e-z").protocol(protocol).start();
    let stream = net.stream("a", "z").start();
    // The cuts fall evenly over the second between two HELLOs.
    stream.await_more((110 + 100 * cut / CUTS) as usize);
    match net.next_hop("a", "z").unwrap().as_str() {
        "b" => net.cut("b", "c"),
        _ => net.cut("d", "e"),
    }
    stream.await_more(30);
    let tally = stream.stop();
    (tally.longest_gap().as_secs_f64() * 1e3, tally.lost() as f64)
}
