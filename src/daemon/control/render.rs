//! Formats a daemon's answers as aligned tables.

use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use serde::Serialize;

use super::{BatteryView, Finding, Reloaded, Report, Status};
use crate::cli::table;
use crate::daemon::doctor::Diagnosis;
use crate::energy::Joules;
use crate::motion::Motion;
use crate::router::metric::Input;
use crate::router::view::{
    DetourView, Explanation, GatewayView, GroupRouteView, GroupView, NeighborView, NodeView,
    PathView, RouteView,
};
use crate::router::{InterfaceId, Name, News, Stats};

const ABSENT: &str = "-";

pub(super) fn status(status: &Status<IpAddr>) -> String {
    let battery = match status.battery.percent {
        Some(percent) => format!("{:.1}% ({})", percent.value(), word(status.battery.source)),
        None => word(status.battery.source),
    };
    let mode = if status.authenticated { "required" } else { "permissive" };
    let dropped = status.log_lines_dropped;
    let picked = if status.auto_address { " (automatic)" } else { "" };
    let facts = pairs([
        ("address", Some(format!("{}{picked}", status.address))),
        ("name", status.name.as_ref().map(|name| format!("{name}.{}", Name::DOMAIN))),
        ("aliases", (!status.aliases.is_empty()).then(|| list(&status.aliases))),
        ("prefix", Some(status.prefix.to_string())),
        ("subnet", status.subnet.map(|subnet| subnet.to_string())),
        ("protocol", Some(status.protocol.to_string())),
        ("interfaces", Some(list(&status.interfaces))),
        ("tun", Some(status.tun.clone())),
        ("seq", Some(status.seq.to_string())),
        ("waiting", status.waiting_seconds.map(|left| format!("{left:.1} s more, after a crash"))),
        (
            "IPv6",
            status
                .ipv6
                .as_ref()
                .map(|it| format!("{} in {}, {} routes", it.address, it.prefix, it.routes)),
        ),
        ("routes", Some(status.routes.to_string())),
        ("neighbors", Some(status.neighbors.to_string())),
        ("battery", Some(battery)),
        ("position", status.position.map(|motion| vector(motion.position, "m"))),
        ("keys", (status.keys > 0).then(|| format!("{}, {mode}", status.keys))),
        ("failures", Some(status.failures.to_string())),
        ("log", (dropped > 0).then(|| format!("{dropped} lines dropped"))),
        ("uptime", Some(long_time(status.uptime_seconds))),
        ("daemon", Some(format!("manetd {}, pid {}", status.version, status.pid))),
    ]);
    [facts].into_iter().chain(status.faults.iter().map(finding)).collect::<Vec<_>>().join("\n\n")
}

fn finding(Finding { severity, check, cause, cure }: &Finding) -> String {
    format!("{} ({check}): {cause}\n  cure: {cure}", word(severity))
}

pub(super) fn diagnosis(Diagnosis { daemon, interfaces, findings, .. }: &Diagnosis) -> String {
    let verdict = match findings.is_empty() {
        true => format!("Nothing on this host is wrong for a mesh on {}.", list(interfaces)),
        false => findings.iter().map(finding).collect::<Vec<_>>().join("\n\n"),
    };
    if *daemon { verdict } else { format!("No daemon is running.\n\n{verdict}") }
}

/// Shows one row for each path, with the primary path first.
pub(super) fn routes(routes: &[RouteView<IpAddr>], interfaces: &[String]) -> String {
    let mut rows = Vec::new();
    for route in routes {
        let mut start = vec![destination(route), optional(route.seq), word(route.state)];
        if route.paths.is_empty() {
            rows.push(start.clone());
        }
        for path in &route.paths {
            start.extend([path.next_hop.to_string(), interface(path.interface, interfaces)]);
            start.extend(path_facts(path));
            rows.push(start);
            start = vec![String::new(), String::new(), "backup".into()];
        }
    }
    let header = ["DESTINATION", "SEQ", "STATE", "NEXT HOP", "INTERFACE"];
    table(&[&header[..], &PATH_FACTS].concat(), rows)
}

