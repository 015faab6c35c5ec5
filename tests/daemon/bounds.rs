//! Under a barrage a relay keeps its limits and its flow. Its memory is in the benchmark `robustness`.

use crate::support::{Aftermath, Barrage};
use crate::{count, require};

fn withstands(barrage: Barrage, most_requests: f64, counter: &str) {
    let Aftermath { net, flow, requests_a_second } = barrage.run();
    assert!(flow.lost() * 100 <= flow.sent(), "lost {} of {}", flow.lost(), flow.sent());
    assert!(requests_a_second <= most_requests, "{requests_a_second}");
    assert!(count(&net, "b", counter) > 1000);
    assert!(net.log("b").lines().count() < 5);
}

#[test]
fn malformed_datagrams() {
    require!(Namespaces);
    withstands(Barrage::Malformed, 10.0, "malformed");
}

#[test]
fn requests_from_invented_originators() {
    require!(Namespaces);
    withstands(Barrage::Invented, 130.0, "floods_refused");
}

#[test]
fn a_program_that_sends_to_hosts_that_are_not_there() {
    require!(Namespaces);
    withstands(Barrage::Absent, 12.0, "dropped_buffer_full");
}
