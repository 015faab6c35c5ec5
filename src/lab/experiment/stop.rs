//! How runs are told to stop.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};

/// Set by a signal, or by the first run that fails.
pub(super) static STOP: AtomicBool = AtomicBool::new(false);

/// Turns SIGINT and SIGTERM into [`STOP`], so that runs can clean up and results be reported.
pub(super) fn stop_on_signal() -> Result<()> {
    listen().context("cannot catch Ctrl-C")
}

fn listen() -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
        let mut signals = runtime.block_on(async { signal(kind) })?;
        runtime.spawn(async move {
            signals.recv().await;
            STOP.store(true, Ordering::Relaxed);
        });
    }
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    Ok(())
}
