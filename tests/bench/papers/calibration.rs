//! The lab and ns-2 on the same movement, with the same flows.

use std::fs;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use manetd::lab::results::{Estimate, Run};
use manetd::lab::scenario::{Args, Plan};
use rayon::prelude::*;

use crate::figure::{CONTROL, DELIVERY, FALSE_BREAKS, FLOODS, interval, spread};
use crate::lab::Lab;
use crate::page::{fill, table};
use crate::support::{Need, can_run, in_project, ns2};

/// Each names a stored trace, and the scenario that draws fresh ones of its kind.
const KINDS: [&str; 2] = ["rwp50-20", "rwp50-50"];
const SEEDS_OF_STORED: usize = 5;
/// Each of ns-2's protocols, with the variant and the condition that match it in the lab.
const MATCHES: [(&str, &str, &str); 2] =
    [("AODV", "aodv-ns2", "reports"), ("AOMDV", "aomdv-ns2", "no-reports")];
/// What the table of causes shows.
const STEPS: [(&str, &str); 11] = [
    ("aodv-ns2", "reports"),
    ("aodv-reports", "reports"),
    ("aodv", "reports"),
    ("aodv", "no-reports"),
    ("aodv-patient", "no-reports"),
    ("aomdv-ns2", "no-reports"),
    ("aomdv", "reports"),
    ("aomdv", "no-reports"),
    ("fusion", "reports"),
    ("fusion", "no-reports"),
    ("oracle", "no-reports"),
];

/// One movement file, with the plan of each of its seeds and the lab's runs of those.
struct Trace {
    /// The column of the table: that of a stored trace, or the last for a fresh one.
    column: usize,
    movement: PathBuf,
    plans: Vec<Plan>,
    runs: Vec<Run>,
}

impl Trace {
    fn run(lab: &Lab, column: usize, movement: PathBuf, seed: u64, seeds: usize) -> Result<Trace> {
        let set = format!("movement={}", movement.display());
        let name = format!("calibration/{}", movement.file_stem().unwrap_or_default().display());
        let flags =
            ["--virtual", &format!("--seed={seed}"), &format!("--seeds={seeds}"), "--set", &set];
        let runs = lab.study(&name, "calibration", &flags)?;
        let same = Args {
            scenario: in_project("scenarios/papers/calibration.toml"),
            seed: Some(seed.to_string()),
            seeds: Some(seeds as u32),
            set: vec![set],
            ..Args::default()
        };
        Ok(Trace { column, movement, plans: same.load()?.points.swap_remove(0).plans, runs })
    }

    /// The runs of one protocol under one condition, in the order of the plans.
    fn runs_of(&self, protocol: &str, condition: &str) -> impl Iterator<Item = &Run> {
        let is_own = move |run: &&Run| run.protocol == protocol && run.point[0].text() == condition;
        self.runs.iter().filter(is_own)
    }
}

pub fn run(lab: &Lab) -> Result<()> {
    ensure!(can_run(&[Need::Program("ns")]), "the calibration needs ns-2; install Debian's ns2");
    fs::create_dir_all(lab.out.join("calibration"))?;
    let mut traces = Vec::new();
    for (column, kind) in KINDS.into_iter().enumerate() {
        let stored = in_project(&format!("scenarios/files/{kind}.ns2"));
        traces.push(Trace::run(lab, column, stored, 1, SEEDS_OF_STORED)?);
        // With the same seeds, the traces of both kinds would start from the same positions.
        let drawn = Args {
            scenario: in_project(&format!("scenarios/{kind}.toml")),
            seed: Some((1 + 100 * column).to_string()),
            ..Args::default()
        };
        for plan in drawn.load()?.plans() {
            let fresh = lab.out.join(format!("calibration/{kind}-fresh{}.ns2", plan.seed));
            fs::write(&fresh, ns2::movement(plan))?;
            traces.push(Trace::run(lab, KINDS.len(), fresh, plan.seed, 1)?);
        }
    }
    fill("calibration", "agreement", &agreement(&traces))?;
    fill("calibration", "causes", &causes(&traces))
}

fn agreement(traces: &[Trace]) -> String {
    let columns = |name: String, values: &[Vec<f64>], show: fn(Vec<f64>) -> String| {
        let cells = (0..=KINDS.len()).map(|column| {
            let own = traces.iter().zip(values).filter(|(trace, _)| trace.column == column);
            show(own.flat_map(|(_, values)| values).copied().collect())
        });
        Vec::from_iter([name].into_iter().chain(cells))
    };
    let rows = MATCHES.iter().flat_map(|&(protocol, variant, condition)| {
        let simulate = |trace: &Trace| {
            trace.plans.iter().map(|plan| ns2::delivery(protocol, plan, &trace.movement)).collect()
        };
        let theirs: Vec<Vec<_>> = traces.par_iter().map(simulate).collect();
        let delivery =
            |it: &Trace| it.runs_of(variant, condition).filter_map(DELIVERY.of).collect();
        let ours: Vec<Vec<_>> = traces.iter().map(delivery).collect();
        let gap = |(a, b): (&Vec<f64>, &Vec<f64>)| a.iter().zip(b).map(|(a, b)| a - b).collect();
        let gaps: Vec<Vec<_>> = ours.iter().zip(&theirs).map(gap).collect();
        [
            columns(format!("ns-2's {protocol}"), &theirs, spread),
            columns(format!("The lab's `{variant}`"), &ours, spread),
            columns("The lab − ns-2, points".into(), &gaps, |it| interval(Estimate::of(it))),
        ]
    });
    let fresh = format!("{} fresh traces", traces.len() - KINDS.len());
    let [slow, quick] = KINDS.map(|kind| format!("`{kind}.ns2`, {SEEDS_OF_STORED} seeds"));
    table(&["Delivery, %".to_owned(), slow, quick, fresh], rows)
}

fn causes(traces: &[Trace]) -> String {
    let figures = [DELIVERY, CONTROL, FLOODS, FALSE_BREAKS];
    let rows = STEPS.map(|(protocol, condition)| {
        let runs = || traces.iter().flat_map(|trace| trace.runs_of(protocol, condition));
        let cells = figures.map(|figure| spread(runs().filter_map(figure.of).collect()));
        let has_reports = if condition == "reports" { "yes" } else { "no" };
        [&[format!("`{protocol}`"), has_reports.to_owned()][..], &cells].concat()
    });
    table(&[&["Protocol", "Reports"][..], &figures.map(|figure| figure.title)].concat(), rows)
}
