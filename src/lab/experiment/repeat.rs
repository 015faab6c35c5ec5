//! `manetlab repeat`: makes a stored run again from its file alone, and compares the two.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use serde_json::Value;
use tempfile::TempDir;

use super::runner::progress_bar;
use super::stop::{STOP, stop_on_signal};
use super::study::runner;
use super::{Job, Progress};
use crate::cli;
use crate::lab::net::rootless;
use crate::lab::record::{METRICS, Measurements};
use crate::lab::results::{Mode, PROGRAM, REVISION, Run, Stored, build, difference, printable};
use crate::lab::scenario::Plan;

/// The arguments of `manetlab repeat`.
#[derive(clap::Args)]
pub struct Args {
    /// The file of one run, such as DIR/runs/0007-aodv-seed2.json
    file: PathBuf,
    /// Also write the frames of the run to this file
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,
}

/// Repeats the run. In virtual time, it fails unless the measurements are identical.
pub fn run(Args { file, pcap }: Args) -> Result<()> {
    let stored = Stored::read(&file)?;
    let (theirs, ours) = (stored.build(), build(PROGRAM, REVISION));
    let Stored { run, scenario, .. } = stored;
    let plan: Plan = serde_json::from_value(scenario).map_err(|error| {
        let cause = format!("{} has no scenario that loads: {error}", file.display());
        anyhow!(printable(&format!("{cause}; repeat it with {theirs}")))
    })?;
    runner(run.mode).check(&plan, &run.protocol)?;
    if run.mode == Mode::Namespaces {
        rootless::enter("repeat a run that was made with --virtual")?;
    }
    let label = Run::label(&run.protocol, &run.point, run.seed);
    cli::print(format_args!("{label}\nstored by   {theirs}\nrepeated by {ours}\n"))?;

    let (before, now) = (&run.measurements, &measure(&run, &plan, pcap)?);
    if run.mode == Mode::Namespaces {
        cli::print(changes(before, now))?;
        return cli::print("\nreal daemons never repeat a run exactly; only virtual time does");
    }
    if before == now {
        return cli::print("the measurements are identical");
    }
    let (expected, mut found) = (serde_json::to_value(before)?, serde_json::to_value(now)?);
    if theirs != ours {
        drop_additions(&mut found, &expected);
    }
    let Some(difference) = difference(&found, &expected) else {
        return cli::print(
            "the measurements are identical, apart from metrics that the file lacks",
        );
    };
    if before.metrics != now.metrics {
        cli::print(changes(before, now))?;
    }
    if theirs == ours {
        bail!(
            "the measurements differ: {difference}; check that the file and the source are unchanged"
        );
    }
    bail!("the measurements differ: {difference}; to get the stored ones, use {theirs}")
}

fn measure(run: &Run, plan: &Plan, pcap: Option<PathBuf>) -> Result<Measurements> {
    stop_on_signal()?;
    let scratch = TempDir::with_prefix("manetlab-").context("cannot make a temporary folder")?;
    let bar = progress_bar(Progress::length(plan))?;
    let measured = runner(run.mode).run(&Job {
        plan,
        protocol: &run.protocol,
        replay: run.measurements.replay.is_some(),
        pcap,
        logs: scratch.path().join("logs"),
        progress: Progress::new(plan, bar.clone(), &STOP),
    });
    bar.finish_and_clear();
    measured
}

/// Removes the keys that `stored` lacks, since a later revision may measure more.
fn drop_additions(found: &mut Value, stored: &Value) {
    match found {
        Value::Object(table) => {
            table.retain(|key, _| stored.get(key).is_some());
            table.iter_mut().for_each(|(key, value)| drop_additions(value, &stored[key]));
        }
        Value::Array(items) => {
            items.iter_mut().enumerate().for_each(|(at, item)| drop_additions(item, &stored[at]));
        }
        _ => {}
    }
}

/// A table of the metrics that differ.
fn changes(stored: &Measurements, repeated: &Measurements) -> String {
    let rows = METRICS.iter().filter_map(|metric| {
        let values = [stored, repeated].map(|it| it.metrics.get(metric.key));
        let [before, now] = values.map(|value| value.map_or("-".to_owned(), f64::to_string));
        (before != now).then(|| vec![metric.key.to_owned(), before, now])
    });
    cli::table(&["METRIC", "STORED", "REPEATED"], rows)
}
