//! The testbed. Each subcommand's arguments and body live in the library.

use std::process::ExitCode;

use clap::Parser;
use manetd::cli;

/// Runs mesh routing experiments, on real daemons in network namespaces or in virtual time.
#[derive(Parser)]
#[command(name = "manetlab", version)]
enum Command {
    /// Run a scenario for each protocol and seed, and write a report
    Run(manetd::lab::experiment::Args),
    /// Rebuild the tables, plots and page from stored results
    Report(manetd::lab::report::Args),
    /// Summarise a scenario, movement, traffic or topology file
    Inspect(manetd::lab::scenario::inspect::Args),
    /// Print the routing messages in a pcap or pcapng capture
    Decode(manetd::lab::decode::Args),
    #[command(subcommand)]
    Net(manetd::lab::net::standing::Command),
}

fn main() -> ExitCode {
    cli::main(|command: Command| match command {
        Command::Run(args) => manetd::lab::experiment::run(args),
        Command::Report(args) => manetd::lab::report::run(args),
        Command::Inspect(args) => manetd::lab::scenario::inspect::run(args),
        Command::Decode(args) => manetd::lab::decode::run(args),
        Command::Net(command) => command.run(),
    })
}
