//! Runs ns-2 on the movement and the flows of one of the lab's plans.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use manetd::lab::node::NodeId;
use manetd::lab::record::GRACE;
use manetd::lab::scenario::{Flow, Plan, Traffic};
use manetd::lab::world::World;
use manetd::time::Time;

use super::{in_project, output_of};

/// The share of the plan's packets that ns-2's `protocol` delivers, in percent. `movement` is the
/// file from which the plan has its movement.
pub fn delivery(protocol: &str, plan: &Plan, movement: &Path) -> f64 {
    let directory = tempfile::tempdir().unwrap();
    let [flows, trace] = ["flows", "trace"].map(|name| directory.path().join(name));
    fs::write(&flows, plan.flows.iter().map(describe).collect::<String>()).unwrap();
    let seconds = (plan.duration + GRACE).as_secs_f64();
    let mut ns = Command::new("ns");
    ns.arg(in_project("tests/interop/ns2/run.tcl")).arg(protocol);
    ns.args([plan.nodes.len().to_string(), seconds.to_string(), plan.seed.to_string()]);
    output_of(ns.args([movement, &flows, &trace]));

    // A line reads like `r 1.5 _25_ AGT --- 17 cbr 532 ...`, where 17 identifies the packet.
    let trace = fs::read_to_string(trace).unwrap();
    let count = |event| {
        let lines = trace.lines().map(|line| line.split_whitespace().take(7).collect::<Vec<_>>());
        let packets = lines.filter_map(|words| match words[..] {
            [kind, _, _, "AGT", _, packet, "cbr"] if kind == event => Some(packet),
            _ => None,
        });
        packets.collect::<BTreeSet<_>>().len() as f64
    };
    100.0 * count("r") / count("s")
}

fn describe(flow: &Flow) -> String {
    let (Traffic::Cbr { size, interval, .. }, Some(to)) = (flow.traffic, flow.to.node()) else {
        panic!("ns-2 is given only unicast flows at a constant rate, and not {flow:?}");
    };
    let [start, stop] = [flow.start, flow.stop].map(Time::as_secs_f64);
    let (from, to, interval) = (flow.from.index(), to.index(), interval.as_secs_f64());
    format!("{from} {to} {size} {interval} {start} {stop}\n")
}

/// The movement of a plan as a `setdest` file, with a straight leg for each second.
pub fn movement(plan: &Plan) -> String {
    let (mut world, mut text) = (World::new(plan), String::new());
    let mut positions_at = |second: u64| {
        world.advance(Time::from_secs_f64(second as f64));
        // ns-2 refuses a destination on the edge of its area.
        let position = |node| world.motion(node).position.map(|metres| metres + 1.0);
        NodeId::all(plan.nodes.len()).map(position).collect::<Vec<_>>()
    };
    let mut last = positions_at(0);
    for (node, [x, y, _]) in last.iter().enumerate() {
        for (axis, metres) in [("X_", x), ("Y_", y), ("Z_", &0.0)] {
            text += &format!("$node_({node}) set {axis} {metres}\n");
        }
    }
    for second in 0..plan.duration.as_secs() {
        let next = positions_at(second + 1);
        for (node, (from, [x, y, _])) in last.iter().zip(&next).enumerate() {
            let speed = (x - from[0]).hypot(y - from[1]);
            if speed > 0.0 {
                text += &format!("$ns_ at {second} \"$node_({node}) setdest {x} {y} {speed}\"\n");
            }
        }
        last = next;
    }
    text
}
