//! `manetlab inspect`: what a scenario, movement, traffic or topology file holds.

use anyhow::{Context, Result, ensure};
use serde::Serialize;

use super::source::Source;
use super::{Flow, Plan, Scenario, Traffic};
use crate::cli;
use crate::lab::import::{Document, Import, Workload};
use crate::lab::mobility::{Point, distance};
use crate::lab::node::NodeId;
use crate::lab::notation::Seconds;
use crate::lab::world::World;

/// The arguments of `manetlab inspect`.
#[derive(Debug, clap::Args)]
#[command(mut_arg("scenario", |arg| {
    arg.value_name("FILE").help("A scenario, movement, traffic or topology file")
}))]
pub struct Args {
    #[command(flatten)]
    scenario: super::Args,
    /// Print one JSON object, with each node's position
    #[arg(long)]
    json: bool,
    /// Describe the network as it is at this time
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = seconds)]
    at: Seconds,
    /// Print the first run as a scenario that stands alone, with nothing left to chance
    #[arg(long, conflicts_with_all = ["json", "at"])]
    resolved: bool,
}

fn seconds(text: &str) -> Result<Seconds, String> {
    Seconds::try_from(toml::Value::from(text))
}

#[derive(Default, Serialize)]
struct Summary {
    version: u32,
    format: &'static str,
    nodes: usize,
    duration: f64,
    flows: usize,
    tcp_flows: usize,
    multicast_flows: usize,
    events: usize,
    #[serde(flatten)]
    network: Option<Network>,
    #[serde(flatten)]
    experiment: Option<Experiment>,
}

/// The first plan's network at one time.
#[derive(Serialize)]
struct Network {
    at: f64,
    /// Pairs of nodes that hear each other.
    links: usize,
    one_way_links: usize,
    components: usize,
    #[serde(flatten)]
    geometry: Option<Geometry>,
    names: Vec<Option<String>>,
}

#[derive(Serialize)]
struct Geometry {
    bounds: [[f64; 2]; 2],
    mean_speed: f64,
    positions: Vec<Point>,
}

#[derive(Serialize)]
struct Experiment {
    name: String,
    protocols: Vec<String>,
    seeds: usize,
    sweep: Vec<String>,
    runs: usize,
}

/// Prints the summary.
pub fn run(args: Args) -> Result<()> {
    let source = args.scenario.source()?;
    if args.resolved {
        let scenario = super::args::expand(source)?;
        return cli::print(scenario.points[0].plans[0].to_toml()?.trim_end());
    }
    let summary = summarise(source, args.at)?;
    cli::print(if args.json { serde_json::to_string(&summary)? } else { summary.table() })
}

fn summarise(source: Source, at: Seconds) -> Result<Summary> {
    let format = source.import.as_ref().map_or("scenario", |file| file.format);
    if let Some(Document { import: Import::Traffic(workload), notes, .. }) =
        source.import.as_deref()
    {
        notes.warnings.iter().for_each(|it| eprintln!("warning: {}: {it}", source.path.display()));
        return Ok(Summary { format, ..Summary::of_workload(workload) });
    }
    let is_scenario = source.import.is_none();
    let path = source.path.clone();
    let scenario = super::args::expand(source)?;
    let plan = &scenario.points[0].plans[0];
    let end = plan.duration.as_secs_f64();
    ensure!(at.0 <= plan.duration, "--at is past the end, {end} s; give a longer --duration");
    plan.check_snapshot(at.time()).with_context(|| path.display().to_string())?;
    let is_tcp = |flow: &&Flow| matches!(flow.traffic, Traffic::Tcp { .. });
    Ok(Summary {
        version: 1,
        format,
        nodes: plan.nodes.len(),
        duration: end,
        flows: plan.flows.len(),
        tcp_flows: plan.flows.iter().filter(is_tcp).count(),
        multicast_flows: plan.flows.iter().filter(|flow| flow.to.node().is_none()).count(),
        events: plan.events.len(),
        network: Some(Network::of(plan, at)),
        experiment: is_scenario.then(|| Experiment::of(&scenario)),
    })
}

impl Network {
    fn of(plan: &Plan, at: Seconds) -> Network {
        let mut world = World::new(plan);
        world.advance(at.time());
        let nodes = NodeId::all(plan.nodes.len());
        let up: Vec<_> = world.links().map(|(link, _)| link).collect();
        let two_way = up.iter().filter(|link| up.binary_search(&link.reversed()).is_ok()).count();
        let motions = nodes.clone().map(|node| world.motion(node));
        let speeds = motions.clone().map(|motion| distance(motion.velocity, [0.0; 3]));
        Network {
            at: at.into(),
            links: two_way / 2,
            one_way_links: up.len() - two_way,
            components: nodes.clone().filter(|&node| world.part(node) == node).count(),
            geometry: plan.links.is_none().then(|| Geometry {
                bounds: world.bounds(),
                mean_speed: speeds.sum::<f64>() / plan.nodes.len() as f64,
                positions: motions.map(|motion| motion.position).collect(),
            }),
            names: plan.nodes.iter().map(|node| node.name.clone()).collect(),
        }
    }
}

impl Experiment {
    fn of(scenario: &Scenario) -> Experiment {
        let labels = scenario.points.iter().map(|point| point.label());
        Experiment {
            name: scenario.name.clone(),
            protocols: scenario.protocols.clone(),
            seeds: scenario.points[0].plans.len(),
            sweep: labels.filter(|label| !label.is_empty()).collect(),
            runs: scenario.plans().count() * scenario.protocols.len(),
        }
    }
}

impl Summary {
    fn of_workload(workload: &Workload) -> Summary {
        Summary {
            version: 1,
            nodes: workload.node_count(),
            duration: workload.end(),
            flows: workload.connections.len(),
            tcp_flows: workload.connections.iter().filter(|flow| flow.cbr.is_none()).count(),
            events: workload.switches.len(),
            ..Summary::default()
        }
    }

    fn table(&self) -> String {
        let Summary { flows, tcp_flows, multicast_flows, .. } = self;
        let mut rows = vec![
            ("format", self.format.to_owned()),
            ("nodes", self.nodes.to_string()),
            ("duration", format!("{} s", self.duration)),
            ("flows", format!("{flows} ({tcp_flows} TCP, {multicast_flows} multicast)")),
            ("events", self.events.to_string()),
        ];
        if let Some(Network { at, links, one_way_links, components, geometry, .. }) = &self.network
        {
            rows.push(("links", format!("{links} two-way and {one_way_links} one-way at {at} s")));
            rows.push(("components", format!("{components} at {at} s")));
            if let Some(Geometry { bounds: [[left, low], [right, high]], mean_speed, .. }) =
                geometry
            {
                rows.push(("mean speed", format!("{mean_speed:.1} m/s at {at} s")));
                rows.push((
                    "bounds",
                    format!("x {left:.0} to {right:.0}, y {low:.0} to {high:.0} m"),
                ));
            }
        }
        if let Some(Experiment { name, protocols, seeds, sweep, runs }) = &self.experiment {
            rows.insert(1, ("name", name.clone()));
            rows.extend([("protocols", protocols.join(", ")), ("seeds", seeds.to_string())]);
            rows.extend(sweep.iter().map(|label| ("sweep point", label.clone())));
            rows.push(("runs", runs.to_string()));
        }
        let rows =
            rows.into_iter().map(|(key, text)| [key.into(), text.replace(char::is_control, " ")]);
        cli::table(&[], rows)
    }
}
