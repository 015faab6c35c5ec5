//! Whole runs on networks whose figures can be worked out by hand.

use manetd::lab::record::Values;

use crate::support::{in_project, output_of};
use crate::{Lab, TWO_PATHS};

/// Three links of 10 ms each.
const CHAIN: &str = "duration = 10\nlinks = '1-2-3-4'\nradio.delay = '10ms'\n";

#[track_caller]
fn measure(scenario: &str) -> Values {
    Lab::new(scenario).run("--protocol aodv").remove(0).measurements.metrics
}

#[track_caller]
pub fn expect(metrics: &Values, ranges: &[(&str, f64, f64)]) {
    for &(key, low, high) in ranges {
        let value = metrics.get(key).unwrap_or_else(|| panic!("no {key} in {metrics:#?}"));
        assert!((low..=high).contains(value), "{key} is {value}, not {low} to {high}");
    }
}

#[test]
fn a_chain_delivers_everything_after_one_discovery() {
    let metrics = measure(&format!("{CHAIN}flow = [{{ from = 1, to = 4, size = 125, rate = 4 }}]"));
    expect(
        &metrics,
        &[
            ("sent", 40.0, 40.0),
            ("delivery", 100.0, 100.0),
            ("path_existed", 100.0, 100.0),
            ("duplicates", 0.0, 0.0),
            ("throughput", 4.0, 4.0),
            ("hops", 3.0, 3.0),
            ("transmissions_per_delivered", 3.0, 3.0),
            ("delay_p50", 30.0, 33.0),
            ("breaks", 0.0, 0.0),
            ("longest_gap", 250.0, 250.0),
            ("discoveries", 1.0, 1.0),
            // A ring of one hop times out after 240 ms. The next goes out and back, with jitter.
            ("floods", 2.0, 2.0),
            ("acquisition_latency", 300.0, 340.0),
        ],
    );
}

#[test]
fn requests_and_responses_both_count_and_survive_fragmentation() {
    let flow = "flow = [{ kind = 'request', from = 1, to = 4, size = 100, response = 4900 }]";
    let ranges =
        [("delivered", 80.0, 80.0), ("throughput", 160.0, 160.0), ("round_trip", 60.0, 85.0)];
    expect(&measure(&format!("{CHAIN}{flow}")), &ranges);
}

#[test]
fn tcp_fills_the_link_and_has_no_datagram_metrics() {
    let flow = "radio.rate = '1Mbit/s'\nflow = [{ kind = 'tcp', from = 1, to = 4 }]";
    let metrics = measure(&format!("{CHAIN}{flow}"));
    // A full segment carries 1460 of its 1500 bytes, and a window's worth drains after the end.
    expect(&metrics, &[("throughput", 880.0, 973.4 + 52.5), ("discoveries", 1.0, 1.0)]);
    assert!(!metrics.contains_key("delivery") && !metrics.contains_key("delay"));
}

#[test]
fn a_bounded_transfer_arrives_whole_across_a_break() {
    let flow = "flow = [{ kind = 'tcp', from = 1, to = 4, bytes = 250000 }]";
    let rest = "duration = 20\nradio.rate = '1Mbit/s'\nevent = [{ at = 1, down = '2-4' }]";
    let metrics = measure(&format!("links = '1-2-4 1-3-5-4'\n{flow}\n{rest}"));
    expect(&metrics, &[("throughput", 100.0, 100.0), ("discoveries", 2.0, 3.0)]);
}

#[test]
fn aodv_mends_a_break_when_hellos_have_been_missed() {
    let metrics = measure(&format!("{TWO_PATHS}event = [{{ at = 5, down = '2-4' }}]"));
    let (lost, delay) = (metrics["lost"], metrics["repair_delay"]);
    expect(&metrics, &[("breaks", 1.0, 1.0), ("repair_delay", 1000.0, 3000.0)]);
    assert!((delay - 100.0 * lost).abs() < 150.0, "{lost} lost at 10 a second, in {delay} ms");
}

#[test]
fn a_partition_shows_beside_delivery() {
    let metrics = measure(&format!("{TWO_PATHS}event = [{{ at = 6, partition = 4 }}]"));
    let ranges = [("path_existed", 60.0, 60.0), ("delivery", 60.0, 60.0)];
    expect(&metrics, &ranges);
    assert!(!metrics.contains_key("repair_delay"));
}

#[test]
fn a_relay_that_idles_its_battery_away_ends_the_path() {
    let free = "{ per_packet = 0, per_byte = 0 }";
    let battery = format!("{{ capacity = 4.15, idle = 1, send = {free}, receive = {free} }}");
    let rest =
        format!("flow = [{{ from = 1, to = 4 }}]\nnode = [{{ id = 2, battery = {battery} }}]");
    expect(
        &measure(&format!("{CHAIN}settle = 0\n{rest}")),
        &[
            ("first_death", 4.15, 4.25),
            ("energy_used", 4.15, 4.15),
            ("dead_nodes", 1.0, 1.0),
            ("path_existed", 42.5, 42.5),
            ("delivery", 42.5, 42.5),
        ],
    );
}

#[test]
fn a_restarted_relay_routes_again() {
    let rest = "flow = [{ from = 1, to = 4 }]\nevent = [{ at = 2, until = 4, kill = 2 }]";
    let measured = Lab::new(&format!("{CHAIN}{rest}")).run("--protocol aodv --duration 40");
    let delivery = &measured[0].measurements.series.values["delivery"];
    assert_eq!([1, 2, 39].map(|second| delivery[second]), [100.0, 0.0, 100.0].map(Some));
}

/// In two of these runs a relay hands packets back to a neighbour that they no longer come from.
#[test]
fn fusion_delivers_every_packet_that_has_a_path_among_quick_nodes() {
    let lab = Lab::new("");
    let flags = "--virtual --seeds 8 --out out --protocol fusion".split(' ');
    output_of(lab.manetlab("run").arg(in_project("scenarios/rwp50-50.toml")).args(flags));
    let runs = lab.runs("out");
    let delivery = runs.iter().map(|run| run.measurements.metrics["delivery_with_path"]);
    assert_eq!(Vec::from_iter(delivery), [100.0; 8]);
}

#[test]
fn over_ipv6_no_packet_is_lost_at_a_cut_on_either_medium() {
    for channel in ["", "channel = { model = '802.11', rate = '2Mbit/s' }"] {
        let cut = "event = [{ at = 5, down = '2-4' }]";
        let lab =
            crate::Lab::new(&format!("family = 'ipv6'\n{channel}\n{cut}{}", crate::TWO_PATHS));
        assert_eq!(lab.run("--protocol fusion")[0].measurements.metrics["delivery"], 100.0);
    }
}
