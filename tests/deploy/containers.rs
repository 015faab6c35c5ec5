//! The compose testbed, on a real engine.

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{output_of, program, refusal_of, require, wait_for};

/// A testbed and an image with names of their own. Dropping it removes both.
struct Testbed {
    name: String,
    folder: TempDir,
}

impl Testbed {
    fn script(&self, line: &str) -> Command {
        let mut words = line.split_whitespace();
        let mut command = crate::script(&format!("docker/{}", words.next().unwrap()));
        command.env("MANET_MESH", self.folder.path().join(&self.name));
        command.env("MANET_IMAGE", &self.name).env("MANET_PROFILE", "dev").args(words);
        command
    }

    /// A command in the container of a service.
    fn exec(&self, service: &str, line: &str) -> Command {
        let label = format!("--filter=label=com.docker.compose.service={service}");
        let mut command = Command::new("docker");
        command.arg("exec").arg(self.listed(&["ps", &label]).trim()).args(["sh", "-c", line]);
        command
    }

    fn ping(&self, from: u8, to: u8) -> bool {
        let mut ping = self.exec(&format!("node-{from}"), &format!("ping -c1 -W3 10.77.0.{to}"));
        ping.output().unwrap().status.success()
    }

    fn routes(&self, node: u8) -> Vec<Value> {
        let json = output_of(&mut self.exec(&format!("node-{node}"), "manetctl routes --json"));
        serde_json::from_str(&json).unwrap()
    }

    fn next_hop(&self, from: u8, to: u8) -> Option<u8> {
        let route = self
            .routes(from)
            .into_iter()
            .find(|it| it["destination"] == format!("10.77.0.{to}"))?;
        route["paths"][0]["next_hop"].as_str()?.rsplit('.').next()?.parse().ok()
    }

    /// The ids that a docker command lists of this testbed.
    fn listed(&self, words: &[&str]) -> String {
        let project = format!("--filter=label=com.docker.compose.project={}", self.name);
        output_of(Command::new("docker").args(words).args(["--quiet", &project]))
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.script("compose.sh logs --tail 5").status().ok();
        }
        self.script("down.sh").output().ok();
        Command::new("docker").args(["image", "rm", &self.name]).output().ok();
    }
}

#[test]
fn ten_containers_route_round_a_stopped_relay_and_leave_nothing() {
    require!(Namespaces, Engine);
    let name = format!("manet-test-{}", std::process::id());
    let bed = Testbed { name, folder: TempDir::new().unwrap() };
    assert!(output_of(&mut bed.script("up.sh 10")).contains("10 nodes are up and healthy"));
    assert!(refusal_of(&mut bed.script("up.sh 10")).contains("already up"));
    let facts = "{{.HostConfig.Privileged}} {{.HostConfig.NetworkMode}} {{.State.Health.Status}}";
    let mut inspect = Command::new("docker");
    inspect.args(["inspect", "--format", facts]).args(bed.listed(&["ps"]).lines());
    assert_eq!(output_of(&mut inspect), "false none healthy\n".repeat(11));

    // The grid has rows of four, so 4 and 9 are five hops apart, and 4 hears only 3 and 8.
    assert!(bed.ping(4, 9));
    let heard = output_of(&mut bed.exec("node-4", "manetctl neighbors | grep -o '^10[.0-9]*'"));
    assert!(heard.lines().all(|it| ["10.77.0.3", "10.77.0.8"].contains(&it)), "{heard}");
    let relay = bed.next_hop(4, 9).unwrap();
    output_of(&mut bed.script(&format!("compose.sh stop node-{relay}")));
    wait_for("a way round", || bed.ping(4, 9));
    let other = 3 + 8 - relay;
    assert_eq!(bed.next_hop(4, 9), Some(other));

    output_of(&mut bed.script(&format!("compose.sh start node-{relay}")));
    output_of(&mut bed.exec("medium", &format!("manetlab net cut 4 {other}")));
    wait_for("the relay's return", || bed.ping(4, 9) && bed.next_hop(4, 9) == Some(relay));

    an_application_uses_a_node(&bed);
    scenarios_play(&bed);
    output_of(&mut bed.script("compose.sh restart medium"));
    wait_for("the nodes to find the new medium", || bed.ping(4, 9));

    output_of(&mut bed.script("down.sh"));
    output_of(&mut bed.script("up.sh 3 --set family=ipv6"));
    output_of(&mut bed.exec("node-1", "ping -c1 -W20 fd77::3"));

    output_of(&mut bed.script("down.sh"));
    let left = [&["ps", "--all"], &["volume", "ls"], &["network", "ls"]].map(|it| bed.listed(it));
    assert_eq!(left.concat(), "");
    assert_eq!(fs::read_dir(&bed.folder).unwrap().count(), 0);
}

fn an_application_uses_a_node(bed: &Testbed) {
    let file = bed.folder.path().join(&bed.name).join("compose.override.yaml");
    let service = format!("image: {}, network_mode: 'service:node-1'", bed.name);
    fs::write(&file, format!("services: {{ app: {{ {service} }} }}")).unwrap();
    output_of(&mut bed.script("compose.sh run --rm --no-deps -T app ping -c1 -W20 10.77.0.10"));
    fs::remove_file(file).unwrap();
}

fn scenarios_play(bed: &Testbed) {
    let play = |lines: &str| {
        let script = format!("echo 'version = 1\n{lines}' >/run/manetd/it.toml");
        bed.exec("medium", &format!("{script}; manetlab net play /run/manetd/it.toml"))
    };
    let flapping = "duration = 2\nevent = [{ at = 0.5, until = 1.9, flap = \"1-2\", period = 1 }]";
    assert!(output_of(&mut play(flapping)).contains("link 1>2 down"));

    let moving = "duration = 10\narea = [100, 100]\nradio.delay = \"50ms\"\n\
                  mobility = { model = \"random-waypoint\", max_speed = 20 }";
    let mut player = play(moving).stdout(std::process::Stdio::null()).spawn().unwrap();
    wait_for("4 to hear 9 relay a request, and to reach 3 late", || {
        let script = "ping -c1 -W1 10.77.0.99; manetctl neighbors; ping -c1 -W2 10.77.0.3";
        let said = String::from_utf8(bed.exec("node-4", script).output().unwrap().stdout).unwrap();
        let time = said.split_once("time=").and_then(|(_, rest)| rest.split(' ').next());
        said.contains("\n10.77.0.9 ") && time.is_some_and(|it| it.parse::<f64>().unwrap() >= 100.0)
    });
    assert!(player.wait().unwrap().success());
    assert!(output_of(&mut bed.exec("node-4", "manetctl position")).contains("velocity"));
}

#[test]
fn every_example_becomes_a_compose_file_and_none_is_overwritten() {
    let folder = TempDir::new().unwrap();
    for example in ["batteries.toml", "mishaps.toml", "files/rwp50-20.ns2"] {
        let out = folder.path().join(example);
        let mut compose = Command::new(program("manetlab"));
        compose
            .arg("compose")
            .arg(crate::in_project("scenarios").join(example))
            .arg("--out")
            .arg(&out);
        output_of(&mut compose);
        output_of(Command::new(program("manetctl")).arg("check").arg(out.join("node-2.toml")));
        output_of(Command::new(program("manetlab")).arg("inspect").arg(out.join("scenario.toml")));
        assert!(refusal_of(&mut compose).contains("already has"));
    }
}
