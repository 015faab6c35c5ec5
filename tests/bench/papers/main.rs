//! Makes every table and plot of `docs/papers.md` and `docs/calibration.md`.
//!
//! Arguments choose among the parts `calibration`, `claims` and `daemons`, and `out=DIR` says where
//! the runs go. Runs that are already there are kept, so a command that was interrupted resumes.
//! `seeds=N` replaces the number of seeds of every study in virtual time.

#[path = "../../support/mod.rs"]
pub mod support;

mod calibration;
mod claims;
mod daemons;
mod figure;
mod lab;
mod page;
mod trial;

use std::env;

use anyhow::{Context, Result, bail};

use self::lab::Lab;

type Part = fn(&Lab) -> Result<()>;

const PARTS: [(&str, Part); 3] =
    [("calibration", calibration::run), ("claims", trial::run), ("daemons", daemons::run)];

fn main() -> Result<()> {
    let (mut out, mut seeds, mut parts) = (None, None, Vec::new());
    for word in env::args().skip(1).filter(|word| word != "--bench") {
        match (word.split_once('='), PARTS.iter().find(|(name, _)| *name == word)) {
            (Some(("out", path)), _) => out = Some(path.into()),
            (Some(("seeds", count)), _) => seeds = Some(count.parse().context("seeds")?),
            (_, Some(&part)) => parts.push(part),
            _ => bail!("{word} is unknown; give calibration, claims, daemons, out=DIR or seeds=N"),
        }
    }
    let lab = Lab::new(out, seeds)?;
    let parts = if parts.is_empty() { &PARTS[..] } else { &parts };
    parts.iter().try_for_each(|(_, run)| run(&lab))
}
