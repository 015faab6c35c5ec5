//! The links as the medium has them: the truth against which a protocol is judged.

use std::cell::OnceCell;
use std::collections::HashMap;

use crate::lab::link::{Link, LinkChange};
use crate::lab::node::NodeId;
use crate::time::Time;

pub(super) struct Topology {
    /// For each node, the nodes that hear it.
    hearers: Vec<Vec<NodeId>>,
    /// For each node, the nodes that hear it and that it hears.
    neighbors: Vec<Vec<NodeId>>,
    /// When each link last came or went, so that a frame reported late is judged fairly.
    changed: HashMap<Link, Time>,
    /// For each node, the lowest index that it can reach.
    components: OnceCell<Vec<usize>>,
}

impl Topology {
    pub fn new(nodes: usize) -> Topology {
        Topology {
            hearers: vec![Vec::new(); nodes],
            neighbors: vec![Vec::new(); nodes],
            changed: HashMap::new(),
            components: OnceCell::new(),
        }
    }

    pub fn apply(&mut self, now: Time, &(link, impairment): &LinkChange) {
        let up = impairment.is_some_and(|impairment| impairment.loss < 1.0);
        if up == self.is_up(link) {
            return;
        }
        self.changed.insert(link, now);
        set(&mut self.hearers, link, up);
        if self.is_up(link.reversed()) {
            set(&mut self.neighbors, link, up);
            set(&mut self.neighbors, link.reversed(), up);
            self.components.take();
        }
    }

    fn is_up(&self, link: Link) -> bool {
        self.hearers.get(link.from.index()).is_some_and(|hearers| hearers.contains(&link.to))
    }

    /// Whether `link` was up at `time`, which lies after the link's last change but one.
    pub fn was_up(&self, time: Time, link: Link) -> bool {
        self.changed.get(&link).is_some_and(|&changed| self.is_up(link) == (time >= changed))
    }

    /// Every link that is up.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        NodeId::all(self.hearers.len()).flat_map(|from| self.links_from(from))
    }

    /// The links over which `from` is heard.
    pub fn links_from(&self, from: NodeId) -> impl Iterator<Item = Link> {
        self.hearers.get(from.index()).into_iter().flatten().map(move |&to| Link { from, to })
    }

    /// Whether a chain of two-way links joins the two.
    pub fn has_path(&self, a: NodeId, b: NodeId) -> bool {
        let components = self.components.get_or_init(|| self.find_components());
        components.get(a.index()) == components.get(b.index())
    }

    fn find_components(&self) -> Vec<usize> {
        let mut components = vec![usize::MAX; self.neighbors.len()];
        let mut frontier = Vec::new();
        for root in 0..components.len() {
            components[root] = components[root].min(root);
            frontier.extend((components[root] == root).then_some(root));
            while let Some(node) = frontier.pop() {
                for neighbor in &self.neighbors[node] {
                    if std::mem::replace(&mut components[neighbor.index()], root) != root {
                        frontier.push(neighbor.index());
                    }
                }
            }
        }
        components
    }
}

fn set(lists: &mut [Vec<NodeId>], link: Link, up: bool) {
    let list = &mut lists[link.from.index()];
    if up {
        list.push(link.to);
    } else {
        list.retain(|&node| node != link.to);
    }
}
