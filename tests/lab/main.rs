//! `manetlab run`, `submit`, `report` and `repeat` as a user meets them, in virtual time.

#[path = "../support/mod.rs"]
pub mod support;

mod channel;
mod command;
mod examples;
mod figures;
mod inputs;
mod multicast;
mod page;
mod recorded;
mod repeat;
mod resume;
mod shards;
mod slurm;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use manetd::lab::results::{Directory, Run};
use serde_json::Value;
use tempfile::TempDir;

/// Two paths from 1 to 4, the lower one longer, and ten datagrams a second.
const TWO_PATHS: &str = r#"
    duration = 10
    links = "1-2 2-4 1-3 3-5 5-4"
    flow = [{ from = 1, to = 4, size = 100, rate = 10 }]
"#;

/// Twelve runs that all differ: two points, two protocols and three seeds.
const STUDY: &str = r#"
    duration = 5
    seeds = 3
    protocols = ["aodv", "aomdv"]
    nodes = 8
    area = [500, 500]
    mobility = { model = "random-waypoint", max_speed = 20 }
    flow = [{ pairs = 2 }]
    [sweep]
    'radio.loss' = [0, 0.1]
"#;

/// What a command that succeeds prints on its standard error.
#[track_caller]
fn warnings_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{command:?} failed: {errors}");
    errors
}

/// A working directory with a scenario in it.
struct Lab(TempDir);

impl Lab {
    fn new(scenario: &str) -> Lab {
        let lab = Lab(TempDir::new().unwrap());
        fs::write(lab.path("test.toml"), format!("version = 1\n{scenario}")).unwrap();
        lab
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn manetlab(&self, arguments: &str) -> Command {
        let mut command = Command::new(support::program("manetlab"));
        command.current_dir(&self.0).args(arguments.split_whitespace());
        command
    }

    fn command(&self, flags: &str) -> Command {
        self.manetlab(&format!("run test.toml --virtual {flags}"))
    }

    /// Runs the scenario into `out`.
    #[track_caller]
    fn run(&self, flags: &str) -> Vec<Run> {
        support::output_of(&mut self.command(&format!("--out out {flags}")));
        self.runs("out")
    }

    fn runs(&self, directory: &str) -> Vec<Run> {
        Directory::open(&self.path(directory)).and_then(|found| found.load()).unwrap()
    }

    /// Runs the scenario in one piece, and compares its tables and page with those in `directory`.
    #[track_caller]
    fn assert_like_a_plain_run(&self, directory: &str) {
        support::output_of(&mut self.command("--out plain"));
        for file in ["summary.csv", "results.csv", "summary.json", "report.html"] {
            let [ours, plain] = [directory, "plain"].map(|it| self.read(&format!("{it}/{file}")));
            assert!(ours == plain, "{directory}/{file} is not that of a plain run");
        }
    }

    /// Changes a JSON file.
    fn edit(&self, file: impl AsRef<Path>, change: impl FnOnce(&mut Value)) {
        let file = self.0.path().join(file);
        let mut content = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
        change(&mut content);
        fs::write(file, content.to_string()).unwrap();
    }

    /// Takes from a directory all that the first release did not write.
    fn make_released(&self, directory: &str) {
        fs::remove_file(self.path(directory).join("study.json")).ok();
        for file in fs::read_dir(self.path(directory).join("runs")).unwrap() {
            self.edit(file.unwrap().path(), |run| {
                run.as_object_mut().unwrap().retain(|key, _| key != "study" && key != "revision");
            });
        }
    }

    /// One column of a CSV file.
    fn column(&self, file: &str, name: &str) -> Vec<String> {
        let mut reader = csv::Reader::from_path(self.path(file)).unwrap();
        let index = reader.headers().unwrap().iter().position(|found| found == name).unwrap();
        reader.records().map(|row| row.unwrap()[index].to_owned()).collect()
    }
}
