//! Someone who follows a tutorial to the letter, in one shell, on a machine of their own.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use nix::mount::{MsFlags, mount};
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;

use crate::page::{Step, shows, steps_of};
use crate::support::{Machine, PATIENCE, in_project, output_of, program};

/// The longest that one command may take. The slowest is a build.
const LONGEST_COMMAND: Duration = Duration::from_secs(1200);
/// Where the programs are installed. It comes first on the `PATH` that `sudo` sets.
const INSTALLED: &str = "/usr/local/sbin";
/// The reader's files. `/run` is the test's own, so they vanish with it.
const HOME: &str = "/run/reader";

pub struct Reader {
    shell: Child,
    statuses: Receiver<String>,
    /// Each command so far, with what it printed.
    transcript: Vec<(String, String)>,
    pub machine: Machine,
}

impl Reader {
    /// A reader who has installed the programs, in an empty folder.
    pub fn in_empty_folder() -> Reader {
        Reader::install(Machine::enter())
    }

    /// The same, with the programs of other projects that `tests/programs.sh` gathers.
    pub fn with_other_programs() -> Reader {
        let folder = output_of(&mut Command::new(in_project("tests/programs.sh")));
        let machine = Machine::enter();
        for part in ["usr", "etc"] {
            overlay(&format!("{}/{part}:/{part}", folder.trim_end()), &format!("/{part}"));
        }
        // Installing the packages would add these users.
        let users =
            "for user in avahi sshd systemd-resolve; do id $user || useradd -rU $user; done";
        output_of(Command::new("sh").args(["-ec", users]));
        Reader::install(machine)
    }

    fn install(machine: Machine) -> Reader {
        machine.cover("/var/lib");
        machine.cover(INSTALLED);
        for name in ["manetd", "manetctl", "manetlab"] {
            symlink(program(name), Path::new(INSTALLED).join(name)).unwrap();
        }
        fs::create_dir(HOME).unwrap();
        Reader::start(machine)
    }

    /// A reader in a copy of the source, whose `target` starts out as that of this build.
    ///
    /// That `target` is an overlay, so the reader's builds reuse the dependencies but never
    /// reach the programs that other tests run.
    pub fn in_checkout() -> Reader {
        let machine = Machine::enter();
        let project = Path::new(env!("CARGO_MANIFEST_DIR"));
        let built = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
        let target = format!("{HOME}/target");
        fs::create_dir_all(&target).unwrap();
        let parts = fs::read_dir(project).unwrap().map(|entry| entry.unwrap().path());
        let parts = parts.filter(|part| {
            !built.starts_with(part)
                && !["target", "results", ".git"].iter().any(|name| part.ends_with(name))
        });
        output_of(Command::new("cp").arg("-a").args(parts).arg(HOME));

        overlay(built.to_str().unwrap(), &target);
        Reader::start(machine)
    }

    fn start(machine: Machine) -> Reader {
        // Under `sudo`, the toolchain is not on the `PATH`.
        let toolchain = Path::new(env!("CARGO")).parent().unwrap().display();
        let path = format!("{INSTALLED}:{toolchain}:{}", std::env::var("PATH").unwrap());
        // In a session of its own, the shell has no terminal and leads a process group.
        let mut shell = (Command::new("setsid").arg("bash").current_dir(HOME))
            .envs([("PATH", &*path), ("CARGO_NET_OFFLINE", "true"), ("LC_ALL", "C")])
            .env("CARGO_TARGET_DIR", format!("{HOME}/target"))
            // Optimising the project would take minutes. The dependencies keep their own level.
            .envs([("CARGO_PROFILE_DEV_OPT_LEVEL", "0"), ("CARGO_INCREMENTAL", "0")])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (sender, statuses) = channel();
        let lines = BufReader::new(shell.stdout.take().unwrap()).lines();
        std::thread::spawn(move || lines.map_while(Result::ok).try_for_each(|it| sender.send(it)));
        Reader { shell, statuses, transcript: Vec::new(), machine }
    }

