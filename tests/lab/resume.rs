//! A study that continues where it stopped, and one that must not.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Stdio;

use crate::support::{output_of, refusal_of, wait_for};
use crate::{Lab, STUDY, warnings_of};

/// The inode of each JSON file in `out`, which changes if the file is written again.
fn inodes(lab: &Lab) -> BTreeMap<PathBuf, u64> {
    let files = ["out", "out/runs"].into_iter().flat_map(|it| fs::read_dir(lab.path(it))).flatten();
    let files = files.map(|file| file.unwrap().path());
    let files = files.filter(|file| file.extension().is_some_and(|it| it == "json"));
    files.map(|file| (file.clone(), fs::metadata(file).unwrap().ino())).collect()
}

fn kept_runs(lab: &Lab, before: &BTreeMap<PathBuf, u64>) -> usize {
    let kept = inodes(lab).into_iter().filter(|(file, inode)| before.get(file) == Some(inode));
    kept.filter(|(file, _)| file.starts_with(lab.path("out/runs"))).count()
}

#[test]
fn a_killed_study_resumes_without_redoing_its_finished_runs() {
    // The second point takes long enough that the kill comes before the last seed ends.
    let lab = Lab::new(&STUDY.replace("'radio.loss' = [0, 0.1]", "duration = [5, 600]"));
    let mut child = lab.command("--out out --jobs 1").stdout(Stdio::null()).spawn().unwrap();
    wait_for("two runs", || lab.path("out/runs/0002-aomdv-seed1.json").exists());
    child.kill().unwrap();
    child.wait().unwrap();
    // What a kill in the middle of a write leaves.
    fs::write(lab.path("out/runs/.0a1b2c3d4e5f.partial"), r#"{"version":1,"prog"#).unwrap();

    let (before, finished) = (inodes(&lab), lab.runs("out").len());
    let refusal = refusal_of(&mut lab.manetlab("report out"));
    assert!(refusal.contains(&format!("lacks {} of its 12 runs", 12 - finished)), "{refusal}");
    let said = warnings_of(&mut lab.command("--out out"));
    assert_eq!(said, format!("resuming: kept {finished} of 12 runs\n"));
    assert_eq!(kept_runs(&lab, &before), finished);
    lab.assert_like_a_plain_run("out");
}

#[test]
fn more_seeds_extend_a_study() {
    let lab = Lab::new(STUDY);
    lab.run("--seeds 2");
    let before = inodes(&lab);
    let said = warnings_of(&mut lab.command("--out out"));
    assert_eq!(said, "extending the study from 2 to 3 seeds\nresuming: kept 8 of 12 runs\n");
    assert_eq!(kept_runs(&lab, &before), 8);
    output_of(&mut lab.manetlab("report out"));
    lab.assert_like_a_plain_run("out");
}

#[test]
fn a_complete_study_is_refused_unless_resume_is_given() {
    let lab = Lab::new(STUDY);
    lab.run("");
    let refusal = refusal_of(&mut lab.command("--out out"));
    assert!(
        refusal.contains("out already holds results") && refusal.contains("--resume"),
        "{refusal}"
    );
    let before = inodes(&lab);
    fs::remove_file(lab.path("out/summary.csv")).unwrap();
    lab.run("--resume");
    assert_eq!(kept_runs(&lab, &before), 12);
    lab.assert_like_a_plain_run("out");
}

#[test]
fn another_study_is_refused_with_what_differs_and_touches_nothing() {
    let lab = Lab::new(STUDY);
    output_of(&mut lab.command("--out out --shard 1/2"));
    let before = inodes(&lab);
    for (flags, cause) in [
        ("--duration 6", "`duration` is 6 instead of 5"),
        ("--duration 6 --seeds 4 --resume", "`duration` is 6 instead of 5"),
        ("--seed 2 --shard 2/2", "`seed` is 2 instead of 1"),
        ("--seeds 2", "`seeds` is 2 instead of 3"),
        ("--protocol aodv", r#"`protocols` is ["aodv"] instead of ["aodv","aomdv"]"#),
        ("--set sweep.radio.loss=[0,0.2]", "`sweep.radio.loss` is [0,0.2] instead of [0,0.1]"),
        (
            "--set settings.limits.net_diameter=9",
            "`settings.limits.net_diameter` is 9 instead of unset",
        ),
    ] {
        let refusal = refusal_of(&mut lab.command(&format!("--out out {flags}")));
        assert!(refusal.contains(cause), "{flags}: {refusal}");
    }
    assert_eq!(inodes(&lab), before);

    lab.edit("out/study.json", |study| study["mode"] = "namespaces".into());
    let refusal = refusal_of(&mut lab.command("--out out"));
    assert!(refusal.contains(r#"`mode` is "virtual" instead of "namespaces""#), "{refusal}");
}

#[test]
fn of_two_studies_that_start_at_once_in_one_directory_one_is_refused() {
    let lab = Lab::new(STUDY);
    let start = |flags| lab.command(flags).stdout(Stdio::null()).stderr(Stdio::null()).spawn();
    let rivals = ["--out out --duration 3", "--out out --duration 4"].map(start);
    let successes = rivals.map(|rival| rival.unwrap().wait().unwrap().success());
    assert_ne!(successes[0], successes[1]);
    output_of(&mut lab.manetlab("report out"));
}
