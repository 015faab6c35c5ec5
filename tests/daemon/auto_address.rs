//! `--auto-address`: nodes that pick their addresses, and settle conflicts.

use std::fs;
use std::net::Ipv4Addr;
use std::time::Duration;

use manetd::lab::node::name_of;
use nix::sys::signal::Signal;

use crate::support::{Mesh, Net, either, fifty_nodes, ip, output_of, refusal_of, wait_for};
use crate::{MEDIA, findings, give_all_a_key, require, routing_state};

const PREFIX: &str = "10.77.0.0/16";
const SHARED: Ipv4Addr = Ipv4Addr::new(10, 77, 9, 9);

fn picking(drawing: &str) -> Mesh {
    Mesh::new(drawing).auto_address(PREFIX, &[])
}

fn addresses_on(net: &Net, node: &str) -> Vec<String> {
    let listed = net.sh(node, "ip -4 -brief address show dev wl0 scope global");
    listed.split_whitespace().filter(|word| word.contains('/')).map(String::from).collect()
}

#[test]
fn fifty_nodes_with_one_command_line_get_distinct_addresses_and_reach_each_other_by_name() {
    require!(Namespaces);
    // With 62 addresses for 50 nodes, about 15 nodes pick one that another has picked too.
    let mut net = Mesh::new(&fifty_nodes()).auto_address("10.77.0.0/26", &[]).bare().start();
    let names = net.names();
    net.start_at_once(&names);
    wait_for("distinct addresses", || net.has_distinct_addresses());
    wait_for("a move", || names.iter().any(|name| net.log(name).contains("so this one moves to")));
    for (from, to) in names.iter().zip(names.iter().cycle().skip(23)) {
        wait_for(&format!("{from} to reach {to}"), || net.ping_by_name(from, to));
    }
    assert_eq!(net.ctl("00", "nodes").as_array().unwrap().len(), 50);
}

#[test]
fn the_address_is_the_same_after_a_stop_a_crash_and_the_loss_of_the_state() {
    require!(Namespaces);
    let mut net = picking("a-b").without_daemon("a").start();
    let before = routing_state(&net, "a");
    net.start("a");
    let first = net.current_address("a").unwrap();
    assert_eq!(net.ctl("a", "status")["auto_address"], true);
    net.kill("a");
    for loses_state in [false, true, false] {
        net.start("a");
        assert_eq!(net.current_address("a"), Some(first));
        assert_eq!(addresses_on(&net, "a"), [format!("{first}/{}", either(32, 128))]);
        wait_for("an answer", || net.ping_by_name("a", "b"));
        assert!(net.stop("a").success());
        assert_eq!((addresses_on(&net, "a").len(), routing_state(&net, "a")), (0, before.clone()));
        if loses_state {
            fs::remove_file(net.files("a").folder().join(either("address.json", "address6.json")))
                .unwrap();
        }
    }
}

#[test]
fn a_cloned_state_directory_does_not_clone_the_address_or_cause_a_wait() {
    require!(Namespaces);
    let mut net = picking("a clone").without_daemon("clone").start();
    wait_for("a to start", || net.current_address("a").is_some());
    for file in ["address.json", "state.json"] {
        let [from, to] = ["a", "clone"].map(|node| net.files(node).folder().join(file));
        fs::copy(from, to).unwrap();
    }
    net.start("clone");
    assert!(net.has_distinct_addresses());
    assert_eq!(net.ctl("clone", "status")["waiting_seconds"], serde_json::Value::Null);
}

#[test]
fn clones_with_one_hardware_address_end_up_with_different_addresses() {
    require!(Namespaces);
    let mut net = picking("one-a-b-c-two").bare().start();
    net.sh("two", "ip link set wl0 address 02:00:0a:4d:00:01");
    net.start_at_once(&net.names());
    wait_for("distinct addresses", || net.has_distinct_addresses());
    wait_for("a move", || (net.log("one") + &net.log("two")).contains("so this one moves to"));
}

/// `one` and `two` have held one address in two partitions, which the link `ends` then joins.
fn merge(mesh: Mesh, [left, right]: [&str; 2], has_keys: bool) {
    let mut net = mesh.bare().start();
    net.cut(left, right);
    if has_keys {
        give_all_a_key(&net);
    }
    ["one", "two"].iter().for_each(|node| net.save_address(node, &SHARED.to_string()));
    net.start_at_once(&net.names());
    wait_for("the claims to end", || {
        net.ctl("two", "status")["uptime_seconds"].as_f64() > Some(5.0)
    });
    assert_eq!(["one", "two"].map(|node| net.current_address(node)), [Some(ip(SHARED)); 2]);

    // No traffic helps the nodes to notice.
    net.restore(left, right);
    wait_for("distinct addresses", || net.has_distinct_addresses());
    let addresses = ["one", "two"].map(|node| net.current_address(node).unwrap());
    assert!(addresses.contains(&ip(SHARED)));
    for (from, to) in [("one", "two"), ("two", "one")] {
        wait_for(&format!("{from} to reach {to}"), || net.ping_by_name(from, to));
        assert_eq!(findings(&net, from), "");
    }

    let mover = if addresses[0] == ip(SHARED) { "two" } else { "one" };
    net.stop(mover);
    net.start(mover);
    assert_eq!(["one", "two"].map(|node| net.current_address(node).unwrap()), addresses);
}

