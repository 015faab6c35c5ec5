//! The scripts in `netns/`, as a user runs them.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, Stdio};

use manetd::lab::net::Namespace;
use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;

use crate::support::Machine;
use crate::support::{PATIENCE, output_of, refusal_of, require, wait_for};

#[test]
fn fifty_nodes_carry_pings_and_tcp_and_then_vanish() {
    require!(Namespaces);
    let machine = Machine::enter();
    let said = machine.run("up.sh 50");
    assert!(said.contains("from node 8 to node 49, 13 hops away, was answered"), "{said}");
    assert_eq!(machine.processes("manetd").len(), 50);
    assert_eq!(machine.status(50).unwrap()["address"], "10.77.0.50");
    output_of(machine.on(1).args("ping -n -c1 -W30 -Mdo -s1472 10.77.0.48".split(' ')));

    let node = |number| Namespace::open(format!("/run/netns/manet-{number}").as_ref()).unwrap();
    let listener = node(49).enter(|| TcpListener::bind("10.77.0.49:0")).unwrap();
    let mut sender = node(8).enter(|| TcpStream::connect(listener.local_addr()?)).unwrap();
    let (mut receiver, mut bytes) = (listener.accept().unwrap().0, vec![0; 5 << 20]);
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    std::thread::spawn(move || sender.write_all(&vec![7; 5 << 20]));
    receiver.read_exact(&mut bytes).unwrap();
    assert!(bytes.iter().all(|&byte| byte == 7));

    assert!(refusal_of(&mut machine.script("up.sh 3")).contains("50 nodes is already up"));
    assert!(machine.ping(8, 49, 30));
    assert_eq!(machine.run("down.sh"), "The network is down.\n");
    machine.assert_clean();
    assert_eq!(machine.run("down.sh"), "No network is up.\n");
}

#[test]
fn a_line_may_be_longer_than_the_default_diameter_and_ttl() {
    require!(Namespaces);
    let machine = Machine::enter();
    let said = machine.run("up.sh 70 --shape line --protocol aodv");
    assert!(said.contains("from node 1 to node 70, 69 hops away, was answered"), "{said}");
}

#[test]
fn options_choose_the_protocol_the_shape_and_the_battery() {
    require!(Namespaces);
    let machine = Machine::enter();
    machine.run("up.sh 12 --shape random --seed 5 --protocol aomdv --battery-percent 80");
    let status = machine.status(12).unwrap();
    assert_eq!(status["protocol"], "aomdv");
    assert!((79.0..=80.0).contains(&status["battery"]["percent"].as_f64().unwrap()), "{status}");
}

#[test]
fn options_choose_ipv6_alone_or_beside_ipv4() {
    require!(Namespaces);
    let machine = Machine::enter();
    for (option, has_ipv4) in [("--ipv6", false), ("--dual-stack", true)] {
        let said = machine.run(&format!("up.sh 4 --shape line {option}"));
        assert!(said.contains("3 hops away, was answered"), "{said}");
        output_of(machine.on(1).args("ping -n -c1 -W30 fd77::4".split(' ')));
        assert_eq!(machine.ping(1, 4, 30), has_ipv4);
        machine.run("down.sh");
        machine.assert_clean();
    }
}

#[test]
fn links_are_cut_and_restored_by_command() {
    require!(Namespaces);
    let machine = Machine::enter();
    machine.run("up.sh 4 --protocol aodv");
    let row_of_1 = || {
        let links = machine.run("net.sh links");
        links.lines().nth(1).unwrap().split_whitespace().skip(2).collect::<Vec<_>>().join(" ")
    };
    machine.run("net.sh cut 1 2");
    assert_eq!(row_of_1(), "3 2");
    wait_for("a way round the square", || machine.ping(1, 2, 1));
    machine.run("net.sh cut 3 1 --one-way");
    assert!(!machine.ping(1, 3, 1));
    machine.run("net.sh restore 1 4");
    wait_for("the new link", || machine.ping(1, 4, 1));
    machine.run("net.sh restore");
    assert_eq!(row_of_1(), "2 3");

    assert!(refusal_of(&mut machine.script("net.sh cut 1 4")).contains("not neighbours"));
    assert!(refusal_of(&mut machine.script("net.sh cut 1 5")).contains("no node 5; give 1 to 4"));
}

#[test]
fn an_interrupted_start_is_removed_by_down_or_by_the_next_up() {
    require!(Namespaces);
    let machine = Machine::enter();
    let stages =
        ["manetd/lab/network.toml", "netns/manet-2", "manetd/lab/1/pid", "manetd/lab/20/pid"];
    for (stage, signal) in
        stages.into_iter().zip([Signal::SIGINT, Signal::SIGKILL].into_iter().cycle())
    {
        // The ping along this line takes seconds, so the start is still going on.
        let mut up = machine.script("up.sh 30 --shape line --protocol aodv");
        let mut up = up.process_group(0).stdout(Stdio::null()).spawn().unwrap();
        wait_for(stage, || Path::new("/run").join(stage).exists());
        killpg(Pid::from_raw(up.id() as i32), signal).unwrap();
        assert!(!up.wait().unwrap().success());
        wait_for("the start to end", || machine.processes("manetlab").is_empty());
        if stage == stages[3] {
            machine.run("up.sh 2");
            assert_eq!(machine.processes("manetd").len(), 2);
        }
        machine.run("down.sh");
        machine.assert_clean();
    }
}

