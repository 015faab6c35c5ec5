//! The JSON of meshnet-lab, NetworkX and meshviewer, and NetJSON. All list nodes and links.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use anyhow::{Result, anyhow, ensure};
use foldhash::{HashMap, HashSet};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::document::Notes;
use super::loose::{Folded, Loose};
use super::{check_node_count, listing};
use crate::lab::limits;
use crate::lab::link::Link;
use crate::lab::node::NodeId;
use crate::lab::notation::Links;
use crate::text::check_encoding;

/// Nodes and the links between them.
#[derive(Clone, Debug, PartialEq)]
pub struct Topology {
    /// Each node's name or label, or else its id.
    pub names: Vec<String>,
    /// Both directions of every link, unless the graph is directed.
    pub links: Links,
    /// The share of frames that a direction delivers, where the file says.
    pub quality: BTreeMap<Link, f64>,
}

/// `8`, `8.0` and `"8"` are the same node.
#[derive(Deserialize, PartialEq, Eq, Hash)]
#[serde(try_from = "Loose")]
struct Id {
    text: Rc<str>,
    /// It is a whole number, so it may be a place in the list of nodes.
    place: Option<usize>,
}

impl TryFrom<Loose> for Id {
    type Error = &'static str;

    fn try_from(value: Loose) -> Result<Id, Self::Error> {
        match value {
            Loose::Text(text) | Loose::Tuple(text) => Ok(Id { text: text.into(), place: None }),
            Loose::Number(number) => {
                // A table of Python's pandas turns whole numbers into fractions.
                let text = number.to_string();
                let text = text.strip_suffix(".0").unwrap_or(&text);
                Ok(Id { text: text.into(), place: text.parse().ok() })
            }
            _ => Err("an id is neither text nor a number"),
        }
    }
}

/// A graph as the file has it.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Listing {
    nodes: Vec<Vertex>,
    links: Vec<Edge>,
    /// NetworkX's name for the links.
    edges: Vec<Edge>,
    directed: bool,
    collection: Folded<Graph, Listing>,
    /// The first meshviewer keeps its graph under this key.
    batadv: Option<Box<Listing>>,
    /// Only to be named in a warning.
    adjacency: Option<IgnoredAny>,
}

/// The nodes and links of several listings.
#[derive(Default)]
struct Graph {
    nodes: Vec<Vertex>,
    links: Vec<Edge>,
}

#[derive(Deserialize)]
#[serde(try_from = "Names")]
struct Vertex {
    id: Rc<str>,
    name: Option<Rc<str>>,
    /// Whether it has no id of its own, so that only its place tells it from a namesake.
    is_anonymous: bool,
    aliases: Vec<Id>,
}

/// All that the formats call a node.
#[derive(Deserialize)]
struct Names {
    id: Option<Id>,
    node_id: Option<Id>,
    name: Option<Id>,
    label: Option<Id>,
    hostname: Option<Id>,
    local_addresses: Option<Folded<HashSet<Id>, Id>>,
}

impl TryFrom<Names> for Vertex {
    type Error = &'static str;

    fn try_from(names: Names) -> Result<Vertex, Self::Error> {
        let id = names.id.or(names.node_id).map(|it| it.text);
        let name = names.name.or(names.label).or(names.hostname).map(|it| it.text);
        if id.as_ref().or(name.as_ref()).is_some_and(|id| id.len() > 4096) {
            return Err("an id is longer than 4096 bytes");
        }
        Ok(Vertex {
            is_anonymous: id.is_none(),
            id: id.or_else(|| name.clone()).ok_or("missing field `id`")?,
            name,
            aliases: Vec::from_iter(names.local_addresses.unwrap_or_default().0),
        })
    }
}

#[derive(Deserialize)]
#[serde(from = "Ends")]
struct Edge {
    source: Id,
    target: Id,
    /// From the source to the target, and back.
    qualities: [Option<f64>; 2],
    is_one_way: bool,
}

/// All that the formats say of a link.
#[derive(Deserialize)]
struct Ends {
    source: Id,
    target: Id,
    #[serde(default)]
    source_tq: Loose,
    #[serde(default)]
    target_tq: Loose,
    #[serde(default)]
    properties: Loose,
}

impl From<Ends> for Edge {
    fn from(Ends { source, target, source_tq, target_tq, properties }: Ends) -> Edge {
        let [back, forth] = if let Loose::Properties(both) = properties { both } else { [None; 2] };
        let qualities = [source_tq.number().or(forth), target_tq.number().or(back)];
        Edge { source, target, qualities, is_one_way: false }
    }
}

impl Extend<Listing> for Graph {
    fn extend<I: IntoIterator<Item = Listing>>(&mut self, listings: I) {
        listings.into_iter().for_each(|listing| listing.merge_into(self));
    }
}

impl Listing {
    /// Moves the nodes and links of this graph and of its members to `all`. The members' come first.
    fn merge_into(mut self, all: &mut Graph) {
        all.nodes.append(&mut self.collection.0.nodes);
        all.links.append(&mut self.collection.0.links);
        all.extend(self.batadv.take().map(|inner| *inner));
        self.links.append(&mut self.edges);
        if self.names_ends_by_place() {
            self.name_ends_by_id();
        }
        self.links.iter_mut().for_each(|edge| edge.is_one_way = self.directed);
        all.links.append(&mut self.links);
        all.nodes.append(&mut self.nodes);
    }

