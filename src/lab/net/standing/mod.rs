//! `manetlab net`: one network that stays up between commands, behind the scripts in `netns/`.
//!
//! Start at [`Command`]. Its namespaces have names, its daemons outlive the command that starts
//! them, and the `Site` records enough to remove both after any crash. `private` keeps the
//! network of an ordinary user. The nodes can also be containers:
//! [`compose`] describes those, and [`container`] is what runs in them.

mod air;
pub mod channel;
pub mod compose;
pub mod container;
pub mod live;
mod pid;
mod plan;
mod play;
mod player;
mod private;
mod shape;
pub mod shell;
mod site;
mod up;

use std::collections::BTreeSet;

use anyhow::{Result, ensure};

use self::air::{Air, perfect};
use self::site::Site;
use crate::cli;
use crate::lab::link::Link;
use crate::lab::scenario;

/// Start, change and remove a standing network of real daemons
#[derive(clap::Subcommand)]
pub enum Command {
    /// Start N daemons, each in a network namespace. Root's are named manet-1 to manet-N
    Up(up::Args),
    /// Remove the network, or what is left of it
    Down,
    /// Silence a link. No node is told
    Cut {
        /// The number of one node
        #[arg(value_parser = node_number)]
        a: usize,
        /// The number of the other
        b: usize,
        /// Only stop B from hearing A
        #[arg(long)]
        one_way: bool,
    },
    /// Bring up a link, old or new. With no nodes, return every link to how it started
    Restore {
        /// The number of one node
        #[arg(requires = "b", value_parser = node_number)]
        a: Option<usize>,
        /// The number of the other
        b: Option<usize>,
    },
    /// List who hears each node
    Links,
    /// Play a scenario's movement, impairments and events, then put the network back
    #[command(mut_args(|flag| hide_unless(flag, &["seed", "range", "duration", "set"])))]
    Play(Box<scenario::Args>),
}

impl Command {
    /// Carries it out.
    pub fn run(self) -> Result<()> {
        match self {
            Command::Up(args) => up::up(&args),
            Command::Down => {
                cli::print(match shell::require_outside().and_then(|()| site::remove())? {
                    true => "The network is down.",
                    false => "No network is up.",
                })
            }
            Command::Cut { a, b, one_way } => cut(&Site::claim()?, a, b, one_way),
            Command::Restore { a, b } => restore(&Site::claim()?, a.zip(b)),
            Command::Links => list(&Site::open()?),
            Command::Play(args) => play::play(&Site::claim()?, &args),
        }
    }
}

/// Leaves a scenario's flag out of the help, unless it is one of the `useful`.
fn hide_unless(flag: clap::Arg, useful: &[&str]) -> clap::Arg {
    let is_shown = flag.get_long().is_none_or(|name| useful.contains(&name));
    flag.hide(!is_shown)
}

fn node_number(text: &str) -> Result<usize, &'static str> {
    text.parse().map_err(|_| "give two node numbers with a space between, such as 1 2")
}

fn link(site: &Site, a: usize, b: usize) -> Result<Link> {
    let link = Link { from: site.node(a)?, to: site.node(b)? };
    ensure!(a != b, "a link joins two nodes; give two different numbers");
    Ok(link)
}

fn cut(site: &Site, a: usize, b: usize, one_way: bool) -> Result<()> {
    let (link, mut air) = (link(site, a, b)?, Air::open(site)?);
    let known = site.record.links.0.contains(&link)
        || air.links()?.into_iter().any(|up| up == link || up == link.reversed());
    ensure!(known, "nodes {a} and {b} are not neighbours; `links` lists those that are");
    let both = [(link, None), (link.reversed(), None)];
    air.apply(if one_way { &both[..1] } else { &both })
}

fn restore(site: &Site, ends: Option<(usize, usize)>) -> Result<()> {
    let Some((a, b)) = ends else { return Air::open(site)?.reset(&site.record.links.0) };
    let link = link(site, a, b)?;
    Air::open(site)?.apply(&[link, link.reversed()].map(perfect))
}

fn list(site: &Site) -> Result<()> {
    let mut air = Air::open(site)?;
    let up = air.links()?;
    let down = &site.record.links.0 - &up;
    let rows = site.nodes().map(|node| {
        let hearers = |links: &BTreeSet<Link>| {
            let own = links.iter().filter(|link| link.from == node);
            own.map(|link| link.to.to_string()).collect::<Vec<_>>().join(" ")
        };
        [node.to_string(), site.record.address(node).to_string(), hearers(&up), hearers(&down)]
    });
    cli::print(cli::table(&["node", "address", "heard by", "cut off"], rows))?;
    air.channel_status()?.map_or(Ok(()), cli::print)
}
