//! Names: `NAME.mesh` through the system's resolver, and `manetctl nodes`.

use std::net::{Ipv4Addr, UdpSocket};

use manetd::wire::{Body, Extension, HopCount, Message, NodeRecord, PORT, Rreq, SeqNo};
use serde_json::json;

use crate::support::{Mesh, Net, output_of, refusal_of, spelled, wait_for};
use crate::{MEDIA, count, findings, give_all_a_key, require};

/// Nodes with configured addresses, each of which has the name that the drawing gives it.
fn named(drawing: &str) -> Mesh {
    let names = std::collections::BTreeSet::from_iter(drawing.split([' ', '-']));
    names.iter().fold(Mesh::new(drawing), |mesh, name| mesh.flags(name, &["--name", name]))
}

/// Broadcasts a record from a node that runs no daemon.
fn forge(net: &Net, from: &str, serial: u32, name: &[u8]) {
    let address = net.address(from);
    let record = NodeRecord {
        address,
        hardware: net.id(from).mac(),
        serial,
        hops: 0,
        tenure: 3,
        battery: 255,
        step: 0,
        subnet: Ipv4Addr::UNSPECIFIED,
        subnet_length: 0,
        name: name.into(),
    };
    let carrier = Rreq {
        join: false,
        repair: false,
        gratuitous: false,
        destination_only: true,
        unknown_seq: true,
        hop_count: HopCount::ZERO,
        id: serial,
        destination: Ipv4Addr::BROADCAST,
        destination_seq: SeqNo(0),
        originator: address,
        originator_seq: SeqNo(0),
    };
    let message = Message::from(Body::Rreq(carrier)).with([Extension::Node(record)]);
    let socket = net.within(from, || UdpSocket::bind((address, 0)));
    socket.set_broadcast(true).unwrap();
    socket.send_to(&message.encode(), (Ipv4Addr::BROADCAST, PORT)).unwrap();
}

#[test]
fn a_name_is_resolved_on_demand_under_any_preset_and_then_costs_nothing() {
    require!(Namespaces);
    for (protocol, medium) in [("aodv", MEDIA[0]), ("fusion", MEDIA[0]), ("fusion", MEDIA[1])] {
        let net = named("a-b-c-d").protocol(protocol).on_channel(medium).start();
        let requests = || net.ctl("a", "stats")["sent"]["rreq"].clone();
        assert_eq!(requests(), 0);
        assert_eq!(
            output_of(net.manetctl("a").args(["resolve", "D.mesh"])),
            spelled("10.77.0.4\n")
        );
        assert!(net.ping_by_name("a", "d") && net.ping_by_name("a", "a"));
        let before = net.ctl("b", "stats")["sent"]["rreq"].clone();
        assert_eq!(net.ctl("b", "resolve d")["hops"], 2);
        assert_eq!(net.ctl("b", "stats")["sent"]["rreq"], before);
    }
}

#[test]
fn an_unknown_name_is_an_error_and_other_names_are_left_to_other_servers() {
    require!(Namespaces);
    let net = named("a-b").start();
    let ping = |name| refusal_of(&mut net.with_resolver("a", &format!("ping -c1 {name}")));
    assert!(ping("nobody.mesh").ends_with("Name or service not known"));
    assert!(ping("b.example.org").ends_with("Temporary failure in name resolution"));
    assert!(refusal_of(net.manetctl("a").args(["resolve", "nobody"])).contains("no node answers"));
    assert!(refusal_of(net.manetctl("a").args(["resolve", "a_b"])).contains("no name of a node"));
}

#[test]
fn nodes_lists_every_node_with_its_address_hops_and_battery() {
    require!(Namespaces);
    let mesh = named("a-b-c").flags("c", &["--battery-percent", "40"]);
    let net = mesh.config_of("b", "subnet = '10.77.5.0/24'").start();
    let nodes = net.ctl("a", "nodes");
    let facts = nodes.as_array().unwrap().iter().map(|node| {
        json!(["name", "address", "hops", "battery_percent", "subnet"].map(|key| &node[key]))
    });
    assert_eq!(
        Vec::from_iter(facts),
        [
            json!(["a", "10.77.0.1", 0, null, null]),
            json!(["b", "10.77.0.2", 1, null, "10.77.5.0/24"]),
            json!(["c", "10.77.0.3", 2, 40.0, null]),
        ]
    );
    let table = output_of(net.manetctl("a").arg("nodes"));
    let last: Vec<_> = table.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(last, ["c", "10.77.0.3", "2", "40%", "02:00:0a:4d:00:03"]);
}

