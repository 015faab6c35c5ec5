//! A whole imported file: what it holds, and what it says besides.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result};

use super::variables::Variable;
use super::{Format, Import, Switch, bonnmotion, cbrgen, foreign, read_text, setdest};
use super::{sumo, topology};

const ACTIVITY: &str = "SUMO activity";

/// All that a file says.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Document {
    /// The name of its format, for users.
    pub format: &'static str,
    /// Its movement, traffic or topology.
    pub import: Import,
    pub(crate) notes: Notes,
}

/// What a file says beyond its [`Import`]. Nodes are the indices that the import uses.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Notes {
    /// What a movement file calls its nodes, where an index does not tell.
    pub names: BTreeMap<usize, String>,
    /// The Tcl variable of each node of an ns-2 file.
    pub variables: BTreeMap<usize, Variable>,
    /// When the nodes of a movement file go off and come on.
    pub switches: Vec<Switch>,
    /// What the lab skipped or guessed, and that may matter.
    pub warnings: Vec<String>,
}

impl Document {
    /// Reads a file in any format that can be imported.
    pub fn read(path: &Path) -> Result<Document> {
        let text = read_text(path)?;
        let document = Document::parse(&text).with_context(|| path.display().to_string())?;
        document.ok_or_else(|| foreign::unrecognised(path, &text))
    }

    /// Reads `text`, if it is in such a format. An error starts with the line, if one is to blame.
    pub fn parse(text: &str) -> Result<Option<Document>> {
        if sumo::is_floating_car_data(text) {
            let mut notes = Notes::default();
            let import = Import::Movement(sumo::parse_floating_car_data(text, &mut notes)?);
            return Ok(Some(Document { format: "SUMO floating car data", import, notes }));
        }
        Format::of(text).map(|format| Document::parse_as(format, text)).transpose()
    }

    pub(super) fn parse_as(format: Format, text: &str) -> Result<Document> {
        let (mut name, mut notes) = (format.name(), Notes::default());
        let import = match format {
            Format::Setdest => Import::Movement(setdest::parse(text, &mut notes)?),
            Format::Cbrgen if sumo::is_activity(text) => {
                name = ACTIVITY;
                Import::Traffic(sumo::parse_activity(text)?)
            }
            Format::Cbrgen => Import::Traffic(cbrgen::parse(text, &mut notes)?),
            Format::BonnMotion => Import::Movement(bonnmotion::parse_movements(text, &mut notes)?),
            Format::BonnMotionParameters => {
                Import::Parameters(bonnmotion::parse_parameters(text, &mut notes)?)
            }
            Format::Json => Import::Topology(topology::parse(text, &mut notes)?),
        };
        Ok(Document { format: name, import, notes })
    }

    /// Whether it is an activity file of SUMO.
    pub(crate) fn is_activity(&self) -> bool {
        self.format == ACTIVITY
    }

    /// How many nodes the file names or implies.
    pub fn node_count(&self) -> usize {
        self.import.node_count()
    }
}
