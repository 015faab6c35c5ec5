//! A view of the machine in which a test can have a standing network to itself.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::mount::{MsFlags, mount};
use nix::sched::{CloneFlags, unshare};

use super::{output_of, program};

/// The calling thread and its children have an empty `/run` of their own. Dropping it takes
/// down whatever network is up there.
pub struct Machine(());

impl Machine {
    /// Moves the calling thread into it.
    pub fn enter() -> Machine {
        unshare(CloneFlags::CLONE_NEWNS).unwrap();
        let none = None::<&str>;
        mount(none, "/", none, MsFlags::MS_REC | MsFlags::MS_PRIVATE, none).unwrap();
        let machine = Machine(());
        machine.cover("/run");
        machine
    }

    /// Hides a folder behind an empty one.
    pub fn cover(&self, folder: &str) {
        mount(Some("tmpfs"), folder, Some("tmpfs"), MsFlags::empty(), Some("mode=755")).unwrap();
    }

    /// A script of `netns/` with its arguments, on the programs built for this test.
    pub fn script(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let scripts = Path::new(env!("CARGO_MANIFEST_DIR")).join("netns");
        // A test that runs in the background would hand on its deafness to Ctrl-C.
        let mut command = Command::new("env");
        command.arg("--default-signal").arg(scripts.join(words.next().unwrap()));
        command.args(words).env("MANET_BIN", program("manetd").parent().unwrap());
        command
    }

    /// What a script prints. Fails the test if it fails.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        output_of(&mut self.script(line))
    }

    /// A command on a node, as a user would give it.
    pub fn on(&self, node: usize) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &format!("manet-{node}")]);
        command
    }

    /// Whether one ping is answered within `seconds`.
    pub fn ping(&self, from: usize, to: usize, seconds: u32) -> bool {
        let ping = format!("ping -n -c1 -W{seconds} 10.77.0.{to}");
        self.on(from).args(ping.split(' ')).output().unwrap().status.success()
    }

    /// What a bare `manetctl status` says on a node, if its daemon answers.
    pub fn status(&self, node: usize) -> Option<serde_json::Value> {
        let output = self.on(node).arg(program("manetctl")).args(["status", "--json"]).output();
        serde_json::from_slice(&output.unwrap().stdout).ok()
    }

    /// The live processes of this name that were started in this view.
    pub fn processes(&self, name: &str) -> Vec<PathBuf> {
        let ours = fs::read_link("/proc/thread-self/ns/mnt").unwrap();
        let all = fs::read_dir("/proc").unwrap().map(|entry| entry.unwrap().path());
        all.filter(|process| fs::read_link(process.join("ns/mnt")).is_ok_and(|view| view == ours))
            .filter(|process| {
                fs::read_to_string(process.join("comm")).is_ok_and(|it| it.trim() == name)
            })
            .collect()
    }

    /// Whether a process runs in one of the named network namespaces of this view.
    pub fn is_on_a_node(&self, process: i32) -> bool {
        let id = process.to_string();
        let name = Command::new("ip").args(["netns", "identify", &id]).output();
        name.is_ok_and(|name| name.stdout.starts_with(b"manet-"))
    }

    /// Fails the test if a daemon, a namespace or a file of a network is left.
    #[track_caller]
    pub fn assert_clean(&self) {
        assert_eq!(self.processes("manetd"), [] as [PathBuf; 0]);
        assert_eq!(output_of(Command::new("ip").args(["netns", "list"])), "");
        assert!(
            !Path::new("/run/manetd").exists(),
            "{}",
            output_of(Command::new("find").arg("/run"))
        );
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        self.script("down.sh").output().ok();
    }
}
