//! The network at one moment, as the page draws it.

use std::collections::VecDeque;

use serde::Serialize;

use crate::lab::link::Link;
use crate::lab::node::NodeId;
use crate::lab::record::monitor::{Count, Monitor, Notice, Sample};
use crate::lab::scenario::{Flow, Plan, Target, Traffic};
use crate::lab::world::World;
use crate::time::Time;

/// Lists by node are in the order of the nodes. `[a, b]` means that b hears a.
#[derive(Serialize)]
pub struct State {
    time: f64,
    /// x and y, in metres.
    positions: Vec<[f64; 2]>,
    /// Whole percent, or null on mains power.
    levels: Vec<Option<u8>>,
    busy: Vec<u8>,
    off: Vec<NodeId>,
    links: Vec<[NodeId; 2]>,
    cut: Vec<[NodeId; 2]>,
    /// The links that lately carried a flow, with its index, or with null for other traffic.
    routes: Vec<(Option<usize>, NodeId, NodeId)>,
    flows: Vec<FlowState>,
    total: Count,
    samples: Vec<Sample>,
    notices: VecDeque<Notice>,
    overloaded: bool,
}

#[derive(Serialize)]
struct FlowState {
    from: NodeId,
    /// The receiver, or the members of the group at present.
    to: Vec<NodeId>,
    group: Option<std::net::Ipv4Addr>,
    /// Datagrams a second. TCP has none.
    rate: Option<f64>,
    running: bool,
    #[serde(flatten)]
    count: Count,
}

impl State {
    pub fn of(now: Time, plan: &Plan, world: &World, monitor: &Monitor) -> State {
        let (nodes, ends) = (NodeId::all(plan.nodes.len()), |link: Link| [link.from, link.to]);
        let place = |node| {
            let [x, y, _] = world.motion(node).position;
            [x, y].map(|metres| (metres * 100.0).round() / 100.0)
        };
        let flows = plan.flows.iter().zip(monitor.counts());
        State {
            time: now.as_secs_f64(),
            positions: nodes.clone().map(place).collect(),
            levels: monitor.levels().iter().map(|it| Some((*it)?.value().ceil() as u8)).collect(),
            busy: monitor.busy(),
            off: nodes.filter(|&node| !world.is_alive(node) || monitor.is_silent(node)).collect(),
            links: monitor.links().map(ends).collect(),
            cut: world.cut_links().map(ends).collect(),
            routes: monitor.routes().map(|(flow, link)| (flow, link.from, link.to)).collect(),
            flows: flows.map(|(flow, &count)| FlowState::of(now, plan, flow, count)).collect(),
            total: monitor.counts().iter().copied().sum(),
            samples: monitor.samples(),
            notices: monitor.notices().clone(),
            overloaded: monitor.is_overloaded(),
        }
    }
}

impl FlowState {
    fn of(now: Time, plan: &Plan, flow: &Flow, count: Count) -> FlowState {
        let members = plan.receivers(flow).into_iter();
        let members = members.filter(|(_, stays)| stays.iter().any(|stay| stay.covers(now)));
        FlowState {
            from: flow.from,
            to: members.map(|(node, _)| node).chain(flow.to.node()).collect(),
            group: matches!(flow.to, Target::Group(_)).then(|| flow.to.address()),
            rate: match flow.traffic {
                Traffic::Cbr { interval, .. } | Traffic::Request { interval, .. } => {
                    Some(1.0 / interval.as_secs_f64())
                }
                Traffic::Tcp { .. } => None,
            },
            running: (flow.start..flow.stop).contains(&now),
            count,
        }
    }
}
