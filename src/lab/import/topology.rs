//! meshnet-lab's JSON and NetJSON, which both list `nodes` and `links`.

use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, anyhow, ensure};
use serde::Deserialize;
use serde_json::Value;

use super::check_node_count;
use crate::lab::limits;
use crate::lab::link::Link;
use crate::lab::node::NodeId;
use crate::lab::notation::Links;
use crate::text::check_encoding;

/// Nodes and the two-way links between them.
#[derive(Clone, Debug, PartialEq)]
pub struct Topology {
    /// Each node's name or label, or else its id.
    pub names: Vec<String>,
    /// Both directions of every link.
    pub links: Links,
    /// The share of frames that a direction delivers, where the file says.
    pub quality: BTreeMap<Link, f64>,
}

/// `8` and `"8"` are the same node.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
struct Id(String);

impl TryFrom<Value> for Id {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Id, Self::Error> {
        match value {
            Value::String(text) => Ok(Id(text)),
            Value::Number(number) => Ok(Id(number.to_string())),
            _ => Err("an id is neither text nor a number"),
        }
    }
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Graph {
    nodes: Vec<Vertex>,
    links: Vec<Edge>,
    collection: Vec<Graph>,
}

#[derive(Deserialize)]
struct Vertex {
    id: Id,
    name: Option<Id>,
    label: Option<Id>,
    local_addresses: Option<Vec<Id>>,
}

#[derive(Deserialize)]
struct Edge {
    source: Id,
    target: Id,
    source_tq: Option<f64>,
    target_tq: Option<f64>,
    #[serde(default)]
    properties: Value,
}

pub(super) fn parse(text: &str) -> Result<Topology> {
    check_encoding(text)?;
    let mut graph: Graph = serde_json::from_str(text).map_err(|error| {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause);
        anyhow!("line {}: {cause}; correct the JSON at column {}", error.line(), error.column())
    })?;
    while let Some(member) = graph.collection.pop() {
        graph.nodes.splice(..0, member.nodes);
        graph.links.splice(..0, member.links);
    }
    let (names, indices) = number_nodes(&graph);
    ensure!(!names.is_empty(), "the JSON has no `nodes` or `links`; give a network graph");
    check_node_count(names.len())?;

    let mut topology = Topology { names, links: Links::default(), quality: BTreeMap::new() };
    for edge in &graph.links {
        let [from, to] =
            [&edge.source, &edge.target].map(|id| NodeId::from_index(indices[id.0.as_str()]));
        // Two interfaces of one node can hear each other.
        if from != to {
            let link = Link { from, to };
            topology.add(link, edge.source_tq.or(edge.properties["nlq"].as_f64()));
            topology.add(link.reversed(), edge.target_tq.or(edge.properties["lq"].as_f64()));
        }
    }
    let few = topology.links.0.len() <= limits::LINKS;
    ensure!(few, "more links than the limit of {}; use a smaller network", limits::LINKS);
    Ok(topology)
}

/// Gives the nodes' names, and the index that each id or alias stands for.
///
/// Declared nodes come first, in the file's order; then those that only links name, by id.
fn number_nodes(graph: &Graph) -> (Vec<String>, HashMap<&str, usize>) {
    let (mut names, mut indices) = (Vec::new(), HashMap::new());
    let mut add = |name: &str| {
        names.push(name.to_owned());
        names.len() - 1
    };
    for node in &graph.nodes {
        let name = node.name.as_ref().or(node.label.as_ref()).unwrap_or(&node.id);
        indices.entry(node.id.0.as_str()).or_insert_with(|| add(&name.0));
    }
    for node in &graph.nodes {
        let index = indices[node.id.0.as_str()];
        for alias in node.local_addresses.iter().flatten() {
            indices.entry(alias.0.as_str()).or_insert(index);
        }
    }
    let ends = graph.links.iter().flat_map(|edge| [&edge.source, &edge.target]);
    let mut ends: Vec<_> = ends.map(|id| id.0.as_str()).collect();
    ends.sort_unstable_by_key(|id| (id.len(), *id));
    for id in ends {
        indices.entry(id).or_insert_with(|| add(id));
    }
    (names, indices)
}

impl Topology {
    /// Of parallel links, the best one counts.
    fn add(&mut self, link: Link, quality: Option<f64>) {
        self.links.0.insert(link);
        if let Some(quality) = quality.filter(|quality| (0.0..=1.0).contains(quality)) {
            let best = self.quality.entry(link).or_default();
            *best = best.max(quality);
        }
    }
}
