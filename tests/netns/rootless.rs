//! The lab as an ordinary user meets it.

use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Stdio;

use manetd::lab::results::{Directory, Mode};

use crate::support::{HOME, OrdinaryUser, output_of, refusal_of, require, wait_for};

/// Fails the test if a process or a file of the user's network is left.
#[track_caller]
fn assert_clean(user: &OrdinaryUser) {
    wait_for("the user's processes to end", || user.processes().is_empty());
    assert_eq!(user.run("ls -A tmp"), "");
    user.machine.assert_clean();
}

#[test]
fn a_run_has_real_daemons_on_either_medium_and_its_results_are_the_users() {
    require!(Namespaces, Program("babeld"));
    let user = OrdinaryUser::with_programs();
    let scenario = "version = 1\nduration = 3\nlinks = '1-2-3'\nflow = [{ from = 1, to = 3 }]";
    fs::write(format!("{HOME}/line.toml"), scenario).unwrap();
    let cases = [
        "--protocol fusion,oracle --set battery.level=50 --set radio.delay=5ms",
        "--set channel.model=802.11 --set family=ipv6",
        "--protocol babeld-tuned --settle 8",
    ];
    for (out, flags) in cases.iter().enumerate() {
        user.run(&format!("manetlab run line.toml --out {out} {flags}"));
        let out = Path::new(HOME).join(out.to_string());
        for run in Directory::open(&out).unwrap().load().unwrap() {
            assert_eq!(run.mode, Mode::Namespaces);
            let metrics = &run.measurements.metrics;
            assert!(metrics["delivered"] > 0.0 && metrics["hops"] == 2.0, "{flags}: {metrics:?}");
        }
        assert_eq!(fs::metadata(out.join("report.html")).unwrap().uid(), user.account.uid.as_raw());
    }
    assert_clean(&user);
}

#[test]
fn the_scripts_start_a_network_whose_nodes_the_user_can_enter() {
    require!(Namespaces);
    let user = OrdinaryUser::with_programs();
    let script = |line: &str| user.command(&format!("MANET_BIN=~/.cargo/bin netns/{line}"));
    let said = output_of(&mut script("up.sh 4 --channel 11Mbit/s"));
    assert!(said.contains("in a user namespace, without root"), "{said}");
    assert_eq!(user.processes().iter().filter(|name| *name == "manetd").count(), 4);
    assert!(!Path::new("/run/netns/manet-1").exists());
    assert!(refusal_of(&mut script("up.sh 3")).contains("4 nodes is already up"));

    output_of(&mut script("net.sh cut 1 2"));
    let ping = "net.sh shell 1 ping -c1 -W1 10.77.0.2";
    wait_for("a way round", || script(ping).output().unwrap().status.success());
    let routes = output_of(&mut script("net.sh shell 1 manetctl explain 10.77.0.2"));
    assert!(routes.starts_with("10.77.0.2 goes via 10.77.0.3"), "{routes}");

    let mut shell = script("net.sh shell 3");
    let shell = shell.env("SHELL", "/bin/sh").stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut shell = shell.spawn().unwrap();
    writeln!(shell.stdin.take().unwrap(), "uname -n; pwd; ip -4 -o address show wl0; exit 7")
        .unwrap();
    let output = shell.wait_with_output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    assert!(
        said.starts_with(&format!("node3\n{HOME}\n")) && said.contains("10.77.0.3/32"),
        "{said}"
    );
    assert_eq!(output.status.code(), Some(7));
    assert!(refusal_of(&mut script("net.sh shell 5")).contains("no node 5; give 1 to 4"));
    assert!(
        refusal_of(&mut script("net.sh shell 2 manetlab net down")).contains("shell of node 2")
    );

    assert_eq!(output_of(&mut script("down.sh")), "The network is down.\n");
    assert_clean(&user);
    assert_eq!(output_of(&mut script("down.sh")), "No network is up.\n");
}

#[test]
fn a_program_that_outlives_the_network_loses_its_interface() {
    require!(Namespaces);
    let user = OrdinaryUser::with_programs();
    user.run("manetlab net up 3");
    let watch = "touch started; while ip link show wl0 >/dev/null 2>&1; do sleep 0.1; done";
    let line = format!("manetlab net shell 1 timeout 120 sh -c '{watch}'");
    let mut program = user.command(&line).spawn().unwrap();
    wait_for("the program", || Path::new(HOME).join("started").exists());
    user.run("manetlab net down");
    assert!(program.wait().unwrap().success());
    assert_clean(&user);
}

