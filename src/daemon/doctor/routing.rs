//! Checks of the policy rules and routes that other programs have added.

use super::finding::Finding;
use super::subject::Subject;
use crate::ip::{Family, Network};
use crate::linux::inspect::{MAIN_PRIORITY, PolicyRule, foreign_routes};

pub fn check<A: Family>(subject: &Subject<A>) -> Vec<Finding> {
    let mut findings = rules(subject);
    findings.extend(routes(subject));
    findings
}

/// The daemon puts its rules ahead of a catch-all rule, but it leaves any other rule in force.
fn rules<A: Family>(subject @ Subject { prefix, .. }: &Subject<A>) -> Vec<Finding> {
    let (mut findings, ip) = (Vec::new(), A::VERSION.pick("ip", "ip -6"));
    for rule in PolicyRule::<A>::list()
        .unwrap_or_default()
        .iter()
        .filter(|it| !it.is_ours && !it.is_selective)
    {
        let PolicyRule { priority, to, from_interface, .. } = rule;
        let holds_mesh = to.is_none_or(|to| to.contains(prefix));
        if *priority >= MAIN_PRIORITY || rule.is_catch_all() && *priority > 0 {
            break;
        }
        if rule.is_main() && holds_mesh && from_interface.is_none() {
            break;
        }
        let meets_mesh = holds_mesh || to.is_some_and(|to| prefix.contains(&to));
        let is_from_mesh =
            |name: &String| subject.mesh_devices().any(|device| device.name == *name);
        if !(rule.refuses || rule.diverts())
            || !meets_mesh
            || !from_interface.as_ref().is_none_or(is_from_mesh)
        {
            continue;
        }
        let cure = match priority.checked_sub(1) {
            Some(earlier) => format!("{ip} rule add priority {earlier} to {prefix} lookup main"),
            None => format!(
                "{ip} rule del priority 0 {}  # and add it again with a later priority",
                action(rule)
            ),
        };
        let cause = format!(
            "the policy rule of priority {priority} ({}) takes packets for {prefix} before the mesh's routes",
            action(rule)
        );
        // A table that has no route for the prefix passes the packets on.
        let is_certain = rule.refuses || rule.has_route_for(*prefix);
        findings.extend(is_certain.then(|| Finding::fault("rules", cause, cure)));
    }
    findings
}

fn action<A: Family>(rule: &PolicyRule<A>) -> String {
    rule.table.map_or("which refuses them".into(), |table| format!("lookup {table}"))
}

/// A route to a part of the prefix wins over the daemon's routes for the whole of it.
fn routes<A: Family>(subject @ Subject { prefix, .. }: &Subject<A>) -> Vec<Finding> {
    let ip = A::VERSION.pick("ip", "ip -6");
    let finding = |(route, index): (A::Net, u32)| {
        let is_own = subject.attached.iter().any(|attached| attached.contains(&route));
        let is_mesh = subject.mesh_devices().any(|device| device.index == index);
        let device = &subject.devices.iter().find(|device| device.index == index)?.name;
        (prefix.contains(&route) && route != *prefix && !is_own && !is_mesh).then(|| {
            let cause = format!("{route} is routed to {device}, so the nodes with those addresses cannot be reached");
            let cure = format!("{ip} route del {route} dev {device}  # or set the key subnet, or choose another prefix");
            Finding::warning("routes", cause, cure)
        })
    };
    foreign_routes::<A>().unwrap_or_default().into_iter().filter_map(finding).collect()
}
