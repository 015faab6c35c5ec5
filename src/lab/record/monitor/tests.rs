use super::*;

fn at(seconds: f64) -> Time {
    Time::from_secs_f64(seconds)
}

fn node(number: usize) -> NodeId {
    NodeId::from_index(number - 1)
}

fn stamp(number: u32) -> Stamp {
    Stamp { flow: 0, number, response: false }
}

fn watching(tables: &str) -> Monitor {
    let plan = Plan::from_toml(&format!("version = 1\nlinks = '1-2-3'\n{tables}")).unwrap();
    let mut monitor = Monitor::new(3);
    monitor.add_flows(&plan);
    monitor
}

fn account(monitor: &Monitor) -> [u64; 3] {
    let Count { sent, delivered, lost, .. } = monitor.counts()[0];
    [sent, delivered, lost]
}

#[test]
fn a_datagram_is_lost_when_it_is_overdue_and_found_again_if_it_still_arrives() {
    let mut monitor = watching("flow = [{ from = 1, to = 3 }]");
    (0..3).for_each(|number| monitor.sent(at(0.1), stamp(number)));
    for _copy in 0..2 {
        monitor.received(at(0.12), node(3), &stamp(0).payload(64), None);
    }
    monitor.advance(at(4.0), &[]);
    assert_eq!(account(&monitor), [3, 1, 0]);
    monitor.advance(at(6.0), &[]);
    assert_eq!(account(&monitor), [3, 1, 2]);
    monitor.received(at(7.1), node(3), &stamp(1).payload(64), None);
    assert_eq!(account(&monitor), [3, 2, 1]);

    let first = &monitor.samples()[0];
    assert_eq!((first.time, first.delivery), (0.5, Some(66.67)));
    assert_eq!((first.delay_ms, first.worst_delay_ms), (Some(3510.0), Some(7000.0)));
    assert_eq!(monitor.samples()[1].delivery, None);
}

#[test]
fn the_history_keeps_a_minute_however_long_the_network_runs() {
    let mut monitor = watching("flow = [{ from = 1, to = 3 }]");
    monitor.sent(at(0.0), stamp(0));
    monitor.advance(at(3600.3), &[]);
    let times: Vec<_> = monitor.samples().iter().map(|sample| sample.time).collect();
    assert_eq!((times[0], times[times.len() - 1], times.len()), (3540.5, 3600.0, 120));
    monitor.received(at(3600.3), node(3), &stamp(0).payload(64), None);
    assert_eq!(account(&monitor), [1, 0, 1]);
}

#[test]
fn a_multicast_datagram_counts_for_each_node_that_was_a_member_when_it_left() {
    let mut monitor = watching(
        "flow = [{ from = 1, group = '239.1.1.1' }]
        join = [{ group = '239.1.1.1', nodes = 2 }, { group = '239.1.1.1', nodes = 3, at = 5 }]",
    );
    monitor.sent(at(1.0), stamp(0));
    monitor.sent(at(6.0), stamp(1));
    for number in [0, 1] {
        monitor.received(at(6.1), node(3), &stamp(number).payload(64), None);
    }
    assert_eq!(account(&monitor), [3, 1, 0]);
}

#[test]
fn only_the_first_copy_of_a_request_is_answered() {
    let mut monitor = watching("flow = [{ kind = 'request', from = 1, to = 3 }]");
    monitor.sent(at(0.0), stamp(0));
    let mut arrive = || monitor.received(at(0.1), node(3), &stamp(0).payload(64), None);
    let (response, second) = (arrive().unwrap(), arrive());
    assert_eq!(second, None);
    monitor.sent(at(0.1), response);
    assert_eq!(monitor.received(at(0.2), node(1), &response.payload(64), None), None);
    assert_eq!(account(&monitor), [2, 2, 0]);
}

#[test]
fn the_busy_share_is_that_of_the_last_second_and_a_stall_is_soon_forgiven() {
    let mut monitor = watching("");
    assert!(monitor.busy().is_empty());
    monitor.lateness(STALL);
    for tick in 1..=120 {
        let millis = if tick < 100 { [90, 90, 90] } else { [0, 25, 100] };
        let tally = Tally { busy: millis.map(Duration::from_millis).into(), ..Tally::default() };
        monitor.advance(at(f64::from(tick) / 10.0), &[]);
        monitor.channel(monitor.now, &tally);
        assert_eq!(monitor.is_overloaded(), tick < 100, "at tick {tick}");
    }
    assert_eq!(monitor.busy(), [0, 25, 100]);
}

#[test]
fn a_flood_of_reports_does_not_push_out_what_the_user_did() {
    let mut monitor = watching("");
    monitor.note(at(0.0), "cut".into(), true);
    for _ in 0..1000 {
        monitor.event(at(1.0), node(1), &Event::Search { destination: node(3).address6().into() });
    }
    let texts: Vec<_> = monitor.notices().iter().map(|notice| notice.text.as_str()).collect();
    assert_eq!((texts.len(), texts[0], texts[1]), (NOTICES, "cut", "Node 1 searched for node 3."));
}
