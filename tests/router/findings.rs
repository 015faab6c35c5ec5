//! The fuzz targets, on whatever once made them fail and on the project's own files.

#[path = "../fuzz/targets.rs"]
mod targets;

use std::path::{Path, PathBuf};

fn files_in(folder: &str) -> Vec<PathBuf> {
    let entries = Path::new(env!("CARGO_MANIFEST_DIR")).join(folder).read_dir();
    let paths = entries.into_iter().flatten().map(|entry| entry.unwrap().path());
    paths.filter(|path| path.is_file()).collect()
}

#[test]
fn no_target_fails_on_a_finding_or_on_a_file_meant_for_another() {
    let samples = ["scenarios/files", "systemd", "tests/interop/captures"].map(files_in);
    assert!(samples.iter().all(|files| !files.is_empty()));
    for (name, target) in targets::ALL {
        let findings = files_in(&format!("tests/fuzz/findings/{name}"));
        for path in samples.iter().flatten().chain(&findings) {
            println!("{name}: {}", path.display());
            target(&std::fs::read(path).unwrap());
        }
    }
}
