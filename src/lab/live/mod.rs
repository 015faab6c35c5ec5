//! The live view: a page on which a user watches real daemons and acts on their network.
//!
//! Start at [`run`]. A `session` plays the world on the daemons, and between its steps answers the
//! `server`, which admits only what the `guard` lets through. Each `act` of the user changes the
//! world and the `draft`, which is the scenario that can be saved. `page` is what the browser runs.

mod act;
mod browser;
mod draft;
mod guard;
mod page;
mod routes;
mod save;
mod server;
mod session;
mod state;

use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::sync::mpsc;

use anyhow::{Context, Result, anyhow, ensure};
use tempfile::TempDir;
use tokio::signal::unix::SignalKind;

use self::browser::Browser;
use self::draft::Draft;
use self::guard::Guard;
use self::save::Destination;
use self::server::Server;
use super::experiment::stop::{STOP, stop_on};
use super::experiment::{Interrupted, Job, Runner};
use super::net::mesh::Mesh;
use super::net::runner::{Stage, own_radios};
use super::net::{Namespaces, rootless};
use super::results::printable;
use super::scenario::{self, Plan};
use crate::cli;
use crate::router::Protocol;
use crate::time::Time;

/// The arguments of `manetlab live`.
#[derive(clap::Args)]
#[command(
    mut_arg("seeds", |flag| flag.hide(true)),
    mut_arg("protocol", |flag| flag.value_name("NAME").help(
        "The preset, variant or other daemon to run [default: fusion, or else the scenario's first]"
    )),
    mut_arg("duration", |flag| flag.help("End after this time [default: at Ctrl-C, or after a day]")),
)]
pub struct Args {
    #[command(flatten)]
    scenario: scenario::Args,
    #[command(flatten)]
    options: Options,
}

/// How the page is served.
#[derive(clap::Args)]
pub struct Options {
    /// The port on 127.0.0.1 [default: a free one]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Only print the page's address, and start no browser
    #[arg(long)]
    no_open: bool,
    /// At the end, write the network and all that you did to it as a scenario
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
}

/// Starts a scenario's network and shows it until a signal comes.
pub fn run(Args { scenario: flags, options }: Args) -> Result<()> {
    ensure!(
        flags.protocol.len() <= 1 && flags.seeds.is_none_or(|seeds| seeds == 1),
        "the live view shows one run; give one protocol and one --seed, or compare several with \
         `manetlab run`"
    );
    let scenario = flags.load()?;
    let plan = scenario.plans().next().context("the scenario has no run")?;
    let usual = plan.protocols.iter().find(|&name| name == Protocol::default().name());
    let protocol = usual.or(plan.protocols.first()).context("the scenario has no protocol")?;
    if scenario.points.len() > 1 {
        eprintln!("note: of the sweep, this shows {}", printable(&scenario.points[0].label()));
    }
    Namespaces.check(plan, protocol)?;
    let view = View::open(options)?;
    rootless::enter("watch the replay of `manetlab run --virtual`")?;
    View::catch_signals()?;
    let logs = TempDir::with_prefix("manetlab-").context("cannot make a temporary folder")?;
    let job = Job::until(&STOP, plan, protocol, logs.path().into());
    let stage = Stage::new(&job, &own_radios);
    match stage.and_then(|mut it| view.show(&mut it, plan, protocol, flags.duration.is_some())) {
        Err(error) if error.is::<Interrupted>() => Ok(()),
        outcome => outcome,
    }
}

/// What a view needs of the machine's own network and of the user's desktop.
pub(crate) struct View {
    listener: TcpListener,
    browser: Option<Browser>,
    save: Option<Destination>,
}

impl View {
    /// Call this before the process enters a user namespace. It starts no thread.
    pub fn open(Options { port, no_open, save }: Options) -> Result<View> {
        let port = port.unwrap_or(0);
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|error| {
            anyhow!("cannot listen on port {port} of 127.0.0.1: {error}; choose another --port")
        })?;
        let save = save.map(Destination::check).transpose()?;
        Ok(View { listener, browser: (!no_open).then(Browser::prepare).flatten(), save })
    }

    /// Lets signals end the view in good order. Call this inside the user namespace, as it starts a
    /// thread, and before anything is made that must be removed.
    pub fn catch_signals() -> Result<()> {
        use SignalKind as Kind;
        stop_on(&[Kind::interrupt(), Kind::terminate(), Kind::hangup(), Kind::quit()])
    }

    /// Serves the page until a signal comes, or, if the view `is_timed`, until the plan ends.
    pub fn show(
        self,
        mesh: &mut dyn Mesh,
        plan: &Plan,
        protocol: &str,
        is_timed: bool,
    ) -> Result<()> {
        let mut draft = Draft::new(plan, protocol, is_timed);
        let (guard, (asking, requests)) = (Guard::new()?, mpsc::channel());
        let address = self.listener.local_addr()?;
        let [with_token, with_ticket] = guard.queries().map(|it| format!("http://{address}/?{it}"));
        let nodes = routes::Nodes::of(mesh, plan.nodes.len())?;
        let _server =
            Server::start(self.listener, guard, page::Page::of(plan, protocol), nodes, asking)?;
        let announce = || {
            self.browser.into_iter().for_each(|browser| browser.open(&with_ticket));
            let summary = page::who_runs(plan, protocol);
            cli::print(format!(
                "{summary}. Watch the network at\n\n  {with_token}\n\nCtrl-C ends the view."
            ))
        };
        let outcome = session::run(mesh, &mut draft, requests, announce);
        if let Some(destination) = self.save.filter(|_| draft.now > Time::ZERO) {
            let path = destination.write(&draft.to_toml()?)?;
            cli::print(format!("The scenario is in {}.", path.display()))?;
        }
        outcome
    }
}
