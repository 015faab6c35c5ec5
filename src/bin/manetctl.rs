//! Asks a running daemon.

fn main() -> std::process::ExitCode {
    manetd::cli::main(manetd::daemon::control::command::run)
}
