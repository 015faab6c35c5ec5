//! How fast virtual time runs, and whether a larger network costs more than its frames explain,
//! and what the 802.11 channel costs.

#[path = "../support/mod.rs"]
pub mod support;

use std::time::Instant;

use anyhow::Result;
use manetd::cli;
use manetd::lab::experiment::{Job, Runner};
use manetd::lab::scenario::Plan;
use manetd::lab::virtual_run::VirtualTime;
use manetd::lab::world::World;
use manetd::wire::Kind;

/// Fifty nodes to the square kilometre.
fn plan(nodes: u32, pairs: u32, seconds: u32, channel: &str) -> Result<Plan> {
    let side = 1000.0 * (f64::from(nodes) / 50.0).sqrt();
    Plan::from_toml(&format!(
        "version = 1
        nodes = {nodes}
        duration = {seconds}
        area = [{side}, {side}]
        mobility = {{ model = 'random-waypoint', min_speed = 1, max_speed = 20 }}
        channel.model = '{channel}'
        flow = [{{ pairs = {pairs}, size = 512, rate = 4, start = [0, 5] }}]"
    ))
}

/// The seconds that a run takes, and the frames that its nodes take in.
fn measure(plan: &Plan, protocol: &str) -> Result<(f64, f64)> {
    let start = Instant::now();
    let run = VirtualTime.run(&Job::alone(plan, protocol, Default::default()))?;
    let (took, metrics) = (start.elapsed().as_secs_f64(), run.metrics);
    let broadcasts =
        [Kind::Rreq, Kind::ReverseRreq, Kind::Hello].map(|kind| run.messages.get(&kind));
    let broadcasts = broadcasts.iter().flatten().map(|volume| volume.packets as f64).sum::<f64>();
    let unicasts = metrics["control_packets"] - broadcasts + metrics["transmissions"];
    Ok((took, unicasts + broadcasts * mean_neighbors(plan)))
}

fn mean_neighbors(plan: &Plan) -> f64 {
    let (mut world, mut links, mut steps) = (World::new(plan), 0, 0);
    while let Some(now) = world.next_step() {
        world.advance(now);
        (links, steps) = (links + world.links().count(), steps + 1);
    }
    links as f64 / (steps * plan.nodes.len()) as f64
}

fn main() -> Result<()> {
    size_cost()?;
    channel_cost()
}

/// What a frame costs among 500 nodes, over what it costs among 50, in five rounds of runs. The
/// larger network has either the same ten flows, or as many for each node.
fn size_cost() -> Result<()> {
    let mut rows = Vec::new();
    for (channel, protocol) in [("ideal", "aodv"), ("ideal", "fusion"), ("802.11", "aodv")] {
        let cost = |nodes, flows, seconds| -> Result<f64> {
            let (took, frames) = measure(&plan(nodes, flows, seconds, channel)?, protocol)?;
            Ok(took * 1e6 / frames)
        };
        let round = |_| {
            let small = cost(50, 10, 600)?;
            Ok([small, cost(500, 10, 60)? / small, cost(500, 100, 20)? / small])
        };
        let rounds = (0..5).map(round).collect::<Result<Vec<_>>>()?;
        let [small, same, scaled] = [0, 1, 2].map(|i| spread(rounds.iter().map(|it| it[i])));
        rows.push([channel.to_owned(), protocol.to_owned(), small, same, scaled]);
    }
    let header = ["MEDIUM", "PROTOCOL", "µS AMONG 50", "500, 10 FLOWS", "500, 100 FLOWS"];
    cli::print(cli::table(&header, rows))
}

/// The median and the range.
fn spread(values: impl Iterator<Item = f64>) -> String {
    let [least, median, most] = support::spread(values);
    format!("{median:.2} ({least:.2} to {most:.2})")
}

/// How much longer the same scenario takes on 802.11, in five pairs of runs.
fn channel_cost() -> Result<()> {
    let (ideal, shared) = (plan(50, 10, 300, "ideal")?, plan(50, 10, 300, "802.11")?);
    let rows = ["oracle", "aodv", "fusion"].map(|protocol| {
        let ratios =
            (0..5).map(|_| Ok(measure(&shared, protocol)?.0 / measure(&ideal, protocol)?.0));
        Ok([protocol.to_owned(), spread(ratios.collect::<Result<Vec<_>>>()?.into_iter())])
    });
    let header = ["PROTOCOL", "802.11 OVER IDEAL"];
    cli::print(cli::table(&header, rows.into_iter().collect::<Result<Vec<_>>>()?))
}
