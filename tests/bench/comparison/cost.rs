//! What a daemon costs its host: throughput, memory and wake-ups.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crate::field::{Field, Setup};
use crate::sheet::{Sheet, spread};
use crate::support::{Mesh, Net};

const CHAIN: &str = "a-b-c-d-e";
const TCP_ROUNDS: usize = 15;
const TCP_ROUND: Duration = Duration::from_secs(1);
/// Longer than a route lives and is then remembered.
const FORGETTING: Duration = Duration::from_secs(35);
const IDLE: Duration = Duration::from_secs(10);

fn start_all(contenders: &[&str], drawing: &str) -> Vec<Field> {
    let start = |&contender| Setup { contender, drawing, hello: 1.0 }.start();
    let fields: Vec<_> = contenders.iter().map(start).collect();
    fields.into_iter().map(Field::settled).collect()
}

/// The networks take turns, and each round is compared with the static round beside it.
pub fn tcp(contenders: &[&str]) {
    let baseline = Mesh::new(CHAIN).bare().start();
    baseline.route_statically(&CHAIN.replace('-', " "));
    let fields = start_all(contenders, CHAIN);
    let nets: Vec<_> =
        [&baseline].into_iter().chain(fields.iter().map(|field| &field.net)).collect();
    for (net, node) in nets.iter().flat_map(|net| CHAIN.split('-').map(move |node| (net, node))) {
        net.sh(node, "ip link set wl0 gso_max_segs 1");
    }
    let round = |_| nets.iter().map(|net| megabits_a_second(net)).collect();
    let rounds: Vec<Vec<f64>> = (0..TCP_ROUNDS).map(round).collect();

    let columns = [("Mbit/s", 0), ("least share of static", 2), ("median", 3), ("greatest", 2)];
    let mut sheet = Sheet::new("MTU-sized TCP over 4 hops", &columns);
    for (column, name) in ["static"].iter().chain(contenders).enumerate() {
        let [_, rate, _] = spread(rounds.iter().map(|round| round[column]));
        let [least, median, most] = spread(rounds.iter().map(|round| round[column] / round[0]));
        sheet.add(name, &[rate, least, median, most]);
    }
    sheet.print(&[]);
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
pub fn memory(contenders: &[&str]) {
    let mut fields = start_all(contenders, "a-b-c");
    fields
        .iter()
        .for_each(|field| assert!(field.net.stream("a", "c").count(100).run().received() > 0));
    sleep(FORGETTING);
    let relays: Vec<_> = fields.iter_mut().map(|field| field.process("b")).collect();
    let wake_ups = |&process: &u32| status_field(process, "voluntary_ctxt_switches");
    let before: Vec<_> = relays.iter().map(wake_ups).collect();
    sleep(IDLE);

    let columns = [("resident MiB", 2), ("not shared", 2), ("wake-ups in 10 s", 0)];
    let mut sheet = Sheet::new("An idle daemon", &columns);
    for ((name, relay), before) in contenders.iter().zip(relays).zip(before) {
        let [resident, own] = ["VmRSS", "RssAnon"].map(|field| status_field(relay, field) / 1024.0);
        sheet.add(name, &[resident, own, wake_ups(&relay) - before]);
    }
    sheet.print(&["resident MiB"]);
}

fn status_field(process: u32, name: &str) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    value.trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap()
}
