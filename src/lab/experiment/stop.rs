//! How runs are told to stop.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};

/// Set by a signal, or by the first run that fails.
pub(crate) static STOP: AtomicBool = AtomicBool::new(false);

/// Turns SIGINT and SIGTERM into [`STOP`], so that runs can clean up and results be reported.
pub(super) fn stop_on_signal() -> Result<()> {
    stop_on(&[SignalKind::interrupt(), SignalKind::terminate()])
}

/// The same for other signals. It starts a thread.
pub(crate) fn stop_on(kinds: &[SignalKind]) -> Result<()> {
    listen(kinds).context("cannot catch Ctrl-C")
}

fn listen(kinds: &[SignalKind]) -> std::io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    for &kind in kinds {
        let mut signals = runtime.block_on(async { signal(kind) })?;
        runtime.spawn(async move {
            signals.recv().await;
            STOP.store(true, Ordering::Relaxed);
        });
    }
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    Ok(())
}