    /// Older node-link JSON gives the ends of a link as places in the list of nodes. That is assumed
    /// if every end is such a place, and some end is the id of no node or two nodes have only one
    /// name to go by.
    fn names_ends_by_place(&self) -> bool {
        let ids: HashSet<_> = self.nodes.iter().map(|node| &node.id).collect();
        let ends = || self.links.iter().flat_map(|edge| [&edge.source, &edge.target]);
        ends().all(|end| end.place.is_some_and(|place| place < self.nodes.len()))
            && (ends().any(|end| !ids.contains(&end.text))
                || ids.len() < self.nodes.len() && self.nodes.iter().any(|node| node.is_anonymous))
    }

    fn name_ends_by_id(&mut self) {
        for (place, node) in self.nodes.iter_mut().enumerate().filter(|it| it.1.is_anonymous) {
            node.id = format!("{} #{place}", node.id).into();
        }
        for end in self.links.iter_mut().flat_map(|edge| [&mut edge.source, &mut edge.target]) {
            if let Some(node) = end.place.and_then(|place| self.nodes.get(place)) {
                end.text = node.id.clone();
            }
        }
    }
}

pub(super) fn parse(text: &str, notes: &mut Notes) -> Result<Topology> {
    check_encoding(text)?;
    let whole: Listing = serde_json::from_str(text).map_err(|error| explain(text, &error))?;
    if whole.adjacency.is_some() {
        notes.warnings.push("the lab skips `adjacency`; use NetworkX's node_link_data".into());
    }
    let mut graph = Graph::default();
    whole.merge_into(&mut graph);
    let (names, indices) = number_nodes(&graph, notes)?;
    ensure!(!names.is_empty(), "the JSON has no `nodes` or `links`; {}", cure_for(text));

    let mut topology = Topology { names, links: Links::default(), quality: BTreeMap::new() };
    for edge in &graph.links {
        let [from, to] =
            [&edge.source, &edge.target].map(|id| NodeId::from_index(indices[&*id.text]));
        // Two interfaces of one node can hear each other.
        if from != to {
            let link = Link { from, to };
            topology.add(link, edge.qualities[0]);
            if !edge.is_one_way {
                topology.add(link.reversed(), edge.qualities[1]);
            }
        }
    }
    let few = topology.links.0.len() <= limits::LINKS;
    ensure!(few, "more links than the limit of {}; use a smaller network", limits::LINKS);
    Ok(topology)
}

/// The parser's error, with its likely cause if the text is not JSON at that place.
fn explain(text: &str, error: &serde_json::Error) -> anyhow::Error {
    if error.is_data() && text.contains("\"nodeinfo\"") {
        return anyhow!(
            "this is meshviewer's nodes.json, which has no links; give its graph.json or \
             meshviewer.json"
        );
    }
    let (message, line, column) = (error.to_string(), error.line(), error.column());
    let row = text.lines().nth(line.saturating_sub(1)).filter(|_| error.is_syntax());
    let rest = row.and_then(|row| row.get(column.saturating_sub(1)..)).unwrap_or_default();
    let cause = match rest.chars().next() {
        Some('/' | '#') => "JSON has no comments",
        Some('\'' | '\u{201c}' | '\u{201d}') => "JSON has only plain double quotes",
        Some('\u{a0}' | '\u{202f}') => "this is a no-break space",
        _ if rest.starts_with("NaN") || rest.starts_with("Infinity") => {
            "JSON has null in place of NaN and Infinity"
        }
        Some(_) if line == 1 && !text.trim_start().starts_with(['{', '[']) => "JSON has no title",
        _ => message.rsplit_once(" at line ").map_or(message.as_str(), |(cause, _)| cause),
    };
    anyhow!("line {line}: {cause}; correct the JSON at column {column}")
}

/// What to do about JSON that is no network graph.
fn cure_for(text: &str) -> &'static str {
    let known = [
        (
            "\"FeatureCollection\"",
            "this is GeoJSON, so write its places as ns-2 movement, in metres",
        ),
        ("\"elements\"", "convert Cytoscape's with NetworkX's cytoscape_graph and node_link_data"),
        ("\"measurements\"", "this is the result of a run, so give it to `manetlab repeat`"),
    ];
    let known = known.into_iter().find(|(mark, _)| text.contains(mark));
    known.map_or("give a network graph, with these keys in lower case", |(_, cure)| cure)
}

/// Gives the nodes' names, and the index that each id or alias stands for.
///
/// Declared nodes come first, in the file's order; then those that only links name, by id.
fn number_nodes<'a>(
    graph: &'a Graph,
    notes: &mut Notes,
) -> Result<(Vec<String>, HashMap<&'a str, usize>)> {
    let (mut names, mut indices) = (Vec::new(), HashMap::default());
    for node in &graph.nodes {
        indices.entry(&*node.id).or_insert_with(|| {
            names.push(node.name.as_ref().unwrap_or(&node.id).to_string());
            names.len() - 1
        });
        check_node_count(names.len())?;
    }
    for node in &graph.nodes {
        let index = indices[&*node.id];
        for alias in &node.aliases {
            indices.entry(&*alias.text).or_insert(index);
        }
    }
    let mut undeclared = BTreeSet::new();
    for end in graph.links.iter().flat_map(|edge| [&*edge.source.text, &*edge.target.text]) {
        undeclared.extend((!indices.contains_key(end)).then_some((end.len(), end)));
        check_node_count(names.len() + undeclared.len())?;
    }
    if !names.is_empty() && !undeclared.is_empty() {
        let ids = listing(&undeclared.iter().map(|&(_, id)| id.to_owned()).collect());
        notes
            .warnings
            .push(format!("links name {ids}, which `nodes` lacks; each is one more node"));
    }
    for (_, id) in undeclared {
        indices.insert(id, names.len());
        names.push(id.to_owned());
    }
    Ok((names, indices))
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
