//! `manetlab repeat`.

use std::fs;

use crate::support::{in_project, output_of, refusal_of};
use crate::{Lab, STUDY};

/// A lab with nothing in it but one run's file, `run.json`.
fn with_run(name: &str) -> Lab {
    let (first, lab) = (Lab::new(STUDY), Lab::new(""));
    first.run("--seeds 2");
    fs::copy(first.path("out/runs").join(name), lab.path("run.json")).unwrap();
    lab
}

#[test]
fn a_run_repeats_from_its_file_alone() {
    for name in ["0001-aodv-seed1.json", "0008-aomdv-seed2.json"] {
        let lab = with_run(name);
        let printed = output_of(&mut lab.manetlab("repeat run.json --pcap run.pcap"));
        assert!(printed.ends_with("the measurements are identical\n"), "{printed}");
        assert!(lab.path("run.pcap").exists());
    }
}

#[test]
fn other_measurements_are_named_with_the_revision_that_made_them() {
    let lab = with_run("0007-aodv-seed2.json");
    lab.edit("run.json", |run| {
        run["revision"] = "1234abc".into();
        run["measurements"]["metrics"].as_object_mut().unwrap().remove("floods");
    });
    let printed = output_of(&mut lab.manetlab("repeat run.json"));
    assert!(printed.contains("identical, apart from metrics that the file lacks"), "{printed}");

    lab.edit("run.json", |run| run["measurements"]["metrics"]["sent"] = 1.into());
    let refusal = refusal_of(&mut lab.manetlab("repeat run.json"));
    assert!(refusal.contains("`metrics.sent` is") && refusal.contains("1234abc"), "{refusal}");

    lab.edit("run.json", |run| run["scenario"]["nodes"] = "many".into());
    let refusal = refusal_of(&mut lab.manetlab("repeat run.json"));
    assert!(refusal.contains("run.json has no scenario that loads"), "{refusal}");
}

#[test]
fn a_run_of_the_release_gets_a_verdict() {
    let lab = Lab::new("");
    let output = lab.manetlab("repeat").arg(in_project("tests/lab/version-1.json")).output();
    let output = output.unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(said.contains("stored by   manetlab 0.1.0 (unknown revision)"), "{said}");
    let verdict = if output.status.success() { "are identical" } else { "differ" };
    assert!(said.contains(&format!("the measurements {verdict}")), "{said}");
}

#[test]
fn a_run_records_the_revision_of_the_build() {
    let run: serde_json::Value =
        serde_json::from_str(&with_run("0001-aodv-seed1.json").read("run.json")).unwrap();
    assert_eq!(run["revision"].as_str(), option_env!("MANETD_REVISION"));
}
