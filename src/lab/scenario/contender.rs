//! What a name in `protocols` stands for: a preset, a `[variant]` of one, another `[daemon]`, or
//! the oracle.

use crate::lab::node::{PREFIX6, address_in};
use crate::router::settings::{GroupRange, GroupSettings, MulticastSettings};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::net::Ipv6Addr;
use std::path::Path;
use std::time::Duration;

use anyhow::{Result, anyhow};
use ipnet::Ipv6Net;
use serde::{Deserialize, Serialize};

use super::Plan;
use super::fault::{self, Checked, Fault, require};
use super::file::File;
use crate::lab::node::{NodeId, PREFIX};
use crate::lab::notation::Seconds;
use crate::lab::oracle;
use crate::router::{Protocol, Settings};

/// The ready-made daemons: a name, and babeld's options for the interface.
const BABELDS: [(&str, &str); 2] = [
    ("babeld", "type wireless"),
    ("babeld-tuned", "type wired split-horizon false hello-interval 0.25"),
];
const BABELD_SETTLE: Duration = Duration::from_secs(25);

/// The ready-made variant, a baseline for multicast: the default preset with plain flooding.
const FLOODING: &str = "flooding";

const PLACEHOLDERS: [&str; 5] = ["{interface}", "{address}", "{prefix}", "{node}", "{dir}"];

/// What runs on every node.
#[derive(Clone, Debug, PartialEq)]
pub enum Contender {
    /// This project's router.
    Manetd(Box<Settings>),
    /// Another program.
    Daemon(Daemon),
}

/// Another routing daemon.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Daemon {
    /// Runs it in the foreground. Quotes group words as in a shell, but no shell is involved.
    pub command: String,
    /// How long it runs before time 0, if not for the scenario's `settle`.
    pub settle: Option<Seconds>,
}

impl Daemon {
    /// The program and its arguments on one node, whose own files go in `directory`.
    pub fn arguments(&self, node: NodeId, interface: &str, directory: &Path) -> Vec<String> {
        let values: [&dyn ToString; 5] =
            [&interface, &node.address(), &PREFIX, &node, &directory.display()];
        let fill = |word: String| {
            let pairs = PLACEHOLDERS.iter().zip(values);
            pairs.fold(word, |word, (name, value)| word.replace(name, &value.to_string()))
        };
        shlex::split(&self.command).unwrap_or_default().into_iter().map(fill).collect()
    }

    fn check(&self) -> Checked<()> {
        let splits = shlex::split(&self.command).is_some_and(|words| !words.is_empty());
        require!(splits, "command", "it is empty or has an open quote; give a program to run");
        for (name, _) in self.command.split('{').skip(1).filter_map(|rest| rest.split_once('}')) {
            let is_word = !name.is_empty() && name.chars().all(|c| c.is_ascii_lowercase());
            let name = format!("{{{name}}}");
            let known = !is_word || PLACEHOLDERS.contains(&name.as_str());
            require!(known, "command", "{name} is unknown; use {}", PLACEHOLDERS.join(", "));
        }
        Ok(())
    }
}

impl Plan {
    /// What to run for a name of [`protocols`](Self::protocols), or for any other preset.
    pub fn contender(&self, name: &str) -> Result<Contender> {
        self.program(name)?.ok_or_else(|| anyhow!("{name} is no program; only the lab can run it"))
    }

    /// The same, but `None` for the [`oracle`], which runs nothing on the nodes.
    pub fn program(&self, name: &str) -> Result<Option<Contender>> {
        self.find(name).map_err(|fault| anyhow!("{fault}"))
    }

    /// How long `contender` runs before time 0.
    pub fn settle_for(&self, contender: &Contender) -> Duration {
        match contender {
            Contender::Daemon(Daemon { settle: Some(settle), .. }) => settle.0,
            _ => self.settle,
        }
    }

    fn find(&self, name: &str) -> Checked<Option<Contender>> {
        if let Some(daemon) = self.daemons.get(name).cloned().or_else(|| ready_made(name, None)) {
            return Ok(Some(Contender::Daemon(daemon)));
        }
        let is_exempt = self.settings_except.iter().any(|exempt| exempt == name);
        let mut table = if is_exempt { toml::Table::new() } else { self.settings.clone() };
        let key = if let Some(variant) = self.variants.get(name) {
            fault::merge(&mut table, variant);
            format!("variant.{name}")
        } else if name == oracle::NAME {
            return Ok(None);
        } else if name == FLOODING {
            fault::merge(&mut table, &toml::toml! { policy.multicast = "flood" });
            "settings".to_owned()
        } else {
            let known = presets().any(|preset| preset == name);
            require!(known, "protocols", "`{name}` is unknown; give {}", self.known().join(", "));
            table.insert("protocol".to_owned(), name.into());
            "settings".to_owned()
        };
        let mut settings: Settings = fault::parse(table).map_err(|fault| fault.under(&key))?;
        settings.prefix6 = self.family.pick(None, Some(PREFIX6));
        if settings.prefix6.is_some() {
            add_ipv6_groups(&mut settings.multicast);
        }
        settings.validate().map_err(|error| Fault::new(&key, format!("for {name}, {error:#}")))?;
        Ok(Some(Contender::Manetd(Box::new(settings))))
    }

