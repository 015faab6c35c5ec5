//! Whole runs on the 802.11 channel, and under the oracle.

use manetd::lab::record::Values;
use manetd::wire::Kind;

use crate::Lab;
use crate::figures::expect;
use crate::support::{in_project, output_of, spread};

const CHANNEL: &str = "channel.model = '802.11'\n";
/// Two paths from 1 to 4. The shorter goes silent in the middle of a flow.
const CUT: &str = "duration = 10
    links = '1-2-4 1-3-5-4'
    flow = [{ from = 1, to = 4, size = 100, rate = 20, start = 0.01 }]
    event = [{ at = 5, down = '2-4' }]\n";

#[track_caller]
fn measure(protocol: &str, scenario: &str) -> Values {
    Lab::new(scenario).run(&format!("--protocol {protocol}")).remove(0).measurements.metrics
}

#[test]
fn airtime_is_every_frame_with_its_preamble_and_its_ack() {
    let flow =
        "duration = 10\nlinks = '1-2-3'\nflow = [{ from = 1, to = 3, size = 512, rate = 10 }]";
    // 576 bytes and an ACK of 14 at 2 Mbit/s, each after 192 µs of preamble, on two hops.
    let seconds = 200.0 * (2496e-6 + 248e-6);
    let (low, high) = (seconds - 1e-9, seconds + 1e-9);
    let quiet = ["airtime_control", "collisions", "retries", "mac_drops", "control_packets"];
    let oracle = measure("oracle", &format!("{CHANNEL}{flow}"));
    expect(&oracle, &[("airtime", low, high), ("busy_max", 5.4, 5.6), ("delivery", 100.0, 100.0)]);
    expect(&oracle, &quiet.map(|key| (key, 0.0, 0.0)));

    let aodv = measure("aodv", &format!("{CHANNEL}{flow}"));
    expect(&aodv, &[("airtime_data", low, 1.05 * high), ("airtime_control", 0.01, 0.1)]);
    assert!((aodv["airtime"] - aodv["airtime_data"] - aodv["airtime_control"]).abs() < 1e-9);
    assert!(!measure("aodv", flow).contains_key("airtime"));
}

#[test]
fn the_oracle_moves_a_route_at_once_and_sends_nothing_on_either_medium() {
    for medium in ["", CHANNEL] {
        let metrics = measure("oracle", &format!("{medium}{CUT}"));
        expect(&metrics, &[("lost", 0.0, 0.0), ("hops", 2.5, 2.5), ("control_packets", 0.0, 0.0)]);
    }
}

#[test]
fn a_link_layer_report_spares_the_wait_for_missing_hellos() {
    let plain = measure("aodv", &format!("{CHANNEL}{CUT}"));
    let told = measure("aodv", &format!("{CHANNEL}channel.link_reports = true\n{CUT}"));
    expect(&plain, &[("lost", 20.0, 50.0), ("mac_drops", 20.0, 50.0)]);
    expect(&told, &[("lost", 1.0, 15.0), ("false_breaks", 0.0, 0.0), ("link_breaks", 1.0, 2.0)]);
}

#[test]
fn a_router_that_relies_on_reports_sends_no_hello_and_no_probe() {
    let lab = Lab::new(&format!("{CHANNEL}settings.policy.sensing = 'reports'\n{CUT}"));
    let told = lab.run("--protocol aodv --set channel.link_reports=true").remove(0).measurements;
    expect(&told.metrics, &[("lost", 1.0, 15.0), ("link_breaks", 1.0, 1.0)]);
    assert!(told.messages.contains_key(&Kind::Rrep));
    assert!([Kind::Hello, Kind::RrepAck].iter().all(|kind| !told.messages.contains_key(kind)));

    let warnings = crate::warnings_of(&mut lab.command("--protocol aodv --out untold"));
    assert!(warnings.contains("aodv learns of broken links only from the link"), "{warnings}");
    expect(&lab.runs("untold")[0].measurements.metrics, &[("link_breaks", 0.0, 0.0)]);
}

#[test]
fn a_link_that_is_given_up_for_collisions_counts_as_a_false_break() {
    // Nodes 1 and 3 are hidden from each other, and both saturate node 2.
    let scenario = "duration = 10\nlinks = '1-2-3'\nchannel.link_reports = true
        flow = [{ from = [1, 3], to = 2, size = 1400, rate = 200, start = [0, 0.5] }]";
    let metrics = measure("aodv", &format!("{CHANNEL}{scenario}"));
    assert!(metrics["collisions"] > 500.0 && metrics["queue_drops"] > 0.0, "{metrics:?}");
    assert!(metrics["false_breaks"] > 0.0 && metrics["false_breaks"] == metrics["link_breaks"]);
}

