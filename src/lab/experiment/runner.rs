//! What an experiment asks of a way to run networks.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};

use crate::lab::record::Measurements;
use crate::lab::scenario::Plan;
use crate::time::Time;

/// Runs plans: in namespaces, or in virtual time.
pub trait Runner: Sync {
    /// Refuses a job that is bound to fail. Every job is checked before the first one starts.
    fn check(&self, plan: &Plan, protocol: &str) -> Result<()>;

    /// Runs a job, and leaves nothing behind however it ends.
    fn run(&self, job: &Job) -> Result<Measurements>;
}

/// One run to be made.
pub struct Job<'a> {
    /// The network and its traffic.
    pub plan: &'a Plan,
    /// The contender, for [`Plan::contender`].
    pub protocol: &'a str,
    /// Whether to record a replay.
    pub replay: bool,
    /// The file for every frame, if they are wanted.
    pub pcap: Option<PathBuf>,
    /// A directory, not yet made, for what the daemons print.
    pub logs: PathBuf,
    /// To be told often how far the run is.
    pub progress: Progress<'a>,
}

impl<'a> Job<'a> {
    /// A job outside any experiment, which only measures.
    pub fn alone(plan: &'a Plan, protocol: &'a str, logs: PathBuf) -> Job<'a> {
        static NEVER: AtomicBool = AtomicBool::new(false);
        Job::until(&NEVER, plan, protocol, logs)
    }

    /// The same, which is interrupted once `stop` is set.
    pub(crate) fn until(
        stop: &'a AtomicBool,
        plan: &'a Plan,
        protocol: &'a str,
        logs: PathBuf,
    ) -> Job<'a> {
        let progress = Progress::new(plan, ProgressBar::hidden(), stop);
        Job { plan, protocol, replay: false, pcap: None, logs, progress }
    }
}

/// The experiment was stopped.
#[derive(Debug, thiserror::Error)]
#[error("interrupted")]
pub struct Interrupted;

/// A run's share of the progress bar, which counts milliseconds of scenario time.
pub struct Progress<'a> {
    bar: ProgressBar,
    stop: &'a AtomicBool,
    reached: AtomicU64,
    length: u64,
}

impl<'a> Progress<'a> {
    pub(super) fn new(plan: &Plan, bar: ProgressBar, stop: &'a AtomicBool) -> Progress<'a> {
        Progress { bar, stop, reached: AtomicU64::new(0), length: Progress::length(plan) }
    }

    pub(super) fn length(plan: &Plan) -> u64 {
        plan.duration.as_millis() as u64
    }

    /// Moves the bar to `now`. An error means that the run must stop at once.
    pub fn reach(&self, now: Time) -> Result<(), Interrupted> {
        let now = self.length.min(now.elapsed().as_millis() as u64);
        self.bar.inc(now.saturating_sub(self.reached.fetch_max(now, Ordering::Relaxed)));
        if self.stop.load(Ordering::Relaxed) { Err(Interrupted) } else { Ok(()) }
    }
}

/// A bar on the standard error, if that is a terminal.
pub(super) fn progress_bar(length: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {eta:>4} left  {wide_msg}")?;
    Ok(ProgressBar::new(length).with_style(style))
}
