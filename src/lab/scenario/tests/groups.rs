//! Multicast flows and their members.

use super::{load, plan};
use crate::lab::scenario::{Membership, Plan};

const GRID: &str = "nodes = 9\nduration = 30\nmobility.model = 'grid'
    flow = [{ from = '1-2', group = '239.1.1.1' }]";

fn stays(plan: &Plan) -> Vec<(usize, f64, Option<f64>)> {
    let stay = |&Membership { node, at, until, .. }: &Membership| {
        (node.number(), at.as_secs_f64(), until.map(|until| until.as_secs_f64()))
    };
    plan.members.iter().map(stay).collect()
}

#[test]
fn stays_that_overlap_become_one() {
    let joins = "join = [
        { group = '239.1.1.1', nodes = [4, 3], at = 5, until = 10 },
        { group = '239.1.1.1', nodes = 3, at = 8, until = 12 },
        { group = '239.1.1.1', nodes = 4, at = 20, until = 99 },
    ]";
    let expected = [(3, 5.0, Some(12.0)), (4, 5.0, Some(10.0)), (4, 20.0, None)];
    assert_eq!(stays(&plan(&format!("{GRID}\n{joins}"))), expected);
}

#[test]
fn a_source_is_no_receiver_of_its_own_flow() {
    let plan = plan(&format!("{GRID}\njoin = [{{ group = '239.1.1.1', nodes = '1-3' }}]"));
    let numbers = |flow| plan.receivers(flow).into_keys().map(|node| node.number()).collect();
    let receivers: Vec<Vec<_>> = plan.flows.iter().map(numbers).collect();
    assert_eq!(receivers, [[2, 3], [1, 3]]);
}

#[test]
fn drawn_members_follow_the_seed_and_are_neither_sources_nor_members_already() {
    let drawn = |seed: u32, first: u32, second: u32| -> Vec<_> {
        let join = |count| format!("[[join]]\ngroup = '239.1.1.1'\ncount = {count}\n");
        let plan = plan(&format!("seed = {seed}\n{GRID}\n{}{}", join(first), join(second)));
        plan.members.iter().map(|stay| stay.node.number()).collect()
    };
    assert_eq!(drawn(1, 4, 3), [3, 4, 5, 6, 7, 8, 9]);
    assert_eq!(drawn(1, 3, 0), drawn(1, 3, 0));
    assert_ne!(drawn(1, 3, 0), drawn(2, 3, 0));
}

#[test]
fn a_flow_that_is_bound_to_reach_nobody_earns_a_warning() {
    let warnings = |text: &str| load(&format!("{GRID}\n{text}")).unwrap().warnings.join("\n");
    let join = "join = [{ group = '239.1.1.1', nodes = 9 }]";
    assert_eq!(warnings(join), "");
    assert!(warnings(&join.replace("1.1.1", "1.1.2")).starts_with("no node listens to 239.1.1.1"));
}
