//! The manual's tutorials, run from their Markdown, and the manual's links.
//!
//! [`Reader::follow`] runs a page's commands and compares their output with the page's. Each test
//! here then checks what the text says about the numbers. With `--nocapture` it prints the real
//! output, to be copied into the page.

#[path = "../support/mod.rs"]
pub mod support;

mod first_steps;
mod links;
mod page;
mod reader;

use std::collections::HashMap;

use page::{Step, steps_of};
use reader::Reader;

const DEVICES: &str = "mesh-on-devices.md";
const COMPARISON: &str = "comparing-protocols.md";
const METRIC: &str = "adding-a-metric.md";
const PROGRAMS: &str = "programs.md";

#[test]
fn a_mesh_on_devices() {
    require!(Namespaces, Program("sudo"), Program("bridge"), Program("openssl"));
    let mut reader = Reader::in_empty_folder();
    reader.follow(DEVICES);

    assert!(reader.output_of("ping -c1 10.77.0.2").contains(" 1 received"));
    assert!(reader.output_of("ping -c1 -W1 10.77.0.4").contains(" 0 received"));
    let routes = reader.output_of("manetctl routes");
    assert_eq!(row(routes, "10.77.0.4")[2..5], ["10.77.0.2", "wl0", "2"]);
    assert!(reader.output_of("wait $pinging").contains("300 packets transmitted, 300 received"));
    for counter in ["link_breaks", "packets_salvaged"] {
        assert_ne!(row(reader.output_of("manetctl stats"), counter), ["0"], "{counter}");
    }
    assert!(reader.output_of("ping -c3 10.77.0.4 | grep").contains(" 3 received"));
    assert_eq!(support::output_of(std::process::Command::new("ip").args(["netns", "list"])), "");
}

#[test]
fn a_comparison_of_protocols() {
    require!(Namespaces, Program("sudo"), Program("babeld"));
    let mut reader = Reader::in_empty_folder();
    reader.follow(COMPARISON);

    let inspected = reader.output_of("manetlab inspect");
    assert_eq!((row(inspected, "components")[0], row(inspected, "runs")[0]), ("1", "30"));

    let first = Summary::of(&reader, "first");
    let fusion = |metric| first.mean("fusion", metric);
    for other in ["aodv", "aomdv"] {
        assert!(fusion("delivery") > first.mean(other, "delivery"));
        assert_eq!(fusion("path_existed"), first.mean(other, "path_existed"));
        assert!(first.mean(other, "repair_delay") > f64::max(1000.0, 2.0 * fusion("repair_delay")));
    }
    assert!(first.overlap("aodv", "aomdv", "delivery"));
    assert!(fusion("control_kib") > 2.0 * first.mean("aodv", "control_kib"));

    let speeds = Summary::of(&reader, "speeds");
    let delivery = |protocol, speed| speeds.mean(&format!("{protocol} {speed}"), "delivery");
    let gap = |speed: u32| delivery("fusion", speed) - delivery("aodv", speed);
    assert!(gap(40) > gap(10).max(gap(2)));
    assert!(speeds.overlap("aodv 2", "fusion 2", "delivery"));

    let real = Summary::of(&reader, "real");
    for other in ["aodv", "babeld"] {
        assert!(real.mean("fusion", "delivery") > real.mean(other, "delivery"), "{other}");
    }
}

#[test]
fn a_metric_of_your_own() {
    require!(Namespaces, Program("sudo"));
    let mut reader = Reader::in_checkout();
    reader.follow(METRIC);

    let summary = Summary::of(&reader, "results/two-ways");
    let both = |metric| ["aomdv", "mains-first"].map(|protocol| summary.mean(protocol, metric));
    assert_eq!(both("delivery"), [100.0, 100.0]);
    assert_eq!(both("hops").map(f64::round), [2.0, 3.0]);
    let [plain, ours] = both("energy_used");
    assert!(ours < plain / 4.0, "{ours} J against {plain} J");
    assert_eq!(row(reader.output_of("manetctl explain"), "relays on batteries"), ["0", "1"]);
    reader.machine.assert_clean();
}

