//! A study in shards, and a report that takes nothing but the whole study.

use std::fs;
use std::process::Stdio;

use crate::support::{output_of, refusal_of};
use crate::{Lab, STUDY, warnings_of};

const THIRD: &str = "runs/0003-aodv-seed1.json";
const FIFTH: &str = "runs/0005-aodv-seed2.json";

#[test]
fn shards_at_once_merge_into_the_report_of_a_plain_run() {
    let lab = Lab::new(STUDY);
    let start =
        |k| lab.command(&format!("--out out --shard {k}/3")).stdout(Stdio::null()).spawn().unwrap();
    for mut shard in [3, 1, 2].map(start) {
        assert!(shard.wait().unwrap().success());
    }
    assert!(!lab.path("out/summary.csv").exists());
    assert_eq!(warnings_of(&mut lab.manetlab("report out")), "");
    lab.assert_like_a_plain_run("out");

    let again = warnings_of(&mut lab.command("--out out --shard 2/3"));
    assert_eq!(again, "resuming: kept 4 of 4 runs\n");
}

#[test]
fn a_missing_shard_is_named_with_a_command_that_makes_it() {
    let lab = Lab::new(STUDY);
    let shard = |k| output_of(&mut lab.command(&format!("--seeds 2 --out out --shard {k}/3")));
    let report = || refusal_of(&mut lab.manetlab("report out"));
    shard(1);
    assert!(report().contains("from shards 2-3 of 3"), "{}", report());
    shard(3);
    let refusal = report();
    assert!(
        refusal.contains("lacks 3 of its 8 runs") && refusal.contains("shard 2 of 3"),
        "{refusal}"
    );
    assert!(!lab.path("out/summary.csv").exists());

    assert!(warnings_of(&mut lab.manetlab("report out --partial")).contains("shard 2 of 3"));
    assert!(lab.read("out/report.html").contains("the study is incomplete"));
    assert_eq!(lab.column("out/results.csv", "seed").len(), 5);

    let cure = refusal.split('`').nth(1).unwrap().strip_prefix("manetlab").unwrap();
    output_of(&mut lab.manetlab(cure));
    output_of(&mut lab.manetlab("report out"));
    assert!(!lab.read("out/report.html").contains("incomplete"));
}

#[test]
fn runs_from_separate_directories_merge_without_a_manifest() {
    let lab = Lab::new(STUDY);
    fs::create_dir_all(lab.path("all/runs")).unwrap();
    let collect = |k| {
        output_of(&mut lab.command(&format!("--out host{k} --shard {k}/2")));
        for file in fs::read_dir(lab.path(&format!("host{k}/runs"))).unwrap().flatten() {
            fs::copy(file.path(), lab.path("all/runs").join(file.file_name())).unwrap();
        }
    };
    collect(2);
    let refusal = refusal_of(&mut lab.manetlab("report all"));
    assert!(refusal.contains("shard 1 of 2"), "{refusal}");
    collect(1);
    assert_eq!(warnings_of(&mut lab.manetlab("report all")), "");
    lab.assert_like_a_plain_run("all");
}

#[test]
fn more_shards_than_runs_leave_some_with_nothing_to_do() {
    let lab = Lab::new(STUDY);
    let printed = output_of(&mut lab.command("--out out --shard 20/20"));
    assert!(printed.contains("0 of the study's 12 runs"), "{printed}");
}

#[test]
fn a_bad_shard_is_refused() {
    let lab = Lab::new(STUDY);
    for (flags, cause) in [
        ("--shard 1/2", "--out"),
        ("--out out --shard 0/3", "from 1 to 3"),
        ("--out out --shard 4/3", "from 1 to 3"),
        ("--out out --shard 1/0", "at least one shard"),
        ("--out out --shard -1/3", "K/N, such as"),
        ("--out out --shard 2", "K/N, such as"),
    ] {
        let refusal = refusal_of(&mut lab.command(flags));
        assert!(refusal.contains(cause), "{flags}: {refusal}");
    }
    assert!(!lab.path("out").exists());
}

#[test]
fn a_run_of_another_scenario_is_named_with_or_without_a_manifest() {
    let lab = Lab::new(STUDY);
    lab.run("");
    output_of(&mut lab.command("--out other --duration 4"));
    for file in [THIRD, FIFTH] {
        fs::copy(lab.path("other").join(file), lab.path("out").join(file)).unwrap();
    }
    let is_named = |refusal: String| {
        assert!(refusal.contains(THIRD) && refusal.contains(FIFTH), "{refusal}");
        assert!(refusal.contains("`duration` is 4 instead of 5"), "{refusal}");
    };
    is_named(refusal_of(&mut lab.manetlab("report out --partial")));
    is_named(refusal_of(&mut lab.command("--out out --resume")));
    fs::remove_file(lab.path("out/study.json")).unwrap();
    is_named(refusal_of(&mut lab.manetlab("report out")));
    lab.make_released("out");
    is_named(refusal_of(&mut lab.manetlab("report out")));
}

#[test]
fn duplicates_and_damaged_files_are_named() {
    let lab = Lab::new(STUDY);
    lab.run("");
    let third = lab.read(&format!("out/{THIRD}"));
    for (text, cause) in [
        (third.clone(), "are both run 3"),
        (third[..100].to_owned(), "is not a result"),
        (third.replace(r#""number":3"#, r#""number":0"#), "is not a result"),
        (third.replace(r#""points":2"#, r#""points":0"#), "is not a result"),
    ] {
        fs::write(lab.path("out/runs/copy.json"), text).unwrap();
        let refusal = refusal_of(&mut lab.manetlab("report out"));
        assert!(refusal.contains("copy.json") && refusal.contains(cause), "{refusal}");
    }
    fs::write(lab.path("out/study.json"), "{").unwrap();
    let refusal = refusal_of(&mut lab.manetlab("report out"));
    assert!(refusal.contains("study.json is not a manifest"), "{refusal}");
}

#[test]
fn runs_of_another_revision_earn_a_warning() {
    let lab = Lab::new(STUDY);
    lab.run("");
    let summary = lab.read("out/summary.csv");
    lab.edit(format!("out/{THIRD}"), |run| run["revision"] = "1234abc".into());
    let warning = warnings_of(&mut lab.manetlab("report out"));
    assert!(
        warning.contains("(1234abc) made run 3") && warning.contains("runs 1-2, 4-12"),
        "{warning}"
    );
    assert!(lab.read("out/report.html").contains("1234abc"));
    assert_eq!(lab.read("out/summary.csv"), summary);
}

#[test]
fn a_directory_of_the_release_opens_whole_though_its_seeds_drew_other_values() {
    let drawn = "range = [200, 300]\nbattery.level = [50, 100]";
    let lab = Lab::new(&format!("{drawn}\n{STUDY}"));
    lab.run("");
    lab.make_released("out");
    assert_eq!(warnings_of(&mut lab.manetlab("report out")), "");
    lab.assert_like_a_plain_run("out");
    assert!(refusal_of(&mut lab.command("--out out")).contains("already holds results"));

    output_of(&mut lab.command("--out other --flows 2 --size 64"));
    lab.make_released("other");
    for file in [FIFTH, "runs/0006-aomdv-seed2.json"] {
        fs::copy(lab.path("other").join(file), lab.path("out").join(file)).unwrap();
    }
    fs::remove_file(lab.path("out").join(THIRD)).unwrap();
    let warnings = warnings_of(&mut lab.manetlab("report out"));
    assert!(warnings.contains(FIFTH) && warnings.contains("run 3 is the first"), "{warnings}");
    assert!(warnings.contains("has 2 of 3 seeds"), "{warnings}");
}
