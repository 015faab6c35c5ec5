//! From a file to its plans, and back.

use std::collections::HashSet;
use std::path::Path;
use std::time::Duration;

use super::{ends, load, plan};
use crate::lab::node::NodeId;
use crate::lab::scenario::{Contender, Plan, Scenario, Traffic};
use crate::router::Protocol;
use crate::router::settings::Repair;
use crate::time::{Span, Time};

const GRID: &str = "nodes = 9\nmobility.model = 'grid'";

fn assert_round_trip(plan: &Plan) {
    let text = plan.to_toml().unwrap();
    assert_eq!(&Plan::from_toml(&text).unwrap(), plan, "{text}");
    let json = serde_json::to_string(plan).unwrap();
    assert_eq!(&serde_json::from_str::<Plan>(&json).unwrap(), plan, "{json}");
}

#[test]
fn every_example_loads_and_its_resolved_form_loads_to_the_same_plan() {
    let mut directories = vec![Path::new(env!("CARGO_MANIFEST_DIR")).join("scenarios")];
    let mut examples = 0;
    while let Some(directory) = directories.pop() {
        for path in directory.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                directories.push(path);
            } else if path.extension().is_some_and(|extension| extension == "toml") {
                let scenario = Scenario::load(&path).unwrap();
                assert_eq!(scenario.warnings, [""; 0], "{}", path.display());
                scenario
                    .points
                    .iter()
                    .flat_map(|point| point.plans.last())
                    .for_each(assert_round_trip);
                examples += 1;
            }
        }
    }
    assert!(examples > 0);
}

#[test]
fn odd_corners_survive_being_written_out() {
    assert_round_trip(&plan(
        r#"name = "a \"b\"\n"
        seed = 9007199254740992
        nodes = 3
        links = ''
        duration = '1day 1ns'
        node = [{ id = 2, name = '<i>', position = [1, 2, 3], battery.send.per_byte = 0.1 }]
        flow = [{ from = 1, to = 2, rate = 3, packets = 7, dither = true, start = [0, 9] }]
        event = [{ at = '1day 1ns', flap = '1-2', period = 1 }, { at = '2days', kill = 1 }]"#,
    ));
}

#[test]
fn flow_patterns_pair_nodes_off() {
    for (keys, expected) in [
        ("from = '1-2', offset = 5", [(1, 6), (2, 7)]),
        ("from = [9, 8], offset = -2", [(9, 7), (8, 6)]),
        ("from = '1-2', to = [4, 3]", [(1, 4), (2, 3)]),
        ("from = '1-2', to = 9", [(1, 9), (2, 9)]),
        ("from = 9, to = '1-2'", [(9, 1), (9, 2)]),
    ] {
        assert_eq!(ends(&plan(&format!("{GRID}\nflow = [{{ {keys} }}]"))), expected, "{keys}");
    }
}

#[test]
fn random_pairs_spread_over_the_nodes_and_follow_the_seed() {
    let pairs = |keys: &str| ends(&plan(&format!("{GRID}\n{keys}")));
    let few = pairs("flow = [{ pairs = 4 }]");
    assert_eq!(few.iter().flat_map(|&(a, b)| [a, b]).collect::<HashSet<_>>().len(), 8);
    assert_eq!(few, pairs("flow = [{ pairs = 4 }]\nrange = 9"));
    assert_ne!(few, pairs("flow = [{ pairs = 4 }]\nseed = 2"));
    assert_eq!(pairs("flow = [{ pairs = 72 }]").iter().collect::<HashSet<_>>().len(), 72);
}

#[test]
fn departures_follow_the_pace_and_the_limits() {
    let times = |keys: &str| -> Vec<f64> {
        let plan = plan(&format!("{GRID}\nduration = 2\nflow = [{{ from = 1, to = 2, {keys} }}]"));
        plan.flows[0].departures().map(Time::as_secs_f64).collect()
    };
    assert_eq!(times("start = 1"), [1.0, 1.25, 1.5, 1.75]);
    assert_eq!(times("size = 125, rate = '2kbit/s', stop = 1.2"), [0.0, 0.5, 1.0]);
    assert_eq!(times("kind = 'request', interval = '10ms', packets = 2"), [0.0, 0.01]);
    assert_eq!(times("rate = 3").len(), 6);
    assert_eq!(times("kind = 'tcp'"), [0.0; 0]);
    let dithered = times("rate = 1, dither = true");
    assert!(matches!(dithered[..], [a, b] if 0.0 < a && a < 1.0 && 1.0 < b), "{dithered:?}");
}

