//! The ways to run it for real: containers, a package under systemd, and 802.11 under Debian's kernel.

#[path = "../support/mod.rs"]
pub mod support;

mod boards;
mod containers;
mod kernel;
mod service;

use support::in_project;

/// A script of the project, on the programs built for this test.
fn script(path: &str) -> std::process::Command {
    let mut command = std::process::Command::new(in_project(path));
    command.env("MANET_BIN", support::program("manetd").parent().unwrap());
    command
}
