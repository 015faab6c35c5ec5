//! The flows and switches of imported files, with the nodes numbered as the network has them.

use std::collections::{BTreeMap, HashMap};

use super::fault::{Checked, Fault};
use super::file::File;
use super::imports::Imports;
use super::layout::Layout;
use crate::lab::import::{Document, Import, Switch, Variable, Workload};

/// What the movement, activity and traffic files do, in that order.
pub(super) fn resolve(file: &File, layout: &Layout, imports: &mut Imports) -> Checked<Workload> {
    let network = Network::of(layout);
    let mut all = Workload::default();
    let switches = layout.movement.iter().flat_map(|movement| &movement.notes.switches);
    all.switches
        .extend(switches.filter_map(|it| Some(Switch { node: network.by_index(it.node)?, ..*it })));
    for (key, name) in [("activity", &file.activity), ("traffic", &file.traffic)] {
        let document = imports.get(key, name.as_deref())?;
        let Some(Document { import: Import::Traffic(own), notes, .. }) = document.as_deref() else {
            continue;
        };
        let mut own = own.clone();
        if own.connections.is_empty() {
            own.switches.retain(|switch| !network.left_out(switch.node));
            if key == "traffic" && file.flow.is_empty() {
                imports.warn("an activity file has no flows; add some, as with --flows 10".into());
            }
        }
        let doubt = network.renumber(&mut own, &notes.variables);
        if let Some(warning) = doubt.map_err(|cause| Fault::new(key, cause))? {
            imports.warn(warning);
        }
        all.connections.append(&mut own.connections);
        all.switches.append(&mut own.switches);
    }
    Ok(all)
}

/// The ways in which a file can name a node of the layout.
struct Network<'a> {
    layout: &'a Layout,
    /// The variables of the movement file, by index.
    variables: &'a BTreeMap<usize, Variable>,
}

impl<'a> Network<'a> {
    fn of(layout: &'a Layout) -> Network<'a> {
        static NONE: BTreeMap<usize, Variable> = BTreeMap::new();
        let variables = layout.movement.as_ref().map_or(&NONE, |it| &it.notes.variables);
        Network { layout, variables }
    }

    /// The place of the node with this index in the movement file's main array.
    fn by_index(&self, index: usize) -> Option<usize> {
        let is_main = self.variables.get(&index).is_none_or(|variable| variable.is_main);
        self.layout.indices.binary_search(&index).ok().filter(|_| is_main)
    }

    /// Whether the movement file has this node, and the key `nodes` leaves it out.
    fn left_out(&self, index: usize) -> bool {
        let Some(Import::Movement(movement)) = self.layout.movement.as_ref().map(|it| &it.import)
        else {
            return false;
        };
        movement.tracks.binary_search_by_key(&index, |&(index, _)| index).is_ok()
            && self.layout.indices.binary_search(&index).is_err()
    }

    /// Which of a traffic file's arrays names nodes by index. Its other arrays name them by name.
    ///
    /// Two files may have different names for their main arrays, if that leaves no doubt.
    fn indexed_array<'b>(&'b self, traffic: &'b BTreeMap<usize, Variable>) -> Option<&'b str> {
        let main = |all: &'b BTreeMap<usize, Variable>| {
            all.values().find(|variable| variable.is_main).map(|variable| variable.array.as_str())
        };
        let ours = main(self.variables);
        let is_shared = traffic.values().any(|variable| Some(variable.array.as_str()) == ours);
        let has_several = self.variables.values().any(|variable| !variable.is_main);
        if is_shared || has_several { ours } else { main(traffic) }
    }

    /// Changes the indices of a traffic file to those of the lab, which have no gaps. Gives a
    /// warning if the file may have meant other nodes.
    fn renumber(
        &self,
        workload: &mut Workload,
        variables: &BTreeMap<usize, Variable>,
    ) -> Result<Option<String>, String> {
        let (nodes, indexed) = (&self.layout.nodes, self.indexed_array(variables));
        let names = nodes.iter().enumerate().rev();
        let names: HashMap<_, _> =
            names.filter_map(|(place, node)| Some((node.name.as_ref()?, place))).collect();
        let of_array = || variables.values().filter(|it| Some(it.array.as_str()) == indexed);
        let indexed = indexed.filter(|_| !of_array().all(|it| names.contains_key(&it.name)));
        let is_mistaken = |it: &&Variable| {
            names.get(&it.name).is_some_and(|&place| Some(place) != self.by_index(it.index))
        };
        let doubt = indexed.and(of_array().find(is_mistaken)).map(|Variable { name, array, .. }| {
            format!(
                "`${name}` is taken by its index, and not for the node named \"{name}\", because \
                 other nodes of `${array}` have no such name"
            )
        });
        for node in workload.nodes_mut() {
            *node = match variables.get(node) {
                Some(Variable { name, array, .. }) if Some(array.as_str()) != indexed => {
                    *names.get(name).ok_or_else(|| {
                        format!(
                            "the network has no `${name}`; place it in the movement file, or give \
                             a [[node]] the name \"{name}\""
                        )
                    })?
                }
                variable => {
                    let index = variable.map_or(*node, |variable| variable.index);
                    self.by_index(index).ok_or_else(|| {
                        format!(
                            "the network's {} nodes lack $node_({index}); use a file made for \
                             this network",
                            nodes.len()
                        )
                    })?
                }
            };
        }
        Ok(doubt)
    }
}
