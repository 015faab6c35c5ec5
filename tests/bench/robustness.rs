//! A relay's memory under each barrage, and how soon a node that was killed carries traffic again.

#[path = "../support/mod.rs"]
pub mod support;

use std::thread::sleep;
use std::time::{Duration, Instant};

use manetd::cli::table;
use support::{Aftermath, Barrage, Mesh, Need, can_run};

const KILLS: u32 = 12;

fn main() {
    if can_run(&[Need::Namespaces]) {
        let header = ["BARRAGE", "PEAK MIB", "REQUESTS SENT A SECOND", "FLOW DELIVERED"];
        let barrages = [Barrage::Malformed, Barrage::Invented, Barrage::Absent];
        println!("{}\n", table(&header, barrages.map(withstand)));
        let killed = [("source", "a"), ("only relay", "b"), ("destination", "d")];
        println!("{}", table(&["KILLED", "MEDIAN S TO TRAFFIC", "LONGEST"], killed.map(recover)));
    }
}

fn withstand(barrage: Barrage) -> [String; 4] {
    let Aftermath { mut net, flow, requests_a_second } = barrage.run();
    [
        format!("{barrage:?}"),
        format!("{:.1}", net.usage("b", "VmHWM") as f64 / 1024.0),
        format!("{requests_a_second:.0}"),
        format!("{} of {}", flow.received(), flow.sent()),
    ]
}

/// Networks side by side, in which the daemon stays away from 0 to 3 s.
fn recover((role, node): (&str, &'static str)) -> [String; 3] {
    let once = move |away: Duration| {
        let mut net = Mesh::new("a-b-c-d").start();
        let stream = net.stream("a", "d").start();
        stream.await_more(50);
        net.kill(node);
        sleep(away);
        let restarted = Instant::now();
        net.start(node);
        stream.await_more(1);
        restarted.elapsed().as_secs_f64()
    };
    let spawn = |kill| std::thread::spawn(move || once(Duration::from_secs(3) * kill / KILLS));
    let threads: Vec<_> = (0..KILLS).map(spawn).collect();
    let mut times: Vec<_> = threads.into_iter().map(|thread| thread.join().unwrap()).collect();
    times.sort_by(f64::total_cmp);
    [
        role.into(),
        format!("{:.2}", times[times.len() / 2]),
        format!("{:.2}", times[times.len() - 1]),
    ]
}