const PATH_FACTS: [&str; 4] = ["HOPS", "LAST HOP", "LIFETIME", "COST"];

fn path_facts(path: &PathView<IpAddr>) -> [String; 4] {
    let cost = optional(path.cost.map(|cost| format!("{cost:.3}")));
    [path.hops.to_string(), optional(path.last_hop), seconds(path.lifetime_ms), cost]
}

pub(super) fn neighbors(neighbors: &[NeighborView<IpAddr>], interfaces: &[String]) -> String {
    let row = |neighbor: &NeighborView<IpAddr>| {
        [
            neighbor.address.to_string(),
            interface(neighbor.interface, interfaces),
            word(neighbor.state),
            seconds(neighbor.last_heard_ms),
            yes_or_no(neighbor.in_use),
            optional(neighbor.round_trip_ms.map(|millis| format!("{millis:.1} ms"))),
            optional(neighbor.receipts.then(|| format!("{:.1}%", neighbor.loss_percent))),
        ]
    };
    let header = ["NEIGHBOR", "INTERFACE", "LINK", "SILENT FOR", "IN USE", "ROUND TRIP", "LOSS"];
    table(&header, neighbors.iter().map(row))
}

pub(super) fn nodes(nodes: &[NodeView<IpAddr>]) -> String {
    let row = |node: &NodeView<IpAddr>| {
        let is_namesake =
            |other: &NodeView<IpAddr>| other.name == node.name && other.address != node.address;
        let is_twin = |other: &NodeView<IpAddr>| other.address == node.address && other != node;
        let notes = [
            (node.name.is_some() && nodes.iter().any(is_namesake)).then(|| "duplicate name".into()),
            nodes.iter().any(is_twin).then(|| "duplicate address".into()),
            node.subnet.map(|subnet| format!("subnet {subnet}")),
        ];
        [
            optional(node.name.as_ref()),
            node.address.to_string(),
            node.hops.to_string(),
            node.battery_percent.map_or("mains".into(), |it| format!("{:.0}%", it.value())),
            node.hardware.clone(),
            list(&Vec::from_iter(notes.into_iter().flatten())),
        ]
    };
    table(&["NAME", "ADDRESS", "HOPS", "BATTERY", "HARDWARE", "NOTES"], nodes.iter().map(row))
}

pub(super) fn gateways(gateways: &[GatewayView<IpAddr>]) -> String {
    let row = |view: &GatewayView<IpAddr>| {
        [
            view.prefix.to_string(),
            view.gateway.to_string(),
            yes_or_no(view.chosen),
            yes_or_no(view.accepted),
            view.hops.to_string(),
            view.cost.to_string(),
            optional(view.next_hop),
            optional(view.lifetime_ms.map(seconds)),
        ]
    };
    let header =
        ["PREFIX", "GATEWAY", "CHOSEN", "ACCEPTED", "HOPS", "COST", "NEXT HOP", "LIFETIME"];
    table(&header, gateways.iter().map(row))
}

pub(super) fn report(Report { time, news }: &Report<IpAddr>) -> String {
    let text = match news {
        News::Route { destination, next_hop } => format!("route to {destination} via {next_hop}"),
        News::RouteGone { destination } => format!("no route to {destination}"),
        News::Neighbor { neighbor } => format!("new neighbor {neighbor}"),
        News::LinkLost { neighbor, blacklisted: false } => format!("link to {neighbor} broken"),
        News::LinkLost { neighbor, .. } => format!("link to {neighbor} blacklisted"),
        News::Search { destination } => format!("discovering a route to {destination}"),
        News::Repair { destination } => format!("repairing the route to {destination}"),
        News::SearchFailed { destination } => format!("route discovery for {destination} failed"),
        News::Gateway { prefix, gateway: Some(node) } => format!("gateway to {prefix} is {node}"),
        News::Gateway { prefix, gateway: None } => format!("no gateway to {prefix}"),
        News::Missed { count } => format!("{count} events missed"),
    };
    format!("{time}  {text}")
}

