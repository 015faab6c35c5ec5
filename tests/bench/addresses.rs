//! How quickly real daemons settle their addresses and find each other by name, and what they send
//! when they are idle. `docs/benchmarks.md` gives the method.

#[path = "../support/mod.rs"]
pub mod support;

use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use manetd::cli::table;
use manetd::daemon::control::Client;
use support::{Mesh, Need, Net, can_run, fifty_nodes, median_and_range, wait_for};

const RUNS: usize = 5;
const MEDIA: [Option<&str>; 2] = [None, Some("2Mbit/s")];
const WIDE: &str = "10.77.0.0/16";
const CROWDED: &str = "10.77.0.0/26";
/// After this long, no node knows a name any more.
const FORGETTING: Duration = Duration::from_secs(70);

/// The figures of one run, each with its title and its decimals.
type Figures = Vec<(String, usize, f64)>;

fn main() {
    if !can_run(&[Need::Namespaces]) {
        return;
    }
    let columns = MEDIA.map(|medium| {
        let starts = (0..RUNS).map(|_| [WIDE, CROWDED].map(|it| start(medium, it).0).concat());
        let mut runs: Vec<_> = starts.collect();
        // These mostly wait, so the runs overlap.
        scope(|threads| {
            let later = (0..RUNS as u32).map(|run| {
                threads.spawn(move || {
                    sleep(Duration::from_secs(8) * run);
                    [idle_and_then_asking(medium), merge(medium)].concat()
                })
            });
            for (run, thread) in runs.iter_mut().zip(Vec::from_iter(later)) {
                run.extend(thread.join().unwrap());
            }
        });
        runs
    });
    let rows = columns[0][0].iter().enumerate().map(|(row, (title, decimals, _))| {
        let cell =
            |runs: &Vec<Figures>| median_and_range(runs.iter().map(|it| it[row].2), *decimals);
        [title.clone(), cell(&columns[0]), cell(&columns[1])]
    });
    println!("{}", table(&["FIGURE", "IDEAL", "802.11 AT 2 MBIT/S"], rows));
}

/// Starts fifty nodes at once. The time includes starting their processes.
fn start(medium: Option<&str>, prefix: &str) -> (Figures, Net) {
    let mesh = Mesh::new(&fifty_nodes()).auto_address(prefix, &[]).on_channel(medium);
    let mut net = mesh.bare().start();
    let (names, began) = (net.names(), Instant::now());
    net.start_at_once(&names);
    wait_for("distinct addresses", || {
        sleep(Duration::from_millis(50));
        net.has_distinct_addresses()
    });
    let seconds = began.elapsed().as_secs_f64();
    let moves = names.iter().map(|name| net.log(name).matches("this one moves to").count());
    let figures = vec![
        (format!("Seconds until the addresses in {prefix} are distinct"), 1, seconds),
        (format!("Conflicts that were settled in {prefix}"), 0, moves.sum::<usize>() as f64),
    ];
    (figures, net)
}

fn idle_and_then_asking(medium: Option<&str>) -> Figures {
    let (_, net) = start(medium, WIDE);
    sleep(Duration::from_secs(10));
    let idle = net.bytes_sent_over(FORGETTING);
    let mut corner = Client::connect(&net.files("00").socket()).unwrap();
    let asked = Instant::now();
    let is_found = corner.resolve("77".parse().unwrap()).unwrap().is_some();
    let lookup = if is_found { asked.elapsed().as_secs_f64() * 1e3 } else { f64::INFINITY };
    let asked = Instant::now();
    let listed = corner.nodes().unwrap().len();
    let roll_call = asked.elapsed().as_secs_f64();
    let names = net.names();
    let pairs = names.iter().zip(names.iter().cycle().skip(23));
    let reached = pairs.filter(|(from, to)| net.ping_by_name(from, to)).count();
    vec![
        ("Bytes that an idle node sends in a second".into(), 1, idle),
        ("Milliseconds to resolve an unknown name over 13 hops".into(), 0, lookup),
        ("Seconds for `manetctl nodes`".into(), 1, roll_call),
        ("Nodes that it lists".into(), 0, listed as f64),
        ("Of 50 first pings by name, those that are answered".into(), 0, reached as f64),
    ]
}

/// Two idle chains of three nodes, whose far ends have one address, are joined by one link.
fn merge(medium: Option<&str>) -> Figures {
    let mesh = Mesh::new("one-a-b-c-d-two").auto_address(WIDE, &[]).on_channel(medium);
    let mut net = mesh.bare().start();
    net.cut("b", "c");
    ["one", "two"].iter().for_each(|node| net.save_address(node, "10.77.9.9"));
    net.start_at_once(&net.names());
    sleep(Duration::from_secs(8));
    net.restore("b", "c");
    let healed = wait_for("distinct addresses", || net.has_distinct_addresses());
    vec![("Seconds until a merge's conflict is settled".into(), 1, healed.as_secs_f64())]
}
