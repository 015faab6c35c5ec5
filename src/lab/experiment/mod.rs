//! `manetlab run`: every point of a sweep, with every protocol and every seed.
//!
//! Start at [`run`]. A [`Runner`] makes each run; this module orders them and stores the results.

mod advice;
mod runner;

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, bail};
use indicatif::{ProgressBar, ProgressStyle};
use rayon::iter::{ParallelBridge, ParallelIterator};
use tokio::signal::unix::{SignalKind, signal};

pub use runner::{Interrupted, Job, Progress, Runner};

use super::net::Namespaces;
use super::node::NodeId;
use super::report;
use super::results::{Directory, FlowName, Mode, PROGRAM, Run, Setting, VERSION};
use super::scenario::{self, Flow, Plan, Scenario, Traffic};
use super::virtual_run::VirtualTime;

/// Set by a signal, or by the first run that fails.
static STOP: AtomicBool = AtomicBool::new(false);

/// The arguments of `manetlab run`.
#[derive(clap::Args)]
#[group(id = "run")]
pub struct Args {
    #[command(flatten)]
    scenario: scenario::Args,
    /// Run in virtual time: fast, repeatable and without root
    #[arg(long = "virtual")]
    virtual_time: bool,
    /// Where the results go [default: results/NAME-1, or the next free number]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also write the frames of each run to a pcap file
    #[arg(long)]
    pcap: bool,
    /// Runs to make at once [default: one in namespaces, one a core in virtual time]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZero<usize>>,
}

/// Runs the experiment, writes its report and prints its summary.
pub fn run(args: Args) -> Result<()> {
    let scenario = args.scenario.load()?;
    let mode = if args.virtual_time { Mode::Virtual } else { Mode::Namespaces };
    let (runner, jobs) = runner(mode)?;
    let cases = cases(&scenario)?;
    cases.iter().try_for_each(|case| runner.check(case.plan, case.protocol))?;
    advice::warnings(&scenario).iter().for_each(|warning| eprintln!("warning: {warning}"));
    stop_on_signal().context("cannot catch Ctrl-C")?;
    let directory = match &args.out {
        Some(path) => Directory::claim(path)?,
        None => Directory::claim_next(Path::new("results"), &scenario.name)?,
    };

    let bar = progress_bar(cases.iter().map(|case| Progress::length(case.plan)).sum())?;
    let experiment =
        Experiment { scenario: &scenario, mode, runner, directory, pcap: args.pcap, bar };
    let outcome = experiment.run_all(&cases, args.jobs.unwrap_or(jobs));
    experiment.bar.finish_and_clear();

    let runs = experiment.directory.load()?;
    if runs.is_empty() {
        experiment.directory.release();
    } else {
        report::publish(&experiment.directory, &runs)?;
    }
    if outcome.is_ok() && runs.len() < cases.len() {
        bail!("interrupted after {} of {} runs", runs.len(), cases.len());
    }
    outcome
}

/// The runner of a mode, and how many runs it makes at once by default.
fn runner(mode: Mode) -> Result<(&'static dyn Runner, NonZero<usize>)> {
    Ok(match mode {
        Mode::Virtual => (&VirtualTime, std::thread::available_parallelism()?),
        Mode::Namespaces => (&Namespaces, NonZero::<usize>::MIN),
    })
}

/// One run of an experiment, before it is made.
struct Case<'a> {
    number: usize,
    point: Vec<Setting>,
    protocol: &'a str,
    plan: &'a Plan,
    is_first_seed: bool,
}

/// Every run, seed by seed: an experiment that is cut short has then compared like with like.
fn cases(scenario: &Scenario) -> Result<Vec<Case<'_>>> {
    let mut cases = Vec::new();
    for seed in 0..scenario.points.first().map_or(0, |point| point.plans.len()) {
        for point in &scenario.points {
            let Some(plan) = point.plans.get(seed) else { continue };
            let settings = point.values.iter().map(|(key, value)| {
                Ok(Setting { key: key.clone(), value: serde_json::to_value(value)? })
            });
            let point = settings.collect::<Result<Vec<_>>>()?;
            for protocol in &scenario.protocols {
                let (number, point) = (cases.len() + 1, point.clone());
                cases.push(Case { number, point, protocol, plan, is_first_seed: seed == 0 });
            }
        }
    }
    Ok(cases)
}