pub(super) fn reloaded(reloaded: &Reloaded) -> String {
    if reloaded.restarted { "Reloaded. The router has restarted." } else { "Reloaded." }.into()
}

/// A row for each route that this node is on, and one for a group or source that has none.
pub(super) fn groups(groups: &[GroupView<IpAddr>]) -> String {
    let mut rows = Vec::new();
    for group in groups {
        let mut start = vec![group.group.to_string(), yes_or_no(group.member)];
        for source in &group.sources {
            let role = match (source.local, source.relaying, group.member) {
                (true, ..) => "source",
                (_, true, true) => "receiver, relay",
                (_, true, false) => "relay",
                (_, false, true) => "receiver",
                _ if source.routes.is_empty() => ABSENT,
                _ => "standby",
            };
            start.extend([source.source.to_string(), role.into(), word(source.mode)]);
            let routes = source.routes.iter().map(group_route);
            for cells in routes.chain(source.routes.is_empty().then(Vec::new)) {
                rows.push([start, cells].concat());
                start = vec![String::new(); 5];
            }
            start.truncate(2);
        }
        rows.extend(group.sources.is_empty().then_some(start));
    }
    let header = ["GROUP", "JOINED", "SOURCE", "ROLE", "MODE"];
    table(&[header, ["RECEIVER", "ROUTE", "CARRIES", "COST", "VIA"]].concat(), rows)
}

fn group_route(route: &GroupRouteView<IpAddr>) -> Vec<String> {
    let relays = route.nodes.get(1..route.nodes.len().saturating_sub(1)).unwrap_or_default();
    let layers: Vec<_> = route.carries.iter().map(word).collect();
    let or_absent = |text: String| if text.is_empty() { ABSENT.into() } else { text };
    vec![
        optional(route.nodes.last()),
        if route.spare { "backup" } else { "primary" }.into(),
        or_absent(list(&layers)),
        optional(route.cost.map(|cost| format!("{cost:.3}"))),
        or_absent(list(relays)),
    ]
}

/// The messages by kind, and then every other counter under its name in the JSON.
pub(super) fn stats(stats: &Stats) -> String {
    let messages = stats
        .sent
        .iter()
        .map(|(kind, sent)| [word(kind), sent.to_string(), optional(stats.received.get(kind))]);
    let fields = serde_json::to_value(stats).unwrap_or_default();
    let counters = fields.as_object().into_iter().flatten().filter(|(_, value)| value.is_number());
    let counters = counters.map(|(name, count)| [name.clone(), count.to_string()]);
    [table(&["MESSAGE", "SENT", "RECEIVED"], messages), table(&[], counters)].join("\n\n")
}

/// Shows the paths side by side, each with the inputs of its rating.
pub(crate) fn explanation(explanation: &Explanation<IpAddr>) -> String {
    let Explanation { route, metric, reason, inputs, detours, .. } = explanation;
    let Some(primary) = route.paths.first() else {
        return format!("{} is {}: {reason}.", destination(route), word(route.state));
    };
    let verdict = format!(
        "{} goes via {}: {reason} (metric {metric}).",
        destination(route),
        primary.next_hop
    );
    let paths = route.paths.iter().zip(inputs).map(|(path, inputs)| {
        let facts = PATH_FACTS.map(str::to_lowercase).into_iter().zip(path_facts(path));
        let rated = path.rated_lifetime_ms.map(|time| ("rated lifetime".into(), seconds(time)));
        let via = ("via".into(), path.next_hop.to_string());
        [via].into_iter().chain(facts).chain(rated).chain(inputs.iter().map(input)).collect()
    });
    let mut parts = vec![verdict, side_by_side(paths.collect())];
    if !detours.is_empty() {
        parts.push(side_by_side(detours.iter().map(detour).collect()));
    }
    parts.join("\n\n")
}

