//! Scenarios as users write them.

mod conditions;
mod faults;
mod flags;
mod groups;
mod resolving;

use super::{Flow, Plan, Scenario};

fn load(text: &str) -> anyhow::Result<Scenario> {
    Scenario::from_toml(&format!("version = 1\n{text}"))
}

fn plan(text: &str) -> Plan {
    load(text).unwrap().plans().next().unwrap().clone()
}

fn ends(plan: &Plan) -> Vec<(usize, usize)> {
    plan.flows
        .iter()
        .map(|Flow { from, to, .. }| (from.number(), to.node().unwrap().number()))
        .collect()
}
