//! A daemon keeps its limits, and under a barrage its flow. Its memory is in the benchmark `robustness`.

use std::net::{Ipv4Addr, UdpSocket};

use manetd::daemon::control::Client;
use manetd::router::News;
use nix::sys::signal::Signal;

use crate::support::{Aftermath, Barrage, Mesh, wait_for};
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

#[test]
fn clients_beyond_the_limit_push_out_the_oldest() {
    require!(Namespaces);
    let net = Mesh::new("a").start();
    net.reload("a", "[limits]\nclients = 3");
    let connect = |_| Client::connect(&net.files("a").socket()).unwrap();
    let mut clients: Vec<_> = (0..5).map(connect).collect();
    assert!(clients[4].stats().unwrap().clients_dropped >= 2);
    let served: Vec<_> = clients.iter_mut().map(|client| client.status().is_ok()).collect();
    assert_eq!(served, [false, false, true, true, true]);
}

#[test]
fn a_monitor_that_falls_behind_is_told_how_far() {
    require!(Namespaces);
    let mut net = Mesh::new("a").config("[limits]\nevents = 4").start();
    let mut events = Client::connect(&net.files("a").socket()).unwrap().monitor().unwrap();
    // All the searches then begin in one turn of the daemon's loop.
    net.daemon("a").signal(Signal::SIGSTOP);
    let state = format!("/proc/{}/stat", net.daemon("a").id());
    wait_for("the stop", || std::fs::read_to_string(&state).unwrap().contains(") T "));
    let socket = net.within("a", || UdpSocket::bind("0.0.0.0:0"));
    for host in 100..120 {
        socket.send_to(b"?", (Ipv4Addr::new(10, 77, 0, host), 9)).unwrap();
    }
    net.daemon("a").signal(Signal::SIGCONT);
    assert_eq!(events.next().unwrap().unwrap().news, News::Missed { count: 16 });
    assert_eq!(count(&net, "a", "events_missed"), 16);
}