fn detour(detour: &DetourView<IpAddr>) -> Vec<(String, String)> {
    let facts = [
        ("repair reply from", detour.helper.to_string()),
        ("taken", yes_or_no(detour.taken)),
        ("hops", detour.hops.to_string()),
    ];
    let cost = detour.cost.map(|cost| ("cost".into(), format!("{cost:.3}")));
    let grades = ["t2", "t3", "t4", "t5", "result"].into_iter().zip(&detour.grades);
    let grades = grades.map(|(step, grade)| (step.into(), grade.clone()));
    let facts = facts.into_iter().map(|(name, value)| (name.into(), value));
    facts.chain(cost).chain(detour.inputs.iter().map(input)).chain(grades).collect()
}

fn input(input: &Input) -> (String, String) {
    let value = input.value.map_or("unlimited".into(), |x| ((x * 1e3).round() / 1e3).to_string());
    let graded = input.grade.as_ref().map(|grade| format!("{value} ({grade})"));
    (input.name.clone(), graded.unwrap_or(value))
}

/// A column for each list of named values, and a row for each name.
fn side_by_side(columns: Vec<Vec<(String, String)>>) -> String {
    let mut rows: Vec<Vec<&str>> = Vec::new();
    for (column, values) in columns.iter().enumerate() {
        for (name, value) in values {
            let row = rows.iter().position(|row| row[0] == name).unwrap_or_else(|| {
                rows.push([vec![name.as_str()], vec![ABSENT; columns.len()]].concat());
                rows.len() - 1
            });
            rows[row][column + 1] = value;
        }
    }
    table(&[], rows)
}

pub(super) fn battery(battery: &BatteryView) -> String {
    let joules = |amount: Option<Joules>| amount.map(|Joules(amount)| format!("{amount:.3} J"));
    pairs([
        ("source", Some(word(battery.source))),
        ("level", battery.percent.map(|percent| format!("{:.1}%", percent.value()))),
        ("capacity", joules(battery.capacity_joules)),
        ("remaining", joules(battery.remaining_joules)),
        ("consumed", joules(battery.consumed_joules)),
        ("rate", battery.rate_watts.map(|rate| format!("{:.4} W", rate.0))),
        ("residual time", battery.residual_seconds.map(long_time)),
    ])
}

pub(super) fn position(motion: &Option<Motion>) -> String {
    let Some(motion) = motion else { return "unknown".into() };
    pairs([
        ("position", Some(vector(motion.position, "m"))),
        ("velocity", Some(vector(motion.velocity, "m/s"))),
        ("range", motion.range.map(|range| format!("{range} m"))),
    ])
}

/// Shows each name beside its value, and leaves out the names that have no value.
fn pairs<const N: usize>(pairs: [(&str, Option<String>); N]) -> String {
    table(&[], pairs.into_iter().filter_map(|(name, value)| Some([name.into(), value?])))
}

fn destination(route: &RouteView<IpAddr>) -> String {
    match route.prefix_len {
        length if length == IpNet::from(route.destination).prefix_len() => {
            route.destination.to_string()
        }
        length => format!("{}/{length}", route.destination),
    }
}

fn interface(id: InterfaceId, names: &[String]) -> String {
    optional(names.get(usize::from(id.0)))
}

/// An enum's value as the JSON spells it, with spaces between its words.
fn word(value: impl Serialize) -> String {
    let value = serde_json::to_value(value).unwrap_or_default();
    value.as_str().unwrap_or(ABSENT).replace('_', " ")
}

fn optional(value: Option<impl ToString>) -> String {
    value.map_or(ABSENT.into(), |value| value.to_string())
}

fn yes_or_no(fact: bool) -> String {
    if fact { "yes" } else { "no" }.into()
}

fn list(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}

fn vector(parts: [f64; 3], unit: &str) -> String {
    format!("{} {unit}", list(&parts.map(|part| format!("{part:.1}"))))
}

fn seconds(millis: u64) -> String {
    format!("{:.1} s", millis as f64 / 1e3)
}

fn long_time(seconds: f64) -> String {
    humantime::format_duration(Duration::from_secs(seconds as u64)).to_string()
}
