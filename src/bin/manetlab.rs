//! The testbed. Each subcommand's arguments and body live in the library.

use std::process::ExitCode;

use clap::Parser;
use manetd::cli;

/// Runs mesh routing experiments, on real daemons in network namespaces or in virtual time.
#[derive(Parser)]
#[command(name = "manetlab", version)]
enum Command {
    /// Summarise a scenario, movement, traffic or topology file
    Inspect(manetd::lab::scenario::inspect::Args),
}

fn main() -> ExitCode {
    cli::main(|command: Command| match command {
        Command::Inspect(args) => manetd::lab::scenario::inspect::run(args),
    })
}
