//! One point of each paper on real daemons, beside the same runs in virtual time.

use anyhow::{Result, ensure};
use manetd::lab::results::paired::{Term, by_seed};
use manetd::lab::results::{Estimate, Run, distinct};

use crate::figure::{DELIVERY, interval, spread};
use crate::lab::Lab;
use crate::page::{fill, table};
use crate::support::{Need, can_run};
use crate::trial::CONDITIONS;

/// Each paper's title, its scenario, and the flags that choose the point.
const POINTS: [(&str, &str, &str); 5] = [
    ("AOMDV", "aomdv", "--protocol=aodv,aomdv --set=nodes=16"),
    ("FTPC", "ftpc", "--protocol=aodv,ftpc --set=mobility.max_speed=20"),
    ("Energy R-AODV", "raodv-energy", "--protocol=aodv,raodv-energy --set=nodes=25"),
    ("FMAR", "fmar", "--protocol=aodv,fmar --set=mobility.max_speed=10 --set=flow.2.start=[0,40]"),
    (
        "FLRR",
        "flrr",
        "--protocol=no-repair,flrr --range=250 --set=nodes=40 --set=area=[4000,300] \
         --set=mobility.model=random-waypoint",
    ),
];
const COMMON: &str = "--duration=50 --seeds=3";

pub fn run(lab: &Lab) -> Result<()> {
    ensure!(can_run(&[Need::Namespaces]), "real daemons need namespaces; run this as root");
    // Real daemons mostly wait.
    let jobs = format!("--jobs={}", 2 * std::thread::available_parallelism()?.get());
    let mut rows = Vec::new();
    for (title, scenario, flags) in POINTS {
        let flags: Vec<_> = [flags, COMMON].iter().flat_map(|it| it.split_whitespace()).collect();
        let study = |mode: &str, flag: &str| {
            lab.study(&format!("{scenario}-{mode}"), scenario, &[&flags[..], &[flag]].concat())
        };
        rows.extend(compare(title, &study("real", &jobs)?, &study("virtual", "--virtual")?));
    }
    let titles = [
        "Paper",
        "Condition",
        "Protocol",
        "Real daemons, %",
        "Virtual time, %",
        "Real − virtual, points",
        "Runs that kept time",
    ];
    fill("papers", "daemons", &table(&titles, rows))
}

fn compare(paper: &str, real: &[Run], modelled: &[Run]) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    for (condition, title) in CONDITIONS {
        for protocol in distinct(real.iter().map(|run| run.protocol.as_str())) {
            let own = [Term { weight: 1.0, protocol, at: vec![("condition", condition)] }];
            let kept_time = by_seed(real, &own, |it| Some(it.measurements.timing.kept_time.into()));
            let [real, modelled] = [real, modelled].map(|runs| by_seed(runs, &own, DELIVERY.of));
            let gap = Estimate::of(real.iter().zip(&modelled).map(|(a, b)| a - b));
            rows.push(vec![
                paper.to_owned(),
                title.to_owned(),
                format!("`{protocol}`"),
                spread(real),
                spread(modelled),
                interval(gap),
                format!("{} of {}", kept_time.iter().sum::<f64>(), kept_time.len()),
            ]);
        }
    }
    rows
}
