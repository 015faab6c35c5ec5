//! Starts the standing network, proves it with a ping, and says what to try.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};

use super::shape::{self, Shape};
use super::site::{self, Record, Site};
use crate::cli;
use crate::daemon::config::{Config, Flags};
use crate::energy::Percent;
use crate::lab::net::{MOST_NODES, Network, Wiring, find_program};
use crate::lab::node::NodeId;
use crate::router::Protocol;

/// The most hops across a network. An IP packet's TTL is at most 255.
const WIDEST: usize = 250;
const DEFAULT_TTL: u8 = 64;

/// The arguments of `netns/up.sh`.
#[derive(clap::Args)]
pub struct Args {
    /// How many nodes
    #[arg(value_name = "N")]
    nodes: usize,
    /// The routing protocol
    #[arg(long, value_name = "NAME")]
    protocol: Option<Protocol>,
    /// How the nodes are laid out
    #[arg(long, default_value = "grid")]
    shape: Shape,
    /// Chooses among random shapes
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// A configuration file for every daemon
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Give every node a modelled battery at this level
    #[arg(long, value_name = "N")]
    battery_percent: Option<Percent>,
    /// Let every node in range hear unicast frames
    #[arg(long)]
    overhearing: bool,
    /// The folder of the scripts, for the hints
    #[arg(long, hide = true)]
    scripts: Option<PathBuf>,
}

/// Starts the network, or leaves nothing.
pub fn up(args: &Args) -> Result<()> {
    let (started, &Args { nodes, protocol, battery_percent, overhearing, .. }) =
        (Instant::now(), args);
    ensure!(
        (2..=MOST_NODES).contains(&nodes),
        "a network has 2 to {MOST_NODES} nodes, not {nodes}"
    );
    let links = args.shape.links(nodes, args.seed);
    let (near, far, hops) = shape::farthest(nodes, &links);
    ensure!(hops <= WIDEST, "no packet crosses {hops} hops; give at most {} nodes", WIDEST + 1);
    let flags =
        Flags { config: args.config.clone(), protocol, battery_percent, ..Flags::default() };
    let mut config = Config::load(flags)?;
    // Leave room for the detours that cuts will cause.
    let diameter = &mut config.settings.limits.net_diameter;
    *diameter = u8::try_from(hops + hops / 4).unwrap_or(u8::MAX).max(*diameter);
    ["manetd", "ping"].into_iter().try_for_each(|program| find_program(program).map(drop))?;

    let wiring = Wiring { nodes, links: links.0.len(), overhearing, ..Wiring::default() };
    let site = Site::create(Record::new(nodes, overhearing, links))?;
    let round_trip = match build(&site, wiring, &config).and_then(|()| ping(&site, near, far)) {
        Ok(round_trip) => round_trip,
        Err(error) => return site.abandon().and(Err(error)),
    };
    site.mark_ready()?;

    let (protocol, links) = (config.settings.protocol.name(), wiring.links / 2);
    let shape = format!("{:?}", args.shape).to_lowercase();
    cli::print(format!(
        "{nodes} nodes run {protocol} in the namespaces manet-1 to manet-{nodes}: \
         a {shape} shape with {links} links.\n\
         The first ping from node {near} to node {far}, {hops} hops away, was answered in {} ms.\n\
         Ready in {:.1} s.",
        round_trip.as_millis(),
        started.elapsed().as_secs_f64(),
    ))?;
    if wiring.pins_neighbors() {
        cli::print("Nodes use no ARP, because it could overflow this machine's neighbour table.")?;
    }
    cli::print(format!("\nTry:\n{}", hints(args, &site, near, far)?))
}

fn build(site: &Site, wiring: Wiring, config: &Config) -> Result<()> {
    site.add_namespaces()?;
    let mut network = Network::wire(wiring, site.air()?, |node| site.namespace(node))?;
    network.medium.reset(&site.record.links.0)?;
    let ttl = config.settings.limits.net_diameter.max(DEFAULT_TTL);
    let mut daemons = Vec::new();
    for node in site.nodes() {
        network.node(node).set_sysctl("ipv4/ip_default_ttl", ttl)?;
        site.configure(node, config.clone())?;
        daemons.push(site.start_daemon(node)?);
    }
    for (node, mut daemon) in site.nodes().zip(daemons) {
        daemon.await_socket(&site.files(node)?.socket()).with_context(|| format!("node {node}"))?;
        daemon.detach();
    }
    Ok(())
}

/// Sends a single ping, and returns how long the answer took.
fn ping(site: &Site, from: NodeId, to: NodeId) -> Result<Duration> {
    let mut ping = site.namespace(from)?.command("ping");
    let sent = Instant::now();
    if !ping.args(["-n", "-c1", "-W60", &to.address().to_string()]).output()?.status.success() {
        bail!("node {to} did not answer a ping from node {from}; check the configuration");
    }
    Ok(sent.elapsed())
}

fn hints(args: &Args, site: &Site, near: NodeId, far: NodeId) -> Result<String> {
    let (net, down) = match &args.scripts {
        Some(folder) => {
            (format!("{0}/net.sh", folder.display()), format!("{}/down.sh", folder.display()))
        }
        None => ("sudo manetlab net".into(), "sudo manetlab net down".into()),
    };
    let inside = format!("sudo ip netns exec {}", site::name(near));
    let manetctl = find_program("manetctl").unwrap_or_else(|_| "manetctl".into());
    let here = std::env::current_dir().unwrap_or_default();
    let manetctl =
        manetctl.strip_prefix(here).map_or(manetctl.clone(), |path| PathBuf::from(".").join(path));
    let link = site.record.links.0.iter().find(|link| link.from == near).context("no link")?;
    let commands = [
        format!("{inside} ping {}", far.address()),
        format!("{inside} {} routes", manetctl.display()),
        format!("{net} cut {near} {}", link.to),
        format!("{net} restore {near} {}", link.to),
        format!("{net} links"),
        down,
    ];
    Ok(commands.map(|command| format!("  {command}")).join("\n"))
}
