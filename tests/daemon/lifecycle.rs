//! Starting, stopping, crashing, and what is left behind.

use std::fs;
use std::process::Command;

use manetd::lab::net::Process;
use nix::sys::signal::Signal;

use crate::support::{Mesh, Net, refusal_of, wait_for};
use crate::{aodv, bare_node, require, routing_state, system_state};

#[test]
fn each_stop_signal_leaves_the_system_as_it_was() {
    require!(Namespaces);
    let mesh = Mesh::new("a-b-c").protocol("fusion").flags("b", &["--battery-percent", "90"]);
    let mut net = mesh.without_daemon("b").start();
    // Turning `ip_forward` off again would wipe the first two.
    net.sh(
        "b",
        "cd /proc/sys/net/ipv4/conf; echo 1 > lo/forwarding; echo 0 > all/accept_redirects",
    );
    net.sh("b", "cd /proc/sys/net/ipv4/conf; echo 2 > all/rp_filter; echo 1 > wl0/rp_filter");
    net.sh("b", "ip route add 10.77.8.0/24 dev wl0; ip route add 10.78.0.0/16 dev wl0 proto 77");
    let before = system_state(&net, "b");
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        net.start("b");
        wait_for("the relay to carry traffic", || net.ping("a", "c"));
        assert_ne!(system_state(&net, "b"), before);
        net.daemon("b").signal(signal);
        wait_for("the daemon to end", || net.daemon("b").check().is_err());
        assert!(net.stop("b").success());
        assert_eq!(system_state(&net, "b"), before);
        assert!(!net.files("b").socket().exists());
    }
}

fn saved_state(net: &Net) -> serde_json::Value {
    serde_json::from_slice(&fs::read(net.files("a").folder().join("state.json")).unwrap()).unwrap()
}

/// Whether `a` takes no part in discovery for now, as after a crash.
fn holds_back(net: &Net) -> bool {
    net.ctl("a", "status")["waiting_seconds"].is_number()
}

#[test]
fn a_clean_restart_routes_at_once_with_a_number_that_has_not_gone_back() {
    require!(Namespaces);
    let mut net = aodv("a-b").start();
    assert!(net.ping("a", "b"));
    let number = |net: &Net| net.ctl("b", "routes")[0]["seq"].as_u64().unwrap();
    let before = number(&net);
    net.stop("a");
    assert_eq!(saved_state(&net)["version"], 1);
    net.start("a");
    assert!(net.ping("a", "b"));
    assert!(number(&net) > before);
}

#[test]
fn after_a_crash_stale_routes_go_and_the_node_waits() {
    require!(Namespaces);
    let mut net = aodv("a-b").config("[timers]\ndelete_period = '8s'").start();
    let stream = net.stream("a", "b").start();
    net.await_next_hop("a", "b");
    net.kill("a");
    stream.stop();
    assert_eq!(net.next_hop("a", "b").as_deref(), Some("b"));
    net.sh("a", "ip route add 10.77.0.99 via 10.77.0.2 dev wl0 onlink proto 77 metric 654");
    net.start("a");
    assert_eq!(net.sh("a", "ip route show 10.77.0.99"), "");
    assert!(holds_back(&net));
    wait_for("the wait to end", || net.ping("a", "b"));
}

#[test]
fn among_fusion_nodes_one_that_was_killed_is_back_long_before_old_routes_expire() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b-c-d").config("timers.delete_period = '10min'").start();
    let stream = net.stream("a", "d").count(9000).start();
    for node in ["b", "a", "d", "c"] {
        stream.await_more(20);
        net.kill(node);
        net.start(node);
    }
    stream.await_more(20);
}

#[test]
fn a_kill_at_any_moment_leaves_state_that_can_be_read_and_nothing_that_outlasts_the_next_run() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b").flags("b", &["--announce", "198.51.100.0/24"]).bare().start();
    fs::write(net.files("b").config(), "gateway = { always = true, interval = '200ms' }").unwrap();
    net.sh("a", "ip route add 10.77.8.0/24 dev wl0; ip rule add iif wl0 lookup 5");
    net.start("b");
    net.start("a");
    net.stop("a");
    let before = routing_state(&net, "a");
    for millis in (0..40).step_by(2) {
        let daemon = Process::spawn(&mut net.daemon_command("a"), net.files("a").log()).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(millis));
        drop(daemon);
    }
    net.start("a");
    wait_for("rules", || net.sh("a", "ip rule").contains("lookup 77"));
    net.kill("a");
    net.start("a");
    assert!(net.stop("a").success());
    assert!(!net.log("a").contains("cannot"), "{}", net.log("a"));
    assert_eq!(routing_state(&net, "a"), before);
}

