//! `manetd` itself: one thread that runs the [`Router`](crate::router::Router) against the kernel.
//!
//! Start at [`run`], which only waits. What happens at each wake-up is in `node.rs`.

pub mod config;
pub mod control;
mod gpsd;
mod node;
mod power;
mod sections;
mod state;

use std::io::{self, IsTerminal};

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, sleep_until};
use tracing::{Level, info};

use crate::time::Time;
use config::{Config, LogLevel};
use control::server::{Desk, Server};
use node::Node;

/// Routes until SIGTERM, SIGINT or SIGHUP, and then leaves the system as it was.
pub fn run(config: Config) -> Result<()> {
    start_logging(config.host.log);
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serve(config))
}

async fn serve(config: Config) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    let start = Instant::now();
    let now = || Time::ZERO + start.elapsed();

    let (desk, mut questions) = Desk::new();
    let (identity, kernel) = node::take_over(&config)?;
    let power = power::Power::new(now(), config.battery.as_ref(), kernel.interfaces())?;
    let socket = config.host.socket.clone().map_or_else(control::default_socket, Ok)?;
    let _server = Server::start(&socket, desk.clone())?;
    let mut node = Node::new(now(), &config, identity, kernel, power);
    if let Some(gpsd) = config.host.gpsd {
        tokio::spawn(gpsd::follow(gpsd, desk));
    }

    loop {
        node.turn(now());
        let deadline = node.deadline().and_then(|time| start.checked_add(time.elapsed()));
        tokio::select! {
            () = node.readable() => {}
            () = sleep_until(deadline.unwrap_or(start)), if deadline.is_some() => {}
            Some((request, reply)) = questions.recv() => {
                reply.send(node.answer(now(), request).into()).ok();
            }
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hangup.recv() => break,
        }
    }
    node.shut_down(now());
    info!("stopped");
    Ok(())
}

fn start_logging(level: LogLevel) {
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
        LogLevel::Trace => Level::TRACE,
    };
    let colour = io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let logger = tracing_subscriber::fmt().with_max_level(level).with_writer(io::stderr);
    // A log that cannot be written must not stop the routing.
    logger.with_ansi(colour).with_target(false).log_internal_errors(false).try_init().ok();
}
