//! The links as the medium has them: the truth against which a protocol is judged.

use std::cell::OnceCell;

use foldhash::HashMap;

use crate::lab::graph::Graph;
use crate::lab::link::{Link, LinkChange};
use crate::lab::node::NodeId;
use crate::time::Time;

pub(super) struct Topology {
    all: Graph,
    two_way: Graph,
    /// When each link last came or went, so that a frame reported late is judged fairly.
    changed: HashMap<Link, Time>,
    /// For each node, the first that it can reach.
    roots: OnceCell<Vec<NodeId>>,
}

impl Topology {
    pub fn new(nodes: usize) -> Topology {
        Topology {
            all: Graph::new(nodes, []),
            two_way: Graph::new(nodes, []),
            changed: HashMap::default(),
            roots: OnceCell::new(),
        }
    }

    pub fn apply(&mut self, now: Time, &(link, impairment): &LinkChange) {
        let up = impairment.is_some_and(|impairment| impairment.loss < 1.0);
        if up == self.is_up(link) {
            return;
        }
        self.changed.insert(link, now);
        self.all.set(link, up);
        if self.is_up(link.reversed()) {
            self.two_way.set(link, up);
            self.two_way.set(link.reversed(), up);
            self.roots.take();
        }
    }

    fn is_up(&self, link: Link) -> bool {
        self.all.hearers(link.from).contains(&link.to)
    }

    /// Whether `link` was up at `time`, which lies after the link's last change but one.
    pub fn was_up(&self, time: Time, link: Link) -> bool {
        self.changed.get(&link).is_some_and(|&changed| self.is_up(link) == (time >= changed))
    }

    /// Every link that is up.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.all.nodes().flat_map(|from| self.links_from(from))
    }

    /// The links over which `from` is heard.
    pub fn links_from(&self, from: NodeId) -> impl Iterator<Item = Link> {
        self.all.hearers(from).iter().map(move |&to| Link { from, to })
    }

    /// Whether a chain of two-way links joins the two.
    pub fn has_path(&self, a: NodeId, b: NodeId) -> bool {
        let roots = self.roots.get_or_init(|| self.two_way.roots());
        roots.get(a.index()) == roots.get(b.index())
    }
}
