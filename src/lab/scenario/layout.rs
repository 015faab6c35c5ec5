//! How many nodes there are, where they are, and what decides their links.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use toml::{Table, Value};

use super::fault::{self, Checked, Fault, exist, require, within};
use super::file::File;
use super::imports::Imports;
use super::{Node, Rule, node};
use crate::lab::import::{Document, Import, Movement, Topology};
use crate::lab::limits;
use crate::lab::mobility::{Mobility, Roaming, Shape};
use crate::lab::node::NodeId;
use crate::lab::notation::{Links, Seconds, Uniform};

const AREA: [f64; 2] = [1000.0, 1000.0];
const MODELS: &str = "random-waypoint, random-direction, random-walk, random, grid, line or ring";

#[derive(Default)]
pub(super) struct Layout {
    pub nodes: Vec<Node>,
    pub area: [f64; 2],
    pub mobility: Option<Mobility>,
    pub links: Option<Links>,
    /// What a topology's link qualities come to.
    pub losses: Vec<Rule>,
    /// How long a movement file lasts, or 0.
    pub end: f64,
    /// Each node's index in ns-2 files, in rising order.
    pub indices: Vec<usize>,
    pub movement: Option<Rc<Document>>,
}

impl Layout {
    pub fn of(file: &File, seed: u64, imports: &mut Imports) -> Checked<Layout> {
        let one = file.movement.is_none() || file.mobility.is_none();
        require!(one, "movement", "[mobility] places the nodes too; keep one of the two");
        let one = file.topology.is_none() || file.links.is_none();
        require!(one, "topology", "`links` lists the links too; keep one of the two");

        let mut layout = Layout { area: AREA, links: file.links.clone(), ..Layout::default() };
        let mut count = file.nodes;
        layout.movement = imports.get("movement", file.movement.as_deref())?;
        match layout.movement.clone().as_deref() {
            Some(Document { import: Import::Movement(movement), notes, .. }) => {
                layout.take_movement(movement, &notes.names, file.nodes);
            }
            Some(Document { import: Import::Parameters(parameters), .. }) => {
                check(&parameters.mobility).map_err(|fault| Fault::new("movement", fault))?;
                count = count.or(Some(parameters.nodes));
                (layout.area, layout.end) = (parameters.area, parameters.duration.into());
                layout.mobility = Some(parameters.mobility.clone());
            }
            _ => {}
        }
        let topology = imports.get("topology", file.topology.as_deref())?;
        if let Some(Import::Topology(topology)) = topology.as_ref().map(|it| &it.import) {
            layout.take_topology(topology, file.link_quality == Some(true));
            warn_of_gaps(topology, file.link_quality == Some(true), imports);
        } else if file.link_quality == Some(true) {
            imports.warn("`link_quality` has no effect, because there is no `topology`".into());
        }
        if layout.links.is_some() && file.range.is_some_and(|it| it != Uniform::fixed(node::RANGE))
        {
            imports.warn("the links are listed, so the range decides none".into());
        }
        layout.count_nodes(file, count)?;
        node::resolve(file, seed, &mut layout.nodes)?;

        layout.area = file.area.unwrap_or(layout.area);
        for side in layout.area {
            within("area", side, 1.0..=limits::DISTANCE, " metres")?;
        }
        if let Some(table) = &file.mobility {
            let range = file.range.map_or(node::RANGE, |range| range.low);
            layout.mobility = Some(model(table.clone(), range).map_err(|f| f.under("mobility"))?);
        }
        let adrift = layout.nodes.iter().position(|node| node.track.is_none());
        if let (Some(index), None, None) = (adrift, &layout.mobility, &layout.links) {
            let cure = "add [mobility], `links`, or a [[node]] with its position";
            return Err(Fault::new("nodes", format!("node {} has no place; {cure}", index + 1)));
        }
        Ok(layout)
    }

    /// Takes the first `most` nodes of a movement file.
    fn take_movement(
        &mut self,
        movement: &Movement,
        names: &BTreeMap<usize, String>,
        most: Option<usize>,
    ) {
        self.end = movement.end;
        for (index, track) in movement.tracks.iter().take(most.unwrap_or(usize::MAX)) {
            let renumbered = (*index != self.nodes.len()).then(|| format!("node_({index})"));
            let name = names.get(index).cloned().or(renumbered);
            self.nodes.push(Node { name, track: Some(track.clone()), ..Node::default() });
            self.indices.push(*index);
        }
    }

    fn take_topology(&mut self, topology: &Topology, with_quality: bool) {
        self.nodes.resize(self.nodes.len().max(topology.names.len()), Node::default());
        for (node, name) in self.nodes.iter_mut().zip(&topology.names) {
            node.name = Some(name.clone());
        }
        self.links = Some(topology.links.clone());
        let lossy = topology.quality.iter().filter(|&(_, &quality)| with_quality && quality < 1.0);
        self.losses.extend(lossy.map(|(&link, quality)| Rule {
            links: Some(Links([link].into())),
            loss: Some(1.0 - quality),
            ..Rule::default()
        }));
    }