#[test]
fn damaged_state_gives_a_warning_and_the_safe_wait() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b").config("timers.delete_period = '10min'").bare().start();
    fs::write(net.files("a").folder().join("state.json"), "{\"version\": 1, \"addr").unwrap();
    net.start("a");
    assert!(net.ctl("a", "status")["waiting_seconds"].as_f64().unwrap() > 500.0);
    net.await_log("a", "WARN cannot use");
    assert_eq!(saved_state(&net)["version"], 1);
}

#[test]
fn unwritable_state_gives_a_warning_and_the_safe_wait() {
    require!(Namespaces);
    let mut net = aodv("a-b").without_daemon("a").start();
    fs::create_dir(net.files("a").folder().join("state.new")).unwrap();
    net.start("a");
    assert!(holds_back(&net));
    net.await_log("a", "WARN cannot use");
    assert!(net.stop("a").success());
}

/// The daemon of `a`, in a mount namespace of its own that `script` has prepared.
fn daemon_after(net: &Net, script: &str) -> Command {
    let (daemon, mut command) = (net.daemon_command("a"), net.command("a", "unshare"));
    command.args(["--mount", "sh", "-ec", &format!("{script}; exec \"$@\""), "sh"]);
    command.arg(daemon.get_program()).args(daemon.get_args());
    command
}

#[test]
fn a_read_only_proc_sys_is_accepted_once_the_named_settings_are_right() {
    require!(Namespaces, Program("unshare"), Program("sysctl"));
    let net = aodv("a-b").without_daemon("a").start();
    net.sh("a", "sysctl net.ipv4.ip_forward=0 net.ipv4.conf.wl0.rp_filter=1");
    let read_only = "mount --bind /proc/sys /proc/sys; mount -o remount,bind,ro /proc/sys";
    let refusal = refusal_of(&mut daemon_after(&net, read_only));
    let (_, cure) = refusal.split_once("first set ").unwrap();
    assert!(cure.starts_with("net.ipv4.ip_forward=1 net.ipv4.conf.wl0.rp_filter=0"), "{cure}");

    net.sh("a", &format!("sysctl {cure}"));
    let mut daemon =
        Process::spawn(&mut daemon_after(&net, read_only), net.files("a").log()).unwrap();
    daemon.await_socket(&net.files("a").socket()).unwrap();
    assert!(net.ping("a", "b"));
    assert!(daemon.end(Signal::SIGTERM).unwrap().success());
}

#[test]
fn manetctl_finds_the_daemon_of_its_namespace_by_default() {
    require!(Namespaces, Program("unshare"));
    let net = bare_node();
    let script = r#"
        mount -t tmpfs run /run; mount -t tmpfs state /var/lib
        "$1" --interface wl0 --prefix 10.77.0.0/16 & trap 'kill $!' EXIT
        for try in $(seq 300); do "$2" status && break; sleep 0.1; done
        ls /var/lib/manetd/10.77.0.1-*/state.json"#;
    let mut shell = net.command("a", "unshare");
    shell.args(["--mount", "sh", "-ec", script, "sh"]);
    shell.args(["manetd", "manetctl"].map(crate::support::program));
    assert!(crate::support::output_of(&mut shell).contains("10.77.0.0/16"));
}

#[test]
fn an_idle_daemon_is_never_woken() {
    require!(Namespaces);
    let mut net = Mesh::new("a-b").flags("a", &["--battery-percent", "90"]).start();
    assert!(net.ping("a", "b"));
    net.await_next_hop("a", "b");
    let status = format!("/proc/{}/status", net.daemon("a").id());
    let switches = || {
        let status = fs::read_to_string(&status).unwrap();
        status.lines().filter(|line| line.contains("ctxt_switches")).collect::<String>()
    };
    wait_for("the route to expire", || net.next_hop("a", "b").is_none());
    wait_for("five seconds with no wake-up", || {
        let before = switches();
        std::thread::sleep(std::time::Duration::from_secs(5));
        switches() == before
    });
}

crate::also_over_ipv6!(
    each_stop_signal_leaves_the_system_as_it_was,
    among_fusion_nodes_one_that_was_killed_is_back_long_before_old_routes_expire,
    a_kill_at_any_moment_leaves_state_that_can_be_read_and_nothing_that_outlasts_the_next_run,
    an_idle_daemon_is_never_woken,
);
