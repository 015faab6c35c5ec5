//! Comparisons that are paired by seed, and the verdict that they give on a claim.
//!
//! Runs with the same seed have the same movement and traffic. The difference between two of them
//! therefore varies far less from seed to seed than either run does.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use statrs::statistics::Statistics;

use super::{Estimate, Run, Setting};

/// One side of a comparison: the runs of a protocol at some points of the sweep.
#[derive(Clone, Debug)]
pub struct Term<'a> {
    /// What their figure is multiplied by, such as 1 for one side and -1 for the other.
    pub weight: f64,
    /// The protocol.
    pub protocol: &'a str,
    /// Swept keys, each with the [text](Setting::text) of the value that it must have.
    pub at: Vec<(&'a str, &'a str)>,
}

impl Term<'_> {
    /// The settings of a run that the term leaves open, if the run is one of its own.
    fn open_settings(&self, run: &Run) -> Option<String> {
        let has = |&(key, text): &(&str, &str)| {
            run.point.iter().any(|setting| setting.key == key && setting.text() == text)
        };
        let open = run.point.iter().filter(|it| self.at.iter().all(|&(key, _)| key != it.key));
        (run.protocol == self.protocol && self.at.iter().all(has))
            .then(|| Setting::describe(&open.cloned().collect::<Vec<_>>()))
    }
}

/// The weighted sum of the terms for each seed, as the mean over the points that they leave open.
/// A point counts only if every term has a `figure` there.
pub fn by_seed(runs: &[Run], terms: &[Term], figure: impl Fn(&Run) -> Option<f64>) -> Vec<f64> {
    let mut points = BTreeMap::<_, Vec<_>>::new();
    for (term, run) in terms.iter().flat_map(|term| runs.iter().map(move |run| (term, run))) {
        if let Some((point, value)) = term.open_settings(run).zip(figure(run)) {
            points.entry((run.seed, point)).or_default().push(term.weight * value);
        }
    }
    let mut seeds = BTreeMap::<_, Vec<f64>>::new();
    for ((seed, _), values) in points.into_iter().filter(|(_, it)| it.len() == terms.len()) {
        seeds.entry(seed).or_default().push(values.into_iter().sum());
    }
    seeds.into_values().map(Statistics::mean).collect()
}

/// What a 95% confidence interval says of a claim. A claim of several parts gets the least verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// The claim is false for every value in the interval.
    Fails,
    /// The interval has values of both kinds, or there is none.
    Undecided,
    /// The claim is true for every value in the interval.
    Holds,
}

impl Verdict {
    /// Judges the claim that the true mean lies strictly between the ends of `claimed`.
    pub fn of(estimate: Option<Estimate>, claimed: &Range<f64>) -> Verdict {
        match estimate.filter(|it| it.ci95.is_some()).map(|it| it.bounds()) {
            Some((low, high)) if claimed.start < low && high < claimed.end => Verdict::Holds,
            Some((low, high)) if high <= claimed.start || claimed.end <= low => Verdict::Fails,
            _ => Verdict::Undecided,
        }
    }
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Verdict::Fails => "fails",
            Verdict::Undecided => "undecided",
            Verdict::Holds => "holds",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::record::Recorder;
    use crate::lab::results::Mode;
    use crate::lab::scenario::Plan;

    const HIGHER: Range<f64> = 0.0..f64::INFINITY;

    fn run(protocol: &str, nodes: u32, seed: u64, delivery: f64) -> Run {
        let plan = Plan::from_toml("version = 1\nlinks = '1-2'").unwrap();
        let mut measurements = Recorder::new(&plan, false).finish();
        measurements.metrics.insert("delivery".into(), delivery);
        Run {
            version: 1,
            program: String::new(),
            number: 1,
            name: String::new(),
            description: String::new(),
            mode: Mode::Virtual,
            point: vec![Setting { key: "nodes".into(), value: nodes.into() }],
            protocol: protocol.into(),
            seed,
            node_names: Vec::new(),
            flows: Vec::new(),
            measurements,
        }
    }

    fn gains(runs: &[Run], sides: [(&str, Option<&str>); 2]) -> Vec<f64> {
        let terms = sides.into_iter().zip([1.0, -1.0]).map(|((protocol, nodes), weight)| Term {
            weight,
            protocol,
            at: nodes.map(|nodes| ("nodes", nodes)).into_iter().collect(),
        });
        by_seed(runs, &Vec::from_iter(terms), |run| Some(run.measurements.metrics["delivery"]))
    }

    #[test]
    fn pairing_shows_a_small_gain_that_the_spread_of_the_seeds_would_hide() {
        let pairs = (1..).zip([(20.0, 21.0), (50.0, 51.2), (90.0, 90.9)]);
        let runs = pairs.flat_map(|(seed, (a, b))| [run("a", 9, seed, a), run("b", 9, seed, b)]);
        let runs: Vec<_> = runs.collect();
        let verdict = |sides| Verdict::of(Estimate::of(gains(&runs, sides)), &HIGHER);
        assert_eq!(verdict([("b", None), ("a", None)]), Verdict::Holds);
        assert_eq!(verdict([("a", None), ("b", None)]), Verdict::Fails);
    }

    #[test]
    fn a_seed_gives_the_mean_over_the_points_at_which_both_sides_ran() {
        let points =
            [("a", 10, 1.0), ("b", 10, 3.0), ("a", 20, 5.0), ("b", 20, 9.0), ("b", 30, 99.0)];
        let mut runs = points.map(|(protocol, nodes, it)| run(protocol, nodes, 1, it)).to_vec();
        runs.push(run("a", 10, 2, 50.0));
        assert_eq!(gains(&runs, [("b", None), ("a", None)]), [3.0]);
        assert_eq!(gains(&runs, [("b", Some("30")), ("b", Some("10"))]), [96.0]);
    }

    #[test]
    fn a_claim_is_undecided_unless_the_whole_interval_is_on_one_side() {
        let verdict = |values: &[f64], claimed| Verdict::of(Estimate::of(values.to_vec()), claimed);
        assert_eq!(verdict(&[5.0, -1.0, 4.0], &HIGHER), Verdict::Undecided);
        assert_eq!(verdict(&[5.0], &HIGHER), Verdict::Undecided);
        assert_eq!(verdict(&[], &HIGHER), Verdict::Undecided);
        assert_eq!(verdict(&[0.0, 0.0], &HIGHER), Verdict::Fails);
        assert_eq!(verdict(&[0.0, 0.1, 0.0], &(-1.0..1.0)), Verdict::Holds);
        assert_eq!(verdict(&[2.0, 2.1, 2.0], &(-1.0..1.0)), Verdict::Fails);
    }
}
