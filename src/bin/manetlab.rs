//! The testbed. Each subcommand's arguments and body live in the library.

use std::process::ExitCode;

use clap::{CommandFactory, Parser};
use manetd::cli;
use manetd::lab::experiment::{repeat, slurm};
use manetd::lab::net::standing::{self, channel, compose, container, shell};

/// Runs mesh routing experiments, on real daemons in network namespaces or in virtual time.
#[derive(Parser)]
#[command(name = "manetlab", version)]
enum Command {
    /// Run a scenario for each protocol and seed, and write a report
    Run(manetd::lab::experiment::Args),
    /// Watch a scenario on real daemons in a browser, and act on it
    Live(manetd::lab::live::Args),
    /// List, print or copy the example scenarios
    Examples(manetd::lab::examples::Args),
    /// Submit a study to Slurm, as a job array with a report job after it
    Submit(slurm::Args),
    /// Merge the stored runs of a study into its tables, plots and page
    Report(manetd::lab::report::Args),
    /// Make one stored run again, and compare the measurements
    Repeat(repeat::Args),
    /// Summarise a scenario, movement, traffic or topology file
    Inspect(manetd::lab::scenario::inspect::Args),
    /// Print the routing messages in a pcap or pcapng capture
    Decode(manetd::lab::decode::Args),
    /// Start, change and remove a standing network of real daemons
    #[command(subcommand)]
    Net(Net),
    /// Write a compose file that runs a scenario's network as containers
    Compose(compose::Args),
    #[command(subcommand, hide = true)]
    Container(container::Role),
    #[command(hide = true)]
    Channel,
    /// Write the man pages and shell completions
    Manuals(manetd::lab::manuals::Args),
}

#[derive(clap::Subcommand)]
enum Net {
    #[command(flatten)]
    Standing(standing::Command),
    /// Watch the network in a browser, and act on it
    Live(manetd::lab::live::Options),
    /// Open a shell on a node, or run a command there
    Shell(shell::Args),
}

fn main() -> ExitCode {
    cli::main(|command: Command| match command {
        Command::Run(args) => manetd::lab::experiment::run(args),
        Command::Live(args) => manetd::lab::live::run(args),
        Command::Examples(args) => manetd::lab::examples::run(args),
        Command::Report(args) => manetd::lab::report::run(args),
        Command::Submit(args) => slurm::run(args),
        Command::Repeat(args) => repeat::run(args),
        Command::Inspect(args) => manetd::lab::scenario::inspect::run(args),
        Command::Decode(args) => manetd::lab::decode::run(args),
        Command::Net(Net::Standing(command)) => command.run(),
        Command::Net(Net::Live(options)) => standing::live::run(options),
        Command::Net(Net::Shell(args)) => shell::run(args),
        Command::Compose(args) => compose::run(args),
        Command::Container(role) => role.run(),
        Command::Channel => channel::run(),
        Command::Manuals(args) => manetd::lab::manuals::run(args, Command::command()),
    })
}