#[test]
fn down_copes_with_a_crashed_daemon_and_spares_the_heir_of_its_id() {
    require!(Namespaces);
    let machine = Machine::enter();
    machine.run("up.sh 3");
    let crashed = machine.status(2).unwrap()["pid"].to_string();
    kill(Pid::from_raw(crashed.parse().unwrap()), Signal::SIGKILL).unwrap();
    let mut heir = Command::new("sleep").arg("60").spawn().unwrap();
    let record = fs::read_to_string("/run/manetd/lab/2/pid").unwrap();
    fs::write("/run/manetd/lab/2/pid", record.replacen(&crashed, &heir.id().to_string(), 1))
        .unwrap();

    machine.run("down.sh");
    machine.assert_clean();
    assert_eq!(heir.try_wait().unwrap(), None);
    heir.kill().unwrap();
    heir.wait().unwrap();
}

#[test]
fn bad_input_gets_one_line_and_leaves_nothing() {
    require!(Namespaces);
    let machine = Machine::enter();
    fs::write("/run/typo.toml", "version = 1\n[limits]\nnet_diamter = 9\n").unwrap();
    for (line, cause) in [
        ("up.sh", "say how many nodes"),
        ("up.sh 1", "2 to 1000 nodes"),
        ("up.sh many", "invalid value 'many'"),
        ("up.sh 300 --shape line", "299 hops"),
        ("up.sh 5 --shape ring", "grid, line, random"),
        ("up.sh 5 --protocol olsr", "aodv"),
        ("up.sh 5 --config /run/typo.toml", "line 3"),
        ("net.sh cut 1 2", "no network is up"),
    ] {
        let refusal = refusal_of(&mut machine.script(line));
        assert!(refusal.contains(cause), "{line}: {refusal}");
        machine.assert_clean();
    }
}

#[test]
fn a_namespace_that_something_else_made_is_left_alone() {
    require!(Namespaces);
    let machine = Machine::enter();
    output_of(Command::new("ip").args(["netns", "add", "manet-2"]));
    assert!(
        refusal_of(&mut machine.script("up.sh 3"))
            .contains("something else made the namespace manet-2")
    );
    machine.run("down.sh");
    assert_eq!(output_of(Command::new("ip").args(["netns", "list"])), "manet-2\n");
}

#[test]
fn a_script_plays_on_the_standing_network_and_is_undone() {
    require!(Namespaces);
    let machine = Machine::enter();
    machine.run("up.sh 4 --shape line --protocol aodv");
    machine.run("net.sh restore 1 3");
    let before = machine.run("net.sh links");
    let script = r#"
        version = 1
        duration = 120
        event = [{ at = 0, down = "1-3" }, { at = 0.2, kill = 4 }]
        impair = [{ links = "1-2", delay = "100ms" }]
    "#;
    fs::write("/run/script.toml", script).unwrap();
    let mut play = machine.script("net.sh play /run/script.toml");
    let play = play.process_group(0).stdout(Stdio::piped()).spawn().unwrap();

    wait_for("node 4 to be killed", || machine.status(4).is_none());
    wait_for("the slow way to node 3", || machine.ping(1, 3, 2));
    let start = std::time::Instant::now();
    assert!(machine.ping(1, 2, 10) && start.elapsed().as_millis() >= 200);
    assert!(refusal_of(&mut machine.script("net.sh cut 1 2")).contains("a scenario is playing"));

    killpg(Pid::from_raw(play.id() as i32), Signal::SIGINT).unwrap();
    let said = String::from_utf8(play.wait_with_output().unwrap().stdout).unwrap();
    assert!(said.contains("node 4 killed") && said.ends_with("as they were.\n"), "{said}");
    assert_eq!(machine.run("net.sh links"), before);
    wait_for("node 4 to route again", || machine.ping(1, 4, 2));
    machine.run("down.sh");
    machine.assert_clean();
}

#[test]
fn movement_plays_on_the_standing_network_and_each_daemon_learns_its_own_place() {
    require!(Namespaces);
    let machine = Machine::enter();
    machine.run("up.sh 2 --protocol aodv");
    let movement = "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n$node_(1) set X_ 100\n$node_(1) set Y_ 0\n\
                    $ns_ at 0 \"$node_(1) setdest 400 0 300\"\n";
    fs::write("/run/away.ns2", movement).unwrap();
    let mut play = machine.script("net.sh play /run/away.ns2 --duration 120");
    let mut play = play.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();

    let x = |node| machine.status(node).unwrap()["position"]["position"][0].as_f64();
    wait_for("node 2 to arrive", || x(2) == Some(400.0));
    assert_eq!(x(1), Some(0.0));
    assert!(!machine.ping(1, 2, 1));

    machine.run("down.sh");
    assert!(!play.wait().unwrap().success());
    machine.assert_clean();
}

#[test]
fn a_running_daemon_that_is_restarted_comes_back() {
    require!(Namespaces);
    let machine = Machine::enter();
    machine.run("up.sh 6");
    fs::write(
        "/run/restart.toml",
        "version = 1\nduration = 1\nevent = [{ at = 0, restart = '1-6' }]",
    )
    .unwrap();
    machine.run("net.sh play /run/restart.toml");
    wait_for("every daemon", || (1..=6).all(|node| machine.status(node).is_some()));
}
