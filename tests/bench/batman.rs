//! manetd beside batman-adv, in one guest under Debian's kernel. `docs/comparison.md` gives the method.

#[path = "../support/mod.rs"]
pub mod support;

use std::env;
use std::net::Ipv4Addr;
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use manetd::cli::table;
use support::{Mesh, Need, Net, can_run, in_project, median_and_range, output_of, program};

const IN_GUEST: &str = "MANET_IN_GUEST";
const RUNS: usize = 5;
/// Two paths of three hops.
const RING: &str = "a-b-c-d a-x-y-d";
const RATE: u32 = 50;
const IDLE: Duration = Duration::from_secs(20);

#[derive(Clone, Copy)]
enum Contender {
    Manetd(&'static str),
    /// batman-adv's algorithm, and the milliseconds between its originator messages.
    Batman(&'static str, u32),
}

const CONTENDERS: [Contender; 5] = [
    Contender::Manetd(""),
    Contender::Manetd("--auto-address"),
    Contender::Batman("BATMAN_IV", 1000),
    Contender::Batman("BATMAN_IV", 100),
    Contender::Batman("BATMAN_V", 1000),
];

fn main() {
    if env::var_os(IN_GUEST).is_some() {
        output_of(Command::new("modprobe").arg("batman-adv"));
        let titles =
            ["ROUTING", "IDLE B/NODE/S", "FIRST PING MS", "LATER PING MS", "LOST", "OUTAGE MS"];
        return println!("{}", table(&titles, CONTENDERS.map(measure)));
    }
    if can_run(&["qemu-system-x86_64", "depmod", "batctl"].map(Need::Program)) {
        let mut boot = Command::new(in_project("tests/deploy/vm/boot.sh"));
        boot.env("MANET_BIN", program("")).args(["env", &format!("{IN_GUEST}=1")]);
        assert!(boot.arg(env::current_exe().unwrap()).status().unwrap().success());
    }
}

fn measure(contender: Contender) -> Vec<String> {
    let (mut net, [source, destination]) = start(contender);
    let ping = |net: &Net| {
        let line = net.sh("a", &format!("ping -n -c1 -W30 {destination}"));
        line.split("time=").nth(1).unwrap().split(' ').next().unwrap().parse::<f64>().unwrap()
    };
    sleep(Duration::from_secs(10));
    let idle = net.bytes_sent_over(IDLE);
    let runs = (0..RUNS).map(|_| {
        let pings = [ping(&net), ping(&net)];
        let stream = net.stream_between([("a", source), ("d", destination)]).rate(RATE).size(512);
        let stream = stream.start();
        stream.await_more(RATE as usize);
        let link = link_in_use(&net);
        net.cut(link[0], link[1]);
        stream.await_more(RATE as usize);
        let tally = stream.stop();
        net.restore(link[0], link[1]);
        // manetd's routes expire meanwhile, and batman-adv finds the link again.
        sleep(Duration::from_secs(16));
        [pings[0], pings[1], tally.lost() as f64, tally.longest_gap().as_secs_f64() * 1e3]
    });
    let runs: Vec<_> = runs.collect();
    let name = match contender {
        Contender::Manetd(flag) => format!("manetd {flag}"),
        Contender::Batman(algorithm, interval) => format!("{algorithm}, {interval} ms"),
    };
    let cells = [1, 1, 0, 0].into_iter().enumerate();
    let cells =
        cells.map(|(at, decimals)| median_and_range(runs.iter().map(|it| it[at]), decimals));
    [name, format!("{idle:.1}")].into_iter().chain(cells).collect()
}

/// The network, and the addresses of its two ends.
fn start(contender: Contender) -> (Net, [Ipv4Addr; 2]) {
    let (algorithm, interval) = match contender {
        Contender::Manetd(flag) => {
            let mesh = Mesh::new(RING);
            let net =
                if flag.is_empty() { mesh } else { mesh.auto_address("10.77.0.0/16", &[]) }.start();
            let ends = ["a", "d"]
                .map(|node| manetd::lab::node::name_of(net.current_address(node).unwrap()));
            return (net, ends);
        }
        Contender::Batman(algorithm, interval) => (algorithm, interval),
    };
    let net = Mesh::new(RING).bare().start();
    for node in net.names() {
        let script = format!(
            "ip address flush dev wl0
             batctl meshif bat0 interface create routing_algo {algorithm}
             ip link set wl0 master bat0
             batctl meshif bat0 orig_interval {interval}
             ip address add {}/16 dev bat0
             ip link set bat0 up",
            net.address(&node)
        );
        net.sh(&node, &script);
    }
    let ends = ["a", "d"].map(|node| net.address(node));
    (net, ends)
}

/// The middle link of the path whose first relay sends the stream's packets on.
fn link_in_use(net: &Net) -> [&'static str; 2] {
    let (mut trace, start) = (net.capture(), Instant::now());
    let mut sent_by = |relay| {
        let frames = trace.frames().iter();
        frames.filter(|frame| frame.from == net.id(relay) && frame.payload().len() > 512).count()
    };
    while sent_by("b").max(sent_by("x")) < 5 {
        assert!(start.elapsed() < support::PATIENCE, "the stream does not flow");
        sleep(Duration::from_millis(20));
    }
    if sent_by("b") > sent_by("x") { ["b", "c"] } else { ["x", "y"] }
}
