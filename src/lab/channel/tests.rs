//! The channel alone, with no host behind its radios.

use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::lab::link::{Impairment, Link};
use crate::lab::node::NodeId;
use crate::lab::notation::Links;
use crate::time::Time;

/// A channel whose frames carry the number of their sender, and all that it has told so far.
struct Air {
    channel: Channel<usize>,
    now: Time,
    events: Vec<(Time, Event<usize>)>,
}

fn node(number: usize) -> NodeId {
    number.try_into().unwrap()
}

fn at(rate: &str) -> Parameters {
    Parameters::new(format!("{rate}Mbit/s").parse().unwrap())
}

fn micros(micros: u64) -> Duration {
    Duration::from_micros(micros)
}

impl Air {
    fn new(parameters: Parameters, links: &str) -> Air {
        let mut air =
            Air { channel: Channel::new(60, parameters, 1), now: Time::ZERO, events: vec![] };
        air.impair(links, Impairment::default());
        air
    }

    /// Nodes 1 to `nodes`, which all hear each other.
    fn cell(parameters: Parameters, nodes: usize) -> Air {
        let pairs = (1..nodes).flat_map(|a| (a + 1..=nodes).map(move |b| format!("{a}-{b} ")));
        Air::new(parameters, &pairs.collect::<String>())
    }

    fn impair(&mut self, links: &str, impairment: Impairment) {
        let links = Links::try_from(toml::Value::from(links)).unwrap();
        links.0.into_iter().for_each(|link| self.channel.set_link((link, Some(impairment))));
    }

    fn send(&mut self, from: usize, to: impl Into<Option<usize>>, bytes: usize) {
        let to = to.into().map(node);
        let packet = Outgoing { from: node(from), to, bytes, class: Class::Data, payload: from };
        self.channel.send(self.now, packet);
    }

    fn wait(&mut self, span: Duration) {
        self.now = self.now + span;
        self.channel.handle_timeout(self.now);
        self.events.extend(std::iter::from_fn(|| self.channel.poll_event()));
    }

    /// Runs until the channel is silent.
    fn finish(&mut self) -> Tally {
        while let Some(due) = self.channel.poll_timeout() {
            self.wait(due - self.now);
        }
        self.channel.take_tally(self.now)
    }

    /// When `number` got each packet.
    fn deliveries(&self, number: usize) -> Vec<Duration> {
        let got =
            |event: &Event<_>| matches!(event, Event::Delivered(to, _) if *to == node(number));
        self.events.iter().filter(|(_, event)| got(event)).map(|(at, _)| at.elapsed()).collect()
    }

    fn failures(&self) -> usize {
        self.events.iter().filter(|(_, event)| matches!(event, Event::Failed(_))).count()
    }

    /// The frames that the battery of `number` paid for: sent, received and overheard.
    fn paid(&self, number: usize) -> [u64; 3] {
        self.events.iter().fold([0; 3], |[sent, received, overheard], (_, event)| match event {
            Event::Worked(by, usage) if *by == node(number) => [
                sent + usage.sent.packets,
                received + usage.received.packets,
                overheard + usage.overheard.packets,
            ],
            _ => [sent, received, overheard],
        })
    }

    /// Keeps the queue of each flow full of 1,500-byte packets, and returns the Mbit/s that arrive.
    fn saturate(&mut self, flows: &[(usize, usize)], packets: usize) -> f64 {
        let (refill, mut delivered) = (self.channel.parameters().rate.duration(1500) * 10, 0);
        while delivered < packets {
            (0..10).for_each(|_| flows.iter().for_each(|&(from, to)| self.send(from, to, 1500)));
            self.wait(refill);
            let events = self.events.drain(..);
            delivered += events.filter(|(_, it)| matches!(it, Event::Delivered(..))).count();
        }
        delivered as f64 * 1500.0 * 8.0 / 1e6 / self.now.as_secs_f64()
    }
}

#[test]
fn frames_last_as_long_as_the_standard_says() {
    for (rate, bytes, expected) in [
        ("1", 14, 304),
        ("2", 1536, 6336),
        ("5.5", 1536, 2427),
        ("11", 1536, 1310),
        ("6", 14, 44),
        ("24", 14, 28),
        ("54", 1536, 248),
    ] {
        assert_eq!(at(rate).rate.duration(bytes), micros(expected), "{bytes} bytes at {rate}");
    }
}

