//! Plays a plan's events, and remembers what they have done to links and nodes.

use std::collections::{BTreeMap, BTreeSet};

use super::NodeEvent;
use crate::lab::link::Link;
use crate::lab::node::NodeId;
use crate::lab::notation::{Links, Nodes};
use crate::lab::scenario::{Action, Event, Plan};
use crate::time::Time;

/// The links that may have changed.
pub(super) enum Touched {
    Links(Vec<Link>),
    All,
}

enum Cue {
    Act(Action),
    /// A flapping link is half-way through a period, and comes up.
    Rise(Links),
    /// An impairment rule begins or ends.
    Impair,
}

pub(super) struct Script {
    /// By time, and then by place in the plan.
    cues: BTreeMap<(Time, usize), Cue>,
    /// The place of the next event that is added.
    next_place: usize,
    /// The plan's listed links, and those that `up` has added.
    listed: BTreeSet<Link>,
    down: BTreeSet<Link>,
    /// Each node's side of the partitions. Links join only nodes on the same side.
    sides: Vec<usize>,
    alive: Vec<bool>,
    touched: Touched,
}

impl Script {
    pub(super) fn new(plan: &Plan) -> Script {
        let acts = plan.events.iter().map(|event| (event.at, Cue::Act(event.action.clone())));
        let edges = plan.impairments.iter().flat_map(|rule| [rule.at, rule.until]).flatten();
        let cues = acts.chain(edges.map(|at| (at.time(), Cue::Impair)));
        let cues: BTreeMap<_, _> =
            cues.enumerate().map(|(place, (at, cue))| ((at, place), cue)).collect();
        Script {
            next_place: cues.len(),
            cues,
            listed: plan.links.clone().unwrap_or_default().0,
            down: BTreeSet::new(),
            sides: vec![0; plan.nodes.len()],
            alive: vec![true; plan.nodes.len()],
            touched: Touched::All,
        }
    }

    pub(super) fn add(&mut self, Event { at, action }: Event) {
        self.cues.insert((at, self.next_place), Cue::Act(action));
        self.next_place += 1;
    }

    /// The links that are down.
    pub(super) fn cut(&self) -> impl Iterator<Item = Link> {
        self.down.iter().copied()
    }

    pub(super) fn next_cue(&self) -> Option<Time> {
        self.cues.first_key_value().map(|((at, _), _)| *at)
    }

    /// Carries out everything that is due.
    pub(super) fn play(&mut self, now: Time) -> (Touched, Vec<(NodeId, NodeEvent)>) {
        let mut events = Vec::new();
        while let Some(due) = self.cues.first_entry().filter(|cue| cue.key().0 <= now) {
            match due.remove_entry() {
                ((at, place), Cue::Act(action)) => self.act(at, place, action, &mut events),
                (_, Cue::Rise(links)) => self.set_up(&links, true),
                (_, Cue::Impair) => self.touched = Touched::All,
            }
        }
        (std::mem::replace(&mut self.touched, Touched::Links(Vec::new())), events)
    }

    fn act(&mut self, at: Time, place: usize, action: Action, out: &mut Vec<(NodeId, NodeEvent)>) {
        let mut tell = |nodes: &Nodes, event| out.extend(nodes.0.iter().map(|&node| (node, event)));
        match &action {
            Action::Down(links) => self.set_up(links, false),
            Action::Up(links) => self.set_up(links, true),
            &Action::Flap { ref links, period, until } => {
                self.set_up(links, false);
                self.cues.insert(((at + period / 2).min(until), place), Cue::Rise(links.clone()));
                if at + period < until {
                    self.cues.insert((at + period, place), Cue::Act(action));
                }
            }
            Action::Partition(nodes) => {
                nodes.0.iter().for_each(|node| self.sides[node.index()] = place + 1);
                self.touched = Touched::All;
            }
            Action::Heal => {
                self.sides.fill(0);
                self.touched = Touched::All;
            }
            Action::Kill(nodes) => {
                nodes.0.iter().for_each(|&node| self.set_alive(node, false));
                tell(nodes, NodeEvent::Kill);
            }
            Action::Restart(nodes) => {
                nodes.0.iter().for_each(|&node| self.set_alive(node, true));
                tell(nodes, NodeEvent::Restart);
            }
            Action::Battery(nodes, level) => tell(nodes, NodeEvent::Battery(*level)),
        }
    }

    fn set_up(&mut self, Links(links): &Links, up: bool) {
        if up {
            self.listed.extend(links);
            links.iter().for_each(|link| _ = self.down.remove(link));
        } else {
            self.down.extend(links);
        }
        if let Touched::Links(touched) = &mut self.touched {
            touched.extend(links);
        }
    }

    pub(super) fn set_alive(&mut self, node: NodeId, alive: bool) {
        if std::mem::replace(&mut self.alive[node.index()], alive) != alive {
            self.touched = Touched::All;
        }
    }

    pub(super) fn is_alive(&self, node: NodeId) -> bool {
        self.alive[node.index()]
    }

    /// Whether no event stands in the way of a link.
    pub(super) fn allows(&self, link: Link) -> bool {
        self.is_alive(link.from)
            && self.is_alive(link.to)
            && self.sides[link.from.index()] == self.sides[link.to.index()]
            && !self.down.contains(&link)
    }

    pub(super) fn is_listed(&self, link: Link) -> bool {
        self.listed.contains(&link)
    }

    pub(super) fn listed(&self) -> impl Iterator<Item = Link> {
        self.listed.iter().copied()
    }
}
