//! Scenarios that run under several conditions.

use super::flags::args;
use super::load;
use crate::lab::channel::{Parameters, Sensing};
use crate::lab::scenario::{Contender, Point, Scenario};
use crate::router::Settings;

const WEATHER: &str = "version = 1
    nodes = 2
    duration = 10
    mobility.model = 'line'
    flow = [{ from = 1, to = 2, size = 100 }]
    [sweep]
    range = [200, 300]
    [condition.storm]
    duration = 20
    range = 50
    flow.1.size = 900
    [condition.calm]";

/// Each point's label, with its duration, range and packet size.
fn points(flags: &str) -> Vec<(String, u64, f64, usize)> {
    let describe = |point: &Point| {
        let plan = &point.plans[0];
        (point.label(), plan.duration.as_secs(), plan.nodes[0].range, plan.flows[0].size(false))
    };
    args(WEATHER, flags).0.load().unwrap().points.iter().map(describe).collect()
}

#[test]
fn conditions_are_swept_first_in_the_order_of_the_file_and_yield_to_the_sweep() {
    let expected = [
        ("condition=storm, range=200".into(), 20, 200.0, 900),
        ("condition=storm, range=300".into(), 20, 300.0, 900),
        ("condition=calm, range=200".into(), 10, 200.0, 100),
        ("condition=calm, range=300".into(), 10, 300.0, 100),
    ];
    assert_eq!(points(""), expected);
}

#[test]
fn flags_choose_conditions_change_them_and_win_over_them() {
    let chosen = points("--set condition=storm --range 70 --duration 5");
    assert_eq!(chosen, [(String::new(), 5, 70.0, 900)]);
    let added = points("--set condition.calm.duration=7 --set sweep.condition=['calm'] --range 70");
    assert_eq!(added, [("condition=calm".into(), 7, 70.0, 100)]);
    let error = args(WEATHER, "--set condition=hail").0.load().unwrap_err().to_string();
    let cure = "give \"storm\" or \"calm\"";
    assert_eq!(error, format!("--set: condition: there is no condition \"hail\"; {cure}"));
    let error = args(WEATHER, "--set condition.hail.range=9").0.load().unwrap_err().to_string();
    assert!(error.starts_with("--set: condition.hail.range: there is no") && error.ends_with(cure));
    let numbered = "version = 1\nlinks = '1-2'\ncondition = { 1.duration = 3, 2.duration = 4 }";
    let scenario = args(numbered, "--set condition=2").0.load().unwrap();
    assert_eq!(scenario.points[0].plans[0].duration.as_secs(), 4);
}

#[test]
fn the_settings_leave_an_excepted_protocol_as_shipped_also_in_a_stored_plan() {
    let text = "links = '1-2'\nsettings_except = ['fusion']\nsettings.limits.net_diameter = 9";
    let stored = super::plan(text).to_toml().unwrap();
    let plan = Scenario::from_toml(&stored).unwrap().points.remove(0).plans.remove(0);
    let diameter = |name| match plan.contender(name).unwrap() {
        Contender::Manetd(settings) => settings.limits.net_diameter,
        Contender::Daemon(_) => unreachable!(),
    };
    assert_eq!(
        [diameter("aodv"), diameter("fusion")],
        [9, Settings::default().limits.net_diameter]
    );
}

#[test]
fn the_model_of_ns2_has_its_defaults_unless_a_key_says_otherwise_and_is_stored_resolved() {
    let channel = |text: &str| {
        let plan = super::plan(&format!("nodes = 2\nchannel.model = 'ns-2'\n{text}"));
        assert_eq!(Scenario::from_toml(&plan.to_toml().unwrap()).unwrap().points[0].plans[0], plan);
        plan.channel.unwrap()
    };
    let slow = "1Mbit/s".parse().unwrap();
    let expected = Parameters {
        rts_threshold: Some(0),
        sensing: Sensing::Range(550.0),
        link_reports: true,
        report_control: false,
        control_first: true,
        flush_on_failure: true,
        capture: Some(10.0),
        ..Parameters::new(slow)
    };
    assert_eq!(channel("mobility.model = 'line'"), expected);
    let listed = channel("links = '1-2'\nchannel.capture = false\nchannel.rate = '2Mbit/s'");
    assert_eq!((listed.sensing, listed.capture, listed.ack_rate), (Sensing::Hops(2), None, slow));
    assert!(load("links = '1-2'\nchannel = { model = 'ns-2', rate = '54Mbit/s' }").is_ok());
}
