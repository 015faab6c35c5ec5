//! The examples that `manetlab` carries, in a folder that has none.

use std::fs;
use std::process::Command;

use crate::Lab;
use crate::support::{in_project, output_of, refusal_of};

#[test]
fn each_listed_example_loads_and_its_copy_alone_is_the_same_scenario() {
    let lab = Lab::new("");
    let list = output_of(&mut lab.manetlab("examples"));
    let rows: Vec<_> = list.lines().skip(1).take_while(|line| !line.is_empty()).collect();
    let files = glob::glob(in_project("scenarios/**/*.toml").to_str().unwrap()).unwrap();
    assert_eq!(rows.len(), files.count());
    for (number, row) in rows.into_iter().enumerate() {
        let (name, description) = row.split_once(' ').unwrap();
        let printed = output_of(&mut lab.manetlab(&format!("examples {name}")));
        assert!(printed.contains(&format!("description = \"{}\"", description.trim())), "{row}");
        output_of(&mut lab.manetlab(&format!("examples {name} --copy {number}")));
        let inspect = |file: &str| output_of(&mut lab.manetlab(&format!("inspect --json {file}")));
        assert_eq!(inspect(name), inspect(&format!("{number}/{name}.toml")));
    }
}

#[test]
fn a_copy_of_all_is_the_projects_folder_and_replaces_nothing_that_was_changed() {
    let lab = Lab::new("");
    output_of(&mut lab.manetlab("examples --copy mine"));
    output_of(Command::new("diff").arg("-r").arg(in_project("scenarios")).arg(lab.path("mine")));
    output_of(&mut lab.manetlab("examples --copy mine"));

    fs::write(lab.path("mine/radio/cut.toml"), "edited").unwrap();
    fs::remove_file(lab.path("mine/batteries.toml")).unwrap();
    assert!(
        refusal_of(&mut lab.manetlab("examples --copy mine"))
            .contains("cut.toml exists and differs")
    );
    assert_eq!(lab.read("mine/radio/cut.toml"), "edited");
    assert!(!lab.path("mine/batteries.toml").exists());
}

#[test]
fn a_name_runs_its_example_but_a_file_of_that_name_wins_and_a_missing_file_is_never_replaced() {
    let lab = Lab::new("name = 'mine'\nlinks = '1-2'");
    output_of(&mut lab.manetlab("run from-ns2 --virtual --out out"));
    assert!(lab.runs("out").iter().all(|run| run.measurements.metrics["delivered"] > 0.0));

    for missing in ["failover.toml", "scenarios/failover.toml"] {
        let refusal = refusal_of(&mut lab.manetlab(&format!("run {missing} --virtual")));
        assert!(refusal.ends_with("or give `failover` for the built-in example"), "{refusal}");
    }
    assert!(refusal_of(&mut lab.manetlab("examples nothing")).contains("lists them"));
    let outside = refusal_of(&mut lab.manetlab("inspect from-ns2 --set movement=../test.toml"));
    assert!(outside.contains("give an absolute path"), "{outside}");
    fs::rename(lab.path("test.toml"), lab.path("failover")).unwrap();
    assert!(output_of(&mut lab.manetlab("inspect failover")).contains("mine"));
}
