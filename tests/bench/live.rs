//! How smooth the live view is, by the size of the network. `docs/benchmarks.md` gives the method.
//!
//! With the argument `picture`, it takes the README's screenshot instead.

#[path = "../support/mod.rs"]
pub mod support;

use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use manetd::cli::table;
use support::{Live, Need, can_run, in_project, median_and_range, program};

const RUNS: usize = 5;
const SIZES: [usize; 2] = [25, 250];
/// The top speeds in m/s. Among 250 nodes, only the last is so quick that the page lets them glide.
const SPEEDS: [u32; 3] = [0, 10, 40];

/// Counts the frames of ten seconds, and then times twenty actions from request to answer.
const MEASURE: &str = "(async () => {
    const times = [];
    while (times.length < 2 || times.at(-1) - times[0] < 10000) {
        times.push(await new Promise(requestAnimationFrame));
    }
    const gaps = times.slice(1).map((time, i) => time - times[i]).sort((a, b) => a - b);
    const answers = [];
    for (let i = 0; i < 20; i++) {
        const [start, body] = [performance.now(), JSON.stringify({ [i % 2 ? 'restore' : 'cut']: [1, 2] })];
        await (await fetch('/act' + location.search, { method: 'POST', body })).json();
        answers.push(performance.now() - start);
    }
    const rate = 1000 * gaps.length / (times.at(-1) - times[0]);
    return [rate, gaps[Math.floor(0.99 * gaps.length)], answers.sort((a, b) => a - b)[10]];
})()";

fn main() {
    if !can_run(&[Need::Namespaces, Need::Program("chromium")]) {
        return;
    }
    if std::env::args().any(|word| word == "picture") {
        return take_picture();
    }
    let cases = SIZES.into_iter().flat_map(|nodes| SPEEDS.map(|speed| (nodes, speed)));
    let rows = cases.map(|(nodes, speed)| {
        let runs = Vec::from_iter((1..=RUNS).map(|seed| measure(nodes, speed, seed)));
        let figure = |index: usize| median_and_range(runs.iter().map(|run| run[index]), 1);
        [nodes.to_string(), speed.to_string(), figure(0), figure(1), figure(2), figure(3)]
    });
    let header =
        ["nodes", "m/s", "frames/s", "99% of frames within, ms", "an action takes, ms", "lost, %"];
    println!("{}", table(&header, rows));
}

fn watch(arguments: &str) -> Live {
    let mut command = Command::new(program("manetlab"));
    Live::start(
        command.args(["live", "playground", "--no-open"]).args(arguments.split_whitespace()),
    )
}

/// About ten neighbours each, batteries, and ten flows of four datagrams a second.
fn measure(nodes: usize, speed: u32, seed: usize) -> [f64; 4] {
    let side = 140.0 * (nodes as f64).sqrt();
    let model = match speed {
        0 => "model='random'".to_owned(),
        _ => format!("model='random-walk',max_speed={speed}"),
    };
    let mut live = watch(&format!(
        "--seed {seed} --flows 10 --set nodes={nodes} --set area=[{side},{side}] --set mobility={{{model}}}"
    ));
    live.await_delivery(40);
    let [rate, gap, answer]: [f64; 3] =
        serde_json::from_value(live.page.evaluate(MEASURE)).unwrap();
    let total = live.state()["total"].take();
    let [lost, sent] = ["lost", "sent"].map(|key| total[key].as_f64().unwrap());
    live.end();
    [rate, gap, answer, 100.0 * lost / sent]
}

/// The example on an 802.11 channel, after two cuts under its first flow.
fn take_picture() {
    let mut live = watch("--set channel.model=802.11");
    for _ in 0..2 {
        sleep(Duration::from_secs(22));
        let [_, relay] = live.link_in_use(Some(0), 1);
        let link = live.link_in_use(Some(0), relay);
        live.click_link(link);
    }
    sleep(Duration::from_secs(15));
    live.choose(1);
    sleep(Duration::from_secs(1));
    live.page.screenshot(&in_project("docs/live.png"));
    print!("{}", live.end());
}
