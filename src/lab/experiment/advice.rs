//! Warnings about flows that a protocol's settings doom, which would look like its failure.

use crate::lab::node::address_for;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use crate::lab::graph::Graph;
use crate::lab::node::NodeId;
use crate::lab::scenario::{Contender, Plan, Scenario};
use crate::lab::world::World;
use crate::router::settings::Sensing;
use crate::time::Time;

/// The warnings for a scenario, judged by the first seed of each point at time 0.
pub(super) fn warnings(scenario: &Scenario) -> BTreeSet<String> {
    let mut warnings = BTreeSet::new();
    for plan in scenario.points.iter().filter_map(|point| point.plans.first()) {
        let longest = longest_flow(plan);
        for name in &scenario.protocols {
            let groups = plan.flows.iter().map(|flow| flow.to.address());
            let groups = groups.filter(|to| to.is_multicast());
            let settings = match plan.program(name) {
                Ok(Some(Contender::Manetd(settings))) => settings,
                Ok(None) => {
                    warnings.extend(groups.map(|group| {
                        format!("{name} routes no multicast, so only neighbours get {group}")
                    }));
                    continue;
                }
                _ => continue,
            };
            let is_routed = |group| match address_for(group, plan.family) {
                IpAddr::V4(group) => settings.carries_group(group),
                IpAddr::V6(group) => settings.carries_group(group),
            };
            for group in groups.filter(|&to| !is_routed(to)) {
                warnings.insert(format!(
                    "{name} does not route {group}, so only neighbours get it; \
                     see settings.policy.multicast and settings.multicast.range"
                ));
            }
            if settings.policy().sensing == Sensing::Reports
                && !plan.channel.is_some_and(|channel| channel.link_reports)
            {
                warnings.insert(format!(
                    "{name} learns of broken links only from the link layer, which reports none; \
                     set channel.link_reports = true on an 802.11 channel"
                ));
            }
            let reach = usize::from(settings.limits.net_diameter);
            if let Some((hops, from, to)) = longest.filter(|&(hops, ..)| hops > reach) {
                warnings.insert(format!(
                    "nodes {from} and {to} are {hops} hops apart, and a search goes {reach}; \
                     raise settings.limits.net_diameter"
                ));
            }
        }
    }
    warnings
}

/// The most hops between the ends of a flow that has a path, and those ends.
fn longest_flow(plan: &Plan) -> Option<(usize, NodeId, NodeId)> {
    let mut world = World::new(plan);
    world.advance(Time::ZERO);
    let graph = Graph::new(plan.nodes.len(), world.links().map(|(link, _)| link));
    let mut ends = BTreeMap::<_, BTreeSet<_>>::new();
    for flow in &plan.flows {
        let receivers = plan.receivers(flow).into_keys().chain(flow.to.node());
        ends.entry(flow.from).or_default().extend(receivers);
    }
    let lengths = ends.into_iter().flat_map(|(from, ends)| {
        let reached = graph.reach(from).into_iter().filter(move |(to, _)| ends.contains(to));
        reached.map(move |(to, hops)| (hops, from, to))
    });
    lengths.max()
}
