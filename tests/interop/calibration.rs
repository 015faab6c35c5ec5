//! The lab against ns-2, on the same movement and flows.

use manetd::lab::experiment::{Job, Runner};
use manetd::lab::scenario::Args;
use manetd::lab::virtual_run::VirtualTime;

use crate::support::{in_project, ns2, require};

/// The mean of the lab's delivery less ns-2's, over both stored traces with three seeds each.
fn gap(protocol: &str, variant: &str, condition: &str) -> f64 {
    let mut gaps = Vec::new();
    for trace in ["rwp50-20", "rwp50-50"] {
        let movement = in_project(&format!("scenarios/files/{trace}.ns2"));
        let args = Args {
            scenario: in_project("scenarios/papers/calibration.toml"),
            seeds: Some(3),
            set: vec![format!("movement={}", movement.display()), format!("condition={condition}")],
            ..Args::default()
        };
        for plan in args.load().unwrap().plans() {
            let ours = VirtualTime.run(&Job::alone(plan, variant, Default::default())).unwrap();
            gaps.push(ours.metrics["delivery"] - ns2::delivery(protocol, plan, &movement));
        }
    }
    gaps.iter().sum::<f64>() / gaps.len() as f64
}

#[test]
fn aodv_with_the_settings_of_ns2_delivers_within_three_points_of_it() {
    require!(Program("ns"));
    let gap = gap("AODV", "aodv-ns2", "reports");
    assert!(gap.abs() < 3.0, "{gap}");
}

#[test]
fn aomdv_with_the_settings_of_ns2_delivers_within_three_points_of_it() {
    require!(Program("ns"));
    let gap = gap("AOMDV", "aomdv-ns2", "no-reports");
    assert!(gap.abs() < 3.0, "{gap}");
}
