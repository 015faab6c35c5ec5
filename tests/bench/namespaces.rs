//! How long a large network of real daemons takes to start, and whether it then keeps time.
//!
//! Needs root. Arguments are node counts; the default is 50 and 500. A count may be repeated.
//! The word `fusion` leaves `aodv` out.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use manetd::cli;
use manetd::lab::record::Measurements;
use manetd::lab::results::Directory;
use tempfile::TempDir;

/// Fifty nodes to the square kilometre, all at 20 m/s, and ten flows.
fn measure(nodes: u32, protocol: &str) -> Result<Measurements> {
    let (folder, side) = (TempDir::new()?, 1000.0 * (f64::from(nodes) / 50.0).sqrt());
    let scenario = format!(
        "version = 1
        nodes = {nodes}
        duration = 30
        area = [{side}, {side}]
        mobility = {{ model = 'random-waypoint', min_speed = 20, max_speed = 20 }}
        flow = [{{ pairs = 10, size = 512, rate = 4, start = [0, 5] }}]"
    );
    std::fs::write(folder.path().join("crowd.toml"), scenario)?;
    let mut manetlab = Command::new(env!("CARGO_BIN_EXE_manetlab"));
    manetlab.args(["run", "crowd.toml", "--out", "out", "--protocol", protocol]);
    let status = manetlab.current_dir(&folder).stdout(Stdio::null()).status()?;
    ensure!(status.success(), "manetlab ended with {status}");
    let run = Directory::open(&folder.path().join("out"))?.load()?.pop();
    Ok(run.context("manetlab stored no run")?.measurements)
}

fn main() -> Result<()> {
    let given: Vec<u32> = std::env::args().filter_map(|word| word.parse().ok()).collect();
    let only_fusion = std::env::args().any(|word| word == "fusion");
    let mut rows = Vec::new();
    for nodes in if given.is_empty() { vec![50, 500] } else { given } {
        for protocol in ["aodv", "fusion"].into_iter().skip(only_fusion.into()) {
            let Measurements { timing, metrics, .. } = measure(nodes, protocol)?;
            rows.push([
                protocol.to_owned(),
                nodes.to_string(),
                format!("{:.1}", timing.start_ms / 1000.0),
                timing.kept_time.to_string(),
                format!("{} of {}", timing.late, timing.deadlines),
                format!("{:.0}", timing.worst_ms),
                timing.missed_frames.to_string(),
                format!("{:.1}", metrics["delivery"]),
            ]);
        }
    }
    let header =
        ["PROTOCOL", "NODES", "START S", "KEPT TIME", "LATE", "WORST MS", "MISSED", "DELIVERY %"];
    cli::print(cli::table(&header, rows))
}
