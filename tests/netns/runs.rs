//! Plans run on real daemons.

use std::fs;
use std::process::{Child, Command, Stdio};

use manetd::lab::record::Measurements;
use manetd::lab::results::Directory;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::support::Machine;
use crate::support::{output_of, program, refusal_of, require, wait_for};

const CHAIN: &str =
    "duration = 2\nlinks = '1-2-3'\nflow = [{ from = 1, to = 3, start = 0, rate = 10 }]";

/// `manetlab run`, with its results in `folder/out` and its temporary files in `folder/tmp`.
fn manetlab(folder: &TempDir, protocol: &str, scenario: &str) -> Command {
    let folder = folder.path();
    fs::write(folder.join("test.toml"), format!("version = 1\n{scenario}")).unwrap();
    fs::create_dir(folder.join("tmp")).unwrap();
    let mut command = Command::new(program("manetlab"));
    command.current_dir(folder).env("TMPDIR", folder.join("tmp")).stdout(Stdio::null());
    command.args(["run", "test.toml", "--out", "out", "--protocol", protocol]);
    command
}

fn first_result(folder: &TempDir) -> Option<Measurements> {
    let runs = Directory::open(&folder.path().join("out")).ok()?.load().unwrap();
    runs.into_iter().next().map(|run| run.measurements)
}

pub fn run(protocol: &str, scenario: &str) -> Measurements {
    let folder = TempDir::new().unwrap();
    output_of(&mut manetlab(&folder, protocol, scenario));
    first_result(&folder).unwrap()
}

fn refusal(protocol: &str, scenario: &str) -> String {
    refusal_of(&mut manetlab(&TempDir::new().unwrap(), protocol, scenario))
}

fn signal(child: &Child, signal: Signal) {
    kill(Pid::from_raw(child.id() as i32), signal).unwrap();
}

#[test]
fn every_kind_of_traffic_is_counted_at_its_ends_and_on_the_medium() {
    require!(Namespaces);
    let scenario = r#"
        duration = 4
        links = "1-2-3-4 5-6"
        radio = { delay = "10ms" }
        flow = [
            { from = 1, to = 4, start = 0, rate = 10, packets = 20 },
            { from = 4, to = 2, start = 0, rate = 10, packets = 20, kind = "request" },
            { from = 1, to = 3, start = 0, bytes = 50_000, kind = "tcp" },
            { from = 1, to = 6, start = 0, rate = 10, packets = 20 },
        ]
    "#;
    let Measurements { metrics, flows, .. } = run("aodv", scenario);
    assert_eq!((flows[0]["sent"], flows[0]["delivery"], flows[0]["hops"]), (20.0, 100.0, 3.0));
    assert!(flows[0]["delay_p50"] >= 30.0 && flows[1]["round_trip"] >= 40.0, "{flows:?}");
    assert_eq!(flows[1]["delivery"], 100.0);
    assert_eq!(flows[2]["throughput"], 50.0 * 8.0 / 4.0);
    assert_eq!((flows[3]["delivery"], flows[3]["path_existed"]), (0.0, 0.0));
    assert!(metrics["discoveries"] >= 2.0 && metrics["control_packets"] >= 10.0, "{metrics:?}");
}

#[test]
fn a_multicast_flow_is_counted_at_each_member_and_on_the_medium() {
    require!(Namespaces);
    let scenario = r#"
        duration = 4
        links = "1-2-3-4 2-5-6"
        flow = [{ from = 1, group = "239.1.1.1", rate = 10, start = 0.05 }]
        join = [
            { group = "239.1.1.1", nodes = [2, 4] },
            { group = "239.1.1.1", nodes = 3, at = 1, until = 3 },
        ]
    "#;
    for (protocol, frames) in [("fmar", 3.0), ("flooding", 6.0)] {
        let Measurements { metrics, receivers, .. } = run(protocol, scenario);
        let [near, passing, far] = [0, 1, 2].map(|index| &receivers[index].metrics);
        assert_eq!(
            [near, far].map(|one| (one["delivered"], one["hops"])),
            [(40.0, 1.0), (40.0, 3.0)]
        );
        assert!((15.0..=25.0).contains(&passing["sent"]), "{passing:?}");
        assert!(passing["join_latency"] < 2000.0, "{passing:?}");
        assert_eq!((metrics["transmissions"], metrics["duplicates"]), (40.0 * frames, 0.0));
    }
}

