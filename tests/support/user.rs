//! A user who has no root, on a [`Machine`].

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;

use nix::unistd::User;

use super::{Machine, in_project, output_of, program};

/// The user's home, which vanishes with the machine's `/run`.
pub const HOME: &str = "/run/home";

/// The user `nobody`. Dropping it takes down the network that they have started.
pub struct OrdinaryUser {
    /// Their account.
    pub account: User,
    /// Where they are.
    pub machine: Machine,
}

impl OrdinaryUser {
    /// A user with an empty home, on a machine whose `/dev/net/tun` has the usual mode.
    pub fn at_home() -> OrdinaryUser {
        let (machine, account) = (Machine::enter(), User::from_name("nobody").unwrap().unwrap());
        let user = OrdinaryUser { account, machine };
        user.prepare(&format!(
            "mknod -m 666 /run/tun c 10 200; mount --bind /run/tun /dev/net/tun; mkdir -p {HOME}/tmp"
        ));
        user
    }

    /// A user who has the programs of this test, and the scripts in `netns`.
    pub fn with_programs() -> OrdinaryUser {
        let user = OrdinaryUser::at_home();
        let programs = format!("{HOME}/.cargo/bin");
        fs::create_dir_all(&programs).unwrap();
        output_of(
            Command::new("cp").args(["manetd", "manetctl", "manetlab"].map(program)).arg(programs),
        );
        user.prepare(&format!("cp -r netns {HOME}"));
        user
    }

    /// Runs a script as root at the top of the project, and gives the user all that is in their home.
    #[track_caller]
    pub fn prepare(&self, script: &str) {
        let script = format!("{script}\nchown -R {}:{} {HOME}", self.account.uid, self.account.gid);
        output_of(Command::new("bash").args(["-ec", &script]).current_dir(in_project("")));
    }

    /// A line of shell, as the user would give it in their home. Their `PATH` has no `sbin`.
    pub fn command(&self, line: &str) -> Command {
        // A test that runs in the background would hand on its deafness to Ctrl-C.
        let mut command = Command::new("/usr/bin/env");
        command.args(["--default-signal", "bash", "-ec", line]).current_dir(HOME);
        command.uid(self.account.uid.into()).gid(self.account.gid.into());
        let of_tester = ["CARGO", "RUSTUP", "SUDO", "DISPLAY", "WAYLAND", "XDG"];
        let names = std::env::vars().map(|(name, _)| name);
        for name in names.filter(|name| of_tester.iter().any(|start| name.starts_with(start))) {
            command.env_remove(name);
        }
        command.env("HOME", HOME).env("TMPDIR", format!("{HOME}/tmp"));
        command.env("PATH", format!("{HOME}/.cargo/bin:/usr/local/bin:/usr/bin:/bin"));
        command
    }

    /// What a line prints. Fails the test if it fails.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        output_of(&mut self.command(line))
    }

    /// The names of the user's live processes, in whatever namespace they are.
    pub fn processes(&self) -> Vec<String> {
        let own = fs::metadata("/run").map(|it| it.dev()).unwrap();
        let all = fs::read_dir("/proc").unwrap().map(|entry| entry.unwrap().path());
        let sees_home = |process: &PathBuf| {
            let home = fs::metadata(process.join(format!("root{HOME}")));
            home.is_ok_and(|it| it.dev() == own)
        };
        let is_theirs = |process: &PathBuf| {
            let owner = fs::metadata(process).map(|it| it.uid());
            owner.is_ok_and(|owner| owner == self.account.uid.as_raw())
        };
        let names =
            all.filter(is_theirs).filter(sees_home).map(|it| fs::read_to_string(it.join("comm")));
        names.flatten().map(|name| name.trim().to_owned()).collect()
    }
}

impl Drop for OrdinaryUser {
    fn drop(&mut self) {
        self.command("manetlab net down").output().ok();
    }
}
