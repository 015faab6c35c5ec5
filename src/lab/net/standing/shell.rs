//! `manetlab net shell`: a shell or a command on one node of the standing network.

use std::ffi::OsString;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Context, Result, bail};
use nix::sched::{CloneFlags, unshare};
use nix::unistd::sethostname;

use super::site::{self, Site};
use crate::lab::net::find_program;

/// The environment variable that holds the node's number there.
const NODE: &str = "MANET_NODE";

/// Refuses a command that cannot work from the shell of a node.
pub(super) fn require_outside() -> Result<()> {
    match std::env::var(NODE) {
        Ok(node) => bail!("this is the shell of node {node}; give this command outside it"),
        Err(_) => Ok(()),
    }
}

/// The arguments of `manetlab net shell`.
#[derive(clap::Args)]
pub struct Args {
    /// The number of the node
    node: usize,
    /// What to run there [default: your shell]
    #[arg(trailing_var_arg = true, allow_hyphen_values = true)]
    command: Vec<OsString>,
}

/// Replaces this process with the command, so that the terminal and the exit status are its own.
pub fn run(Args { node, mut command }: Args) -> Result<()> {
    let site = Site::open()?;
    let node = site.node(node)?;
    if site.record.contained {
        bail!("this network is made of containers; enter one with `docker exec`");
    }
    if command.is_empty() {
        command.push(std::env::var_os("SHELL").unwrap_or_else(|| "sh".into()));
        // Most prompts show the host's name, which tells the shells of several nodes apart.
        unshare(CloneFlags::CLONE_NEWUTS)
            .and_then(|()| sethostname(format!("node{node}")))
            .context("cannot give the shell the node's name")?;
    }
    let ip = find_program("ip")?;
    let mut folders: Vec<_> =
        std::env::current_exe()?.parent().map(Into::into).into_iter().collect();
    folders.extend(std::env::split_paths(&std::env::var_os("PATH").unwrap_or_default()));
    folders.extend(ip.parent().map(Into::into));
    let error = Command::new(&ip)
        .args(["netns", "exec", &site::name(node)])
        .args(command)
        .env(NODE, node.to_string())
        .env("PATH", std::env::join_paths(folders)?)
        .exec();
    bail!("cannot run {}: {error}", ip.display())
}