#[test]
fn unmodified_programs_on_the_ideal_medium() {
    unmodified_programs("");
}

#[test]
fn unmodified_programs_on_an_802_11_channel() {
    unmodified_programs("--channel 2Mbit/s");
}

fn unmodified_programs(channel: &str) {
    require!(Namespaces, Program("sudo"), Program("apt-get"), Program("python3"), Program("pkill"));
    let mut reader = Reader::with_other_programs();
    reader.run(format!("CHANNEL='{channel}'"), &[]);
    reader.follow(PROGRAMS);

    assert_eq!(reader.output_of("net up").contains("802.11 channel"), !channel.is_empty());
    assert_eq!(reader.output_of("manetctl nodes").matches("mains").count(), 6);
    assert_eq!(reader.output_of("ssh -q").trim(), "100");
    let words = |command| Vec::from_iter(reader.output_of(command).split_whitespace());
    // Ten seconds of samples or heartbeats span both cuts.
    let [_, samples, _, "0"] = words("subscriber.log")[..] else { panic!("DDS lost samples") };
    assert!(samples.parse::<u32>().unwrap() > 200);
    let [beats, _, "0", _] = words("mavlogdump")[..] else { panic!("MAVLink lost messages") };
    assert!(beats.parse::<u32>().unwrap() > 100);
    let [events, _, different, _] = words("grep -c '<event'")[..] else { panic!("no events") };
    assert_eq!(events, different);
    // On a radio, the flood that finds a new route is now and then lost several times in a row.
    assert!(events.parse::<u32>().unwrap() >= if channel.is_empty() { 50 } else { 30 }, "{events}");
    reader.machine.assert_clean();
}

#[test]
fn the_commands_that_need_a_radio_are_those_that_the_kernel_test_runs() {
    let script = include_str!("../deploy/vm/wifi.sh").replace("\"$wlan\"", "wlan0");
    let steps = [DEVICES, COMPARISON, METRIC].into_iter().flat_map(steps_of);
    let left_out: Vec<_> = steps
        .filter_map(|step| if let Step::OnRadio(command) = step { Some(command) } else { None })
        .collect();
    assert!(!left_out.is_empty());
    for command in left_out {
        assert!(command.contains("wlan0") && script.contains(&command), "{command}");
    }
}

/// The words after `label` in the line that starts with it.
#[track_caller]
fn row<'a>(table: &'a str, label: &str) -> Vec<&'a str> {
    let rest = table.lines().find_map(|line| line.strip_prefix(label));
    rest.unwrap_or_else(|| panic!("no row {label} in:\n{table}")).split_whitespace().collect()
}

/// The rows of a `summary.csv`. A group is named by its protocol, and then its speed if any.
struct Summary(Vec<HashMap<String, String>>);

impl Summary {
    fn of(reader: &Reader, folder: &str) -> Summary {
        let text = reader.file(&format!("{folder}/summary.csv"));
        let rows = csv::Reader::from_reader(text.as_bytes()).into_deserialize();
        Summary(rows.map(Result::unwrap).collect())
    }

    fn cell(&self, group: &str, metric: &str, column: &str) -> f64 {
        let name = |row: &HashMap<String, String>| match row.get("sweep.mobility.max_speed") {
            Some(speed) => format!("{} {speed}", row["protocol"]),
            None => row["protocol"].clone(),
        };
        let row = self.0.iter().find(|row| name(row) == group && row["metric"] == metric);
        row.unwrap_or_else(|| panic!("{group} has no {metric}"))[column].parse().unwrap()
    }

    fn mean(&self, group: &str, metric: &str) -> f64 {
        self.cell(group, metric, "mean")
    }

    /// Whether the confidence intervals of two groups overlap.
    fn overlap(&self, a: &str, b: &str, metric: &str) -> bool {
        let distance = (self.mean(a, metric) - self.mean(b, metric)).abs();
        distance < self.cell(a, metric, "ci95") + self.cell(b, metric, "ci95")
    }
}
