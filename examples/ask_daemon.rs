//! Prints the routes of the daemon that runs in this network namespace.
//!
//!     cargo build --example ask_daemon
//!     netns/net.sh shell 1 target/debug/examples/ask_daemon

use std::path::Path;

use anyhow::Result;
use manetd::daemon::control::{Client, default_socket};

fn main() -> Result<()> {
    print!("{}", describe(&default_socket()?)?);
    Ok(())
}

/// Returns one line about the daemon at `socket`, and one for each of its valid routes.
pub fn describe(socket: &Path) -> Result<String> {
    let mut daemon = Client::connect(socket)?;
    let status = daemon.status()?;
    let mut text = format!("{} runs {}\n", status.address, status.protocol);
    for route in daemon.routes()? {
        // The primary path comes first. An invalid route has no path.
        if let Some(path) = route.paths.first() {
            text += &format!("{} via {}\n", route.destination, path.next_hop);
        }
    }
    Ok(text)
}
