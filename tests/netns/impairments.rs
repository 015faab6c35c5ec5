//! Impairments, measured. They come from netem or from the delay line, as the kernel allows.
//!
//! A loaded machine can only add delay, so lower bounds are tight and upper bounds are on
//! the luckier datagrams.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use manetd::lab::link::Impairment;
use manetd::lab::net::Shaping;

use crate::medium::{broadcast, frames_heard};
use crate::support::{Mesh, Net, PATIENCE, require, wait_for};

const MS: Duration = Duration::from_millis(1);

/// `a` has two neighbours, and only its frames to `b` are impaired. ARP is out of the way.
fn impaired(change: impl FnOnce(&mut Impairment)) -> Net {
    let mut net = Mesh::new("c-a-b").bare().wired(|wiring| wiring.links = usize::MAX).start();
    net.route_statically("c a b");
    let mut impairment = Impairment::default();
    change(&mut impairment);
    net.set_links(&[("a", "b", Some(impairment))]);
    net
}

fn median_millis(net: &Net, from: &str, to: &str) -> u128 {
    net.stream(from, to).count(41).run().delays()[20].as_millis()
}

#[test]
fn delay_holds_one_direction_of_one_link() {
    require!(Namespaces);
    let mut net = impaired(|link| link.delay = 80 * MS);
    let tally = net.stream("a", "b").count(100).run();
    assert!(tally.lost() == 0 && tally.duplicates() == 0 && tally.in_order());
    let delays = tally.delays();
    assert!(delays[0] >= 79 * MS && delays[10] < 90 * MS, "{delays:?}");
    assert!(median_millis(&net, "b", "a") < 40);
    assert!(median_millis(&net, "a", "c") < 40);

    net.restore("a", "b");
    assert!(median_millis(&net, "a", "b") < 40);
    net.impair("a", "b", Impairment { delay: 150 * MS, ..Impairment::default() });
    assert!(median_millis(&net, "a", "b") >= 149);
    net.cut("a", "b");
    assert_eq!(net.stream("a", "b").count(5).run().received(), 0);
}

#[test]
fn the_delay_line_owns_up_to_its_lateness() {
    require!(Namespaces);
    let net = impaired(|link| link.delay = 50 * MS);
    let longest = *net.stream("a", "b").count(20).run().delays().last().unwrap();
    let medium = &net.network.medium;
    let lag = medium.take_lag();
    assert_eq!(lag > Duration::ZERO, medium.shaping() == Some(Shaping::DelayLine));
    assert!(lag + 49 * MS <= longest, "{lag:?} of {longest:?}");
}

#[test]
fn jitter_spreads_delays_evenly_about_the_mean() {
    require!(Namespaces);
    let net = impaired(|link| (link.delay, link.jitter) = (200 * MS, 100 * MS));
    let delays = net.stream("a", "b").rate(500).count(1000).run().delays();
    assert_eq!(delays.len(), 1000);
    assert!(delays[0] >= 99 * MS);
    for (rank, expected) in [(100, 120), (500, 200), (900, 280)] {
        let measured = delays[rank].as_millis();
        assert!((expected - 15..expected + 35).contains(&measured), "{rank}: {measured} ms");
    }
}

#[test]
fn loss_takes_its_share_with_or_without_a_queue() {
    require!(Namespaces);
    for delay in [Duration::ZERO, MS] {
        let net = impaired(|link| (link.loss, link.delay) = (0.3, delay));
        let lost = net.stream("a", "b").rate(5000).size(16).count(4000).run().lost();
        // Five standard deviations either side of 1,200.
        assert!((1055..=1345).contains(&lost), "lost {lost}");
        assert_eq!(net.stream("b", "a").rate(1000).count(100).run().lost(), 0);
    }
}

#[test]
fn total_loss_lets_nothing_through() {
    require!(Namespaces);
    let net = impaired(|link| link.loss = 1.0);
    assert_eq!(net.stream("a", "b").rate(1000).count(100).run().received(), 0);
}

#[test]
fn rate_caps_a_flood_behind_a_bounded_queue() {
    require!(Namespaces);
    let net = impaired(|link| link.rate = Some(1_000_000));
    // IP packets of 10,000 bits, at three times what the link carries.
    let tally = net.stream("a", "b").size(1222).rate(300).count(900).run();
    let span = tally.arrivals.last().unwrap().1 - tally.departures[0];
    let per_second = tally.received() as f64 / span.as_secs_f64();
    assert!((90.0..=101.0).contains(&per_second), "{per_second} packets a second");
    assert!(tally.lost() > 400);
    assert!(tally.delays()[tally.received() / 2] < 700 * MS);
}

#[test]
fn the_edge_of_range_drops_only_large_unicasts() {
    require!(Namespaces);
    for delay in [Duration::ZERO, MS] {
        let net = impaired(|link| (link.largest_unicast, link.delay) = (Some(528), delay));
        broadcast(&net, "a", 1400);
        wait_for("the large broadcast", || frames_heard(&net, "b") == 1);
        assert_eq!(net.stream("a", "b").size(500).count(5).run().received(), 5);
        assert_eq!(net.stream("a", "b").size(501).count(5).run().received(), 0);
    }
}

#[test]
fn tcp_crosses_a_slow_link_intact() {
    require!(Namespaces);
    let net = impaired(|link| (link.delay, link.rate) = (5 * MS, Some(20_000_000)));
    let listener = net.within("b", || TcpListener::bind((net.address("b"), 0)));
    let mut sender = net.within("c", || TcpStream::connect(listener.local_addr()?));
    let sent: Vec<u8> = (0..1_000_000_u32).map(|index| (index % 251) as u8).collect();
    let (mut receiver, mut received) = (listener.accept().unwrap().0, vec![0; sent.len()]);
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    sender.set_write_timeout(Some(PATIENCE)).unwrap();
    std::thread::scope(|scope| {
        scope.spawn(|| sender.write_all(&sent).unwrap());
        receiver.read_exact(&mut received).unwrap();
    });
    assert!(received == sent);
}