#[test]
fn both_holders_of_a_name_and_the_node_that_asks_warn_until_one_is_renamed() {
    require!(Namespaces);
    let mesh = Mesh::new("one-a-two").flags("a", &["--name", "a"]);
    let net = mesh.config_of("one", "name = 'drone'").config_of("two", "name = 'drone'").start();
    net.ctl("a", "resolve drone");
    let warning = &spelled("2 nodes have the name drone: 10.77.0.1, 10.77.0.3");
    for node in ["one", "a", "two"] {
        net.await_log(node, warning);
        assert!(findings(&net, node).contains(warning));
    }
    assert_eq!(net.ctl("a", "resolve drone")["address"], spelled("10.77.0.1"));
    assert_eq!(output_of(net.manetctl("a").arg("nodes")).matches("duplicate name").count(), 2);

    assert_eq!(net.reload("two", "name = 'drone-{mac}'")["restarted"], false);
    wait_for("the warning to end", || findings(&net, "one").is_empty());
    assert_eq!(net.ctl("a", "resolve drone-4d0003")["address"], spelled("10.77.0.3"));
}

#[test]
fn a_name_from_the_air_that_is_no_host_name_is_neither_shown_nor_passed_on() {
    require!(Namespaces);
    let net = Mesh::new("stranger-a-b").without_daemon("stranger").start();
    let bad: [&[u8]; 5] = [b"\x1b[2J", b"a\nb", b"$(id)", b"bank.example.org", &[b'a'; 64]];
    (1..).zip(bad).for_each(|(serial, name)| forge(&net, "stranger", serial, name));
    wait_for("the refusals", || count(&net, "a", "names_refused") == 5);
    forge(&net, "stranger", 9, b"Fine");
    assert_eq!(net.ctl("b", "resolve fine")["address"], "10.77.0.1");
    assert_eq!(count(&net, "b", "names_refused"), 0);
}

#[test]
fn with_keys_only_a_node_that_has_one_gets_a_name() {
    require!(Namespaces);
    let mut net = named("stranger-a-b-c").bare().start();
    give_all_a_key(&net);
    net.start_at_once(&["a", "b", "c"]);
    forge(&net, "stranger", 1, b"c");
    wait_for("the refusal", || count(&net, "a", "unauthenticated") == 1);
    assert_eq!(net.ctl("a", "resolve c")["address"], "10.77.0.4");
    assert_eq!(net.ctl("a", "nodes").as_array().unwrap().len(), 3);
}

#[test]
fn only_a_dns_address_that_was_chosen_must_be_free_and_a_reload_moves_the_server() {
    require!(Namespaces);
    let mut net = Mesh::new("a").bare().start();
    let other_server = net.within("a", || UdpSocket::bind("0.0.0.0:53"));
    let refusal = refusal_of(net.daemon_command("a").args(["--dns", "127.0.0.77"]));
    assert!(refusal.contains("cannot serve DNS at 127.0.0.77:53"), "{refusal}");
    net.start("a");
    net.await_log("a", "cannot serve DNS");
    drop(other_server);
    let listening = || net.sh("a", "ss -Hlun 'sport != 654' | awk '{ print $4 }'");
    for (key, expected) in [("10.77.0.1:5353", "10.77.0.1:5353\n"), ("off", "")] {
        assert_eq!(net.reload("a", &format!("dns = '{key}'"))["restarted"], false);
        wait_for("the server to move", || listening() == expected);
    }
}

crate::also_over_ipv6!(
    a_name_is_resolved_on_demand_under_any_preset_and_then_costs_nothing,
    an_unknown_name_is_an_error_and_other_names_are_left_to_other_servers,
    both_holders_of_a_name_and_the_node_that_asks_warn_until_one_is_renamed,
);
