//! `manetlab report`: the tables, the plots and the page that stored runs give.
//!
//! Start at [`publish`]. `figures` decides what to plot, `chart` draws it, `page` lays it out, and
//! `replay.js` plays the replay in the browser.

mod chart;
mod figures;
mod page;

use std::path::PathBuf;

use anyhow::{Context, Result, bail};

use super::results::{self, Directory, Run, Summary, Survey};
use crate::cli;

/// The arguments of `manetlab report`.
#[derive(clap::Args)]
pub struct Args {
    /// The directory that `manetlab run` wrote
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    /// Report on a study that lacks runs, and mark the page as incomplete
    #[arg(long)]
    partial: bool,
}

/// Rebuilds everything that is derived from the runs in a directory.
pub fn run(args: Args) -> Result<()> {
    let directory = Directory::open(&args.directory)?;
    let survey = Survey::of(&directory)?;
    if let Some(gap) = &survey.gap {
        let (path, lack, cure) =
            (args.directory.display(), gap.describe(), gap.cure(&args.directory));
        if survey.runs.is_empty() {
            bail!("{path} {lack}; {cure}");
        } else if !args.partial {
            bail!("{path} {lack}; {cure}, or add --partial to report on the rest");
        }
        eprintln!("warning: {path} {lack}; {cure}");
    }
    publish_survey(&directory, &survey)
}

/// Publishes a study, with what its survey found.
pub(crate) fn publish_survey(directory: &Directory, survey: &Survey) -> Result<()> {
    let mut caveats = survey.warnings();
    caveats.iter().for_each(|warning| eprintln!("warning: {warning}"));
    caveats.extend(
        survey.gap.iter().map(|gap| format!("the study is incomplete: it {}", gap.describe())),
    );
    publish_with(directory, &survey.runs, &caveats)
}

/// Writes the tables, the plots and the page, and prints the summary.
pub fn publish(directory: &Directory, runs: &[Run]) -> Result<()> {
    publish_with(directory, runs, &[])
}

fn publish_with(directory: &Directory, runs: &[Run], caveats: &[String]) -> Result<()> {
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
    directory.write("report.html", &page::page(&summary, caveats, &comparisons, &histories))?;
    directory.hand_over();

    cli::print(results::terminal_table(&summary))?;
    for warning in runs.iter().filter_map(Run::warning) {
        eprintln!("warning: {warning}");
    }
    cli::print(format_args!("\nreport: {}", path.join("report.html").display()))
}
