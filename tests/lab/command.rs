//! Sweeps, files, interruption and stored results.

use std::fs;
use std::process::Stdio;

use manetd::lab::record::METRICS;
use manetd::lab::scenario::Plan;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::support::{output_of, refusal_of, require, wait_for};
use crate::{Lab, TWO_PATHS};

const ROAMING: &str = r#"
    duration = 20
    nodes = 15
    area = [600, 600]
    mobility = { model = "random-waypoint", max_speed = 20 }
    radio = { loss = 0.02, delay = "3ms", jitter = "2ms", rate = "200kbit/s" }
    battery = { level = [50, 100] }
    flow = [{ pairs = 3 }, { kind = "tcp", pairs = 1 }, { kind = "request", pairs = 1 }]
"#;

#[test]
fn every_point_protocol_and_seed_gets_a_row() {
    let lab = Lab::new(&format!("{TWO_PATHS}\n[sweep]\n'radio.loss' = [0, 0.1]"));
    let printed = output_of(&mut lab.command("--out out --protocol aodv,aomdv --seeds 2"));
    let column = |name| lab.column("out/results.csv", name).join(" ");
    assert_eq!(column("protocol"), "aodv aomdv aodv aomdv aodv aomdv aodv aomdv");
    assert_eq!(column("sweep.radio.loss"), "0 0 0.1 0.1 0 0 0.1 0.1");
    assert_eq!(column("seed"), "1 1 1 1 2 2 2 2");
    assert_eq!(printed.lines().filter(|line| line.contains("aomdv")).count(), 2, "{printed}");
    assert!(printed.contains("DELIVERY %") && printed.contains("PATH %"), "{printed}");

    let runs = lab.runs("out");
    let delivery = |index: usize| runs[index].measurements.metrics["delivery"];
    let summary: Value = serde_json::from_str(&lab.read("out/summary.json")).unwrap();
    let mean = summary["groups"][2]["metrics"]["delivery"]["mean"].as_f64().unwrap();
    assert!(mean < 95.0 && (mean - (delivery(2) + delivery(6)) / 2.0).abs() < 1e-9, "{mean}");
    assert!(lab.read("out/plots/delivery.svg").contains("path existed"));
    assert!(lab.path("out/plots/delay-over-time-2.svg").exists());
}

#[test]
fn curves_run_along_the_swept_key_with_the_most_values() {
    let sweep =
        "[sweep]\n'radio.loss' = [0, 0.1]\n'radio.rate' = ['1Mbit/s', '2Mbit/s', '3Mbit/s']";
    let lab = Lab::new(&format!("{TWO_PATHS}\n{sweep}"));
    lab.run("--protocol aodv");
    assert!(lab.read("out/plots/delivery-2.svg").contains("radio.rate"));
    assert!(!lab.path("out/plots/delivery-3.svg").exists());
}

#[test]
fn a_seed_fixes_the_results_however_many_run_at_once() {
    let lab = Lab::new(ROAMING);
    let runs = lab.run("--seeds 3 --jobs 3");
    output_of(&mut lab.command("--seeds 3 --jobs 1 --out again"));
    assert_eq!(runs, lab.runs("again"));
    assert_eq!(lab.read("out/report.html"), lab.read("again/report.html"));
    assert_ne!(runs[0].measurements.metrics, runs[1].measurements.metrics);
}

#[test]
fn the_stored_scenario_repeats_the_run() {
    let lab = Lab::new(ROAMING);
    let first = lab.run("--protocol aodv --seed 7");
    let mut stored: Value =
        serde_json::from_str(&lab.read("out/runs/0001-aodv-seed7.json")).unwrap();
    assert_eq!(stored["program"], concat!("manetlab ", env!("CARGO_PKG_VERSION")));
    let plan: Plan = serde_json::from_value(stored["scenario"].take()).unwrap();
    fs::write(lab.path("test.toml"), plan.to_toml().unwrap()).unwrap();
    output_of(&mut lab.command("--out again"));
    assert_eq!(first, lab.runs("again"));
}

#[test]
fn earlier_results_are_never_overwritten() {
    let lab = Lab::new(TWO_PATHS);
    let first = lab.run("");
    let refusal = refusal_of(&mut lab.command("--out out --seed 2"));
    assert!(refusal.contains("out already holds results"), "{refusal}");
    assert_eq!(lab.runs("out"), first);
}

#[test]
fn two_experiments_at_once_get_a_directory_each() {
    let lab = Lab::new(TWO_PATHS);
    let start = |seed| lab.command(seed).stdout(Stdio::null()).spawn().unwrap();
    for mut child in [start("--seed 1"), start("--seed 2")] {
        assert!(child.wait().unwrap().success());
    }
    let seed = |directory| lab.runs(directory)[0].seed;
    assert_eq!(seed("results/test-1") + seed("results/test-2"), 3);
}

