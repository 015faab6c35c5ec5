//! Has `manetlab run` make a study, and reads its runs back.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Result, ensure};
use manetd::lab::results::{Directory, Run};
use sha2::{Digest, Sha256};

use crate::support::{in_project, program};

/// The folder that holds all studies.
pub struct Lab {
    pub out: PathBuf,
    /// What replaces the number of seeds of each study in virtual time.
    pub seeds: Option<usize>,
}

impl Lab {
    /// By default each build has a folder of its own, so that no stale run is taken for a new one.
    pub fn new(out: Option<PathBuf>, seeds: Option<usize>) -> Result<Lab> {
        let manetlab = program("manetlab");
        let build = hex::encode(&Sha256::digest(fs::read(&manetlab)?)[..4]);
        let out = out.unwrap_or_else(|| manetlab.with_file_name(format!("papers-{build}")));
        fs::create_dir_all(&out)?;
        Ok(Lab { out: out.canonicalize()?, seeds })
    }

    /// Runs a scenario of `scenarios/papers` into the folder `name`.
    pub fn study(&self, name: &str, scenario: &str, flags: &[&str]) -> Result<Vec<Run>> {
        let (scenario, out) = (format!("scenarios/papers/{scenario}.toml"), self.out.join(name));
        println!("manetlab run {scenario} {} --out {}", flags.join(" "), out.display());
        // The lab looks for `manetd` on the PATH.
        let path = env::var_os("PATH").unwrap_or_default();
        let path = env::join_paths([program("")].into_iter().chain(env::split_paths(&path)))?;
        let mut command = Command::new(program("manetlab"));
        command.current_dir(in_project("")).env("PATH", path).stdout(Stdio::null());
        command.args(["run", &scenario, "--resume", "--out"]).arg(&out).args(flags);
        ensure!(command.status()?.success(), "the study {name} failed; see the message above");
        Directory::open(&out)?.load()
    }
}
