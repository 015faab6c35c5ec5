//! Starts the standing network, proves it with a ping, and says what to try.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use nix::unistd::geteuid;

use super::air::Air;
use super::private;
use super::shape::{self, Shape};
use super::site::{Record, Site};
use crate::cli;
use crate::daemon::config::{Config, Flags};
use crate::energy::Percent;
use crate::lab::channel::Rate;
use crate::lab::net::oracle::OracleRoutes;
use crate::lab::net::{INTERFACE, MAX_NODES, Network, Wiring, find_program};
use crate::lab::node::{NodeId, PREFIX, PREFIX6};
use crate::lab::{oracle, scenario};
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
    /// The routing protocol: a preset, or `oracle` for shortest paths with no daemon
    #[arg(long, value_name = "NAME", value_parser = routing)]
    protocol: Option<Routing>,
    /// Let the nodes share an 802.11 channel at this rate, such as 2Mbit/s
    #[arg(long, value_name = "RATE")]
    channel: Option<Rate>,
    /// Set another key of the channel, such as rts_cts=true
    #[arg(long, value_name = "KEY=VALUE", requires = "channel")]
    channel_set: Vec<String>,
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
    /// Give the nodes IPv6 addresses in fd77::/64, and none of IPv4
    #[arg(long)]
    ipv6: bool,
    /// Give the nodes addresses of both families
    #[arg(long, conflicts_with = "ipv6")]
    dual_stack: bool,
    /// The folder of the scripts, for the hints
    #[arg(long, hide = true)]
    scripts: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq)]
enum Routing {
    Preset(Protocol),
    Oracle,
}

fn routing(name: &str) -> Result<Routing, String> {
    match name {
        oracle::NAME => Ok(Routing::Oracle),
        _ => name
            .parse()
            .map(Routing::Preset)
            .map_err(|error| format!("{error}, or {}", oracle::NAME)),
    }
}

/// Starts the network, or leaves nothing.
pub fn up(args: &Args) -> Result<()> {
    if geteuid().is_root() {
        start(args, true)
    } else {
        private::start_in_own(|| start(args, false))
    }
}

/// `is_of_root` tells the machine's root from that of a user namespace.
fn start(args: &Args, is_of_root: bool) -> Result<()> {
    let (started, &Args { nodes, battery_percent, overhearing, .. }) = (Instant::now(), args);
    let (protocol, oracle) = match args.protocol {
        Some(Routing::Preset(preset)) => (Some(preset), false),
        other => (None, other.is_some()),
    };
    ensure!(
        !oracle || args.config.is_none() && battery_percent.is_none(),
        "the oracle runs no daemon; leave out --config and --battery-percent, or choose a preset"
    );
    let channel = args.channel.map(|rate| scenario::channel::from_flags(rate, &args.channel_set));
    let channel = channel.transpose()?;
    ensure!((2..=MAX_NODES).contains(&nodes), "a network has 2 to {MAX_NODES} nodes, not {nodes}");
    let links = args.shape.links(nodes, args.seed);
    let (near, far, hops) = shape::farthest(nodes, &links);
    ensure!(hops <= WIDEST, "no packet crosses {hops} hops; give at most {} nodes", WIDEST + 1);
    let flags =
        Flags { config: args.config.clone(), protocol, battery_percent, ..Flags::default() };
    let mut config = Config::load(flags)?;
    let has_ipv6 = args.ipv6 || args.dual_stack;
    (config.host.prefix, config.settings.prefix6) =
        ((!args.ipv6).then_some(PREFIX), has_ipv6.then_some(PREFIX6));
    // Leave room for the detours that cuts will cause.
    let diameter = &mut config.settings.limits.net_diameter;
    *diameter = u8::try_from(hops + hops / 4).unwrap_or(u8::MAX).max(*diameter);
    ["manetd", "ping"].into_iter().try_for_each(|program| find_program(program).map(drop))?;

    let wiring =
        Wiring { nodes, links: links.0.len(), overhearing, ipv6: has_ipv6, ..Wiring::default() };
    let mut record = Record::new(nodes, overhearing, links);
    (record.channel, record.oracle, record.ipv6) = (channel, oracle, args.ipv6);
    record.places = args.shape.places(nodes, args.seed);
    let site = Site::create(record)?;
    let round_trip = match build(&site, wiring, &config).and_then(|()| ping(&site, near, far)) {
        Ok(round_trip) => round_trip,
        Err(error) => return site.abandon().and(Err(error)),
    };
    site.mark_ready()?;

    let protocol = if oracle { oracle::NAME } else { config.settings.protocol.name() };
    let links = wiring.links / 2;
    let plural = if links == 1 { "" } else { "s" };
    let place = match is_of_root {
        true => format!("the namespaces manet-1 to manet-{nodes}"),
        false => "a user namespace, without root".into(),
    };
    let shape = format!("{:?}", args.shape).to_lowercase();
    cli::print(format!(
        "{nodes} nodes run {protocol} in {place}: \
         a {shape} shape with {links} link{plural}.\n\
         The first ping from node {near} to node {far}, {hops} hops away, was answered in {} ms.\n\
         Ready in {:.1} s.",
        round_trip.as_millis(),
        started.elapsed().as_secs_f64(),
    ))?;
    if let Some(rate) = channel.map(|channel| channel.rate) {
        cli::print(format!("The nodes share an 802.11 channel at {rate}."))?;
    }
    if wiring.pins_neighbors() {
        cli::print("Nodes use no ARP, because it could overflow this machine's neighbour table.")?;
    }
    cli::print(format!("\nTry:\n{}", hints(args, is_of_root, &site, (near, far))?))
}

