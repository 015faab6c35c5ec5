//! The scenario that a view began with, and all that its user has added.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Result, anyhow};

use crate::energy::{Model, Percent};
use crate::lab::mobility::{Point, Track, Waypoint};
use crate::lab::node::NodeId;
use crate::lab::scenario::{Action, Battery, Event, Plan};
use crate::lab::world;
use crate::time::Time;

/// How long a view lasts that was given no duration.
const OPEN_ENDED: Duration = Duration::from_secs(24 * 3600);

/// A plan that grows while it is played.
pub struct Draft {
    /// It lasts as long as the view may. Flows are added to it and stopped in it directly.
    pub plan: Plan,
    /// How far the view has come.
    pub now: Time,
    /// The duration of the scenario itself.
    planned: Duration,
    /// The whole way of each node that the user has moved.
    ways: BTreeMap<NodeId, Vec<Waypoint>>,
}

impl Draft {
    /// Unless the view `is_timed`, what lasts to the scenario's end goes on after it.
    pub fn new(plan: &Plan, protocol: &str, is_timed: bool) -> Draft {
        let (mut plan, planned) = (plan.clone(), plan.duration);
        plan.protocols = vec![protocol.to_owned()];
        if !is_timed {
            plan.duration = planned.max(OPEN_ENDED);
            let lasting = plan.flows.iter_mut().filter(|flow| flow.stop.elapsed() == planned);
            lasting.for_each(|flow| flow.stop = Time::ZERO + plan.duration);
        }
        Draft { plan, now: Time::ZERO, planned, ways: BTreeMap::new() }
    }

    /// A node on mains power whose battery is set gets one, as it does in the network.
    pub fn add_event(&mut self, event: Event) {
        if let Action::Battery(nodes, _) = &event.action {
            for node in &nodes.0 {
                let full = Battery { model: Model::default(), level: Percent::FULL };
                self.plan.nodes[node.index()].battery.get_or_insert(full);
            }
        }
        let place = self.plan.events.partition_point(|earlier| earlier.at <= event.at);
        self.plan.events.insert(place, event);
    }

    /// Lets a node jump `from` one point `to` another, where it stays.
    pub fn add_move(&mut self, at: Time, node: NodeId, from: Point, to: Point) {
        let time = at.as_secs_f64();
        let way = self.ways.entry(node).or_insert_with(|| match world::mover(&self.plan, node) {
            Some(mover) => mover.way_until(time),
            None => vec![Waypoint { time: 0.0, point: from }],
        });
        let last = way[way.len() - 1];
        way.extend(Some(Waypoint { time, ..last }).filter(|_| last.time < time));
        way.push(Waypoint { time, point: to });
    }

    /// The scenario up to now, or to its own end if that is later.
    pub fn to_toml(&self) -> Result<String> {
        let mut plan = self.plan.clone();
        let so_far = Duration::from_secs(self.now.elapsed().as_secs() + 1);
        plan.duration = so_far.max(self.planned).min(plan.duration);
        let end = Time::ZERO + plan.duration;
        plan.flows.iter_mut().for_each(|flow| flow.stop = flow.stop.min(end));
        plan.flows.retain(|flow| flow.start < flow.stop);
        for (node, way) in &self.ways {
            let track = Track::new(way.clone()).map_err(|cause| anyhow!(cause))?;
            plan.nodes[node.index()].track = Some(track);
        }
        plan.to_toml()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::notation::Nodes;
    use crate::lab::world::World;

    #[test]
    fn a_saved_node_roams_as_it_did_until_it_was_moved_and_the_others_go_on() {
        let scenario = "version = 1\nnodes = 2\nduration = 30\nflow = [{ from = 1, to = 2 }]
            mobility = { model = 'random-waypoint', min_speed = 40, max_speed = 50, pause = 1 }";
        let plan = Plan::from_toml(scenario).unwrap();
        let [moved, other] = [0, 1].map(NodeId::from_index);
        let mut draft = Draft::new(&plan, "aodv", false);
        let mut live = World::new(&draft.plan);
        let mut seen = Vec::new();
        for second in 0..100 {
            draft.now = Time::ZERO + Duration::from_secs(second);
            live.advance(draft.now);
            if [70, 80].contains(&second) {
                let to = [second as f64, 5.0, 0.0];
                draft.add_move(draft.now, moved, live.motion(moved).position, to);
                live.place(moved, to);
            }
            seen.push((draft.now, [moved, other].map(|node| live.motion(node).position)));
        }
        let action = Action::Battery(Nodes(vec![other]), Percent::clamped(5.0));
        draft.add_event(Event { at: draft.now, action });

        let saved = Plan::from_toml(&draft.to_toml().unwrap()).unwrap();
        assert_eq!((saved.duration.as_secs(), saved.flows[0].stop.as_secs_f64()), (100, 100.0));
        assert_eq!((&saved.events, &saved.protocols), (&draft.plan.events, &vec!["aodv".into()]));
        let mut again = World::new(&saved);
        for (time, places) in seen {
            again.advance(time);
            for (node, place) in [moved, other].into_iter().zip(places) {
                let apart = crate::lab::mobility::distance(again.motion(node).position, place);
                assert!(apart < 1e-6, "node {node} is {apart} m off at {time:?}");
            }
        }
    }
}
