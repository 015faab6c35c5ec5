//! `manetctl`: its arguments, and the request that each command makes.

use std::io::Write;
use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use serde::Serialize;

use super::{Client, default_socket, netjson, render};
use crate::cli;
use crate::daemon::config::{Config, Flags};
use crate::daemon::doctor;
use crate::energy::Percent;
use crate::motion::Motion;
use crate::router::Name;

/// Asks a running manetd
#[derive(Debug, clap::Parser)]
#[command(name = "manetctl", version)]
pub struct Args {
    /// The daemon's control socket [default: that of this network namespace, in /run/manetd]
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Print JSON instead of a table
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// The daemon at a glance
    Status,
    /// Every destination, with each of its paths
    Routes,
    /// The nodes that this one hears
    #[command(alias = "neighbours")]
    Neighbors,
    /// Ask who is in the mesh: each node's name, address, hops and battery
    Nodes,
    /// The address of the node with a name
    Resolve {
        /// The name, with or without .mesh
        name: Name,
    },
    /// The multicast groups, with their sources and routes
    Groups,
    /// The ways out of the mesh
    Gateways,
    /// Print routes, links, route discoveries and gateways as they change
    Monitor,
    /// Print the node's links and routes as NetJSON
    Netjson,
    /// Make the daemon read its configuration and its keys again
    Reload,
    /// Counters of messages, discoveries and packets
    Stats,
    /// Why packets for a destination take the path that they do
    Explain {
        /// The destination's address
        #[arg(value_name = "DEST")]
        destination: IpAddr,
    },
    /// What powers the node, and for how long
    Battery {
        #[command(subcommand)]
        change: Option<BatteryChange>,
    },
    /// Where the node is
    Position {
        #[command(subcommand)]
        change: Option<PositionChange>,
    },
    /// Check a configuration file and its keys, and print it with the defaults filled in. Needs no daemon
    Check {
        /// The file
        file: PathBuf,
    },
    /// Check this host for anything that keeps a mesh from working. Needs no daemon, and changes nothing
    Doctor(doctor::Args),
}

#[derive(Debug, clap::Subcommand)]
enum BatteryChange {
    /// Charge or empty a modelled battery. A node on mains gets one
    #[command(allow_negative_numbers = true)]
    Set {
        /// From 0 to 100
        percent: Percent,
    },
}

#[derive(Debug, clap::Subcommand)]
enum PositionChange {
    /// Tell the node where it is, in metres, in a frame that the whole mesh shares
    #[command(allow_negative_numbers = true)]
    Set {
        /// Along the first axis
        #[arg(value_parser = number)]
        x: f64,
        /// Along the second axis
        #[arg(value_parser = number)]
        y: f64,
        /// Along the third axis
        #[arg(long, value_parser = number, default_value = "0")]
        z: f64,
        /// In metres a second
        #[arg(long, value_name = "VX,VY[,VZ]", value_parser = vector, allow_hyphen_values = true)]
        velocity: Option<[f64; 3]>,
        /// How far the radio reaches
        #[arg(long, value_name = "METRES", value_parser = number)]
        range: Option<f64>,
    },
}

fn number(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|number: &f64| number.is_finite()).ok_or("give a number")
}

fn vector(text: &str) -> Result<[f64; 3], &'static str> {
    match text.split(',').map(number).collect::<Result<Vec<_>, _>>().as_deref() {
        Ok(&[x, y]) => Ok([x, y, 0.0]),
        Ok(&[x, y, z]) => Ok([x, y, z]),
        _ => Err("give two or three numbers, such as 1.5,-2"),
    }
}

/// Carries out the command and prints its answer.
pub fn run(Args { socket, json, command }: Args) -> Result<()> {
    let daemon = || -> Result<_> {
        Ok(Client::connect(&socket.map_or_else(default_socket, Ok)?)?.for_all_families())
    };
    match command {
        Command::Status => show(json, daemon()?.status()?, render::status),
        Command::Routes => {
            let mut daemon = daemon()?;
            let interfaces = daemon.status()?.interfaces;
            show(json, daemon.routes()?, |routes| render::routes(routes, &interfaces))
        }
        Command::Neighbors => {
            let mut daemon = daemon()?;
            let interfaces = daemon.status()?.interfaces;
            show(json, daemon.neighbors()?, |all| render::neighbors(all, &interfaces))
        }
        Command::Nodes => show(json, daemon()?.nodes()?, |all| render::nodes(all)),
        Command::Resolve { name } => {
            let node = daemon()?.resolve(name.clone())?;
            let node =
                node.with_context(|| format!("no node answers to {name}; see `manetctl nodes`"))?;
            show(json, node, |node| node.address.to_string())
        }
        Command::Groups => show(json, daemon()?.groups()?, |all| render::groups(all)),
        Command::Gateways => show(json, daemon()?.gateways()?, |all| render::gateways(all)),
        Command::Monitor => monitor(daemon()?, json),
        Command::Netjson => show(true, netjson::export(&mut daemon()?)?, |_| String::new()),
        Command::Reload => show(json, daemon()?.reload()?, render::reloaded),
        Command::Stats => show(json, daemon()?.stats()?, render::stats),
        Command::Explain { destination } => {
            show(json, daemon()?.explain(destination)?, render::explanation)
        }
        Command::Battery { change: None } => show(json, daemon()?.battery()?, render::battery),
        Command::Battery { change: Some(BatteryChange::Set { percent }) } => {
            show(json, daemon()?.set_battery(percent)?, render::battery)
        }
        Command::Position { change: None } => show(json, daemon()?.position()?, render::position),
        Command::Position { change: Some(PositionChange::Set { x, y, z, velocity, range }) } => {
            let motion =
                Motion { position: [x, y, z], velocity: velocity.unwrap_or_default(), range };
            show(json, Some(daemon()?.set_position(motion)?), render::position)
        }
        Command::Check { file } => {
            let config = Config::load(Flags { config: Some(file), ..Flags::default() })?;
            config.keys()?;
            let text = config.to_toml()?;
            show(json, config, |_| text)
        }
        Command::Doctor(arguments) => {
            let diagnosis = doctor::examine(arguments, daemon().ok().map(|mut it| it.status()))?;
            let is_healthy = diagnosis.healthy;
            show(json, diagnosis, render::diagnosis)?;
            ensure!(is_healthy, "this host has a fault; apply its cure, and check again");
            Ok(())
        }
    }
}

fn monitor(daemon: Client<IpAddr>, json: bool) -> Result<()> {
    for report in daemon.monitor()? {
        let line = if json { serde_json::to_string(&report?)? } else { render::report(&report?) };
        if writeln!(std::io::stdout(), "{line}").is_err() {
            return Ok(());
        }
    }
    bail!("the daemon hung up; see its log")
}

fn show<T: Serialize>(json: bool, answer: T, table: impl FnOnce(&T) -> String) -> Result<()> {
    cli::print(if json { serde_json::to_string_pretty(&answer)? } else { table(&answer) })
}