fn build(site: &Site, wiring: Wiring, config: &Config) -> Result<()> {
    site.add_namespaces()?;
    let network = Network::wire(wiring, site.air()?, |node| site.namespace(node))?;
    if wiring.ipv6 {
        network.use_ipv6(config.host.prefix.is_some())?;
    }
    site.record.channel.map(|_| site.start_channel()).transpose()?;
    Air::open(site)?.reset(&site.record.links.0)?;
    let ttl = config.settings.limits.net_diameter.max(DEFAULT_TTL);
    let mut daemons = Vec::new();
    for node in site.nodes() {
        network.node(node).set_sysctl("ipv4/ip_default_ttl", ttl)?;
        network.node(node).set_sysctl(&format!("ipv6/conf/{INTERFACE}/hop_limit"), ttl)?;
        if site.record.oracle {
            OracleRoutes::prepare(wiring, network.node(node))?;
        } else {
            site.configure(node, config.clone())?;
            daemons.push(site.start_daemon(node)?);
        }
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
    if !ping
        .args(["-n", "-c1", "-W60", &site.record.address(to).to_string()])
        .output()?
        .status
        .success()
    {
        bail!("node {to} did not answer a ping from node {from}; check the configuration");
    }
    Ok(sent.elapsed())
}

fn hints(
    args: &Args,
    is_of_root: bool,
    site: &Site,
    (near, far): (NodeId, NodeId),
) -> Result<String> {
    let (net, down) = match &args.scripts {
        Some(folder) => {
            (format!("{0}/net.sh", folder.display()), format!("{}/down.sh", folder.display()))
        }
        None => {
            let net = format!("{}manetlab net", if is_of_root { "sudo " } else { "" });
            (net.clone(), format!("{net} down"))
        }
    };
    let routes = if site.record.oracle { "ip route" } else { "manetctl routes" };
    let link = site.record.links.0.iter().find(|link| link.from == near).context("no link")?;
    let commands = [
        format!("{net} live"),
        format!("{net} shell {near} ping {}", site.record.address(far)),
        format!("{net} shell {near} {routes}"),
        format!("{net} cut {near} {}", link.to),
        format!("{net} restore {near} {}", link.to),
        format!("{net} links"),
        down,
    ];
    Ok(commands.map(|command| format!("  {command}")).join("\n"))
}
