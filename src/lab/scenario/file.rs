//! The keys of a scenario file, and the way from them to a plan and back.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use super::channel::{self, ChannelTable};
use super::event::{self, EventTable};
use super::fault::{self, Checked, Fault, require};
use super::flow::{self, FlowTable};
use super::group::{self, JoinTable};
use super::imports::Imports;
use super::layout::Layout;
use super::node::{self, NodeTable};
use super::{Daemon, Plan, Rule, contender, rule, workload};
use crate::ip::Version;
use crate::lab::import::Workload;
use crate::lab::notation::{Links, Seconds, Uniform};

const VERSION: i64 = 1;
const SETTLE: Duration = Duration::from_secs(1);

/// docs/scenarios.md says what each key means.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct File {
    pub version: i64,
    pub name: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub description: String,
    pub protocols: Vec<String>,
    pub seed: Option<u64>,
    pub seeds: Option<usize>,
    pub duration: Option<Seconds>,
    pub settle: Option<Seconds>,
    pub nodes: Option<usize>,
    pub area: Option<[f64; 2]>,
    pub range: Option<Uniform<f64>>,
    pub overhearing: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub family: Option<Version>,
    pub tell_positions: Option<bool>,
    pub links: Option<Links>,
    pub topology: Option<PathBuf>,
    pub link_quality: Option<bool>,
    pub movement: Option<PathBuf>,
    pub traffic: Option<PathBuf>,
    pub activity: Option<PathBuf>,
    pub mobility: Option<Table>,
    pub battery: Option<Table>,
    pub radio: Option<Rule>,
    pub channel: Option<ChannelTable>,
    #[serde(skip_serializing_if = "Table::is_empty")]
    pub settings: Table,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub settings_except: Vec<String>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub variant: BTreeMap<String, Table>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub daemon: BTreeMap<String, Daemon>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub impair: Vec<Rule>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub flow: Vec<FlowTable>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub join: Vec<JoinTable>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub event: Vec<EventTable>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub node: Vec<NodeTable>,
    /// These two are taken out before the rest is parsed. They are here to be suggested for a
    /// misspelt key.
    pub sweep: Option<Table>,
    pub condition: Option<Table>,
}

impl File {
    /// Checks the version first, since a newer file may have keys that are unknown here.
    pub fn parse(table: Table) -> Checked<File> {
        match table.get("version") {
            Some(&Value::Integer(VERSION)) => fault::parse(table),
            Some(Value::String(text)) if text.parse() == Ok(VERSION) => {
                Err(Fault::new("version", "the number is text; remove its quotes"))
            }
            Some(other) => Err(Fault::new(
                "version",
                format!("{other} is unknown; write `version = {VERSION}`"),
            )),
            None => Err(Fault::new("", format!("no version; start with `version = {VERSION}`"))),
        }
    }

    pub fn resolve(&self, seed: u64, imports: &mut Imports) -> Checked<Plan> {
        let layout = Layout::of(self, seed, imports)?;
        let workload = workload::resolve(self, &layout, imports)?;
        let duration = self.duration(layout.end, &workload)?;
        let count = layout.nodes.len();
        let protocols = contender::names(self)?;
        let flows = flow::resolve(self, &workload, count, duration, seed, imports)?;
        let plan = Plan {
            name: self.name.clone(),
            description: self.description.clone(),
            seed,
            duration: duration.0,
            settle: self.settle.map_or(SETTLE, |settle| settle.0),
            overhearing: self.overhearing,
            family: self.family.unwrap_or_default(),
            tell_positions: self.tell_positions.unwrap_or(layout.links.is_none()),
            channel: channel::resolve(self, &layout)?,
            impairments: rule::resolve(self, layout.losses, count)?,
            members: group::resolve(self, &flows, count, duration, seed, imports)?,
            flows,
            events: event::resolve(self, &workload, &layout.nodes, duration, imports)?,
            nodes: layout.nodes.into_iter().map(|node| node.until(duration)).collect(),
            area: layout.area,
            mobility: layout.mobility,
            links: layout.links,
            settings: self.settings.clone(),
            settings_except: self.settings_except.clone(),
            variants: self.variant.clone(),
            daemons: contender::daemons(self, &protocols)?,
            protocols,
        };
        contender::check(&plan)?;
        Ok(plan)
    }

    /// Unless it is given: as long as the movement file, if the traffic file starts by then. Or
    /// else a minute, but at least ten seconds past the last time that is named.
    fn duration(&self, movement_end: f64, workload: &Workload) -> Checked<Seconds> {
        if let Some(duration) = self.duration {
            require!(!duration.0.is_zero(), "duration", "the run is empty; give a time above 0");
            return Ok(duration);
        }
        let named = (self.flow.iter().map(FlowTable::last_time))
            .chain(self.join.iter().map(JoinTable::last_time))
            .chain(self.event.iter().map(EventTable::last_time))
            .chain(self.impair.iter().map(|rule| rule.until.or(rule.at).unwrap_or_default()));
        let last = named.map(f64::from).fold(workload.end(), f64::max);
        let starts = workload.connections.iter().map(|flow| flow.start);
        let first = starts.reduce(f64::min).unwrap_or_default();
        let seconds = if movement_end > first { movement_end } else { 60f64.max(last + 10.0) };
        Seconds::try_from(seconds.ceil()).map_err(|cause| Fault::new("duration", cause))
    }

    /// The file that resolves to `plan`.
    pub fn describing(plan: &Plan) -> Result<File, toml::ser::Error> {
        let mut file = File {
            version: VERSION,
            name: plan.name.clone(),
            description: plan.description.clone(),
            protocols: plan.protocols.clone(),
            seed: Some(plan.seed),
            duration: Some(Seconds(plan.duration)),
            settle: Some(Seconds(plan.settle)),
            nodes: Some(plan.nodes.len()),
            area: Some(plan.area),
            overhearing: plan.overhearing,
            family: Some(plan.family).filter(|&it| it != Version::default()),
            tell_positions: Some(plan.tell_positions),
            links: plan.links.clone(),
            mobility: plan.mobility.as_ref().map(Table::try_from).transpose()?,
            channel: plan.channel.map(ChannelTable::from),
            settings: plan.settings.clone(),
            settings_except: plan.settings_except.clone(),
            variant: plan.variants.clone(),
            daemon: plan.daemons.clone(),
            impair: plan.impairments.clone(),
            flow: plan.flows.iter().map(FlowTable::from).collect(),
            join: plan.members.iter().map(JoinTable::from).collect(),
            event: plan.events.iter().map(EventTable::from).collect(),
            ..File::default()
        };
        node::describe(&plan.nodes, &mut file)?;
        Ok(file)
    }
}
