//! Gives the crate the revision of its source, as `MANETD_REVISION`, if that can be known.

use std::path::Path;
use std::process::Command;

fn main() {
    // `.git` is not watched, so that a commit causes no rebuild. The lab carries `scenarios`.
    for source in ["src", "scenarios", "Cargo.lock"].into_iter().filter(|it| Path::new(it).exists())
    {
        println!("cargo::rerun-if-changed={source}");
    }
    if let Some(revision) = of_package().or_else(of_checkout) {
        println!("cargo::rustc-env=MANETD_REVISION={revision}");
    }
}

/// The commit that `cargo package` noted.
fn of_package() -> Option<String> {
    let note = std::fs::read_to_string(".cargo_vcs_info.json").ok()?;
    let commit = note.split('"').skip_while(|&word| word != "sha1").nth(2)?.get(..12)?;
    Some(format!("{commit}{}", if note.contains("\"dirty\": true") { "-dirty" } else { "" }))
}

/// Naming `.git` keeps git from describing another repository that holds a copy of the source.
fn of_checkout() -> Option<String> {
    let describe = ["--git-dir=.git", "describe", "--always", "--dirty", "--abbrev=12"];
    let output = Command::new("git").args(describe).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}