#[test]
fn ctrl_c_keeps_the_finished_runs_and_reports_them() {
    let long =
        "nodes = 300\nmobility = { model = 'random-walk', max_speed = 20 }\nflow = [{ pairs = 5 }]";
    let lab = Lab::new(&format!("{long}\narea = [3000, 3000]\nsweep.duration = [1, 5000]"));
    let mut command = lab.command("--out out --protocol aodv");
    let child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    wait_for("the short run", || lab.path("out/runs/0001-aodv-seed1.json").exists());
    kill(Pid::from_raw(child.id() as i32), Signal::SIGINT).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(!output.status.success());
    assert_eq!(
        String::from_utf8_lossy(&output.stderr),
        "error: interrupted after 1 of 2 runs; to resume, run the same command again\n"
    );
    assert_eq!(lab.column("out/results.csv", "sweep.duration"), ["1"]);
    assert!(lab.read("out/report.html").contains("the study is incomplete"));
}

#[test]
fn a_flow_that_is_longer_than_any_search_earns_a_warning_whose_cure_works() {
    let lab = Lab::new("nodes = 40\nduration = 9\nmobility.model = 'line'");
    let warnings = |flags: &str| {
        let output = lab.command(&format!("--protocol aodv --flows 1:40 {flags}")).output();
        String::from_utf8(output.unwrap().stderr).unwrap()
    };
    assert!(warnings("").starts_with("warning: nodes 1 and 40 are 39 hops apart"));
    assert_eq!(warnings("--set settings.limits.net_diameter=39 --out far"), "");
    assert_eq!(lab.column("far/results.csv", "delivery"), ["100"]);
}

#[test]
fn results_made_under_sudo_belong_to_its_caller() {
    require!(Namespaces);
    let lab = Lab::new(TWO_PATHS);
    lab.run("");
    output_of(lab.command("--pcap").envs([("SUDO_UID", "4321"), ("SUDO_GID", "4321")]));
    let find = |arguments: &str| {
        output_of(std::process::Command::new("find").current_dir(&lab.0).args(arguments.split(' ')))
    };
    assert!(find("results -uid 4321 -gid 4321").contains("results/test-1/report.html"));
    assert_eq!(find("results ! -uid 4321") + &find("out test.toml -uid 4321"), "");
}

#[test]
fn a_foreign_daemon_is_refused_in_virtual_time_before_anything_runs() {
    let lab = Lab::new(TWO_PATHS);
    let refusal = refusal_of(&mut lab.command("--protocol aodv,babeld --out out"));
    assert!(refusal.contains("babeld") && refusal.contains("--virtual"), "{refusal}");
    assert!(!lab.path("out").exists());
}

#[test]
fn the_capture_holds_the_frames_that_were_counted() {
    require!(Program("tshark"));
    let lab = Lab::new(TWO_PATHS);
    let metrics = &lab.run("--protocol aodv --pcap")[0].measurements.metrics;
    let mut tshark = std::process::Command::new("tshark");
    tshark.arg("-r").arg(lab.path("out/runs/0001-aodv-seed1.pcap"));
    tshark.args(["-Y", "aodv && frame.time_epoch <= 10", "-T", "fields", "-e", "ip.len"]);
    let sizes: Vec<f64> =
        output_of(&mut tshark).lines().map(|line| line.parse().unwrap()).collect();
    assert_eq!(sizes.len() as f64, metrics["control_packets"]);
    assert_eq!(sizes.iter().sum::<f64>(), (metrics["control_kib"] * 1024.0).round());
}

/// The stored file is never regenerated: it stands for results that users already have.
#[test]
fn a_result_of_version_1_still_loads() {
    let lab = Lab::new("");
    let stored = include_str!("version-1.json");
    let report = |text: &str| {
        fs::create_dir_all(lab.path("old/runs")).unwrap();
        fs::write(lab.path("old/runs/run.json"), text).unwrap();
        lab.manetlab("report old")
    };
    output_of(&mut report(stored));
    assert_eq!(lab.column("old/results.csv", "delivery"), ["85.714286"]);
    assert!(lab.read("old/report.html").contains("Replay"));

    let late = report(&stored.replace(r#""kept_time":true"#, r#""kept_time":false"#)).output();
    assert!(String::from_utf8_lossy(&late.unwrap().stderr).contains("did not keep time"));
    assert!(lab.read("old/report.html").contains("did not keep time"));
    assert_eq!(lab.column("old/results.csv", "kept_time"), ["false"]);

    let newer = refusal_of(&mut report(&stored.replacen(r#""version":1"#, r#""version":2"#, 1)));
    assert!(newer.contains("run.json has version 2"), "{newer}");
    let cut = refusal_of(&mut report(&stored[..500]));
    assert!(cut.contains("run.json is not a result"), "{cut}");
}

#[test]
fn the_manual_defines_every_metric() {
    let manual = include_str!("../../docs/results.md");
    let keys: String = manual.lines().filter_map(|line| line.split('|').nth(1)).collect();
    for metric in METRICS {
        assert!(keys.contains(&format!("`{}`", metric.key)), "{} is not defined", metric.key);
    }
}

#[test]
fn cut_and_restore_mean_down_and_up() {
    let resolved = |[cut, restore]: [&str; 2]| {
        let events =
            format!("event = [{{ at = 1, {cut} = '1-2' }}, {{ at = 2, {restore} = '1-2' }}]");
        let lab = Lab::new(&format!("{events}{}", crate::TWO_PATHS));
        crate::support::output_of(&mut lab.manetlab("inspect test.toml --resolved"))
    };
    assert_eq!(resolved(["cut", "restore"]), resolved(["down", "up"]));
}
