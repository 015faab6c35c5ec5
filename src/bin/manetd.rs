//! The routing daemon.

use manetd::daemon::{self, config::Config};

fn main() -> std::process::ExitCode {
    manetd::cli::main(|flags| daemon::run(Config::load(flags)?))
}
