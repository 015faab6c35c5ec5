//! Makes runs side by side, and stores each as it ends.

use std::fs;
use std::num::NonZero;
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;
use indicatif::ProgressBar;
use rayon::iter::{ParallelBridge, ParallelIterator};

use super::runner::progress_bar;
use super::stop::STOP;
use super::study::{Case, Study, runner};
use super::{Job, Progress};
use crate::lab::node::NodeId;
use crate::lab::results::{Directory, FlowName, PROGRAM, Run, Shard, Stored, VERSION};
use crate::lab::scenario::{Flow, Plan, Traffic};

/// The work of one process on a study.
pub(super) struct Batch<'a> {
    pub study: &'a Study,
    pub shard: Option<Shard>,
    pub directory: &'a Directory,
    pub pcap: bool,
    pub jobs: NonZero<usize>,
}

impl Batch<'_> {
    /// Starts the cases in order, until one fails or a signal comes. Also gives how many it stored.
    pub fn run(&self, cases: &[Case]) -> (usize, Result<()>) {
        let stored = AtomicUsize::new(0);
        let outcome = self.run_all(cases, &stored);
        (stored.into_inner(), outcome)
    }

    fn run_all(&self, cases: &[Case], stored: &AtomicUsize) -> Result<()> {
        let bar = progress_bar(cases.iter().map(|case| Progress::length(case.plan)).sum())?;
        let threads = cases.len().clamp(1, self.jobs.get());
        let threads = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        let waiting = cases.iter().take_while(|_| !STOP.load(Ordering::Relaxed));
        let all = self.study.manifest.grid().runs();
        let outcome = threads.install(|| {
            waiting.par_bridge().try_for_each(|case| {
                let label = Run::label(case.protocol, case.point, case.plan.seed);
                bar.set_message(format!("{}/{all} {label}", case.number));
                let outcome = self.run_one(case, &bar);
                stored.fetch_add(outcome.is_ok().into(), Ordering::Relaxed);
                match outcome {
                    // Once all are told to stop, further errors are only its echoes.
                    Err(error) if !STOP.swap(true, Ordering::Relaxed) => Err(error.context(label)),
                    _ => Ok(()),
                }
            })
        });
        bar.finish_and_clear();
        outcome
    }

    fn run_one(&self, case: &Case, bar: &ProgressBar) -> Result<()> {
        let &Case { number, protocol, plan, .. } = case;
        let Study { scenario, mode, manifest } = self.study;
        let stem = self.directory.stem(number, protocol, plan.seed);
        let (pcap, logs) = (stem.with_extension("pcap"), stem.with_extension("logs"));
        // An attempt that was cut short may have left these.
        let _ = (fs::remove_file(&pcap), fs::remove_dir_all(&logs));
        let measurements = runner(*mode).run(&Job {
            plan,
            protocol,
            replay: case.is_first_seed,
            pcap: self.pcap.then_some(pcap),
            logs,
            progress: Progress::new(plan, bar.clone(), &STOP),
        })?;
        let node_names: Vec<_> = (NodeId::all(plan.nodes.len()).zip(&plan.nodes))
            .map(|(id, node)| node.name.clone().unwrap_or_else(|| id.to_string()))
            .collect();
        let run = Run {
            version: VERSION,
            program: PROGRAM.to_owned(),
            number,
            name: scenario.name.clone(),
            description: scenario.description.clone(),
            mode: *mode,
            point: case.point.to_vec(),
            protocol: protocol.to_owned(),
            seed: plan.seed,
            flows: plan.flows.iter().map(|flow| describe(flow, plan, &node_names)).collect(),
            node_names,
            measurements,
        };
        self.directory.store_file(&Stored::new(run, plan, Some(manifest.membership(self.shard)))?)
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
