//! Files of other tools, and files that are too large, as `manetlab` meets them. The small ones
//! are in `inputs/`.

use std::fs;
use std::process::Command;

use manetd::lab::limits;
use manetd::lab::scenario::{Action, Plan, Traffic};
use serde_json::{Value, json};

use crate::support::{in_project, output_of, program, refusal_of};
use crate::{Lab, warnings_of};

/// A working directory with a copy of `inputs/`, and with `scenario` as `test.toml`.
fn inputs(scenario: &str) -> Lab {
    let lab = Lab::new(scenario);
    for file in fs::read_dir(in_project("tests/lab/inputs")).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), lab.0.path().join(file.file_name())).unwrap();
    }
    lab
}

impl Lab {
    fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    fn inspect(&self, arguments: &str) -> Command {
        self.manetlab(&format!("inspect {arguments}"))
    }

    /// Compares the keys of `expected` with what `inspect --json` prints.
    #[track_caller]
    fn assert_summary(&self, arguments: &str, expected: Value) {
        let printed = output_of(self.inspect(arguments).arg("--json"));
        let mut found: Value = serde_json::from_str(&printed).unwrap();
        found.as_object_mut().unwrap().retain(|key, _| expected.get(key).is_some());
        assert_eq!(found, expected, "{arguments}");
    }

    #[track_caller]
    fn plan(&self, arguments: &str) -> Plan {
        Plan::from_toml(&output_of(self.inspect(arguments).arg("--resolved"))).unwrap()
    }

    #[track_caller]
    fn assert_refusal(&self, command: &str, parts: &[&str]) {
        let said = refusal_of(&mut self.manetlab(command));
        assert!(parts.iter().all(|part| said.contains(part)), "{command}: {said}");
    }

    #[track_caller]
    fn assert_warning(&self, arguments: &str, part: &str) {
        let said = warnings_of(&mut self.inspect(arguments));
        assert!(said.contains(part), "{arguments}: {said}");
    }
}

/// The numbers of the sender and the receiver of the first flow.
fn ends(plan: &Plan) -> (usize, usize) {
    (plan.flows[0].from.number(), plan.flows[0].to.node().unwrap().number())
}

/// The time and the node of each event, and whether that node comes on.
fn switches(plan: &Plan) -> Vec<(f64, usize, bool)> {
    let switches = plan.events.iter().map(|event| match &event.action {
        Action::Kill(nodes) => (event.at.as_secs_f64(), nodes.0[0].number(), false),
        Action::Restart(nodes) => (event.at.as_secs_f64(), nodes.0[0].number(), true),
        other => panic!("{other:?} is no switch"),
    });
    switches.collect()
}

fn losses(plan: &Plan) -> Vec<f64> {
    plan.impairments.iter().map(|rule| rule.loss.unwrap()).collect()
}

#[test]
fn node_link_json_has_its_links_under_either_name_and_by_either_kind_of_end() {
    let lab = inputs("");
    for file in ["networkx-edges.json", "links-by-index.json"] {
        lab.assert_summary(file, json!({ "nodes": 3, "links": 2 }));
    }
    output_of(&mut lab.manetlab("run networkx-edges.json --virtual --duration 5 --out out"));
    assert_eq!(lab.column("out/results.csv", "delivery"), ["100"]);
}

#[test]
fn meshviewer_gives_names_and_qualities() {
    let lab = inputs("");
    lab.assert_summary("meshviewer.json", json!({ "names": ["roof", "tower"], "links": 1 }));
    assert_eq!(losses(&lab.plan("meshviewer.json --set link_quality=true")), [1.0 - 0.9, 0.5]);
}

#[test]
fn a_quality_may_be_text() {
    let plan = inputs("").plan("quality-as-text.json --set link_quality=true");
    assert_eq!(losses(&plan), [0.5, 0.5]);
}