    fn known(&self) -> Vec<&str> {
        let mut names: Vec<&str> = presets().collect();
        names.extend(Some(FLOODING).filter(|&name| !self.variants.contains_key(name)));
        let is_redefined =
            |name| self.variants.contains_key(name) || self.daemons.contains_key(name);
        names.extend((!is_redefined(oracle::NAME)).then_some(oracle::NAME));
        names.extend(
            BABELDS.iter().map(|(name, _)| name).filter(|n| !self.daemons.contains_key(**n)),
        );
        names.extend(self.variants.keys().chain(self.daemons.keys()).map(String::as_str));
        names
    }
}

/// A scenario names its groups by IPv4 addresses, so what it sets for those holds under IPv6 too.
fn add_ipv6_groups(settings: &mut MulticastSettings) {
    let range = |GroupRange(groups): GroupRange| {
        GroupRange(Ipv6Net::new_assert(address_in(groups.network()), groups.prefix_len() + 96))
    };
    let is_default = settings.range == MulticastSettings::default().range;
    settings.range6 = settings.range6.or((!is_default).then(|| range(settings.range)));
    settings.carry6.extend(settings.carry.drain(..).map(address_in::<Ipv6Addr>));
    settings.group6.extend(settings.group.drain(..).map(
        |GroupSettings { address, mode, dscp }| GroupSettings {
            address: range(address),
            mode,
            dscp,
        },
    ));
}

fn presets() -> impl Iterator<Item = &'static str> {
    Protocol::ALL.iter().map(|protocol| protocol.name())
}

fn ready_made(name: &str, settle: Option<Seconds>) -> Option<Daemon> {
    let (_, options) = BABELDS.iter().find(|(known, _)| *known == name)?;
    let command = format!(
        "babeld -c /dev/null -I '' -S {{dir}}/babeld.state -C 'default {options}' \
         -C 'redistribute local ip {{address}}/32 allow' -C 'redistribute local deny' {{interface}}"
    );
    Some(Daemon { command, settle: settle.or(Some(Seconds(BABELD_SETTLE))) })
}

/// The file's `protocols`; or else all its variants and daemons; or else the default preset.
pub(super) fn names(file: &File) -> Checked<Vec<String>> {
    let mut names = file.protocols.clone();
    if names.is_empty() {
        names.extend(file.variant.keys().chain(file.daemon.keys()).cloned());
    }
    if names.is_empty() {
        names.push(Protocol::default().name().to_owned());
    }
    let mut seen = HashSet::new();
    for name in &names {
        require!(seen.insert(name), "protocols", "`{name}` comes twice; remove one");
    }
    Ok(names)
}

/// The file's daemons, and the ready-made ones among `names`, so that a plan records their commands.
pub(super) fn daemons(file: &File, names: &[String]) -> Checked<BTreeMap<String, Daemon>> {
    for (name, daemon) in &file.daemon {
        daemon.check().map_err(|fault| fault.under(name).under("daemon"))?;
    }
    let ready =
        names.iter().filter_map(|name| Some((name.clone(), ready_made(name, file.settle)?)));
    Ok(ready.chain(file.daemon.clone()).collect())
}

/// Refuses a bad name or setting now, rather than in the middle of an experiment.
pub(super) fn check(plan: &Plan) -> Checked<()> {
    let known = plan.known();
    let mut uses = HashMap::<&str, usize>::new();
    known.iter().for_each(|name| *uses.entry(name).or_default() += 1);
    let variants = plan.variants.keys().map(|name| ("variant", name));
    for (table, name) in variants.chain(plan.daemons.keys().map(|name| ("daemon", name))) {
        let key = format!("{table}.{name}");
        // Names become parts of file names.
        let plain = |c: char| c.is_ascii_alphanumeric() || c == '-' || c == '_';
        let plain = (1..=64).contains(&name.len()) && name.chars().all(plain);
        require!(plain, &key, "this is no name; use up to 64 letters, digits, `-` and `_`");
        let taken = uses.get(name.as_str()).is_some_and(|&count| count > 1);
        require!(!taken, &key, "the name is taken; choose another");
    }
    for name in &plan.settings_except {
        let is_known = uses.contains_key(name.as_str());
        require!(is_known, "settings_except", "`{name}` is unknown; give {}", known.join(", "));
    }
    let general = !plan.settings.contains_key("protocol");
    require!(general, "settings.protocol", "[settings] serves every protocol; use `protocols`");
    fault::parse::<Settings>(plan.settings.clone()).map_err(|fault| fault.under("settings"))?;
    plan.protocols.iter().chain(plan.variants.keys()).try_for_each(|name| plan.find(name).map(drop))
}
