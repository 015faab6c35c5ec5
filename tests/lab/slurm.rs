//! `manetlab submit`, against the one-node cluster of `tests/slurm.sh`.

use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use crate::support::{in_project, output_of, program, refusal_of, require};
use crate::{Lab, STUDY};

/// What the commands may call: `drain` waits until the queue is empty.
const PRELUDE: &str = r#"
    PATH=$PWD/bin:$PATH
    drain() { while [[ $(squeue --noheader) ]]; do sleep 0.2; done; }
"#;

/// Runs shell commands beside a fresh cluster, and gives what they print.
fn on_cluster(lab: &Lab, commands: &str) -> String {
    fs::create_dir(lab.path("bin")).unwrap();
    symlink(program("manetlab"), lab.path("bin/manetlab")).unwrap();
    let mut cluster = Command::new(in_project("tests/slurm.sh"));
    cluster.current_dir(&lab.0).args(["timeout", "300", "bash", "-ec"]);
    output_of(cluster.arg(format!("{PRELUDE}{commands}")))
}

#[test]
fn the_documented_command_gives_the_report_of_a_plain_run() {
    require!(Namespaces, Program("apt-get"));
    let manual = include_str!("../../docs/studies.md");
    let command = manual.lines().find(|line| line.starts_with("manetlab submit")).unwrap();
    let lab = Lab::new(&format!("name = 'study'{STUDY}"));
    fs::copy(lab.path("test.toml"), lab.path("study.toml")).unwrap();
    let printed = on_cluster(&lab, &format!("{command}\ndrain\ncat sweep/slurm/*.log"));
    assert!(
        printed.contains("12 runs in 3 shards") && printed.contains("shard 3/3 is complete"),
        "{printed}"
    );
    lab.assert_like_a_plain_run("sweep");
}

#[test]
fn the_report_job_names_a_failed_shard_and_a_second_submission_makes_it() {
    require!(Namespaces, Program("apt-get"));
    let lab = Lab::new(STUDY);
    let commands = r#"
        out="it's 100%j \$HOME"
        cp test.toml "a b;.toml"
        submit() { manetlab submit "a b;.toml" --set name=test --virtual --out "$out" --shards 3 "$@"; }
        submit -- --partition=none 2>&1 || test ! -e "$out/study.json"

        array=$(submit -- --hold --array=1-3%2 | sed -n '1s/job \([0-9]*\).*/\1/p')
        scancel "${array}_2"
        scontrol release "${array}_1,${array}_3" "$(squeue --noheader --name test-report --format %i)"
        drain
        cat "$out"/slurm/report-*.log
        test ! -e "$out/summary.csv"

        submit -- --wait
        cat "$out"/slurm/shard-1-*.log
    "#;
    let printed = on_cluster(&lab, commands);
    for expected in ["nothing was submitted", "from shard 2 of 3", "kept 4 of 4 runs"] {
        assert!(printed.contains(expected), "{expected} is not in:\n{printed}");
    }
    lab.assert_like_a_plain_run("it's 100%j $HOME");
}

#[test]
fn a_dry_run_prints_scripts_that_pass_every_flag_on() {
    let lab = Lab::new(STUDY);
    let flags = "--protocol aodv,fmar --seeds 2 --seed 5 --range 300 --duration 3 --settle 2 \
                 --flows 1:2 --flows 2:3 --size 64 --rate 2 --set name=it's";
    let submit =
        format!("submit test.toml --virtual {flags} --out out --shards 1 --dry-run -- -t5");
    let printed = output_of(&mut lab.manetlab(&submit));
    assert!(printed.contains("-t5 --dependency=afterany:"), "{printed}");
    assert!(!lab.path("out").exists());

    for script in printed.split("# sbatch").skip(1) {
        let script = script.split_once('\n').unwrap().1;
        output_of(Command::new("sh").args(["-c", script]).env("SLURM_ARRAY_TASK_ID", "1"));
    }
    output_of(&mut lab.command(&format!("{flags} --out plain")));
    assert_eq!(lab.read("out/summary.csv"), lab.read("plain/summary.csv"));
}

#[test]
fn nothing_is_written_for_a_study_that_cannot_be_submitted() {
    let lab = Lab::new(STUDY);
    for (flags, cause) in [
        ("--out out --shards 3", "sbatch is not on the PATH"),
        ("--out out --shards 3 --protocol nonesuch", "`nonesuch` is unknown"),
        ("--out out --shards 13", "give at most 12"),
        ("--out out --shards 0", "--shards"),
        (r"--out out/a\b --shards 3", "no backslash"),
    ] {
        let mut submit = lab.manetlab(&format!("submit test.toml --virtual {flags}"));
        let refusal = refusal_of(submit.env("PATH", lab.path("empty")));
        assert!(refusal.contains(cause), "{flags}: {refusal}");
    }
    assert!(!lab.path("out").exists());
}