#[test]
fn a_longer_sensing_range_uncovers_hidden_terminals() {
    let collisions = |sensing: &str| {
        let line = "duration = 5\nnodes = 3\nmobility.model = 'line'
            flow = [{ from = [1, 3], to = 2, size = 1400, rate = 200 }]";
        measure("oracle", &format!("{CHANNEL}{sensing}\n{line}"))["collisions"]
    };
    let hidden = collisions("");
    assert!(collisions("channel.sensing_range = 450") < hidden / 4.0);
    assert!(collisions("channel.sensing_hops = 2") < hidden / 4.0);
    assert_eq!(collisions("channel.sensing_range = 350"), hidden);
}

#[test]
fn a_battery_pays_for_every_try() {
    let spent = |tries: u8| {
        // The link works for the oracle, which does not know of the gray zone.
        let scenario = "duration = 10\nlinks = '1-2'\nradio.largest_unicast = 200
            battery = { idle = 0 }\nflow = [{ from = 1, to = 2, size = 512, rate = 10 }]";
        measure("oracle", &format!("{CHANNEL}channel.tries = {tries}\n{scenario}"))["energy_used"]
    };
    assert!((spent(7) / spent(1) - 7.0).abs() < 0.01);
}

#[test]
fn a_seed_fixes_the_run_and_another_seed_changes_it() {
    let lab = Lab::new(&format!("{CHANNEL}{CUT}"));
    let run = |flags| {
        std::fs::remove_dir_all(lab.path("out")).ok();
        lab.run(flags).remove(0).measurements.metrics
    };
    assert_eq!(run("--seed 1"), run("--seed 1"));
    assert_ne!(run("--seed 1")["delay"], run("--seed 2")["delay"]);
}

/// The median of a metric over eleven seeds of a scenario in `scenarios/radio`, for each protocol.
fn medians<const N: usize>(
    name: &str,
    flags: &str,
    protocols: [&'static str; N],
) -> impl Fn(&str) -> [f64; N] + use<N> {
    let lab = Lab::new("");
    let path = in_project(&format!("scenarios/radio/{name}.toml"));
    let flags =
        format!("--virtual --seeds 11 --out out --protocol {} {flags}", protocols.join(","));
    output_of(lab.manetlab("run").arg(path).args(flags.split_whitespace()));
    let runs = lab.runs("out");
    move |key| {
        protocols.map(|protocol| {
            let own = runs.iter().filter(|run| run.protocol == protocol);
            spread(own.map(|run| run.measurements.metrics.get(key).copied().unwrap_or(0.0)))[1]
        })
    }
}

#[test]
fn fusion_carries_tcp_nearly_as_well_as_the_oracle() {
    for rate in ["2Mbit/s", "11Mbit/s"] {
        let median = medians("chain", &format!("--set channel.rate={rate}"), ["oracle", "fusion"]);
        let [oracle, fusion] = median("throughput");
        assert!(fusion >= 0.9 * oracle, "{fusion} against {oracle} at {rate}");
        assert_eq!(median("link_breaks")[1], 0.0);
    }
}

#[test]
fn fusion_adds_little_airtime_to_a_grid_and_keeps_its_links_when_it_is_full() {
    let median = medians("grid", "--set flow.1.rate=8", ["oracle", "fusion"]);
    let [oracle, fusion] = median("airtime");
    assert!(fusion <= 1.25 * oracle && median("lost")[1] == 0.0, "{fusion} s against {oracle} s");

    let median = medians("grid", "--set flow.1.rate=30", ["aodv", "fusion"]);
    let [aodv, fusion] = median("delivery");
    assert!(fusion >= 0.95 * aodv && median("link_breaks")[1] == 0.0, "{fusion}% against {aodv}%");
}

#[test]
fn fusion_keeps_up_with_nodes_at_50_metres_a_second() {
    let median = medians("mobile", "--set movement=../files/rwp50-50.ns2", ["fusion"]);
    let ([delivery], [delay]) = (median("delivery"), median("delay"));
    assert!(delivery >= 99.5 && delay <= 200.0, "{delivery}% after {delay} ms");
}
