//! `manetlab run`: every point of a sweep, with every protocol and every seed.
//!
//! Start at [`run`]. `study` lists the runs, `resume` finds those that are stored already, and a
//! `batch` has a [`Runner`] make the rest. `slurm` hands a study to a cluster, and `repeat` makes
//! one stored run again.

mod advice;
mod batch;
#[doc(hidden)]
pub mod repeat;
mod resume;
mod runner;
#[doc(hidden)]
pub mod slurm;
pub(crate) mod stop;
mod study;

use std::num::NonZero;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};

pub use runner::{Interrupted, Job, Progress, Runner};

use self::batch::Batch;
use self::resume::Writer;
use self::study::{Flags, Study};
use super::net::rootless;
use super::report;
use super::results::{Directory, Mode, Shard, Survey, shell_words};
use crate::cli;

/// The arguments of `manetlab run`.
#[derive(clap::Args)]
#[group(id = "run")]
pub struct Args {
    #[command(flatten)]
    flags: Flags,
    /// Where the results go; an unfinished study there is resumed [default: results/NAME-1, or the
    /// next free number]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Make only the K-th of N equal shares of the runs, and no report. K counts from 1
    #[arg(long, value_name = "K/N", requires = "out", allow_hyphen_values = true)]
    shard: Option<Shard>,
}

/// Makes the runs that are not stored yet. Unless they are a shard, it then writes the report and
/// prints the summary.
pub fn run(Args { flags, out, shard }: Args) -> Result<()> {
    let study = Study::load(&flags, shard.and_then(|shard| NonZero::new(shard.count)))?;
    if study.mode == Mode::Namespaces {
        rootless::enter("add --virtual to run in virtual time")?;
    }
    let jobs = match (flags.jobs, study.mode) {
        (Some(jobs), _) => jobs,
        (None, Mode::Virtual) => std::thread::available_parallelism()?,
        (None, Mode::Namespaces) => NonZero::<usize>::MIN,
    };
    stop::stop_on_signal()?;
    let directory = match &out {
        Some(path) => Directory::at(path),
        None => Directory::claim_next(Path::new("results"), &study.scenario.name)?,
    };
    let writer =
        Writer { directory: &directory, manifest: &study.manifest, shard, resume: flags.resume };
    let found = writer.enter()?;

    let is_due = |number| writer.owns(number) && !found.kept.contains(&number);
    let due: Vec<_> = study.cases().filter(|case| is_due(case.number)).collect();
    let batch = Batch { study: &study, shard, directory: &directory, pcap: flags.pcap, jobs };
    let (made, mut outcome) = batch.run(&due);
    directory.hand_over();

    let (done, share) = (found.kept.len() + made, found.kept.len() + due.len());
    let path = shell_words([directory.path().to_string_lossy()]);
    if outcome.is_ok() && done < share {
        let flag = if out.is_some() { String::new() } else { format!(" with --out {path}") };
        let cure = format!("to resume, run the same command again{flag}");
        outcome = Err(anyhow!("interrupted after {done} of {share} runs; {cure}"));
    }
    match shard {
        Some(shard) if outcome.is_ok() => cli::print(format_args!(
            "shard {shard} is complete, with {share} of the study's {} runs\n\
             when all shards are, merge them with: manetlab report {path}",
            study.manifest.grid().runs()
        ))?,
        None if done > 0 => report::publish_survey(&directory, &Survey::of(&directory)?)?,
        None if found.is_new => directory.release(),
        _ => {}
    }
    outcome
}