#[test]
fn a_frame_on_a_silent_medium_goes_at_once_and_is_acknowledged() {
    let mut air = Air::new(at("2"), "1-2-3");
    air.send(1, 2, 1500);
    let tally = air.finish();
    assert_eq!(air.deliveries(2), [micros(6336)]);
    assert_eq!((tally.airtime(), tally.retries, air.failures()), (micros(6336 + 248), 0, 0));
    assert_eq!(tally.busy[..4], [micros(6584), micros(6584), micros(248), micros(0)]);
}

#[test]
fn a_broadcast_goes_once_at_the_lowest_rate() {
    let mut air = Air::new(at("11"), "1-2 1-3 1>4 5>1");
    air.send(1, None, 64);
    assert_eq!(air.finish().airtime(), micros(192 + 800));
    assert_eq!([2, 3, 4, 5].map(|node| air.deliveries(node).len()), [1, 1, 1, 0]);
}

#[test]
fn a_frame_into_a_dead_link_has_seven_tries_in_ever_wider_windows() {
    let mut air = Air::new(at("2"), "1-3");
    let frames = 400;
    for _ in 0..frames {
        air.send(1, 2, 64);
        air.wait(Duration::from_millis(100));
    }
    let tally = air.finish();
    assert_eq!((tally.retries, tally.retry_drops, tally.collisions), (6 * frames, frames, 0));
    assert_eq!((air.failures() as u64, air.paid(1)), (frames, [7 * frames, 0, 0]));

    let failures = air.events.iter().filter(|(_, event)| matches!(event, Event::Failed(_)));
    let total: u128 = failures.map(|(at, _)| at.elapsed().as_micros() % 100_000).sum();
    let backoffs = (63 + 127 + 255 + 511 + 1023 + 1023) / 2 * 20;
    let expected = f64::from(7 * (592 + 222) + 6 * 50 + backoffs);
    let mean = total as f64 / frames as f64;
    assert!((mean / expected - 1.0).abs() < 0.05, "{mean} µs against {expected}");
}

#[test]
fn a_one_way_link_delivers_once_and_reports_a_failure() {
    let mut air = Air::new(at("2"), "1>2");
    air.send(1, 2, 100);
    air.finish();
    assert_eq!((air.deliveries(2).len(), air.failures()), (1, 1));
    assert_eq!(air.paid(2), [0, 7, 0]);
}

#[test]
fn retries_hide_a_lossy_link_from_unicast_but_not_from_broadcast() {
    let mut air = Air::new(at("11"), "1-2");
    air.impair("1-2", Impairment { loss: 0.2, ..Impairment::default() });
    for to in [Some(2), None] {
        air.events.clear();
        for _ in 0..1000 {
            air.send(1, to, 100);
            air.finish();
        }
        let expected = if to.is_some() { 999..=1000 } else { 760..=840 };
        assert!(expected.contains(&air.deliveries(2).len()), "{}", air.deliveries(2).len());
    }
}

#[test]
fn a_gray_zone_passes_short_frames_only() {
    let mut air = Air::new(Parameters { rts_threshold: Some(0), ..at("2") }, "1-2");
    air.impair("1-2", Impairment { largest_unicast: Some(600), ..Impairment::default() });
    air.send(1, 2, 601);
    air.send(1, 2, 600);
    air.finish();
    assert_eq!((air.failures(), air.deliveries(2).len()), (1, 1));
}

#[test]
fn a_links_own_delay_comes_after_the_exchange() {
    let mut air = Air::new(at("2"), "1-2");
    air.impair("1-2", Impairment { delay: micros(50_000), ..Impairment::default() });
    air.send(1, 2, 1500);
    assert_eq!(air.finish().retries, 0);
    assert_eq!(air.deliveries(2), [micros(56_336)]);
}

#[test]
fn a_full_queue_drops_and_a_dead_node_loses_its_queue() {
    let mut air = Air::new(Parameters { queue: 10, ..at("2") }, "1-2");
    (0..25).for_each(|_| air.send(1, 2, 100));
    assert_eq!((air.finish().queue_drops, air.deliveries(2).len()), (15, 10));

    (0..5).for_each(|_| air.send(1, 2, 100));
    air.channel.switch_off(node(1));
    air.finish();
    assert_eq!(air.deliveries(2).len(), 10);
}

