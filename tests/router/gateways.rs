//! What a router makes of announcements.

use std::collections::BTreeMap;

use manetd::router::{Action, Exit, Protocol};
use manetd::wire::{Body, Extension, Gateway, HopCount, Message, Prefix, Rreq};

use crate::lone::{Lone, node, rerr, rreq};
use crate::net::{packet, tuned};

/// Hears through `from` of a gateway that is `hops` beyond it.
fn hear_of(me: &mut Lone, from: u8, (gateway, seq): (u8, u32), hops: u8, prefixes: &[&str]) {
    let request =
        Rreq { hop_count: HopCount(hops), destination_only: true, ..rreq(gateway, seq, gateway) };
    let prefix = |text: &&str| {
        let (network, length) = text.split_once('/').unwrap();
        Extension::Prefix(Prefix {
            network: network.parse().unwrap(),
            length: length.parse().unwrap(),
        })
    };
    let own = Extension::Gateway(Gateway { cost: 0, seconds: 18 });
    me.hear_message(
        from,
        Message::from(Body::Rreq(request)).with([own]).with(prefixes.iter().map(prefix)),
    );
}

/// What the kernel has been told: each prefix with its next hop, or 0 for none.
fn exits(me: &Lone) -> Vec<(String, u8)> {
    let mut exits = BTreeMap::new();
    for action in &me.actions {
        match *action {
            Action::SetExit { prefix, exit: Some(Exit::Via(hop)) } => {
                exits.insert(prefix.to_string(), hop.address.octets()[3])
            }
            Action::SetExit { prefix, exit: Some(_) } => exits.insert(prefix.to_string(), 0),
            Action::SetExit { prefix, exit: None } => exits.remove(&prefix.to_string()),
            _ => None,
        };
    }
    exits.into_iter().collect()
}

#[test]
fn the_nearest_wins_an_equal_does_not_displace_it_and_each_expires() {
    let mut me = Lone::aodv();
    for (from, gateway, hops, winner) in [(2, 20, 3, 2), (3, 30, 2, 3), (4, 10, 2, 3)] {
        hear_of(&mut me, from, (gateway, 1), hops, &["0.0.0.0/0"]);
        assert_eq!(exits(&me), [("0.0.0.0/0".into(), winner)]);
    }
    me.run(10.0);
    assert_eq!(exits(&me), [("0.0.0.0/0".into(), 0)]);
    me.run(10.0);
    assert_eq!(exits(&me), []);
}

#[test]
fn an_older_announcement_does_not_undo_a_withdrawal() {
    let mut me = Lone::aodv();
    hear_of(&mut me, 2, (20, 5), 1, &["192.0.2.0/24"]);
    hear_of(&mut me, 2, (20, 7), 1, &[]);
    hear_of(&mut me, 3, (20, 6), 1, &["192.0.2.0/24"]);
    assert_eq!(exits(&me), []);
}

#[test]
fn no_announcement_takes_over_a_part_of_the_mesh_or_special_addresses() {
    let mut me = Lone::aodv();
    let bad =
        ["10.77.0.0/16", "10.77.0.9/32", "127.0.0.0/8", "224.0.0.0/4", "1.2.3.4/8", "1.0.0.0/33"];
    hear_of(&mut me, 2, (20, 1), 1, &[&bad[..], &["10.0.0.0/8"]].concat());
    assert_eq!(exits(&me), [("10.0.0.0/8".into(), 2)]);
}

#[test]
fn the_list_of_gateways_is_bounded() {
    let mut me = Lone::new(tuned(Protocol::Fusion, "limits.gateways = 3"));
    (20..30).for_each(|gateway| hear_of(&mut me, 2, (gateway, 1), 1, &["0.0.0.0/0"]));
    assert_eq!((me.router.gateways(me.now).len(), me.router.stats().gateways_refused), (3, 7));
}

#[test]
fn a_packet_that_waits_for_a_lost_gateway_goes_to_the_next_best_after_one_request() {
    let mut me = Lone::new(Protocol::Fusion);
    hear_of(&mut me, 2, (20, 1), 1, &["0.0.0.0/0"]);
    me.hear(2, Body::Rerr(rerr(20, 2)));
    hear_of(&mut me, 3, (30, 1), 4, &["0.0.0.0/0"]);
    me.router.handle_unrouted(me.now, packet(node(1), [203, 0, 113, 9].into(), 0, 8));
    let sent = me.run(0.01);
    assert!(matches!(sent[..], [(_, Body::Rreq(it))] if it.destination == node(20)), "{sent:?}");
    me.run(1.0);
    let is_sent_on =
        |it: &Action| matches!(it, Action::Forward { next_hop, .. } if next_hop.address == node(3));
    assert!(me.actions.iter().any(is_sent_on));
}