#[test]
fn hundreds_of_different_losses_can_be_set_at_once() {
    require!(Namespaces);
    let user = OrdinaryUser::with_programs();
    // Each of the 780 pairs of nodes has a loss of its own.
    let pairs = (1..=40).flat_map(|a| (1..a).map(move |b| format!("{b}-{a}")));
    let pairs: Vec<_> = pairs.collect();
    let impairments = pairs.iter().zip(11..).map(|(pair, permille)| {
        format!("[[impair]]\nlinks = '{pair}'\nloss = 0.{permille:03}\nlargest_unicast = 1000\n")
    });
    let scenario = format!(
        "version = 1\nduration = 1\nlinks = '{}'\nflow = [{{ from = 1, to = 2, rate = 20 }}]\n{}",
        pairs.join(" "),
        impairments.collect::<String>()
    );
    fs::write(format!("{HOME}/lossy.toml"), scenario).unwrap();
    user.run("manetlab run lossy.toml --protocol oracle --out out");
    let run = Directory::open(&Path::new(HOME).join("out")).unwrap().load().unwrap().remove(0);
    assert!(run.measurements.metrics["delivered"] > 0.0);
}

#[test]
fn the_machines_limit_on_neighbours_decides_whether_nodes_use_arp() {
    require!(Namespaces);
    let user = OrdinaryUser::with_programs();
    user.machine.cover("/proc/sys/net/ipv4/neigh");
    fs::create_dir("/proc/sys/net/ipv4/neigh/default").unwrap();
    for (limit, uses_arp) in [("8", false), ("1024", true)] {
        fs::write("/proc/sys/net/ipv4/neigh/default/gc_thresh3", limit).unwrap();
        let said = user.run("manetlab net up 4 && manetlab net down");
        assert_eq!(!said.contains("use no ARP"), uses_arp, "{limit}: {said}");
    }
}

#[test]
fn the_networks_of_root_and_of_a_user_stand_side_by_side() {
    require!(Namespaces);
    let user = OrdinaryUser::with_programs();
    user.machine.run("up.sh 3");
    assert!(refusal_of(&mut user.command("manetlab net links")).contains("needs root"));
    user.run("TMPDIR=tmp manetlab net up 2");
    assert_eq!(user.run("manetlab net links").lines().count(), 1 + 2);
    assert_eq!(user.machine.run("net.sh links").lines().count(), 1 + 3);
    user.run("manetlab net down");
    assert!(user.machine.run("net.sh shell 3 manetctl status").contains("10.77.0.3"));
    user.machine.run("down.sh");
    assert_clean(&user);
}

#[test]
fn a_system_that_forbids_it_is_named_with_the_choices_and_nothing_runs_in_virtual_time() {
    require!(Namespaces, Program("unshare"), Program("setpriv"));
    let user = OrdinaryUser::with_programs();
    // The setting counts only in a user namespace of the test's own, in which the user has no power.
    let forbidding = |line: &str| {
        user.command(&format!(
            "unshare --map-current-user --keep-caps sh -ec 'echo 0 >/proc/sys/user/max_user_namespaces
                exec setpriv --inh-caps=-all --ambient-caps=-all {line}'"
        ))
    };
    let lines = ["manetlab run failover", "manetlab live failover", "manetlab net up 3"];
    for line in lines {
        let refusal = refusal_of(&mut forbidding(line));
        for part in ["the kernel forbids", "use sudo", "--virtual", "user.max_user_namespaces"] {
            assert!(refusal.contains(part), "{refusal}");
        }
    }
    user.machine.cover("/proc/sys/kernel");
    fs::write("/proc/sys/kernel/apparmor_restrict_unprivileged_userns", "1\n").unwrap();
    assert!(refusal_of(&mut forbidding(lines[0])).contains("AppArmor forbids"));

    user.prepare("chmod 600 /dev/net/tun");
    for line in lines {
        assert!(refusal_of(&mut user.command(line)).contains("chmod 666 /dev/net/tun"));
    }
    assert!(!Path::new(HOME).join("results").exists());
    assert_clean(&user);
}

#[test]
fn a_user_who_may_use_sudo_builds_as_themselves_and_gets_the_namespaces_of_root() {
    require!(Namespaces, Program("sudo"));
    let user = OrdinaryUser::with_programs();
    ["/etc/sudoers.d", "/usr/local/bin"].into_iter().for_each(|folder| user.machine.cover(folder));
    fs::write("/etc/sudoers.d/test", format!("{} ALL=(ALL) NOPASSWD: ALL\n", user.account.name))
        .unwrap();
    // This `cargo` hands over the programs of the test, as files of whoever called it.
    let cargo = "#!/bin/sh\n[ $1 = --version ] && exec echo cargo 9.0.0\n\
                 mkdir -p target/release && cp .cargo/bin/* target/release\n";
    fs::write("/usr/local/bin/cargo", cargo).unwrap();
    user.prepare(&format!("chmod 755 /usr/local/bin/cargo; cp Cargo.toml {HOME}"));
    for start in ["", "sudo", "umask 077;", "MANET_ROOTLESS=1"] {
        let line = format!("{start} netns/up.sh 3");
        assert!(user.run(&line).contains("netns/net.sh cut"));
        let built = fs::metadata(format!("{HOME}/target/release/manetd")).unwrap();
        assert_eq!(built.uid(), user.account.uid.as_raw());
        assert_eq!(Path::new("/run/netns/manet-3").exists(), !line.contains("ROOTLESS"), "{line}");
        user.run("netns/down.sh && rm -r target");
        assert_clean(&user);
    }
}