    /// Without `given`, there are as many nodes as the files, links and `[[node]]` tables name.
    fn count_nodes(&mut self, file: &File, given: Option<usize>) -> Checked<()> {
        let ends = || self.links.iter().flat_map(Links::ends);
        let listed = file.node.iter().flat_map(|table| table.id.0.iter().copied());
        let listed = listed.filter(|_| file.mobility.is_none() && self.nodes.is_empty());
        let named = ends().chain(listed).map(NodeId::number).fold(self.nodes.len(), usize::max);
        let count = given.unwrap_or(named);
        require!(
            given.is_some() || named > 0,
            "",
            "there are no nodes; give `nodes` with [mobility], or `links`, or a movement or \
             topology file"
        );
        within("nodes", count, 1..=limits::NODES, "")?;
        exist(if file.links.is_some() { "links" } else { "nodes" }, ends(), count)?;
        self.nodes.resize(count, Node::default());
        while self.indices.len() < count {
            self.indices.push(self.indices.last().map_or(0, |last| last + 1));
        }
        Ok(())
    }
}

/// Warns of what a topology lacks, for that is often something which its file says in another way.
fn warn_of_gaps(topology: &Topology, with_quality: bool, imports: &mut Imports) {
    let (links, rated) = (topology.links.0.len(), topology.quality.len());
    if links == 0 {
        imports.warn("the topology has no link; list them under `links` or `edges`".into());
    } else if with_quality && rated < links {
        imports.warn(format!(
            "{} of the topology's {links} link directions have no quality from 0 to 1, so they lose nothing",
            links - rated
        ));
    }
}

/// Reads `[mobility]`. By default a shape's neighbours are in `range` and its diagonals are not.
fn model(mut table: Table, range: f64) -> Checked<Mobility> {
    let name = table.remove("model");
    let shape = || -> Checked<Shape> {
        let mut table = table.clone();
        table.entry("spacing").or_insert((range * 0.8).into());
        fault::parse(table)
    };
    let roaming = |trip: Option<f64>| -> Checked<Roaming> {
        let mut table = table.clone();
        let number = |value: &Value| value.as_float().or(value.as_integer().map(|n| n as f64));
        let slowest = table.get("max_speed").and_then(number).map_or(1.0, |most| most.min(1.0));
        table.entry("min_speed").or_insert(slowest.into());
        if let Some(seconds) = trip {
            table.entry("trip").or_insert(seconds.into());
        }
        fault::parse(table)
    };
    let mobility = match name.as_ref().and_then(Value::as_str).map(str::to_lowercase).as_deref() {
        Some("random-waypoint") => Mobility::RandomWaypoint(roaming(None)?),
        Some("random-direction") => Mobility::RandomDirection(roaming(None)?),
        Some("random-walk") => Mobility::RandomWalk(roaming(Some(10.0))?),
        Some("grid") => Mobility::Grid(shape()?),
        Some("line") => Mobility::Line(shape()?),
        Some("ring") => Mobility::Ring(shape()?),
        Some("random") => match table.keys().next() {
            Some(key) => return Err(Fault::new(key, "this model has no keys; remove it")),
            None => Mobility::Random,
        },
        _ => {
            let cause = name.map_or("it is missing".into(), |name| format!("{name} is no model"));
            return Err(Fault::new("model", format!("{cause}; give {MODELS}")));
        }
    };
    check(&mobility)?;
    Ok(mobility)
}

fn check(mobility: &Mobility) -> Checked<()> {
    use Mobility::{Grid, Line, Random, RandomDirection, RandomWalk, RandomWaypoint, Ring};

    match mobility {
        RandomWaypoint(roaming) | RandomDirection(roaming) | RandomWalk(roaming) => {
            let most = within("max_speed", roaming.max_speed, 0.0..=1000.0, " m/s")?;
            within("min_speed", roaming.min_speed, 0.0..=most, " m/s")?;
            if let Some(Seconds(trip)) = roaming.trip {
                let walks = matches!(mobility, RandomWalk(_));
                require!(walks, "trip", "only random-walk has trips of a fixed time; remove it");
                require!(
                    trip >= Duration::from_millis(100),
                    "trip",
                    "too short; give 0.1 s or more"
                );
            }
        }
        Grid(shape) | Line(shape) | Ring(shape) => {
            within("spacing", shape.spacing, 0.0..=limits::DISTANCE, " metres")?;
            if let Some(columns) = shape.columns {
                require!(matches!(mobility, Grid(_)), "columns", "only a grid has them; remove it");
                within("columns", columns, 1..=limits::NODES, "")?;
            }
        }
        Random => {}
    }
    Ok(())
}