#[test]
fn a_topology_that_lacks_links_or_usable_qualities_earns_a_warning() {
    let lab = inputs("");
    lab.write("arcs.json", r#"{"nodes": [{"id": 1}], "arcs": []}"#);
    lab.assert_warning("arcs.json", "has no link");
    lab.assert_warning("quality-of-255.json --set link_quality=true", "2 of the topology's 2");
    lab.assert_warning("networkx-edges.json --set link_quality=true", "4 of the topology's 4");
    lab.assert_warning("line.toml --set link_quality=true", "there is no `topology`");
}

#[test]
fn the_nodes_of_a_second_array_have_their_own_places_and_names() {
    let positions = [[10.0, 10.0, 0.0], [200.0, 10.0, 0.0], [900.0, 900.0, 0.0]];
    let expected = json!({ "names": [null, null, "rsu(0)"], "positions": positions });
    inputs("").assert_summary("two-node-arrays.ns2", expected);
}

#[test]
fn traffic_finds_the_node_of_a_second_array_by_its_name() {
    const FLOW: &str = "two-node-arrays-traffic.tcl";
    let lab = inputs("links = '1-2-3'\nnode = [{ id = 2, name = 'BS(0)' }]");
    lab.assert_refusal(&format!("inspect line.toml --traffic {FLOW} --resolved"), &["`$BS(0)`"]);
    assert_eq!(ends(&lab.plan(&format!("test.toml --traffic {FLOW}"))), (3, 2));

    let to_rsu = lab.read(FLOW).replace("$BS", "$rsu");
    lab.write("rsu.tcl", &to_rsu.replace("$node_(2)", "$node_(1)"));
    assert_eq!(ends(&lab.plan("two-node-arrays.ns2 --traffic rsu.tcl")), (2, 3));
    // The third node is `$rsu(0)`, and so it is not `$node_(2)`.
    lab.write("rsu.tcl", &to_rsu);
    lab.assert_refusal("inspect two-node-arrays.ns2 --traffic rsu.tcl", &["lack $node_(2)"]);
}

#[test]
fn traffic_goes_by_name_where_nodes_have_the_names_of_all_its_variables() {
    let names = "node = [{ id = 3, name = 'BS(0)' }, { id = 4, name = 'BS(2)' }]";
    let lab = inputs(&format!("links = '1-2-3-4'\ntraffic = 'stations.tcl'\n{names}"));
    lab.write("stations.tcl", &lab.read("cbrgen-tcp.tcl").replace("$node_", "$BS"));
    assert_eq!(ends(&lab.plan("test.toml")), (3, 4));
    lab.assert_warning("test.toml --set node.2.name=other", "`$BS(0)` is taken by its index");
}

#[test]
fn two_files_with_one_array_each_need_not_call_it_the_same() {
    let lab = inputs("movement = 'one.ns2'\ntraffic = 'other.tcl'");
    lab.write("one.ns2", &lab.read("two-node-arrays.ns2").replace("$rsu(0)", "$node_(2)"));
    lab.write("other.tcl", &lab.read("cbrgen-tcp.tcl").replace("$node_", "$n"));
    assert_eq!(ends(&lab.plan("test.toml")), (1, 3));
}

#[test]
fn cbrgen_makes_tcp_flows_and_the_lab_names_the_settings_that_it_skips() {
    let (lab, arguments) = (inputs(""), "line.toml --traffic cbrgen-tcp.tcl");
    lab.assert_summary(arguments, json!({ "flows": 1, "tcp_flows": 1 }));
    let plan = lab.plan(arguments);
    assert_eq!((ends(&plan), plan.flows[0].start.as_secs_f64()), ((1, 3), 1.5));
    assert_eq!(plan.flows[0].traffic, Traffic::Tcp { bytes: None });
    for arguments in [arguments, "cbrgen-tcp.tcl"] {
        lab.assert_warning(arguments, "skips `packetSize_`, `window_`");
    }
}

#[test]
fn bonnmotion_parameters_that_the_lab_cannot_follow_are_refused() {
    let lab = inputs("");
    let usual = lab.read("bonnmotion-dim.params").replace("dim=1", "dim=3");
    lab.write("attracted.params", &format!("{usual}aFieldParams=1,1,1,1"));
    lab.assert_refusal("inspect bonnmotion-dim.params --json --at 30", &["dim", ".movements.gz"]);
    lab.assert_refusal("inspect attracted.params", &["attraction", ".movements.gz"]);
}

#[test]
fn a_table_of_time_node_x_and_y_is_not_taken_for_nodes_with_heights() {
    inputs("").assert_refusal("inspect table-time-node-x-y.txt", &["a table of time, node"]);
}

#[test]
fn disaster_area_moves_nodes_and_switches_them_off() {
    let (lab, file) = (inputs(""), "bonnmotion-disaster-area.movements");
    lab.assert_summary(file, json!({ "nodes": 2, "duration": 60.0, "events": 0 }));
    lab.write("leaving", &lab.read(file).replace("80.0\n0.0", "80.0\n2.0"));
    assert_eq!(switches(&lab.plan("leaving")), [(60.0, 2, false)]);
}

#[test]
fn the_floating_car_data_of_sumo_is_movement() {
    let positions = [[5.0, 0.0, 0.0], [100.0, 0.0, 0.0]];
    let expected = json!({ "names": ["a", "b"], "links": 1, "positions": positions });
    inputs("").assert_summary("sumo-fcd.xml --at 0.5", expected);
}

#[test]
fn a_vehicle_that_has_arrived_relays_nothing() {
    let lab = Lab::new("movement = 'fcd.xml'\nflow = [{ from = 1, to = 3 }]");
    let car = |place: u32| format!("<vehicle id='{place}' x='{place}' y='0'/>");
    let step = |time, cars: &[u32]| {
        let cars: String = cars.iter().copied().map(car).collect();
        format!("<timestep time='{time}'>{cars}</timestep>")
    };
    let steps = [step(0, &[0, 200, 400]), step(5, &[0, 400]), step(10, &[0, 400])].concat();
    lab.write("fcd.xml", &format!("<fcd-export>{steps}</fcd-export>"));
    assert_eq!(lab.run("")[0].measurements.metrics["delivery"], 50.0);
}

#[test]
fn the_activity_file_of_sumo_switches_nodes_beside_any_traffic() {
    let lab = inputs("links = '1-2-3'\nactivity = 'sumo-activity.tcl'\ntraffic = 'cbrgen-tcp.tcl'");
    lab.assert_summary("sumo-activity.tcl", json!({ "format": "SUMO activity", "events": 1 }));
    let plan = lab.plan("test.toml");
    assert_eq!((switches(&plan), plan.flows.len()), (vec![(20.0, 1, false)], 1));
    assert_eq!(lab.plan("line.toml --traffic sumo-activity.tcl").events, plan.events);
    lab.assert_warning("line.toml --traffic sumo-activity.tcl", "has no flows");
    lab.assert_refusal("inspect line.toml --set activity=cbrgen-tcp.tcl", &["as `traffic`"]);
}

#[test]
fn flags_that_replace_the_traffic_keep_an_activity_file_that_was_given_as_traffic() {
    let lab = inputs("links = '1-2-3'\ntraffic = 'sumo-activity.tcl'");
    for flags in ["--flows 1", "--traffic cbrgen-tcp.tcl"] {
        lab.assert_summary(&format!("test.toml {flags}"), json!({ "flows": 1, "events": 1 }));
    }
}

#[test]
fn the_activity_of_nodes_that_are_left_out_is_left_out_too() {
    let lab = inputs("movement = 'sumo-fcd.xml'\nactivity = 'late.tcl'\nduration = 9");
    lab.write("late.tcl", "$ns_ at 2 \"$g(0) start\"\n$ns_ at 3 \"$g(1) start\"");
    assert_eq!(switches(&lab.plan("test.toml --set nodes=1")), [(0.0, 1, false), (2.0, 1, true)]);
}

#[test]
fn files_of_other_kinds_are_named() {
    let lab = inputs("");
    lab.assert_refusal("inspect whole-script.tcl", &["a whole ns-2 script", "two files"]);
    lab.assert_refusal("inspect ppp.pcap", &["a packet capture", "manetlab decode"]);
}

#[test]
fn a_no_break_space_is_named_by_both_programs() {
    let lab = inputs("");
    lab.assert_refusal("inspect no-break-space.toml", &["line 1: the line has a no-break space"]);
    let mut check = Command::new(program("manetctl"));
    let said = refusal_of(check.arg("check").arg(lab.path("no-break-space.toml")));
    assert!(said.contains("no-break space"), "{said}");
}

#[test]
fn an_invisible_character_is_named_anywhere_outside_a_string() {
    for (line, cause) in [
        ("links = \"1-2-3\"\u{a0}", "no-break space"),
        ("flow = [{ from = '1',\u{a0}to = 3 }]", "no-break space"),
        ("seeds = 1\u{200b}", "zero-width space"),
        ("seeds = \"\\\"\u{a0}\" 1 # \u{a0}", "unexpected key or value"),
    ] {
        Lab::new(line).assert_refusal("inspect test.toml", &[cause]);
    }
}

#[test]
fn a_capture_of_a_point_to_point_link_is_decoded() {
    let printed = output_of(&mut inputs("").manetlab("decode ppp.pcap"));
    assert!(printed.lines().count() == 1 && printed.contains("HELLO"), "{printed}");
}

#[test]
fn a_crowd_with_too_many_links_is_refused_whenever_it_gathers() {
    let lab = inputs("");
    for command in ["inspect dense.toml", "run dense.toml --virtual"] {
        lab.assert_refusal(command, &["24995000 links", "`area`", "`range`"]);
    }
    let sensing = "--set range=1 --set channel.model=ns-2 --set channel.sensing_range=200";
    lab.assert_refusal(&format!("inspect dense.toml {sensing}"), &["24995000 links"]);
    let gathering: String = (0..3000).map(|node| format!("0 {node}000 0 10 0 0\n")).collect();
    lab.write("gathering", &gathering);
    lab.assert_summary("gathering", json!({ "links": 0 }));
    for command in ["inspect gathering --at 10", "run gathering --virtual"] {
        lab.assert_refusal(command, &["links at 10 s"]);
    }
}

#[test]
fn too_many_trips_are_refused_before_and_after_time_0() {
    let lab = inputs("");
    lab.assert_refusal("inspect long-warm-up.toml", &["line 7", "trips", "`warm_up`"]);
    for model in ["random-waypoint", "random-direction", "random-walk"] {
        let week = "--set mobility.warm_up=0 --duration 7d";
        let arguments = format!("long-warm-up.toml {week} --set mobility.model={model}");
        lab.assert_summary(&arguments, json!({ "nodes": 50 }));
        lab.assert_refusal(&format!("inspect {arguments} --at 7d"), &["trips"]);
        lab.assert_refusal(&format!("run {arguments} --virtual"), &["trips"]);
    }
}

#[test]
fn a_long_pause_does_not_hide_the_bounces_of_a_first_trip() {
    let lab = Lab::new(
        "nodes = 1000\narea = [1, 1]\n[mobility]\nmodel = 'random-walk'
         min_speed = 1000\nmax_speed = 1000\ntrip = 6000\nwarm_up = 6000\npause = '7d'",
    );
    lab.assert_refusal("inspect test.toml", &["trips"]);
}

#[test]
fn too_many_datagrams_are_refused_before_the_run() {
    let lab = inputs(
        "nodes = 101\nmobility.model = 'grid'\nduration = 400
         flow = [{ from = 1, group = '239.1.1.1', rate = 1000 }]
         join = [{ group = '239.1.1.1', nodes = '2-101' }]",
    );
    let run = "run many-datagrams.toml --virtual --out out";
    lab.assert_refusal(run, &["60480000000 datagrams", "`rate`", "`duration`"]);
    lab.assert_refusal("run test.toml --virtual --out out", &["40000000 datagrams"]);
    assert!(!lab.path("out").exists());
}

#[test]
fn a_run_with_more_waypoints_than_its_result_can_list_is_refused() {
    let track = "[0, 1, 1],".repeat(1000);
    let lab = Lab::new(&format!("node = [{{ id = '1-5000', track = [{track}] }}]"));
    lab.assert_refusal("run test.toml --virtual", &["5000000 waypoints", "`duration`"]);
}

#[test]
fn too_much_flapping_and_too_many_impairments_are_refused() {
    let lab = Lab::new(
        "links = '1-2'\nduration = '7d'\nevent = [{ at = 0, flap = '1-2', period = 0.01 }]",
    );
    lab.assert_refusal("inspect test.toml --at 7d", &["flap", "--at"]);
    let rules = "[[impair]]\nloss = 0.1\n".repeat(300);
    let lab = Lab::new(&format!("nodes = 1000\narea = [9, 9]\nmobility.model = 'random'\n{rules}"));
    lab.assert_refusal("inspect test.toml", &["300 impairments on 999000 links"]);
}

#[test]
fn toml_that_would_not_fit_in_memory_is_refused() {
    let lab = Lab::new(&format!("x = [{}]", "1,".repeat(limits::TOML_TOKENS / 2)));
    lab.assert_refusal("inspect test.toml", &["tokens", "limit"]);
    let lab = Lab::new(&format!("x = [{}]", "{a.b=1},".repeat(limits::TOML_TOKENS / 32)));
    lab.assert_refusal("inspect test.toml", &["tokens", "limit"]);
}

#[test]
fn a_short_scenario_that_stands_for_too_much_is_refused() {
    let track = "[0, 1, 1],".repeat(10_000);
    for rest in [
        format!("node = [{{ id = '1-5000', track = [{track}] }}]"),
        format!("seeds = 900\n{}", "[[event]]\nat = 1\nkill = '1-5000'\n".repeat(30)),
        format!("seeds = 900\ndescription = '{}'", "x".repeat(1 << 20)),
    ] {
        let lab = Lab::new(&format!("nodes = 5000\nlinks = ''\n{rest}"));
        lab.assert_refusal("inspect test.toml", &["the limit of 100000000 values"]);
    }
}

#[test]
fn long_properties_and_collections_load() {
    let lab = Lab::new("");
    let more = r#"{"a": 1},"#.repeat(100_000);
    let link = format!(r#"{{"source": 1, "target": 2, "properties": [{more} 1]}}"#);
    lab.write("properties.json", &format!(r#"{{"links": [{link}]}}"#));
    let members =
        [r#"{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}"#].repeat(100_000);
    lab.write("collection.json", &format!(r#"{{"collection": [{}]}}"#, members.join(",")));
    for file in ["properties.json", "collection.json"] {
        lab.assert_summary(file, json!({ "nodes": 2, "links": 1 }));
    }
}
