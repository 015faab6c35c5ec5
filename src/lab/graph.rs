//! Who hears whom, and how many hops lie between.

use super::link::Link;
use super::node::NodeId;

/// For each node, the nodes that hear it.
#[derive(Clone, Debug)]
pub struct Graph(Vec<Vec<NodeId>>);

impl Graph {
    /// `count` nodes, and links among them.
    pub fn new(count: usize, links: impl IntoIterator<Item = Link>) -> Graph {
        let mut graph = Graph(vec![Vec::new(); count]);
        links.into_iter().for_each(|link| graph.set(link, true));
        graph
    }

    /// Adds a link, or removes it.
    pub fn set(&mut self, link: Link, up: bool) {
        let hearers = &mut self.0[link.from.index()];
        if up { hearers.push(link.to) } else { hearers.retain(|&node| node != link.to) }
    }

    /// Every node.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + use<> {
        NodeId::all(self.0.len())
    }

    /// The nodes that hear `node`.
    pub fn hearers(&self, node: NodeId) -> &[NodeId] {
        self.0.get(node.index()).map_or(&[], Vec::as_slice)
    }

    /// The nodes that `root` reaches, each with its distance, from itself to the farthest.
    pub fn reach(&self, root: NodeId) -> Vec<(NodeId, usize)> {
        self.spread(root, &mut vec![false; self.0.len()])
    }

    /// The [`reach`](Self::reach) of the first node of each connected part. Links must be two-way.
    pub fn parts(&self) -> impl Iterator<Item = Vec<(NodeId, usize)>> {
        let (mut nodes, mut seen) = (self.nodes(), vec![false; self.0.len()]);
        std::iter::from_fn(move || {
            let root = nodes.find(|node| !seen[node.index()])?;
            Some(self.spread(root, &mut seen))
        })
    }

    /// For each node, the first node of its part.
    pub fn roots(&self) -> Vec<NodeId> {
        let mut roots: Vec<_> = self.nodes().collect();
        for part in self.parts() {
            part.iter().for_each(|(node, _)| roots[node.index()] = part[0].0);
        }
        roots
    }

    fn spread(&self, root: NodeId, seen: &mut [bool]) -> Vec<(NodeId, usize)> {
        seen[root.index()] = true;
        let (mut found, mut next) = (vec![(root, 0)], 0);
        while let Some(&(node, hops)) = found.get(next) {
            let hearers = self.hearers(node).iter();
            let new = hearers.filter(|it| !std::mem::replace(&mut seen[it.index()], true));
            found.extend(new.map(|&hearer| (hearer, hops + 1)));
            next += 1;
        }
        found
    }
}
