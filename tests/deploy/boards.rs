//! The small static build, and OpenWrt's service script around it.

use std::path::PathBuf;

use manetd::lab::net::Process;

use crate::support::{
    Mesh, in_project, output_of, program, refusal_of, require, small_daemon, wait_for,
};

#[test]
fn small_daemons_lose_nothing_at_a_cut_and_refuse_the_parts_that_they_lack() {
    require!(Namespaces, Program("apt-get"));
    let (small, mut mesh) = (small_daemon(), Mesh::new("s-a-d s-b-d"));
    for node in ["s", "a", "b"] {
        mesh = mesh.program_of(node, small.clone());
    }
    let mut net = mesh.start();
    let stream = net.stream("s", "d").start();
    stream.await_more(50);
    let relay = net.await_next_hop("s", "d");
    net.cut(&relay, "d");
    stream.await_more(50);
    assert_eq!(stream.stop().lost(), 0);

    let maps = std::fs::read_to_string(format!("/proc/{}/maps", net.daemon("s").id())).unwrap();
    assert!(maps.contains("manetd") && !maps.contains(".so"), "{maps}");
    net.stop("s");
    for (flag, feature) in [
        ("--metrics", "no-metrics"),
        ("--dns=127.0.0.1", "no-dns"),
        ("--log-format=json", "no-json-log"),
    ] {
        assert!(refusal_of(net.daemon_command("s").arg(flag)).contains(feature));
    }
}

#[test]
fn the_openwrt_service_starts_a_node_once_it_is_enabled() {
    require!(Namespaces);
    let net = Mesh::new("a-b").without_daemon("a").start();
    let (files, shipped) = (net.files("a"), in_project("boards/openwrt/files/manetd.config"));
    let service = |config: &PathBuf| {
        let mut procd = net.command("a", in_project("tests/deploy/procd.sh"));
        procd.arg(in_project("boards/openwrt/files/manetd.init")).arg(config);
        procd.env("PATH", program("manetd").parent().unwrap());
        procd
    };
    assert_eq!(output_of(&mut service(&shipped)), "");

    std::fs::write(files.config(), format!("socket = {:?}", files.socket())).unwrap();
    let edited = std::fs::read_to_string(shipped).unwrap().replace("phy0-ibss0", "wl0");
    let (state, toml) = (files.folder().display(), files.config());
    let more = format!("option enabled 1\noption state_dir {state}\noption config_file {toml:?}\n");
    let config = files.folder().join("uci");
    std::fs::write(&config, edited + &more).unwrap();
    let _daemon = Process::spawn(&mut service(&config), files.log()).unwrap();
    wait_for("an answer", || net.ping("b", "a"));
    assert!(files.folder().join("state.json").exists());
}
