//! The package, installed and run under a real systemd in a container that is the relay of a mesh.

use std::fs;
use std::process::Command;

use manetd::lab::net::Process;
use nix::sys::signal::Signal;

use crate::support::{Machine, Mesh, Net, output_of, require, wait_for};
use crate::{in_project, script};

/// This machine's files, under a layer in memory. Only the calling thread and its children see it.
const ROOT: &str = "/run/container/root";
const UNIT: &str = "manetd@wl0.service";

struct Container {
    nspawn: Option<Process>,
    init: String,
}

impl Container {
    /// Boots a system that starts nothing of the machine's own.
    fn boot(net: &Net, node: &str) -> Container {
        let layers = "lowerdir=/,upperdir=upper,workdir=work";
        let prepare = format!(
            "mkdir -p {ROOT}; cd {ROOT}/..; mkdir upper work; mount -t overlay -o {layers} it root
            cd root; rm -rf etc/systemd/system/* etc/dpkg/dpkg.cfg.d usr/sbin/policy-rc.d etc/fstab
            echo 0123456789abcdef0123456789abcdef >etc/machine-id"
        );
        output_of(Command::new("sh").args(["-ec", &prepare]));
        let mut command = net.command(node, "systemd-nspawn");
        command.args(["--quiet", "--directory", ROOT, "--machine", "manet-test", "--register=no"]);
        command.args(["--keep-unit", "--console=pipe", "--link-journal=no", "--resolv-conf=off"]);
        command.arg("--network-namespace-path").arg(net.network.node(net.id(node)).path());
        command.args([
            "--timezone=off",
            "--capability=CAP_NET_ADMIN",
            "--boot",
            "systemd.unit=basic.target",
        ]);
        let nspawn = Process::spawn(&mut command, net.files(node).log()).unwrap();
        let children = format!("/proc/{0}/task/{0}/children", nspawn.id());
        let mut container = Container { nspawn: Some(nspawn), init: String::new() };
        wait_for("systemd", || {
            container.nspawn.as_mut().unwrap().check().unwrap();
            container.init = fs::read_to_string(&children).unwrap().trim().into();
            let is_init = fs::read(format!("/proc/{}/comm", container.init))
                .is_ok_and(|it| it == b"systemd\n");
            is_init && container.succeeds("systemctl is-active basic.target")
        });
        container
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--all", "--target", &self.init, "sh", "-ec", line]);
        command
    }

    #[track_caller]
    fn sh(&self, line: &str) -> String {
        output_of(&mut self.command(line))
    }

    fn succeeds(&self, line: &str) -> bool {
        self.command(line).output().unwrap().status.success()
    }

    fn unit(&self, property: &str) -> String {
        self.sh(&format!("systemctl show --value --property {property} {UNIT}")).trim().into()
    }
}

impl Drop for Container {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.command("journalctl --no-pager --lines 40").status().ok();
        }
        self.nspawn.take().map(|nspawn| nspawn.end(Signal::SIGTERM));
    }
}

#[test]
fn the_package_installs_a_service_that_starts_reloads_and_comes_back_with_traffic_crossing() {
    require!(Namespaces, Program("systemd-nspawn"), Program("dpkg-deb"), Program("groff"));
    let _machine = Machine::enter();
    let net = Mesh::new("a-b-c").without_daemon("b").start();
    let system = Container::boot(&net, "b");
    let package = output_of(script("systemd/deb.sh").arg(format!("{ROOT}/opt")));
    system.sh(&format!("dpkg --install {}", package.trim().trim_start_matches(ROOT)));
    the_files_are_sound(&system);
    // As udev would.
    system.sh("chmod 666 /dev/net/tun");

    let stream = net.stream("a", "c").rate(50).count(9000).start();
    system.sh(&format!("systemctl start {UNIT}"));
    assert!(system.sh("manetctl status").contains("10.77.0.2"));
    assert!(system.unit("StatusText").contains("routes 10.77.0.0/16"));
    stream.await_more(20);
    let status = system.sh(&format!("cat /proc/{}/status", system.unit("MainPID")));
    // Only CAP_NET_BIND_SERVICE, CAP_NET_ADMIN and CAP_NET_RAW.
    assert!(
        status.contains("CapEff:\t0000000000003400") && !status.contains("Uid:\t0\t"),
        "{status}"
    );

    let first = system.unit("MainPID");
    system.sh("sed -i 's/^#metrics/metrics/' /etc/manetd/manetd.toml");
    system.sh(&format!("systemctl reload {UNIT}"));
    assert!(net.sh("b", "ss -Hltn").contains("127.0.0.1:9654"));
    assert!(
        !system.succeeds(&format!("echo typo >>/etc/manetd/manetd.toml; systemctl reload {UNIT}"))
    );
    system.sh("sed -i '$d' /etc/manetd/manetd.toml");
    stream.await_more(20);
    assert_eq!(system.unit("MainPID"), first);

    // The watchdog must end the one that is stopped.
    for (signal, restarts) in [("KILL", "1"), ("STOP", "2")] {
        system.sh(&format!("systemctl kill --signal {signal} {UNIT}"));
        wait_for("a restart", || {
            system.unit("NRestarts") == restarts && system.unit("SubState") == "running"
        });
        stream.await_more(20);
    }
    system.sh(&format!("systemctl restart {UNIT}"));
    stream.await_more(20);

    system.sh("dpkg --purge manetd");
    assert_eq!(net.sh("b", "ip route show proto 77; nft list ruleset"), "");
    assert!(!system.succeeds("ls -d /etc/manetd || ls -d /var/lib/manetd"));
}

fn the_files_are_sound(system: &Container) {
    assert_eq!(system.sh(&format!("systemd-analyze verify {UNIT} 2>&1")), "");
    let rating =
        system.sh(&format!("systemd-analyze security --offline=yes --threshold=30 {UNIT}"));
    println!("{}", rating.lines().last().unwrap());
    for (page, word) in [("manetd", "SIGHUP"), ("manetctl", "gateways"), ("manetlab-run", "seeds")]
    {
        let render =
            format!("zcat /usr/share/man/man1/{page}.1.gz | groff -man -ww -Tascii -P-cbou");
        assert!(system.sh(&render).contains(word), "{page}");
    }
    let words = "COMP_WORDS=(manetctl gat); COMP_CWORD=1; _manetctl manetctl gat manetctl";
    let complete =
        format!(". /usr/share/bash-completion/completions/manetctl; {words}; echo $COMPREPLY");
    assert_eq!(system.sh(&format!("bash -c '{complete}'")), "gateways\n");
}

#[test]
fn the_sample_configuration_loads_with_all_its_examples_switched_on() {
    let sample = fs::read_to_string(in_project("systemd/manetd.toml")).unwrap();
    let switched_on = sample.replace("\n#", "\n").replace("\n ", "\n#");
    let config = manetd::daemon::config::Config::parse(&switched_on).unwrap();
    assert!(config.host.key_file.is_some() && config.host.gpsd.is_some());
}
