//! `manetd` itself: one thread that runs the [`Router`](crate::router::Router) against the kernel.
//!
//! Other programs talk to a running daemon through [`control`].
//!
//! In the source, start at `serve`, which is the event loop. `service.rs` follows changes of the
//! configuration, `stack.rs` follows those of the interfaces for one version of IP, and `node.rs`
//! does the work of each wake-up.

mod answers;
mod arguments;
mod auto_address;
mod background;
#[doc(hidden)]
pub mod config;
pub mod control;
mod dns;
mod doctor;
mod failures;
mod faults;
mod flags;
mod gpsd;
mod listeners;
mod logging;
mod metrics;
mod node;
mod parts;
mod platform;
mod power;
mod sections;
mod service;
mod stack;
mod stacks;
mod state;
mod station;
mod systemd;

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, sleep_until};
use tracing::info;

use crate::cli::PassingFault;
use crate::time::Time;
use config::{CommandLine, Flags};
use control::handle::ControlHandle;
use service::Service;

/// Routes until SIGTERM or SIGINT, and then leaves the system as it was. SIGHUP reloads.
#[doc(hidden)]
pub fn run(flags: Flags) -> Result<()> {
    run_with(flags.into())
}

/// Does the same as [`run`], with every flag that `manetd` has.
#[doc(hidden)]
pub fn run_with(command_line: CommandLine) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(serve(command_line))
}

async fn serve(command_line: CommandLine) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hangup = signal(SignalKind::hangup())?;
    let start = Instant::now();
    let now = || Time::ZERO + start.elapsed();

    let (control, mut requests) = ControlHandle::new();
    let mut service = Service::start(now(), command_line, control)?;
    systemd::ready();
    let _watchdog = systemd::watchdog();

    let outcome = loop {
        if let Err(error) = service.turn(now) {
            break Err(PassingFault(error).into());
        }
        let deadline = service.deadline().and_then(|time| start.checked_add(time.elapsed()));
        tokio::select! {
            () = service.readable() => {}
            () = sleep_until(deadline.unwrap_or(start)), if deadline.is_some() => {}
            () = service.changes.readable() => service.read_changes(now()),
            () = background::finished() => {}
            Some(request) = requests.recv() => service.accept(now(), request),
            _ = hangup.recv() => service.start_reload(None),
            _ = terminate.recv() => break Ok(()),
            _ = interrupt.recv() => break Ok(()),
        }
    };
    systemd::stopping();
    service.stop(now());
    outcome.inspect(|()| info!("stopped"))
}