#[test]
fn a_radio_defers_to_a_frame_that_it_senses_and_collides_with_one_that_is_hidden() {
    let collisions = |parameters, links| {
        let mut air = Air::new(parameters, links);
        if let Sensing::Range(_) = parameters.sensing {
            air.channel.set_sensing((Link { from: node(1), to: node(3) }, true));
        }
        air.send(1, None, 1000);
        air.wait(micros(100));
        air.send(3, None, 1000);
        (air.finish().collisions, air.deliveries(2).len(), air.deliveries(3).len())
    };
    assert_eq!(collisions(at("6"), "1-2-3-1"), (0, 2, 1));
    assert_eq!(collisions(at("6"), "1-2-3"), (2, 0, 0));
    for sensing in [Sensing::Hops(2), Sensing::Range(550.0)] {
        assert_eq!(collisions(Parameters { sensing, ..at("6") }, "1-2-3"), (0, 2, 0));
    }
}

#[test]
fn spreading_saves_the_earlier_of_two_slow_frames_unless_they_start_together() {
    for (gap, delivered) in [(100, 1), (0, 0)] {
        let mut air = Air::new(at("1"), "1-2-3");
        air.send(1, None, 100);
        air.wait(micros(gap));
        air.send(3, None, 100);
        air.finish();
        assert_eq!(air.deliveries(2).len(), delivered);
    }
}

#[test]
fn under_capture_the_first_frame_survives_only_a_much_weaker_one() {
    // Node 1 is 100 m from node 2, and 10 dB take 1.78 times the distance.
    let heard = |metres: f64, first, gap| {
        let mut air = Air::new(Parameters { capture: Some(10.0), ..at("6") }, "1-2-3");
        air.channel.set_positions([-100.0, 0.0, metres].into_iter().map(|x| [x, 0.0, 0.0]));
        air.send(first, None, 1000);
        air.wait(micros(gap));
        air.send(4 - first, None, 1000);
        air.finish();
        air.events.iter().find_map(|(_, event)| match event {
            &Event::Delivered(_, sender) => Some(sender),
            _ => None,
        })
    };
    assert_eq!([heard(180.0, 1, 100), heard(175.0, 1, 100)], [Some(1), None]);
    assert_eq!([heard(180.0, 3, 100), heard(180.0, 3, 0)], [None, Some(1)]);
}

#[test]
fn control_frames_overtake_waiting_data_and_push_the_last_out_if_they_go_first() {
    for (control_first, order) in [(false, [1, 2, 3]), (true, [1, 4, 2])] {
        let mut air = Air::new(Parameters { control_first, queue: 3, ..at("2") }, "1-2");
        for payload in 1..=4 {
            let class = if payload == 4 { Class::Control } else { Class::Data };
            air.channel
                .send(air.now, Outgoing { from: node(1), to: None, bytes: 9, class, payload });
        }
        assert_eq!(air.finish().queue_drops, 1);
        air.events.retain(|(_, event)| matches!(event, Event::Delivered(..)));
        let expected = order.map(|payload| Event::Delivered(node(2), payload));
        assert_eq!(Vec::from_iter(air.events.into_iter().map(|(_, event)| event)), expected);
    }
}

#[test]
fn a_failure_can_flush_the_frames_for_its_neighbour_and_no_others() {
    for (flush_on_failure, failures) in [(false, 3), (true, 1)] {
        let mut air = Air::new(Parameters { flush_on_failure, ..at("2") }, "1-2");
        [3, 3, 2, 3].into_iter().for_each(|to| air.send(1, to, 100));
        assert_eq!(air.finish().retry_drops, 3);
        assert_eq!((air.failures(), air.deliveries(2).len()), (failures, 1));
    }
}

#[test]
fn the_failure_of_a_control_frame_can_go_unreported() {
    for (report_control, failures) in [(true, 1), (false, 0)] {
        let mut air = Air::new(Parameters { report_control, ..at("2") }, "1-2");
        let (from, to, class) = (node(1), Some(node(3)), Class::Control);
        air.channel.send(air.now, Outgoing { from, to, bytes: 50, class, payload: 1 });
        assert_eq!((air.finish().retry_drops, air.failures()), (1, failures));
    }
}