#[test]
fn movement_decides_the_links() {
    require!(Namespaces);
    let scenario = r#"
        duration = 4
        node = [{ id = 1, position = [0, 0] }, { id = 2, track = [[0, 50, 0], [4, 450, 0]] }]
        flow = [{ from = 1, to = 2, start = 0, rate = 20 }]
    "#;
    let metrics = run("aodv", scenario).metrics;
    for key in ["delivery", "path_existed"] {
        assert!((40.0..=65.0).contains(&metrics[key]), "{metrics:?}");
    }
}

#[test]
fn a_killed_relay_is_silent_until_it_restarts() {
    require!(Namespaces);
    let scenario = r#"
        duration = 12
        links = "1-2-3"
        settings.timers.delete_period = "6s"
        event = [{ at = 1.5, until = 3, kill = 2 }]
        flow = [
            { from = 1, to = 3, start = 0, stop = 0.8, rate = 10 },
            { from = 1, to = 3, start = 2, stop = 2.3, rate = 10 },
            { from = 3, to = 1, start = 11, rate = 10 },
        ]
    "#;
    let flows = run("aodv", scenario).flows;
    assert_eq!([0, 1, 2].map(|flow| flows[flow]["delivery"]), [100.0, 0.0, 100.0]);
}

#[test]
fn an_empty_battery_takes_its_node_off_the_air() {
    require!(Namespaces);
    let scenario = r#"
        duration = 4
        links = "1-2-3"
        node = [{ id = 2, battery = { capacity = 100, idle = 1 } }]
        event = [{ at = 1, battery = 2, level = 1 }]
        flow = [
            { from = 1, to = 3, start = 0, stop = 1, rate = 10 },
            { from = 1, to = 3, start = 3, rate = 10 },
        ]
    "#;
    let Measurements { metrics, flows, .. } = run("aodv", scenario);
    assert_eq!((flows[0]["delivery"], flows[1]["delivery"]), (100.0, 0.0));
    assert!((1.9..2.9).contains(&metrics["first_death"]), "{metrics:?}");
}

#[test]
fn overhearing_costs_battery() {
    require!(Namespaces);
    let joules = |overhearing: bool| {
        let scenario = format!(
            r#"
            duration = 2
            overhearing = {overhearing}
            links = "3-1-2"
            flow = [{{ from = 1, to = 2, start = 0, rate = 50, packets = 50 }}]
            [[node]]
            id = 3
            battery.idle = 0
            battery.send = {{ per_packet = 0, per_byte = 0 }}
            battery.receive = {{ per_packet = 0, per_byte = 0 }}
            battery.overhear = {{ per_packet = 1, per_byte = 0 }}
            "#
        );
        run("aodv", &scenario).metrics["energy_used"]
    };
    assert_eq!(joules(false), 0.0);
    assert!((50.0..55.0).contains(&joules(true)));
}

#[test]
fn babeld_runs_the_same_scenario_and_pays_for_it() {
    require!(Namespaces, Program("babeld"));
    let scenario = r#"
        duration = 2
        settle = 6
        protocols = ["babeld-tuned"]
        links = "1-2-3"
        battery = { idle = 0 }
        flow = [{ from = 1, to = 3, start = 0, rate = 10 }]
    "#;
    let Measurements { metrics, messages, .. } = run("babeld-tuned", scenario);
    assert_eq!((metrics["delivery"], metrics["hops"]), (100.0, 2.0));
    assert!(metrics["control_packets"] >= 12.0 && metrics["energy_used"] > 0.0, "{metrics:?}");
    assert!(messages.is_empty());
}

#[test]
fn a_daemon_that_is_missing_or_fails_ends_the_run_with_the_reason() {
    require!(Namespaces);
    let with =
        |command: &str| refusal("other", &format!("{CHAIN}\ndaemon.other.command = {command:?}"));
    assert_eq!(with("no-such-daemon"), "error: `no-such-daemon` is not on the PATH; install it");
    let failure = with("sh -c 'echo cannot use {interface}; exit 3'");
    assert!(failure.ends_with("ended with exit status: 3: cannot use wl0"), "{failure}");
}

