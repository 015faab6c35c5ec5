//! `manetlab report`: the tables, the plots and the page that stored runs give.
//!
//! Start at [`publish`]. `figures` decides what to plot, `chart` draws it, `page` lays it out, and
//! `replay.js` plays the replay in the browser.

mod chart;
mod figures;
mod page;

use std::path::PathBuf;

use anyhow::{Context, Result};

use super::results::{self, Directory, Run, Summary};
use crate::cli;

/// The arguments of `manetlab report`.
#[derive(clap::Args)]
pub struct Args {
    /// The directory that `manetlab run` wrote
    #[arg(value_name = "DIR")]
    directory: PathBuf,
}

/// Rebuilds everything that is derived from the runs in a directory.
pub fn run(args: Args) -> Result<()> {
    let directory = Directory::open(&args.directory)?;
    publish(&directory, &directory.load()?)
}

/// Writes the tables, the plots and the page, and prints the summary.
pub fn publish(directory: &Directory, runs: &[Run]) -> Result<()> {
    let path = directory.path();
    let summary = Summary::new(runs)
        .with_context(|| format!("no run in {} finished; run it again", path.display()))?;
    directory.write("results.csv", &results::runs_csv(&summary)?)?;
    if let Some(text) = results::receivers_csv(&summary)? {
        directory.write("receivers.csv", &text)?;
    }
    directory.write("summary.csv", &results::summary_csv(&summary)?)?;
    directory.write("summary.json", &results::summary_json(&summary)?)?;

    let comparisons = figures::comparisons(&summary)?;
    let histories = figures::histories(&summary)?;
    for figure in comparisons.iter().chain(&histories).flat_map(|panel| &panel.figures) {
        directory.write(&format!("plots/{}.svg", figure.name), &figure.svg)?;
    }
    directory.write("report.html", &page::page(&summary, &comparisons, &histories))?;
    directory.hand_over();

    cli::print(results::terminal_table(&summary))?;
    for warning in runs.iter().filter_map(Run::warning) {
        eprintln!("warning: {warning}");
    }
    cli::print(format_args!("\nreport: {}", path.join("report.html").display()))
}
