//! Runs each paper's experiment under both conditions, and judges its claims.

use std::fs;

use anyhow::Result;
use manetd::lab::results::paired::{Term, Verdict, by_seed};
use manetd::lab::results::{Estimate, Run, Setting, distinct};

use crate::claims::{Claim, Comparison, LINUX, Needs, PAPERS, Paper, SIMULATED};
use crate::figure::{interval, spread};
use crate::lab::Lab;
use crate::page::{fill, table};
use crate::support::in_project;

/// The name of each condition in the scenarios, and its title.
pub const CONDITIONS: [(&str, &str); 2] = [(SIMULATED, "As simulated"), (LINUX, "As on Linux")];

pub fn run(lab: &Lab) -> Result<()> {
    let mut rows = Vec::new();
    for paper in &PAPERS {
        let seeds = lab.seeds.or(paper.seeds).map(|seeds| format!("--seeds={seeds}"));
        let flags = ["--virtual"].iter().chain(paper.flags).copied().chain(seeds.as_deref());
        let runs = lab.study(paper.name, paper.scenario, &Vec::from_iter(flags))?;
        let seeds = distinct(runs.iter().map(|run| run.seed)).len();
        let (plots, figures) = (plots(lab, paper, &runs)?, figures(paper, &runs));
        fill(
            "papers",
            paper.name,
            &format!("{plots}The experiment ran with {seeds} seeds.\n\n{figures}"),
        )?;

        let [simulated, linux] = [SIMULATED, LINUX].map(paper.claims);
        rows.extend(simulated.iter().zip(&linux).map(|(simulated, linux)| {
            let cells = [judge(simulated, SIMULATED, &runs), judge(linux, LINUX, &runs)];
            [[paper.title, simulated.text].map(str::to_owned), cells].concat()
        }));
    }
    fill("papers", "claims", &table(&["Paper", "Claim", CONDITIONS[0].1, CONDITIONS[1].1], rows))
}

/// The verdict, with the comparison that decides it. Comparisons with the same verdict are ranked
/// by how far their mean is in the claim's favour.
fn judge(claim: &Claim, condition: &'static str, runs: &[Run]) -> String {
    let weigh = |Comparison { label, terms, claimed }: &Comparison| {
        let mut terms = terms.clone();
        terms.iter_mut().for_each(|term| term.at.push(("condition", condition)));
        let estimate = Estimate::of(by_seed(runs, &terms, claim.figure.of));
        let room = estimate.map_or(0.0, |it| (it.mean - claimed.start).min(claimed.end - it.mean));
        let figure = match terms.len() {
            1 => interval(estimate).replace('+', ""),
            _ => interval(estimate),
        };
        let evidence = format!("{label}: {figure} {}", claim.figure.unit).replace(" %", "%");
        (Verdict::of(estimate, claimed), room, evidence)
    };
    let mut weighed: Vec<_> = claim.comparisons.iter().map(weigh).collect();
    weighed.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let decisive = match claim.needs {
        Needs::All => weighed.first(),
        Needs::One => weighed.last(),
    };
    decisive.map_or_else(String::new, |(verdict, _, evidence)| format!("**{verdict}**; {evidence}"))
}

/// Each protocol's figures under each condition.
fn figures(paper: &Paper, runs: &[Run]) -> String {
    let protocols = distinct(runs.iter().map(|run| run.protocol.as_str()));
    let rows = CONDITIONS.iter().flat_map(|&(condition, title)| {
        protocols.iter().map(move |&protocol| {
            let own = [Term { weight: 1.0, protocol, at: vec![("condition", condition)] }];
            let cells = paper.figures.iter().map(|it| spread(by_seed(runs, &own, it.of)));
            [title.to_owned(), format!("`{protocol}`")].into_iter().chain(cells).collect()
        })
    });
    let titles = paper.figures.iter().map(|figure| figure.title);
    table(&Vec::from_iter(["Condition", "Protocol"].into_iter().chain(titles)), rows)
}

/// Copies the report's first panel under each condition into the manual, and shows them in pairs.
fn plots(lab: &Lab, paper: &Paper, runs: &[Run]) -> Result<String> {
    // A panel has all values of the key that has the most, and the panels are numbered from 1.
    let points = distinct(runs.iter().map(|run| &run.point[..]));
    let values = |key: usize| distinct(points.iter().map(|it: &&[Setting]| &it[key])).len();
    let panels = points.len() / (0..points[0].len()).map(values).max().unwrap_or(1);
    let mut rows = Vec::new();
    for metric in paper.plots {
        let mut row = Vec::new();
        for (index, (condition, title)) in CONDITIONS.iter().enumerate() {
            let panel = format!("plots/{metric}-{}.svg", 1 + index * panels / CONDITIONS.len());
            let file = format!("plots/{}-{}-{condition}.svg", paper.name, metric.replace('_', "-"));
            fs::copy(lab.out.join(paper.name).join(panel), in_project("docs").join(&file))?;
            row.push(format!("![{title}: {}]({file})", metric.replace('_', " ")));
        }
        rows.push(row);
    }
    let titles = CONDITIONS.map(|(_, title)| title);
    Ok(if rows.is_empty() { String::new() } else { table(&titles, rows) + "\n" })
}