    /// Takes every step of a page. Fails the test if a command fails or prints something else.
    pub fn follow(&mut self, page: &str) {
        for step in steps_of(page) {
            match step {
                Step::Run { command, shown } => self.run(command, &shown),
                Step::Save { path, content } => fs::write(in_home(&path), content).unwrap(),
                Step::Insert { path, after, line } => {
                    let (path, after) = (in_home(&path), format!("\n{after}\n"));
                    let text = fs::read_to_string(&path).unwrap();
                    assert_eq!(text.matches(&after).count(), 1, "{after:?} in {path:?}");
                    fs::write(path, text.replace(&after, &format!("{after}{line}\n"))).unwrap();
                }
                Step::OnRadio(_) => {}
            }
        }
    }

    /// A test types faster than a person, so it repeats a query until the daemons have caught up.
    pub fn run(&mut self, command: String, shown: &[String]) {
        let is_query = ["manetctl", "ip route get"].iter().any(|word| command.contains(word));
        let start = Instant::now();
        loop {
            let (status, output) = self.enter(&command);
            println!("$ {command}\n{output}");
            if status == "0" && shows(&output, shown) {
                return self.transcript.push((command, output));
            }
            assert!(
                is_query && start.elapsed() < PATIENCE,
                "`{command}` ended with status {status} and printed:\n{output}\nThe page shows:\n{}",
                shown.join("\n")
            );
            std::thread::sleep(Duration::from_millis(200));
        }
    }

    /// The exit status of a command, and its output.
    fn enter(&mut self, command: &str) -> (String, String) {
        // A job in the background keeps its file open, so each command gets a new one.
        let file = format!("/run/output-{}", self.transcript.len());
        let input = self.shell.stdin.as_mut().unwrap();
        writeln!(input, "{{ {command}\n}} </dev/null >{file} 2>&1; echo $?").unwrap();
        let status = self.statuses.recv_timeout(LONGEST_COMMAND);
        let status = status.unwrap_or_else(|error| panic!("`{command}` did not end: {error}"));
        (status, fs::read_to_string(file).unwrap())
    }

    /// What the last command that contains `part` printed.
    #[track_caller]
    pub fn output_of(&self, part: &str) -> &str {
        let found = self.transcript.iter().rfind(|(command, _)| command.contains(part));
        &found.unwrap_or_else(|| panic!("no command contains {part:?}")).1
    }

    /// The content of a file in the reader's folder.
    pub fn file(&self, path: &str) -> String {
        fs::read_to_string(in_home(path)).unwrap()
    }
}

/// Mounts the `lower` folders at `target`, under a layer that takes all changes and vanishes.
fn overlay(lower: &str, target: &str) {
    let [upper, work] = ["upper", "work"].map(|layer| format!("/run/{layer}{target}"));
    [&upper, &work].iter().for_each(|folder| fs::create_dir_all(folder).unwrap());
    let layers = format!("lowerdir={lower},upperdir={upper},workdir={work}");
    mount(Some("overlay"), target, Some("overlay"), MsFlags::empty(), Some(&*layers)).unwrap();
}

fn in_home(path: &str) -> String {
    format!("{HOME}/{path}")
}

impl Drop for Reader {
    fn drop(&mut self) {
        killpg(Pid::from_raw(self.shell.id() as i32), Signal::SIGKILL).ok();
        // A server that a page has started has left that group, and has written down its id.
        let files = fs::read_dir(HOME).into_iter().flatten().flatten().map(|entry| entry.path());
        for file in files.filter(|file| file.extension().is_some_and(|it| it == "pid")) {
            let id = fs::read_to_string(file).ok().and_then(|text| text.trim().parse().ok());
            if let Some(id) = id.filter(|&id| self.machine.is_on_a_node(id)) {
                kill(Pid::from_raw(id), Signal::SIGKILL).ok();
            }
        }
        self.shell.wait().ok();
    }
}
