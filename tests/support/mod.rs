//! Stories about real daemons in network namespaces. Start at [`Mesh`].
//!
//! ```ignore
//! #[path = "../support/mod.rs"]
//! pub mod support;
//!
//! #[test]
//! fn traffic_finds_the_other_way() {
//!     require!(Namespaces);
//!     let mut net = Mesh::new("a-b b-d a-c c-d").protocol("aodv").start();
//!     assert!(net.ping("a", "d"));
//!     net.cut("a", "b");
//!     wait_for("a way round", || net.ping("a", "d"));
//! }
//! ```
//!
//! Each network has namespaces of its own with no uplink, so tests run side by side.

mod barrage;
mod browser;
mod family;
mod grid;
mod group;
mod live;
mod machine;
pub mod medians;
mod mesh;
mod names;
mod needs;
pub mod ns2;
pub mod ns3_air;
mod stream;
mod trace;
mod user;

use std::process::Command;
use std::time::{Duration, Instant};

pub use barrage::{Aftermath, Barrage};
pub use browser::{Browser, CHROMIUM_FLAGS};
pub use family::{either, family, ip, over_ipv6, spelled};
pub use grid::grid;
pub use group::{GROUP, group, set_hops};
pub use live::Live;
pub use machine::Machine;
pub use mesh::{Mesh, Net};
pub use names::fifty_nodes;
pub use needs::{Need, can_run};
pub use stream::{Flowing, Stream, Tally};
pub use trace::Trace;
pub use user::{HOME, OrdinaryUser};

pub use crate::require;

/// How long anything that must happen may take on a loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Waits until `holds`, and returns how long that took. Fails the test after [`PATIENCE`].
#[track_caller]
pub fn wait_for(what: &str, mut holds: impl FnMut() -> bool) -> Duration {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
    start.elapsed()
}

/// What a command prints. Fails the test if the command fails.
#[track_caller]
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [out, errors] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success(), "{command:?} ended with {}:\n{out}{errors}", output.status);
    out.into()
}

/// The one line with which a command refuses. Fails the test if it succeeds or says more.
#[track_caller]
pub fn refusal_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success(), "{command:?} succeeded");
    assert_eq!(errors.lines().count(), 1, "{command:?} said:\n{errors}");
    errors.trim_end().into()
}

/// The path of `manetd`, `manetctl` or `manetlab`, as built for this test.
pub fn program(name: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_BIN_EXE_manetlab")).with_file_name(name)
}

/// The path of the released `manetd`, which is built from the project's history on first use.
pub fn released_daemon() -> std::path::PathBuf {
    output_of(&mut Command::new(in_project("tests/release.sh"))).trim_end().into()
}

/// The path of the small static `manetd`, which is built on first use.
pub fn small_daemon() -> std::path::PathBuf {
    let mut build = Command::new(in_project("boards/build.sh"));
    let built = output_of(build.args(["small", std::env::consts::ARCH]));
    built.lines().find(|path| path.ends_with("manetd")).unwrap().into()
}

/// Runs other tests of this program under Debian's kernel in qemu.
#[track_caller]
pub fn pass_on_debians_kernel(tests: &[&str]) {
    let mut boot = Command::new(in_project("tests/deploy/vm/boot.sh"));
    boot.args(["env", "CI=true"]).arg(std::env::current_exe().unwrap());
    let console = output_of(boot.args(["--color", "never", "--exact"]).args(tests));
    assert!(console.contains(&format!("ok. {} passed", tests.len())), "{console}");
}

/// A file of the project.
pub fn in_project(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A number of `/proc/PID/status`.
pub fn status_field(process: u32, name: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).unwrap();
    let value = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    value.trim_matches(|c: char| !c.is_ascii_digit()).parse().unwrap()
}

/// The median of some values, with their range.
pub fn median_and_range(values: impl IntoIterator<Item = f64>, decimals: usize) -> String {
    let [least, median, most] = spread(values);
    format!("{median:.decimals$} ({least:.decimals$} to {most:.decimals$})")
}

/// The least, the median and the greatest.
pub fn spread(values: impl IntoIterator<Item = f64>) -> [f64; 3] {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    [values[0], values[values.len() / 2], values[values.len() - 1]]
}
