//! Every preset beside live ns-3 nodes. Those named `m` are daemons, and those named `n` ns-3.

use std::time::{Duration, Instant};

use manetd::router::Protocol;
use manetd::wire::Kind;

use crate::mixed::{Mixed, with_each};
use crate::support::wait_for;

#[test]
fn traffic_flows_both_ways_with_each_kind_as_source_relay_and_destination() {
    with_each(Protocol::ALL, |protocol| {
        let mut mixed = Mixed::start(protocol, "m1-n2-m3-n4-m5-n6");
        let pairs = [("m1", "m5"), ("n6", "n2"), ("m1", "n6"), ("n4", "m1")];
        for (from, to) in pairs {
            mixed.deliver(&[(from, to)], 1);
            mixed.deliver(&[(from, to), (to, from)], 3);
        }
        assert!(mixed.net.ping("m1", "n6"));
    });
}

/// Eight seconds are longer than any route's or neighbour's timeout on either side.
#[test]
fn one_way_traffic_keeps_its_route_and_no_plain_neighbour_is_taken_for_dead() {
    with_each(Protocol::ALL, |protocol| {
        let mut mixed = Mixed::start(protocol, "m1-n2-m3-n4-m5 n6-m7-m8-n9");
        let pairs = [("m1", "m5"), ("n6", "n9")];
        mixed.deliver(&pairs, 1);
        mixed.deliver(&pairs, 10);
        let requests = mixed.trace.count(Kind::Rreq);
        mixed.deliver(&pairs, 80);
        assert_eq!(mixed.trace.count(Kind::Rreq), requests);
        assert_eq!(mixed.trace.count(Kind::ReverseRreq), 0);

        for name in ["m1", "m3", "m5", "m7", "m8"] {
            let stats = mixed.net.ctl(name, "stats");
            for counter in ["link_breaks", "blacklistings", "malformed", "packets_repeated"] {
                assert_eq!(stats[counter], 0, "{counter} of {name}");
            }
            let receipts = (mixed.said_by(name).iter())
                .any(|(message, broadcast)| message.kind(*broadcast) == Kind::Receipt);
            let is_due = name == "m8" && manetd::router::Settings::from(protocol).gives_receipts();
            assert_eq!(receipts, is_due, "receipts from {name}");
        }
    });
}

/// The flow goes on all the while, so no route can end by lack of use.
#[test]
fn ns3_acts_on_a_daemons_error_and_passes_it_to_a_daemon_that_does() {
    with_each(Protocol::ALL, |protocol| {
        let mut mixed = Mixed::start(protocol, "m1-n2-m3-n4");
        mixed.deliver(&[("m1", "n4")], 10);
        assert_eq!(mixed.next_hop("n2", "n4").as_deref(), Some("m3"));
        assert_eq!(mixed.next_hop("m1", "n4").as_deref(), Some("n2"));

        mixed.net.cut("m3", "n4");
        for name in ["m3", "n2"] {
            mixed.send_until(("m1", "n4"), "an RERR", |mixed| mixed.has_reported(name, "n4"));
        }
        for name in ["n2", "m1"] {
            mixed.send_until(("m1", "n4"), "no route", |it| it.next_hop(name, "n4").is_none());
        }
        assert_eq!(mixed.net.ctl("m1", "stats")["link_breaks"], 0);
    });
}

/// ns-3 takes each packet that it forwards for a sign of life from the next hop, so it notices
/// the cut only in a pause. The daemon's routes are made to outlast that.
#[test]
fn a_daemon_acts_on_the_error_with_which_ns3_reports_a_cut() {
    const LIFETIME: Duration = Duration::from_secs(20);
    let config = "timers.active_route_timeout = '20s'\n\
        rating = { min_lifetime = '20s', max_lifetime = '30s' }";
    with_each(Protocol::ALL, |protocol| {
        let mut mixed = Mixed::tuned(protocol, "m1-n2-m3", |mesh| mesh.config(config));
        mixed.reach(("m1", "m3"));
        let used = Instant::now();
        mixed.deliver(&[("m1", "m3")], 10);
        mixed.net.cut("n2", "m3");
        wait_for("an RERR", || mixed.has_reported("n2", "m3"));
        wait_for("the route to go", || mixed.next_hop("m1", "m3").is_none());
        assert!(used.elapsed() < LIFETIME, "the route expired");
        assert_eq!(mixed.net.ctl("m1", "stats")["link_breaks"], 0);
    });
}

/// Runs a flow over the first chain, then opens the detour and cuts a link.
fn take_detour(protocol: Protocol, way: &str, detour: &str, cut: [&str; 2]) {
    let mut mixed = Mixed::start(protocol, &format!("{way} {detour}"));
    let [way, detour]: [Vec<_>; 2] = [way, detour].map(|chain| chain.split('-').collect());
    let flow = (way[0], way[way.len() - 1]);
    mixed.net.cut(detour[0], detour[1]);
    mixed.reach(flow);
    mixed.deliver(&[flow], 10);
    assert_eq!(mixed.next_hop(cut[0], flow.1).as_deref(), Some(cut[1]));

    mixed.net.restore(detour[0], detour[1]);
    mixed.net.cut(cut[0], cut[1]);
    mixed.reach(flow);
    mixed.deliver(&[flow], 10);
    for hop in detour.windows(2) {
        assert_eq!(mixed.next_hop(hop[0], flow.1).as_deref(), Some(hop[1]));
    }
}

#[test]
fn a_flow_from_ns3_takes_a_detour_that_starts_at_a_daemon() {
    with_each(Protocol::ALL, |it| take_detour(it, "n1-m2-n3-m4", "m2-n5-m6-n7-m4", ["m2", "n3"]));
}

#[test]
fn a_flow_from_a_daemon_takes_a_detour_that_starts_at_ns3() {
    with_each(Protocol::ALL, |it| take_detour(it, "m1-n2-m3-n4", "n2-m5-n6-m7-n4", ["m3", "n4"]));
}