#[test]
fn what_would_happen_after_the_end_is_left_out_with_a_warning() {
    let text = "duration = 5\nevent = [{ at = 6, kill = 1 }]
    flow = [{ from = 1, to = 2, kind = 'tcp' }, { from = 1, to = 2, start = 5 }]";
    let scenario = load(&format!("{GRID}\n{text}")).unwrap();
    let plan = scenario.plans().next().unwrap();
    assert!(matches!(plan.flows[..], [flow] if flow.traffic == Traffic::Tcp { bytes: None }));
    assert_eq!((plan.events.len(), scenario.warnings.len()), (0, 2));
}

#[test]
fn without_a_duration_a_run_outlasts_its_script() {
    assert_eq!(plan(GRID).duration.as_secs(), 60);
    assert_eq!(plan(&format!("{GRID}\nevent = [{{ at = 90, kill = 1 }}]")).duration.as_secs(), 100);
}

#[test]
fn a_node_overrides_only_the_keys_that_it_gives() {
    let plan = plan(&format!(
        "{GRID}\nbattery = {{ capacity = 9, level = [20, 30] }}
        node = [{{ id = 1, battery = false, range = 7 }}, {{ id = '2-3', battery.level = 5 }}]"
    ));
    assert_eq!((plan.nodes[0].battery, plan.nodes[0].range, plan.nodes[1].range), (None, 7., 250.));
    let batteries: Vec<_> = plan.nodes.iter().filter_map(|node| node.battery).collect();
    assert!(batteries.iter().all(|battery| battery.model.capacity.0 == 9.0));
    let levels: Vec<_> = batteries.iter().map(|battery| battery.level.value()).collect();
    assert_eq!(levels[..2], [5.0, 5.0]);
    assert!(levels[2..].iter().all(|level| (20.0..30.0).contains(level)) && levels[2] != levels[3]);
}

#[test]
fn a_sweep_is_every_combination_in_the_order_of_the_file() {
    let text = "seed = 7\nseeds = 2\nflow = [{ pairs = 1 }]
    [sweep]\nrange = [10, 20]\n'flow.1.rate' = [1, 2]\nradio.delay = ['1ms']";
    let scenario = load(&format!("{GRID}\n{text}")).unwrap();
    assert_eq!(scenario.plans().map(|plan| plan.seed).collect::<Vec<_>>(), [7, 8].repeat(4));
    let point = &scenario.points[2];
    assert_eq!(point.label(), "range=20, flow.1.rate=1, radio.delay=1ms");
    let plan = &point.plans[1];
    assert_eq!((plan.nodes[0].range, plan.flows[0].departures().count()), (20.0, 60));
    assert_eq!(plan.impairments[0].delay, Some(Span::millis(1)));
}

#[test]
fn a_variant_lays_its_settings_over_the_shared_ones() {
    let plan = plan(&format!(
        "{GRID}\nsettings = {{ timers.hello_interval = '500ms', policy.repair = 'rfc' }}
        variant.quick = {{ protocol = 'flrr', policy.repair = 'qlr' }}"
    ));
    assert_eq!(plan.protocols, ["quick"]);
    for (name, protocol, repair) in
        [("quick", Protocol::Flrr, Repair::Qlr), ("aodv", Protocol::Aodv, Repair::Rfc)]
    {
        let Contender::Manetd(settings) = plan.contender(name).unwrap() else { panic!("{name}") };
        assert_eq!((settings.protocol, settings.policy().repair), (protocol, repair));
        assert_eq!(settings.timers.hello_interval, Span::millis(500));
    }
}

#[test]
fn a_command_is_split_before_it_is_filled_in() {
    let command = "d -C 'id {node} {address}' {dir}/f {prefix} {interface}";
    let plan = plan(&format!("{GRID}\ndaemon.d.command = \"{command}\""));
    let Contender::Daemon(daemon) = plan.contender("d").unwrap() else { panic!("not a daemon") };
    let arguments = daemon.arguments(NodeId::from_index(2), "wl0", Path::new("/a b"));
    assert_eq!(arguments, ["d", "-C", "id 3 10.77.0.3", "/a b/f", "10.77.0.0/16", "wl0"]);
}

#[test]
fn babeld_gets_time_to_settle_unless_the_scenario_says_how_long() {
    for (keys, expected) in [("", [1, 25]), ("settle = 4", [4, 4])] {
        let plan = plan(&format!("{GRID}\nprotocols = ['aodv', 'babeld']\n{keys}"));
        let settle = |name| plan.settle_for(&plan.contender(name).unwrap());
        assert_eq!(["aodv", "babeld"].map(settle), expected.map(Duration::from_secs));
    }
}
