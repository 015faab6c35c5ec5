//! Worlds stepped from start to end, as a runner does.

use super::*;
use crate::lab::notation::Links;

fn plan(text: &str) -> Plan {
    Plan::from_toml(&format!("version = 1\n{text}")).unwrap()
}

fn node(number: usize) -> NodeId {
    NodeId::try_from(number).unwrap()
}

fn at(seconds: f64) -> Time {
    Time::from_secs_f64(seconds)
}

fn steps(text: &str) -> Vec<(f64, Step)> {
    let mut world = World::new(&plan(text));
    std::iter::from_fn(|| world.next_step().map(|now| (now.as_secs_f64(), world.advance(now))))
        .collect()
}

/// The links that are up after each step that changes any, as `time: links`.
fn history(text: &str) -> Vec<String> {
    let mut up = Links::default();
    let changing = steps(text).into_iter().filter(|(_, step)| !step.links.is_empty());
    let lines = changing.map(|(time, step)| {
        for (link, state) in step.links {
            _ = if state.is_some() { up.0.insert(link) } else { up.0.remove(&link) };
        }
        format!("{time}: {}", String::from(up.clone())).trim().to_owned()
    });
    lines.collect()
}

#[test]
fn steps_come_every_tick_and_at_each_event_and_at_the_end() {
    let steps = steps("links = '1-2'\nduration = 0.35\nevent = [{ at = '123ms', down = '1-2' }]");
    let times: Vec<_> = steps.iter().map(|(time, _)| *time).collect();
    assert_eq!(times, [0.0, 0.1, 0.123, 0.2, 0.3, 0.35]);
}

#[test]
fn shapes_link_neighbours_only() {
    for (model, links) in [
        ("'line'", "1-2 2-3 3-4 4-5"),
        ("'ring'", "1-2 1-5 2-3 3-4 4-5"),
        ("'grid'", "1-2 1-4 2-3 2-5 4-5"),
        ("'grid', columns = 2", "1-2 1-3 2-4 3-4 3-5"),
    ] {
        let text = format!("nodes = 5\nmobility = {{ model = {model} }}");
        assert_eq!(history(&text), [format!("0: {links}")], "{model}");
    }
}

#[test]
fn the_senders_range_decides() {
    let text = "node = [
        { id = 1, position = [0, 0], range = 100 },
        { id = 2, track = [[0, 55, 0], [10, 1055, 0]], range = 300 },
    ]";
    assert_eq!(history(text), ["0: 1-2", "0.5: 2>1", "2.5:"]);
}

#[test]
fn a_jump_far_out_of_range_ends_the_link() {
    let text = "node = [
        { id = 1, position = [0, 0] },
        { id = 2, track = [[1, 9, 0], [1, -9000, 0], [2, -9000, 0], [2, 9, 0]] },
    ]";
    assert_eq!(history(text), ["0: 1-2", "1:", "2: 1-2"]);
}

#[test]
fn the_grid_finds_the_same_links_as_measuring_every_pair() {
    let plan = plan(
        "nodes = 40\nduration = 30\nrange = [80, 250]
        mobility = { model = 'random-walk', max_speed = 90, trip = 2 }",
    );
    let (mut world, mut changes) = (World::new(&plan), 0);
    while let Some(now) = world.next_step() {
        changes += world.advance(now).links.len();
        let pairs =
            NodeId::all(40).flat_map(|from| NodeId::all(40).map(move |to| Link { from, to }));
        let in_range = pairs.filter(|link| {
            let [a, b] = [link.from, link.to].map(|node| world.motion(node).position);
            link.from != link.to && mobility::distance(a, b) <= plan.nodes[link.from.index()].range
        });
        assert!(in_range.eq(world.links().map(|(link, _)| link)), "at {now:?}");
    }
    assert!(changes > 1000, "{changes}");
}

#[test]
fn a_seed_fixes_the_movement_whatever_else_changes() {
    let text = "nodes = 9\nduration = 20\nmobility = { model = 'random-waypoint', max_speed = 50 }";
    assert_eq!(
        steps(text),
        steps(&format!("{text}\nprotocols = ['flrr']\nflow = [{{ pairs = 3 }}]"))
    );
    assert_ne!(steps(text), steps(&format!("{text}\nseed = 2")));
}

#[test]
fn links_go_down_come_up_and_turn_one_way() {
    let text = "links = '1-2-3'
    event = [
        { at = 1, until = 2, down = '1-2' },
        { at = 3, until = 4, one_way = '3>2' },
        { at = 5, until = 6, up = '1-3' },
    ]";
    let expected =
        ["0: 1-2 2-3", "1: 2-3", "2: 1-2 2-3", "3: 1-2 3>2", "4: 1-2 2-3", "5: 1-2 1-3 2-3"];
    assert_eq!(history(text), [&expected[..], &["6: 1-2 2-3"]].concat());
}

