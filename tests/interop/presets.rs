//! What becomes of each preset's own means beside live ns-3 nodes: the table in `docs/interop.md`.

use std::net::{Ipv4Addr, UdpSocket};

use manetd::router::Protocol::{
    Aodv, Aomdv, Flrr, Fmar, FmarEnhanced, Ftpc, Fusion, Raodv, RaodvEnergy,
};
use manetd::router::view::Explanation;
use manetd::wire::{Body, Extension, Kind, Message, Rrep, Rreq};

use crate::mixed::{Mixed, with_each};
use crate::support::wait_for;

fn explain(mixed: &Mixed, from: &str, to: &str) -> Explanation {
    let words = format!("explain {}", mixed.net.address(to));
    serde_json::from_value(mixed.net.ctl(from, &words)).unwrap()
}

fn has_sent(mixed: &mut Mixed, name: &str, kind: Kind) -> bool {
    mixed.said_by(name).iter().any(|(message, broadcast)| message.kind(*broadcast) == kind)
}

#[test]
fn aodv_sends_no_extension_and_ns3_passes_on_none() {
    with_each(&[Aodv, Fusion], |protocol| {
        let mut mixed = Mixed::start(protocol, "m1-n2-m3");
        mixed.deliver(&[("m1", "m3")], 5);
        let extended = ["m1", "n2", "m3"]
            .map(|name| mixed.said_by(name).iter().any(|(it, _)| !it.extensions.is_empty()));
        assert_eq!(extended, [protocol == Fusion, false, protocol == Fusion]);
    });
}

/// Plain relays name no last hop, so two such paths cannot be told to be disjoint.
#[test]
fn of_disjoint_paths_one_may_lead_through_plain_relays() {
    with_each(&[Aomdv, Ftpc, Fmar, FmarEnhanced, Fusion], |protocol| {
        let mut mixed = Mixed::start(protocol, "m1-n2-m4 m1-m3-m4 m5-n6-m8 m5-n7-m8");
        mixed.deliver(&[("m1", "m4"), ("m5", "m8")], 10);
        let paths = [("m1", "m4"), ("m5", "m8")];
        assert_eq!(paths.map(|(from, to)| explain(&mixed, from, to).route.paths.len()), [2, 1]);
    });
}

/// The request has lost its floor there. Under fusion that means the same as a floor lifted.
#[test]
fn beyond_a_plain_relay_only_ftpc_keeps_a_weak_daemon_out() {
    with_each(&[Aodv, Ftpc, Fusion], |protocol| {
        let mut mixed = Mixed::tuned(protocol, "m1-n2-m3-m4 n2-m5-n6-m7-n8-m4", |mesh| {
            mesh.flags("m3", &["--battery-percent", "5"])
        });
        mixed.deliver(&[("m1", "m4")], 5);
        let expected = if protocol == Ftpc { "m5" } else { "m3" };
        assert_eq!(mixed.next_hop("n2", "m4").as_deref(), Some(expected));
    });
}

#[test]
fn the_reply_is_flooded_among_daemons_and_unicast_through_a_plain_relay() {
    with_each(&[Raodv, RaodvEnergy], |protocol| {
        let mut mixed = Mixed::start(protocol, "m1-n2-m3 m1-m4-m5");
        mixed.deliver(&[("m1", "m3"), ("m1", "m5")], 5);
        let floods = ["m3", "m5"].map(|name| has_sent(&mut mixed, name, Kind::ReverseRreq));
        assert_eq!(floods, [false, true]);
    });
}

#[test]
fn a_rating_knows_nothing_of_the_relays_beyond_a_plain_one() {
    with_each(&[Fmar, FmarEnhanced], |protocol| {
        let drawing = "m1-n2-m3-m4 m1-n5-m6-m7 m1-m8-m9-m10";
        let weak = ["--battery-percent", "1"];
        let mut mixed =
            Mixed::tuned(protocol, drawing, |mesh| mesh.flags("m3", &weak).flags("m9", &weak));
        let [hidden, sound, seen] = ["m4", "m7", "m10"].map(|destination| {
            mixed.deliver(&[("m1", destination)], 1);
            explain(&mixed, "m1", destination).route.paths[0].cost.unwrap()
        });
        assert!(hidden == sound && sound < seen, "{hidden}, {sound}, {seen}");
    });
}

#[test]
fn a_check_ends_at_a_plain_node_and_the_route_lives_on() {
    with_each(&[FmarEnhanced, Fusion], |protocol| {
        let mut mixed = Mixed::start(protocol, "m1-n2-m3");
        mixed.send_until(("m1", "m3"), "a check", |mixed| has_sent(mixed, "m1", Kind::Check));
        mixed.deliver(&[("m1", "m3")], 20);
        let mut extensions = mixed.said_by("m3").into_iter().flat_map(|(it, _)| it.extensions);
        assert!(!extensions.any(|it| matches!(it, Extension::Retrace(_))));
        assert_eq!(mixed.net.ctl("m1", "stats")["discoveries"], 1);
    });
}

#[test]
fn multicast_among_daemons_leaves_a_plain_neighbour_and_its_traffic_alone() {
    const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 1, 1);
    with_each(&[Fmar, Fusion], |protocol| {
        let mut mixed = Mixed::start(protocol, "m1-m2-m3 m1-n4-m3");
        let bind = |name, address| mixed.net.within(name, || UdpSocket::bind((address, 5000)));
        let (source, member) = (bind("m1", mixed.net.address("m1")), bind("m3", GROUP));
        source.set_multicast_ttl_v4(8).unwrap();
        member.join_multicast_v4(&GROUP, &mixed.net.address("m3")).unwrap();
        member.set_nonblocking(true).unwrap();
        let mut arrived = 0;
        wait_for("multicast to arrive", || {
            source.send_to(b"x", (GROUP, 5000)).unwrap();
            mixed.deliver(&[("n4", "m2"), ("m2", "n4")], 1);
            arrived += usize::from(member.recv(&mut [0]).is_ok());
            arrived == 20
        });
        let is_about_group = |(message, _): &(Message, bool)| match message.body {
            Body::Rreq(Rreq { destination, .. }) | Body::Rrep(Rrep { destination, .. }) => {
                destination == GROUP
            }
            _ => false,
        };
        let about = ["m1", "n4"].map(|name| mixed.said_by(name).iter().any(is_about_group));
        assert_eq!(about, [true, false]);
    });
}

#[test]
fn a_plain_node_answers_a_call_for_help_as_a_local_repair() {
    with_each(&[Flrr], |protocol| {
        let mut mixed = Mixed::start(protocol, "m1-m2-n3-n4 m2-n5-n4");
        mixed.net.cut("m2", "n5");
        mixed.deliver(&[("m1", "n4")], 10);
        mixed.net.restore("m2", "n5");
        mixed.net.cut("m2", "n3");
        mixed.reach(("m1", "n4"));
        assert!(has_sent(&mut mixed, "m2", Kind::Repair));
        assert_eq!(mixed.next_hop("m2", "n4").as_deref(), Some("n5"));
        assert_eq!(mixed.net.ctl("m1", "stats")["discoveries"], 1);
    });
}
