//! The flags that choose a scenario and change it.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use toml::{Table, Value};

use super::source::{Edit, Origin, Source};
use super::{Scenario, sweep};
use crate::lab::examples;
use crate::lab::link::Link;
use crate::lab::notation::Links;

/// A file and what to change in it. Every flag is short for a `--set`.
#[derive(Clone, Debug, Default, clap::Args)]
#[group(id = "scenario-flags")]
pub struct Args {
    /// A scenario (TOML), a movement or topology file, or the name of an example
    pub scenario: PathBuf,
    /// The presets, variants and other daemons to compare
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub protocol: Vec<String>,
    /// How many seeds to run
    #[arg(long, value_name = "N")]
    pub seeds: Option<u32>,
    /// The first seed
    #[arg(long, value_name = "N")]
    pub seed: Option<String>,
    /// The radio range [default: 250]
    #[arg(long, value_name = "METRES")]
    pub range: Option<String>,
    /// The length of the run, in seconds or with a unit
    #[arg(long, value_name = "TIME")]
    pub duration: Option<String>,
    /// How long daemons run before time 0
    #[arg(long, value_name = "TIME")]
    pub settle: Option<String>,
    /// Replace the flows: 10 (random pairs), 1:5 (from 1 to 5) or 1-10:+25 (from i to i+25)
    #[arg(long, value_name = "PATTERN", value_parser = flow_pattern)]
    pub flows: Vec<String>,
    /// The payload of the packets of --flows [default: 512]
    #[arg(long, value_name = "BYTES", requires = "flows")]
    pub size: Option<u32>,
    /// The pace of --flows, in packets a second or like 64kbit/s [default: 4]
    #[arg(long, value_name = "RATE", requires = "flows")]
    pub rate: Option<String>,
    /// Replace the flows with those of an ns-2 traffic (cbrgen) file
    #[arg(long, value_name = "FILE")]
    pub traffic: Option<PathBuf>,
    /// Set any key of the scenario, such as radio.loss=0.1 or sweep.range=[150,250]
    #[allow(rustdoc::broken_intra_doc_links, reason = "the comment is a help text")]
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

impl Args {
    /// Loads the scenario, and prints any warnings.
    ///
    /// A movement or topology file that is given no traffic gets up to ten random flows.
    pub fn load(&self) -> Result<Scenario> {
        let mut source = self.source()?;
        ensure!(
            !source.is_traffic(),
            "{} holds traffic but no network; give a movement or topology file, and this one \
             with --traffic",
            self.scenario.display()
        );
        let given = |edit: &Edit| edit.key == "flow" || edit.key == "traffic";
        if let Some(import) = source.import.as_ref().filter(|_| !source.flags.iter().any(given)) {
            let nodes = import.node_count();
            let pairs = Table::from_iter([("pairs".to_owned(), (nodes as i64 / 2).min(10).into())]);
            source.table.insert("flow".to_owned(), vec![pairs].into());
        }
        expand(source)
    }

    /// Loads a scenario to play on a standing network of `nodes`, whose `links` stay unless the
    /// file has a layout of its own.
    pub fn load_on(&self, nodes: usize, links: &[Link]) -> Result<Scenario> {
        let mut source = self.source()?;
        let has = |key: &str| {
            let is_set = |edit: &Edit| edit.key.split('.').next() == Some(key);
            source.table.contains_key(key) || source.flags.iter().any(is_set)
        };
        let placed = |node: &Value| node.get("position").or(node.get("track")).is_some();
        let tables = source.table.get("node").and_then(Value::as_array);
        let imported = has("movement") || has("topology");
        let laid_out =
            has("links") || has("mobility") || tables.is_some_and(|t| t.iter().any(placed));
        if !imported && !laid_out {
            let links = Links(links.iter().copied().collect());
            source.table.insert("links".to_owned(), String::from(links).into());
        }
        if !imported && (!laid_out || source.table.contains_key("mobility")) {
            source.table.entry("nodes").or_insert((nodes as i64).into());
        }
        let scenario = expand(source)?;
        let needed = scenario.plans().map(|plan| plan.nodes.len()).max().unwrap_or(0);
        ensure!(
            needed <= nodes,
            "{} has {needed} nodes and the network {nodes}; start one with netns/up.sh {needed} \
             or `manetlab net up {needed}`",
            self.scenario.display()
        );
        Ok(scenario)
    }

    /// The file, with the flags as edits.
    pub(super) fn source(&self) -> Result<Source> {
        let mut source = Source::read(&examples::locate(&self.scenario))?;
        if !self.flows.is_empty() || self.traffic.is_some() {
            source.forget_traffic();
        }
        let mut edit = |flag: &str, key: &str, value: Value| {
            source.flags.push(Edit {
                key: key.to_owned(),
                value,
                origin: Origin::Flag(flag.into()),
            });
        };
        if !self.protocol.is_empty() {
            let names: Vec<_> = self.protocol.iter().map(|name| name.trim()).collect();
            edit("--protocol", "protocols", names.into());
        }
        let plain = [
            ("seeds", &self.seeds.map(|seeds| seeds.to_string())),
            ("seed", &self.seed),
            ("range", &self.range),
            ("duration", &self.duration),
            ("settle", &self.settle),
        ];
        for (key, text) in plain {
            text.iter().for_each(|text| edit(&format!("--{key}"), key, value(text)));
        }
        if !self.flows.is_empty() || self.traffic.is_some() {
            let flows: Vec<_> = self.flows.iter().map(|pattern| self.flow(pattern)).collect();
            edit("--flows", "flow", flows.into());
        }
        if let Some(path) = &self.traffic {
            let path = std::path::absolute(path).context("--traffic")?;
            edit("--traffic", "traffic", path.to_string_lossy().as_ref().into());
        }
        for setting in &self.set {
            let (key, value) = key_and_value(setting, "--set", "radio.loss=0.1")?;
            edit("--set", key, value);
        }
        Ok(source)
    }

    fn flow(&self, pattern: &str) -> Table {
        let mut keys = match pattern.split_once(':') {
            None => vec![("pairs", value(pattern))],
            Some((from, to)) if to.starts_with(['+', '-']) => {
                vec![("from", from.into()), ("offset", value(to))]
            }
            Some((from, to)) => vec![("from", from.into()), ("to", to.into())],
        };
        keys.extend(self.size.map(|size| ("size", size.into())));
        keys.extend(self.rate.as_deref().map(|rate| ("rate", value(rate))));
        keys.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
    }
}

pub(super) fn expand(source: Source) -> Result<Scenario> {
    let scenario = sweep::expand(source)?;
    scenario.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    Ok(scenario)
}

fn flow_pattern(text: &str) -> Result<String, &'static str> {
    let is_sound = text.contains(':') || text.parse::<usize>().is_ok();
    is_sound.then(|| text.into()).ok_or("give 10 (random pairs), 1:5 (from 1 to 5) or 1-10:+25")
}

/// Splits the `KEY=VALUE` that follows a `flag`.
pub(super) fn key_and_value<'a>(
    setting: &'a str,
    flag: &str,
    example: &str,
) -> Result<(&'a str, Value)> {
    let (key, text) = setting
        .split_once('=')
        .ok_or_else(|| anyhow!("{flag} {setting} has no value; write it like {flag} {example}"))?;
    Ok((key.trim(), value(text.trim())))
}

/// A TOML value, or else plain text, which spares the user a second layer of quotes.
fn value(text: &str) -> Value {
    text.parse().unwrap_or_else(|_| text.into())
}
