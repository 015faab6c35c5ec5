//! Files and flags, as `manetlab` is given them.

use std::path::Path;

use clap::Parser;
use tempfile::TempDir;

use super::ends;
use crate::lab::notation::Links;
use crate::lab::scenario::{Args, Plan, Scenario, Traffic};

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    args: Args,
}

const TRIANGLE: &str = r#"{"links": [{"source": 1, "target": 2, "source_tq": 0.75},
    {"source": 2, "target": 3}, {"source": 3, "target": 1}]}"#;

/// Keeps the file for as long as the arguments.
pub(super) fn args(text: &str, flags: &str) -> (Args, TempDir) {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("net.txt");
    std::fs::write(&path, text).unwrap();
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("scenarios/files");
    let flags = flags.split_whitespace().map(|f| f.replace("FILES", examples.to_str().unwrap()));
    let words = ["run".to_owned(), path.display().to_string()].into_iter().chain(flags);
    (Command::parse_from(words).args, directory)
}

fn first(scenario: anyhow::Result<Scenario>) -> Plan {
    scenario.unwrap().plans().next().unwrap().clone()
}

fn plan(text: &str, flags: &str) -> Plan {
    first(args(text, flags).0.load())
}

#[test]
fn a_bare_movement_file_runs_with_flags() {
    let text = "0 0 0 9.5 5 5 80 9 9 90 0 0\n".repeat(4);
    let plan =
        plan(&text, "--range 90 --duration 9s --flows 1-2:+2 --flows 4:1 --size 64 --rate 2");
    assert_eq!((plan.name.as_str(), plan.nodes[3].range, plan.duration.as_secs()), ("net", 90., 9));
    assert_eq!(ends(&plan), [(1, 3), (2, 4), (4, 1)]);
    assert!(matches!(plan.flows[2].traffic, Traffic::Cbr { size: 64, .. }));
    assert_eq!(plan.flows[2].departures().count(), 18);
    assert_eq!(plan.nodes[0].track.as_ref().unwrap().waypoints().len(), 2);
}

#[test]
fn a_bare_file_without_flags_gets_flows_and_the_length_of_its_movement() {
    let plan = plan(&"0 0 0 9.5 5 5\n".repeat(30), "");
    assert_eq!((plan.flows.len(), plan.duration.as_secs()), (10, 10));
}

#[test]
fn a_run_outlasts_its_movement_if_the_traffic_file_only_starts_afterwards() {
    let plan = plan(&"0 0 0 0.5 5 5\n".repeat(4), "--traffic FILES/handover.cbr");
    assert_eq!((plan.flows.len(), plan.duration.as_secs()), (1, 60));
}

#[test]
fn link_qualities_become_loss_only_on_request() {
    assert_eq!(plan(TRIANGLE, "").impairments, []);
    let rules = plan(TRIANGLE, "--set link_quality=true").impairments;
    assert_eq!((rules.len(), rules[0].loss), (1, Some(0.25)));
    assert_eq!(rules[0].links, Some("1>2".parse().unwrap()));
}

#[test]
fn traffic_finds_its_nodes_across_gaps_in_the_movement_file() {
    let place = |index| format!("$n{index} set X_ 0\n$n{index} set Y_ 0\n");
    let directory = TempDir::new().unwrap();
    let traffic = directory.path().join("traffic");
    let cbr = include_str!("../../../../scenarios/files/handover.cbr");
    std::fs::write(&traffic, cbr.replace("node_(0)", "node_(7)")).unwrap();
    let plan = plan(&[1, 3, 7].map(place).concat(), &format!("--traffic {}", traffic.display()));
    assert_eq!((ends(&plan), plan.nodes[2].name.as_deref()), (vec![(3, 1)], Some("node_(7)")));
}

#[test]
fn flags_win_over_the_file_and_its_sweep() {
    let text = "version = 1\nlinks = '1-2-3'\nprotocols = ['flrr']\nflow = [{ pairs = 3 }]
    sweep = { range = [1, 2], radio.loss = [0, 0.1] }";
    let flags = "--protocol aodv,fmar --seeds 3 --range 5 --set sweep.radio.loss=[0.5] \
                 --traffic FILES/handover.cbr";
    let scenario = args(text, flags).0.load().unwrap();
    assert_eq!(scenario.protocols, ["aodv", "fmar"]);
    assert!(matches!(&scenario.points[..], [p] if p.label() == "radio.loss=0.5"));
    assert_eq!(scenario.plans().map(ends).collect::<Vec<_>>(), [[(1, 2)]; 3]);
}

#[test]
fn a_bad_flag_is_blamed_rather_than_the_file() {
    for (flags, start) in [
        ("--range far", "--range: range: invalid type: string \"far\"; give a number"),
        ("--flows 1:9", "--flows: flow.1.to: there is no node 9"),
        ("--flows 1 --size 2", "--flows: flow.1.size: 2 is out of bounds"),
        ("--protocol aodv,aodv", "--protocol: protocols: `aodv` comes twice"),
        ("--set radio.los=1", "--set: radio.los: unknown key `los`; did you mean `loss`?"),
        ("--set flow.2.size=99", "--set: flow.2.size: no item `2`; give 1 to 1"),
        ("--set range", "--set range has no value"),
        ("--traffic FILES/handover.ns2", "--traffic: traffic: the file holds movement"),
    ] {
        let error = args(TRIANGLE, flags).0.load().unwrap_err().to_string();
        assert!(error.starts_with(start), "{error}");
    }
}

#[test]
fn a_script_takes_the_standing_networks_layout_unless_it_has_one() {
    let links: Links = "1-2-3".parse().unwrap();
    let listed: Vec<_> = links.0.iter().copied().collect();
    let load = |text: &str| args(&format!("version = 1\n{text}"), "").0.load_on(4, &listed);

    let script = first(load("event = [{ at = 1, kill = 4 }]"));
    assert_eq!((script.nodes.len(), script.links), (4, Some(links)));
    let moving = first(load("mobility = { model = 'random-walk', max_speed = 5 }"));
    assert_eq!((moving.nodes.len(), moving.links), (4, None));
    assert!(load("links = '1-5'").unwrap_err().to_string().contains("netns/up.sh 5"));
}
