//! The skip rule: a test that cannot run says why, and under `CI=true` it fails.

use std::io::Write;

use manetd::lab::net::{Namespace, find_program};

/// Something that a test cannot do without.
#[derive(Clone, Copy, Debug)]
pub enum Need {
    /// The right to make network namespaces, and the tools that build the medium.
    Namespaces,
    /// A Docker engine that answers.
    Engine,
    /// A program on the `PATH`.
    Program(&'static str),
    /// A file, such as a library's header.
    File(&'static str),
}

/// Ends the test as skipped unless every [`Need`] is met: `require!(Namespaces, Program("tshark"))`.
#[macro_export]
macro_rules! require {
    ($($need:ident $(($name:expr))?),+) => {
        if !$crate::support::can_run(&[$($crate::support::Need::$need $(($name))?),+]) {
            return;
        }
    };
}

impl Need {
    fn lack(self) -> Option<String> {
        match self {
            Need::Namespaces => (Namespace::new().err().map(|error| error.to_string()))
                .or_else(|| ["ip", "tc", "nft", "ping"].into_iter().find_map(missing)),
            Need::Engine => missing("docker").or_else(|| {
                let info = std::process::Command::new("docker").arg("info").output();
                (!info.is_ok_and(|it| it.status.success())).then(|| "Docker does not answer".into())
            }),
            Need::Program(name) => missing(name),
            Need::File(path) => {
                (!std::path::Path::new(path).exists()).then(|| format!("there is no {path}"))
            }
        }
    }
}

fn missing(program: &str) -> Option<String> {
    find_program(program).err().map(|error| error.to_string())
}

/// Whether the needs are met. If not, reports the calling test as skipped, or fails it in CI.
pub fn can_run(needs: &[Need]) -> bool {
    let Some(reason) = needs.iter().find_map(|need| need.lack()) else { return true };
    let in_ci = std::env::var_os("CI").is_some_and(|value| value == "true");
    assert!(!in_ci, "under CI=true every test must run, but {reason}");
    // The test runner has no such verdict, and hides what `eprintln!` prints in a passing test.
    // tests/run.sh counts these lines.
    let line = format!("SKIPPED {}: {reason}\n", std::thread::current().name().unwrap_or("a test"));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
    false
}
