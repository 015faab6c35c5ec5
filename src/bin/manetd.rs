//! The routing daemon.

fn main() -> std::process::ExitCode {
    manetd::cli::main(|manetd::daemon::config::Arguments(given)| manetd::daemon::run_with(given))
}