#[test]
fn two_idle_partitions_with_a_conflict_merge_and_recover() {
    require!(Namespaces);
    for medium in MEDIA {
        merge(picking("one-a-b-c-d-two").on_channel(medium), ["b", "c"], false);
    }
}

#[test]
fn with_keys_twins_settle_it_when_they_are_neighbours() {
    require!(Namespaces);
    merge(picking("one-two"), ["one", "two"], true);
}

#[test]
fn with_keys_twins_settle_it_when_they_share_a_neighbour() {
    require!(Namespaces);
    merge(picking("one-a-two"), ["a", "two"], true);
}

#[test]
fn a_configured_address_never_yields_whichever_node_was_there_first() {
    require!(Namespaces);
    for order in [["fixed", "auto"], ["auto", "fixed"]] {
        let mut net = Mesh::new("fixed-a-b-auto").auto_address(PREFIX, &["fixed"]).bare().start();
        net.save_address("auto", "10.77.0.1");
        net.start_at_once(&["a", "b", order[0]]);
        let uptime = || net.ctl(order[0], "status")["uptime_seconds"].as_f64();
        wait_for("the claims to end", || uptime() > Some(4.0));
        net.start(order[1]);
        wait_for("distinct addresses", || net.has_distinct_addresses());
        assert_eq!(net.current_address("fixed"), Some(net.ip("fixed")));
        wait_for("an answer", || net.ping_by_name("fixed", "auto"));
        wait_for("the fault to end", || findings(&net, "fixed").is_empty());
    }
}

#[test]
fn a_node_leaves_the_subnet_of_another() {
    require!(Namespaces);
    let mesh = picking("router-a-b").config_of("router", "subnet = '10.77.9.0/24'");
    let mut net = mesh.without_daemon("b").start();
    net.save_address("b", &SHARED.to_string());
    net.start("b");
    wait_for("b to move", || {
        net.current_address("b").is_some_and(|it| it != ip(SHARED) && name_of(it).octets()[2] != 9)
    });
}

#[test]
fn an_address_that_the_owner_adds_replaces_the_picked_one_until_it_is_removed() {
    require!(Namespaces);
    let net = picking("a-b").start();
    let picked = net.current_address("a");
    net.sh("a", "ip address add 10.77.0.1/16 dev wl0");
    wait_for("the configured address", || net.current_address("a") == Some(net.ip("a")));
    assert_eq!(addresses_on(&net, "a"), ["10.77.0.1/16"]);
    assert_eq!(net.ctl("a", "status")["auto_address"], false);
    net.sh("a", "ip address flush dev wl0");
    wait_for("the picked address", || net.current_address("a") == picked);
    wait_for("an answer", || net.ping_by_name("a", "b"));
}

#[test]
fn a_second_daemon_leaves_the_address_of_the_first_alone() {
    require!(Namespaces);
    let net = picking("a").start();
    let mut watch = net.command("a", "timeout");
    let watch = watch.args("2 ip monitor address".split(' ')).stdout(std::process::Stdio::piped());
    let watch = watch.spawn().unwrap();
    std::thread::sleep(Duration::from_millis(200));
    assert!(refusal_of(&mut net.daemon_command("a")).contains("another manetd is running"));
    assert_eq!(watch.wait_with_output().unwrap().stdout, b"");
}

#[test]
fn a_full_prefix_gets_a_clear_error_and_no_holder_loses_its_address() {
    require!(Namespaces);
    let mesh = Mesh::new("a-b-c-d-e-f-late f-patient").auto_address("10.77.0.0/29", &[]);
    let mut net = mesh.flags("patient", &["--wait"]).bare().start();
    let holders = ["a", "b", "c", "d", "e", "f"];
    for (host, node) in (1..).zip(holders) {
        net.save_address(node, &format!("10.77.0.{host}"));
    }
    net.start_at_once(&holders);
    wait_for("the claims to end", || net.ctl("f", "status")["uptime_seconds"].as_f64() > Some(4.0));

    let output = net.daemon_command("late").output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(75), "{errors}");
    let error = errors.lines().last().unwrap();
    assert!(error.starts_with("error: the prefix 10.77.0.0/29 is full"), "{errors}");
    assert!(addresses_on(&net, "late").is_empty());

    net.start("patient");
    wait_for("the warning", || {
        net.log("patient").contains("waiting: the prefix 10.77.0.0/29 is full")
    });
    assert!(addresses_on(&net, "patient").is_empty());
    for (host, node) in (1..).zip(holders) {
        assert_eq!(net.current_address(node), Some([10, 77, 0, host].into()));
    }

    net.daemon("a").signal(Signal::SIGKILL);
    output_of(net.manetctl("patient").arg("reload"));
    wait_for("the free address", || net.current_address("patient") == Some([10, 77, 0, 1].into()));
}

crate::also_over_ipv6!(
    fifty_nodes_with_one_command_line_get_distinct_addresses_and_reach_each_other_by_name,
    the_address_is_the_same_after_a_stop_a_crash_and_the_loss_of_the_state,
    clones_with_one_hardware_address_end_up_with_different_addresses,
    two_idle_partitions_with_a_conflict_merge_and_recover,
    with_keys_twins_settle_it_when_they_are_neighbours,
    with_keys_twins_settle_it_when_they_share_a_neighbour,
    a_configured_address_never_yields_whichever_node_was_there_first,
);