#[test]
fn a_cts_silences_a_hidden_terminal() {
    let mut air = Air::new(Parameters { rts_threshold: Some(500), ..at("6") }, "1-2-3");
    air.send(1, 2, 1500);
    air.wait(micros(500));
    air.send(3, 2, 100);
    let tally = air.finish();
    assert_eq!((tally.collisions, air.deliveries(2).len()), (0, 2));
    // RTS, CTS, DATA and ACK, and then a short frame with only its ACK.
    assert_eq!(tally.airtime(), micros(52 + 44 + 2072 + 44 + 208 + 44));
}

#[test]
fn bystanders_pay_only_when_they_overhear() {
    for overhearing in [false, true] {
        let mut air = Air::new(at("2"), "2-1-3");
        air.channel.set_overhearing(overhearing);
        air.send(1, 2, 100);
        air.finish();
        assert_eq!(air.paid(3), [0, 0, overhearing.into()]);
    }
}

#[test]
fn saturated_cells_carry_what_bianchis_model_predicts() {
    // The model as ns-3 tabulates it, for 1,500-byte payloads and 5, 10, 20 and 50 stations.
    let table = [
        ("2", [1.623, 1.517, 1.397, 1.228]),
        ("11", [6.473, 6.177, 5.782, 5.175]),
        ("6", [4.709, 4.345, 3.990, 3.507]),
        ("54", [29.83, 28.15, 26.29, 23.56]),
    ];
    for (rate, row) in table {
        for (stations, predicted) in [5, 10, 20, 50].into_iter().zip(row) {
            let ring: Vec<_> = (1..=stations).map(|from| (from, from % stations + 1)).collect();
            // The model never gives a frame up. A station that does returns to a narrow window.
            let [default, patient] = [at(rate), Parameters { tries: 255, ..at(rate) }].map(|it| {
                100.0 * (Air::cell(it, stations).saturate(&ring, 20_000) / predicted - 1.0)
            });
            println!(
                "{stations} at {rate} Mbit/s: {default:+.1}%, and {patient:+.1}% with 255 tries"
            );
            assert!(default.abs() < 5.0 && patient.abs() < 1.5);
        }
    }
}

#[test]
fn hidden_terminals_lower_throughput_and_rts_cts_wins_some_back() {
    for rate in ["2", "11", "6"] {
        let flows = [(2, 1), (3, 1), (4, 1), (5, 1)];
        let star = |parameters| Air::new(parameters, "2-1-3 4-1-5").saturate(&flows, 3000);
        let cell = Air::cell(at(rate), 5).saturate(&flows, 3000);
        let (hidden, guarded) =
            (star(at(rate)), star(Parameters { rts_threshold: Some(0), ..at(rate) }));
        println!(
            "{rate} Mbit/s: {cell:.2} in a cell, {hidden:.2} hidden, {guarded:.2} with RTS/CTS"
        );
        assert!(hidden < 0.7 * cell && 1.2 * hidden < guarded && guarded < cell);
    }
}

proptest! {
    /// Whatever the links do, the channel falls silent, and has accounted for every unicast frame.
    #[test]
    fn every_frame_is_delivered_once_or_reported(
        rate in prop::sample::select(&["1", "2", "11", "6", "54"][..]),
        rts_threshold in prop::option::of(0..600_u16),
        hops in 1..3_u8,
        steps in prop::collection::vec((1..6_usize, 1..6_usize, 0..4_u8, 0..1500_u64), 0..200),
    ) {
        let parameters = Parameters { rts_threshold, sensing: Sensing::Hops(hops), ..at(rate) };
        let (mut air, mut sent) = (Air::new(parameters, "1-2-3-4-5"), 0);
        for (from, to, what, number) in steps.into_iter().filter(|step| step.0 != step.1) {
            let link = Link { from: node(from), to: node(to) };
            match what {
                0 => air.channel.set_link((link, (number % 3 > 0).then(Impairment::default))),
                1 => air.wait(micros(number)),
                _ => {
                    air.send(from, to, number as usize);
                    sent += 1;
                }
            }
        }
        let tally = air.finish();
        let delivered: usize = (1..6).map(|node| air.deliveries(node).len()).sum();
        let queued = sent - tally.queue_drops as usize;
        prop_assert!(delivered <= queued && queued <= delivered + air.failures());
        prop_assert!(air.events.is_sorted_by_key(|(at, _)| *at));
    }
}
