//! What a daemon costs its host: throughput, memory and wake-ups.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64;
use socket2::{Domain, Socket, Type};

use crate::field::{Field, Setup};
use crate::outage::{FULL_SIZE, VIDEO_RATE};
use crate::sheet::Sheet;
use crate::support::{Mesh, Net, spread, status_field};

const CHAIN: &str = "a-b-c-d-e";
/// Two equal networks differ by some percent for as long as they stand, so all are built anew.
const TCP_BATCHES: usize = 10;
/// Student's t for that many, at 95%.
const T: f64 = 2.26;
const TCP_ROUNDS: usize = 16;
const TCP_ROUND: Duration = Duration::from_millis(250);
/// Longer than a route lives and is then remembered.
const FORGETTING: Duration = Duration::from_secs(35);
const IDLE: Duration = Duration::from_secs(10);

fn start_all(contenders: &[&str], drawing: &str) -> Vec<Field> {
    let start = |&contender| Setup { contender, drawing, hello: 1.0 }.start();
    let fields: Vec<_> = contenders.iter().map(start).collect();
    fields.into_iter().map(Field::settled).collect()
}

pub fn tcp(contenders: &[&str]) {
    let mut rng = Pcg64::seed_from_u64(1);
    let batches: Vec<_> = (0..TCP_BATCHES).map(|_| tcp_batch(contenders, &mut rng)).collect();
    let columns = [("Mbit/s", 0), ("share of static", 3), ("± at 95%", 3)];
    let mut sheet = Sheet::new("MTU-sized TCP over 4 hops", &columns);
    let count = TCP_BATCHES as f64;
    let mean = |column: usize| batches.iter().map(|batch| batch[column]).sum::<f64>() / count;
    for (column, name) in ["static"].iter().chain(contenders).enumerate() {
        let share = mean(column) / mean(0);
        let squares = batches.iter().map(|batch| (batch[column] - share * batch[0]).powi(2));
        let error = (squares.sum::<f64>() / (count - 1.0) / count).sqrt() / mean(0);
        sheet.add(name, &[mean(column), share, T * error]);
    }
    sheet.print(&[]);
}

/// The Mbit/s over static routes, and then of each contender. The networks take turns, so that
/// the host's moods fall on all alike. Their order is random, because a transfer is slower after one
/// through daemons.
fn tcp_batch(contenders: &[&str], rng: &mut Pcg64) -> Vec<f64> {
    let baseline = Mesh::new(CHAIN).bare().start();
    baseline.route_statically(&CHAIN.replace('-', " "));
    let fields = start_all(contenders, CHAIN);
    let nets: Vec<_> =
        [&baseline].into_iter().chain(fields.iter().map(|field| &field.net)).collect();
    let mut means = vec![0.0; nets.len()];
    let mut order = Vec::from_iter(0..nets.len());
    for _ in 0..TCP_ROUNDS {
        order.shuffle(rng);
        for &place in &order {
            means[place] += megabits_a_second(nets[place]) / TCP_ROUNDS as f64;
        }
    }
    means
}

/// Over a route that is already there, and with Linux's default congestion control.
fn megabits_a_second(net: &Net) -> f64 {
    assert!(net.ping("a", "e"));
    let listener = net.within("e", || TcpListener::bind((net.address("e"), 0)));
    let socket = net.within("a", || Socket::new(Domain::IPV4, Type::STREAM, None));
    socket.set_tcp_congestion(b"cubic").unwrap();
    socket.connect(&listener.local_addr().unwrap().into()).unwrap();
    let mut sender = TcpStream::from(socket);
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
    let wake_ups = |&process: &u32| status_field(process, "voluntary_ctxt_switches") as f64;
    let before: Vec<_> = relays.iter().map(wake_ups).collect();
    sleep(IDLE);

    let columns = [("resident MiB", 2), ("not shared", 2), ("wake-ups in 10 s", 0)];
    let mut sheet = Sheet::new("An idle daemon", &columns);
    for ((name, relay), before) in contenders.iter().zip(relays).zip(before) {
        let [resident, own] =
            ["VmRSS", "RssAnon"].map(|field| status_field(relay, field) as f64 / 1024.0);
        sheet.add(name, &[resident, own, wake_ups(&relay) - before]);
    }
    sheet.print(&["resident MiB"]);
}

/// The share of a core that a relay's daemon takes under 200 Mbit/s of UDP, in five runs.
pub fn processor(_: &[&str]) {
    let columns = [("least % of a core", 1), ("median", 1), ("most", 1)];
    let mut sheet = Sheet::new("fusion: a relay's daemon at 200 Mbit/s", &columns);
    for config in ["", "limits.bulk_rate = 0"] {
        let shares = (0..5).map(|_| {
            let mut net = Mesh::new("a-b-c").config(config).start();
            let counters = format!("/proc/{}/schedstat", net.daemon("b").id());
            let nanoseconds = || -> f64 {
                let text = std::fs::read_to_string(&counters).unwrap();
                text.split(' ').next().unwrap().parse().unwrap()
            };
            let stream = net.stream("a", "c").rate(VIDEO_RATE).size(FULL_SIZE);
            let _flowing = stream.count(10 * VIDEO_RATE).start();
            sleep(Duration::from_secs(1));
            let (before, start) = (nanoseconds(), Instant::now());
            sleep(Duration::from_secs(2));
            100.0 * (nanoseconds() - before) / start.elapsed().as_nanos() as f64
        });
        sheet.add(if config.is_empty() { "default" } else { config }, &spread(shares));
    }
    sheet.print(&[]);
}