#[test]
fn up_makes_no_link_out_of_range() {
    let text = "nodes = 3\nmobility.model = 'line'\nevent = [{ at = 1, up = '1-3' }]";
    assert_eq!(history(text), ["0: 1-2 2-3"]);
}

#[test]
fn a_flapping_link_ends_up() {
    let text = "links = '1-2'\nevent = [{ at = 1, until = 1.6, flap = '1-2', period = 0.5 }]";
    assert_eq!(history(text), ["0: 1-2", "1:", "1.25: 1-2", "1.5:", "1.6: 1-2"]);
}

#[test]
fn partitions_add_up_and_healing_leaves_cut_links_cut() {
    let text = "nodes = 5\nmobility.model = 'line'
    event = [
        { at = 1, partition = '1-2' },
        { at = 2, partition = 5 },
        { at = 3, down = '2-3' },
        { at = 4, heal = true },
    ]";
    assert_eq!(history(text)[1..], ["1: 1-2 3-4 4-5", "2: 1-2 3-4", "4: 1-2 3-4 4-5"]);
}

#[test]
fn a_dead_node_is_silent_until_it_restarts() {
    let text = "links = '1-2-3-4'\nbattery = {}
    event = [{ at = 1, until = 2, kill = 2 }, { at = 2, battery = 2, level = 5 }]";
    assert_eq!(history(text)[1..], ["1: 3-4", "2: 1-2 2-3 3-4"]);
    let events = steps(text).into_iter().flat_map(|(_, step)| step.nodes);
    let expected = [NodeEvent::Kill, NodeEvent::Restart, NodeEvent::Battery(Percent::clamped(5.0))];
    assert!(events.eq(expected.map(|event| (node(2), event))));
}

#[test]
fn a_late_caller_gets_the_net_change() {
    let mut world = World::new(&plan(
        "links = '1-2-3'\nevent = [{ at = 1, until = 2, down = '1-2' }, { at = 3, down = '3>2' }]",
    ));
    world.advance(Time::ZERO);
    assert_eq!(world.advance(at(5.05)).links, [(Link { from: node(3), to: node(2) }, None)]);
    assert_eq!(world.next_step(), Some(at(5.1)));
}

#[test]
fn a_path_needs_living_nodes_and_links_that_work_both_ways() {
    let mut world =
        World::new(&plan("links = '1-2-3>4 3-5'\nimpair = [{ links = '5>3', loss = 1 }]"));
    world.advance(Time::ZERO);
    assert_eq!([3, 4, 5].map(|to| world.path_exists(node(1), node(to))), [true, false, false]);
    world.mark_dead(node(2));
    assert_eq!([2, 3].map(|to| world.path_exists(node(1), node(to))), [false, false]);
    assert_eq!(world.advance(at(0.1)).links.len(), 4);
}

#[test]
fn later_rules_win_key_by_key_for_their_links_and_their_time() {
    let mut world = World::new(&plan(
        "links = '1-2'
        radio = { delay = '5ms', loss = 0.1, rate = '1Mbit/s' }
        impair = [{ links = '1>2', loss = 0.2 }, { to = 2, at = 1, until = 2, loss = 0.5 }]",
    ));
    for (time, losses) in [(0.0, [0.2, 0.1]), (1.0, [0.5, 0.1]), (2.0, [0.2, 0.1])] {
        world.advance(at(time));
        let (delay, rate) = (Duration::from_millis(5), Some(1_000_000));
        let expected = losses.map(|loss| Impairment { delay, rate, loss, ..Impairment::default() });
        assert!(world.links().map(|(_, impairment)| impairment).eq(expected), "at {time} s");
    }
}

#[test]
fn loss_by_distance_grows_in_a_few_steps() {
    let steps = steps(
        "radio = { edge_loss = 0.4, edge_start = 0.8 }
        node = [{ id = 1, position = [0, 0] }, { id = 2, track = [[0, 0, 0], [50, 300, 0]] }]",
    );
    let states = steps.iter().filter_map(|(_, step)| step.links.first()).map(|(_, state)| state);
    let percents: Vec<_> = states.map(|s| s.map(|s| (s.loss * 100.0).round() as u8)).collect();
    assert_eq!(percents, [Some(0), Some(10), Some(20), Some(30), Some(40), None]);
}

#[test]
fn nodes_stand_still_until_time_zero() {
    let mut world = World::new(&plan("node = [{ id = 1, track = [[0, -5, 1], [10, 15, 1]] }]"));
    assert_eq!(world.motion(node(1)).velocity, [0.0; 3]);
    world.advance(at(5.0));
    let expected =
        Motion { position: [5.0, 1.0, 0.0], velocity: [2.0, 0.0, 0.0], range: Some(250.0) };
    assert_eq!(world.motion(node(1)), expected);
    assert_eq!(world.bounds(), [[-5.0, 1.0], [15.0, 1.0]]);
}