struct Experiment<'a> {
    scenario: &'a Scenario,
    mode: Mode,
    runner: &'a dyn Runner,
    directory: Directory,
    pcap: bool,
    bar: ProgressBar,
}

impl Experiment<'_> {
    /// Starts the cases in order, until one fails or a signal comes.
    fn run_all(&self, cases: &[Case], jobs: NonZero<usize>) -> Result<()> {
        let threads = rayon::ThreadPoolBuilder::new().num_threads(jobs.get().min(cases.len()));
        let waiting = cases.iter().take_while(|_| !STOP.load(Ordering::Relaxed));
        threads.build()?.install(|| {
            waiting.par_bridge().try_for_each(|case| {
                let label = Run::label(case.protocol, &case.point, case.plan.seed);
                self.bar.set_message(format!("{}/{} {label}", case.number, cases.len()));
                match self.run_one(case) {
                    // Once all are told to stop, further errors are only its echoes.
                    Err(error) if !STOP.swap(true, Ordering::Relaxed) => Err(error.context(label)),
                    _ => Ok(()),
                }
            })
        })
    }

    fn run_one(&self, case: &Case) -> Result<()> {
        let &Case { number, protocol, plan, .. } = case;
        let stem = self.directory.stem(number, protocol, plan.seed);
        let measurements = self.runner.run(&Job {
            plan,
            protocol,
            replay: case.is_first_seed,
            pcap: self.pcap.then(|| stem.with_extension("pcap")),
            logs: stem.with_extension("logs"),
            progress: Progress::new(plan, self.bar.clone(), &STOP),
        })?;
        let node_names: Vec<_> = (NodeId::all(plan.nodes.len()).zip(&plan.nodes))
            .map(|(id, node)| node.name.clone().unwrap_or_else(|| id.to_string()))
            .collect();
        let run = Run {
            version: VERSION,
            program: PROGRAM.to_owned(),
            number,
            name: self.scenario.name.clone(),
            description: self.scenario.description.clone(),
            mode: self.mode,
            point: case.point.clone(),
            protocol: protocol.to_owned(),
            seed: plan.seed,
            flows: plan.flows.iter().map(|flow| describe(flow, plan, &node_names)).collect(),
            node_names,
            measurements,
        };
        self.directory.store(&run, plan)
    }
}

fn describe(flow: &Flow, plan: &Plan, names: &[String]) -> FlowName {
    let kind = match flow.traffic {
        Traffic::Cbr { .. } => "CBR",
        Traffic::Tcp { .. } => "TCP",
        Traffic::Request { .. } => "requests",
    };
    let to = flow.to.node();
    let target = to.map_or_else(|| flow.to.address().to_string(), |to| names[to.index()].clone());
    let dscp = if flow.dscp() > 0 { format!(", DSCP {}", flow.dscp()) } else { String::new() };
    let name = format!("{} → {target}, {kind}{dscp}", names[flow.from.index()]);
    FlowName { name, from: flow.from, to, receivers: plan.receivers(flow).into_keys().collect() }
}

/// A bar on the standard error, if that is a terminal.
fn progress_bar(length: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {eta:>4} left  {wide_msg}")?;
    Ok(ProgressBar::new(length).with_style(style))
}

/// Turns SIGINT and SIGTERM into [`STOP`], so that runs can clean up and results be reported.
fn stop_on_signal() -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
        let mut signals = runtime.block_on(async { signal(kind) })?;
        runtime.spawn(async move {
            signals.recv().await;
            STOP.store(true, Ordering::Relaxed);
        });
    }
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    Ok(())
}
