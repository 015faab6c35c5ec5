//! A study before it is made: the flags that define it, and the runs that it consists of.

use std::num::NonZero;
use std::path::Path;

use anyhow::{Context, Result};

use super::{Runner, advice};
use crate::lab::net::Namespaces;
use crate::lab::results::{Manifest, Mode, Setting};
use crate::lab::scenario::{self, Plan, Scenario};
use crate::lab::virtual_run::VirtualTime;

/// The flags that `manetlab run` and `manetlab submit` share.
#[derive(clap::Args)]
#[group(id = "study")]
pub(super) struct Flags {
    #[command(flatten)]
    pub scenario: scenario::Args,
    /// Run in virtual time: fast, repeatable and without root
    #[arg(long = "virtual")]
    pub virtual_time: bool,
    /// Also write the frames of each run to a pcap file
    #[arg(long)]
    pub pcap: bool,
    /// Runs to make at once [default: one in namespaces, one a core in virtual time]
    #[arg(long, short, value_name = "N")]
    pub jobs: Option<NonZero<usize>>,
    /// Succeed even if the study in --out is complete, and write its report again
    #[arg(long, requires = "out")]
    pub resume: bool,
}

impl Flags {
    /// The arguments of `manetlab run` that give the same runs.
    pub fn arguments(&self) -> Vec<String> {
        // No `..`, so that a new flag cannot be forgotten here.
        let scenario::Args {
            scenario,
            protocol,
            seeds,
            seed,
            range,
            duration,
            settle,
            flows,
            size,
            rate,
            traffic,
            set,
        } = &self.scenario;
        let is_like_flag = scenario.to_string_lossy().starts_with('-');
        let file = Path::new(if is_like_flag { "." } else { "" }).join(scenario);
        let single = [
            ("protocol", (!protocol.is_empty()).then(|| protocol.join(","))),
            ("seeds", seeds.map(|seeds| seeds.to_string())),
            ("seed", seed.clone()),
            ("range", range.clone()),
            ("duration", duration.clone()),
            ("settle", settle.clone()),
            ("size", size.map(|size| size.to_string())),
            ("rate", rate.clone()),
            ("traffic", traffic.as_ref().map(|path| path.display().to_string())),
        ];
        let switches = [("--virtual", self.virtual_time), ("--pcap", self.pcap)];

        let mut words = vec![file.display().to_string()];
        words.extend(single.into_iter().filter_map(|(flag, it)| Some(format!("--{flag}={}", it?))));
        words.extend(flows.iter().map(|pattern| format!("--flows={pattern}")));
        words.extend(set.iter().map(|setting| format!("--set={setting}")));
        words.extend(switches.into_iter().filter(|(_, is_on)| *is_on).map(|(flag, _)| flag.into()));
        words
    }
}

/// Every point of a sweep, with every protocol and every seed.
pub(super) struct Study {
    pub scenario: Scenario,
    pub mode: Mode,
    pub manifest: Manifest,
}

/// One run of a study, before it is made.
pub(super) struct Case<'a> {
    pub number: usize,
    pub point: &'a [Setting],
    pub protocol: &'a str,
    pub plan: &'a Plan,
    pub is_first_seed: bool,
}

impl Study {
    /// Loads the scenario, refuses it if a run is bound to fail, and prints any warnings.
    pub fn load(flags: &Flags, shards: Option<NonZero<u32>>) -> Result<Study> {
        let scenario = flags.scenario.load()?;
        let file = || flags.scenario.scenario.display().to_string();
        scenario.plans().try_for_each(Plan::check_run).with_context(file)?;
        let mode = if flags.virtual_time { Mode::Virtual } else { Mode::Namespaces };
        let mut manifest = Manifest::new(&scenario, mode, flags.arguments())?;
        manifest.shards = shards;
        let study = Study { scenario, mode, manifest };
        study.cases().try_for_each(|case| runner(mode).check(case.plan, case.protocol))?;
        advice::warnings(&study.scenario).iter().for_each(|it| eprintln!("warning: {it}"));
        Ok(study)
    }

    /// Every run, seed by seed: a study that is cut short has then compared like with like, and
    /// more seeds change no run's number.
    pub fn cases(&self) -> impl Iterator<Item = Case<'_>> {
        let grid = self.manifest.grid();
        (1..=grid.runs()).map(move |number| {
            let place = grid.place(number);
            Case {
                number,
                point: &self.manifest.points[place.point],
                protocol: &self.scenario.protocols[place.protocol],
                plan: &self.scenario.points[place.point].plans[place.seed],
                is_first_seed: place.seed == 0,
            }
        })
    }
}

/// What makes the runs of a mode.
pub(super) fn runner(mode: Mode) -> &'static dyn Runner {
    match mode {
        Mode::Virtual => &VirtualTime,
        Mode::Namespaces => &Namespaces,
    }
}