#[test]
fn two_runs_at_once_do_not_meet() {
    require!(Namespaces, Program("tshark"));
    let folders = [(); 2].map(|()| TempDir::new().unwrap());
    let start = |folder| manetlab(folder, "aodv", CHAIN).arg("--pcap").spawn().unwrap();
    for mut run in folders.each_ref().map(start) {
        assert!(run.wait().unwrap().success());
    }
    for folder in &folders {
        assert_eq!(first_result(folder).unwrap().metrics["delivered"], 20.0);
        let pcap = folder.path().join("out/runs/0001-aodv-seed1.pcap");
        let data =
            output_of(Command::new("tshark").args(["-Y", "udp.port == 20000", "-r"]).arg(pcap));
        assert_eq!(data.lines().count(), 2 * 20);
    }
}

#[test]
fn ctrl_c_keeps_finished_results_and_even_a_kill_leaves_no_daemon() {
    require!(Namespaces);
    let machine = Machine::enter();
    for ending in [Signal::SIGINT, Signal::SIGKILL] {
        let folder = TempDir::new().unwrap();
        let mut run = manetlab(&folder, "aodv", CHAIN);
        let mut run = run.args(["--seeds", "5"]).stderr(Stdio::null()).spawn().unwrap();
        wait_for("the first result", || first_result(&folder).is_some());
        wait_for("the second run", || machine.processes("manetd").len() == 3);
        signal(&run, ending);
        assert!(!run.wait().unwrap().success());
        if ending == Signal::SIGINT {
            assert!(folder.path().join("out/report.html").exists());
            assert_eq!(fs::read_dir(folder.path().join("tmp")).unwrap().count(), 0);
        } else {
            wait_for("the daemons to die", || machine.processes("manetd").is_empty());
        }
        machine.assert_clean();
    }
}

#[test]
fn a_run_on_a_host_that_stalls_says_so() {
    require!(Namespaces);
    let folder = TempDir::new().unwrap();
    let mut run = manetlab(&folder, "aodv", CHAIN).stderr(Stdio::null()).spawn().unwrap();
    // Whenever the clock starts, one of these stalls falls within the run.
    wait_for("the run to end", || {
        for state in [Signal::SIGSTOP, Signal::SIGCONT] {
            signal(&run, state);
            std::thread::sleep(std::time::Duration::from_millis(700));
        }
        run.try_wait().unwrap().is_some()
    });
    assert!(!first_result(&folder).unwrap().timing.kept_time);
}

#[test]
fn a_network_too_large_for_one_medium_is_refused_before_it_is_built() {
    assert!(refusal("aodv", &format!("nodes = 1001\n{CHAIN}")).contains("at most 1000 nodes"));
}

#[test]
fn a_scenario_runs_over_ipv6_on_either_medium() {
    require!(Namespaces);
    for channel in ["", "channel = { model = '802.11', rate = '2Mbit/s' }"] {
        for protocol in ["fusion", "oracle"] {
            let measured = run(protocol, &format!("family = 'ipv6'\n{channel}\n{CHAIN}"));
            assert_eq!([measured.metrics["delivery"], measured.metrics["hops"]], [100.0, 2.0]);
        }
    }
    assert!(refusal("babeld", &format!("family = 'ipv6'\n{CHAIN}")).contains("only over IPv4"));
}

#[test]
fn a_relay_that_is_off_from_the_start_joins_at_once_and_one_that_has_crashed_waits() {
    require!(Namespaces);
    for (mode, at) in [&[][..], &["--virtual"]].into_iter().flat_map(|it| [(it, 0), (it, 1)]) {
        let scenario = format!(
            "duration = 6\nlinks = '1-2-3'\nflow = [{{ from = 1, to = 3, start = 4 }}]
            event = [{{ at = {at}, until = 3, kill = 2 }}]"
        );
        let folder = TempDir::new().unwrap();
        output_of(manetlab(&folder, "aodv", &scenario).args(mode));
        let delivered = first_result(&folder).unwrap().metrics["delivered"];
        assert_eq!(delivered > 0.0, at == 0, "killed at {at} s, {mode:?}");
    }
}
