//! Timed events: `[[event]]`.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Node;
use super::fault::{Checked, Fault, each, exist, require};
use super::file::File;
use super::imports::Imports;
use crate::energy::Percent;
use crate::lab::import::Workload;
use crate::lab::node::NodeId;
use crate::lab::notation::{Links, Nodes, Seconds};
use crate::time::Time;

/// Something that happens at a set time.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    /// When.
    pub at: Time,
    /// What.
    pub action: Action,
}

/// What an event does.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// The links go silent, even in range.
    Down(Links),
    /// Undoes `Down`. Where links are listed, it also adds those that are not.
    Up(Links),
    /// The links are down for the first half of each period, and up for the second.
    Flap {
        /// Which.
        links: Links,
        /// The time from one fall to the next.
        period: Duration,
        /// When they come up for good.
        until: Time,
    },
    /// These nodes hear only each other.
    Partition(Nodes),
    /// Undoes every partition.
    Heal,
    /// The nodes lose power.
    Kill(Nodes),
    /// The nodes start afresh.
    Restart(Nodes),
    /// The nodes' batteries are set to a level.
    Battery(Nodes, Percent),
}

impl Action {
    /// The links that it names.
    fn links(&self) -> Option<&Links> {
        match self {
            Action::Down(links) | Action::Up(links) | Action::Flap { links, .. } => Some(links),
            _ => None,
        }
    }
}

/// An `[[event]]`: a time, one action, and perhaps a time at which it is undone.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct EventTable {
    at: Seconds,
    until: Option<Seconds>,
    down: Option<Links>,
    up: Option<Links>,
    /// The command line's words for `down` and `up`.
    #[serde(skip_serializing)]
    cut: Option<Links>,
    #[serde(skip_serializing)]
    restore: Option<Links>,
    one_way: Option<Links>,
    flap: Option<Links>,
    period: Option<Seconds>,
    partition: Option<Nodes>,
    heal: Option<bool>,
    kill: Option<Nodes>,
    restart: Option<Nodes>,
    battery: Option<Nodes>,
    level: Option<Percent>,
}

/// The events up to `end`, in order of time and then of the file.
pub(super) fn resolve(
    file: &File,
    workload: &Workload,
    nodes: &[Node],
    end: Seconds,
    imports: &mut Imports,
) -> Checked<Vec<Event>> {
    let switches = workload.switches.iter().map(|switch| {
        let action = if switch.on { Action::Restart } else { Action::Kill };
        let node = Nodes(vec![NodeId::from_index(switch.node)]);
        Event { at: Time::from_secs_f64(switch.time), action: action(node) }
    });
    let mut events: Vec<_> = switches.collect();
    each("event", &file.event, |_, table| table.resolve(nodes, end, &mut events))?;
    if file.event.iter().any(|table| table.at > end) {
        imports.warn(format!("events after the end, {} s, are left out", f64::from(end)));
    }
    if events.iter().any(|event| event.action.links().is_some_and(|links| links.0.is_empty())) {
        imports.warn("an event has an empty list of links, so it does nothing".into());
    }
    events.retain(|event| event.at <= end.time());
    events.sort_by_key(|event| event.at);
    Ok(events)
}

impl EventTable {
    pub fn last_time(&self) -> Seconds {
        self.until.unwrap_or(self.at)
    }

    fn resolve(&self, nodes: &[Node], end: Seconds, events: &mut Vec<Event>) -> Checked<()> {
        let (key, action) = self.action(end)?;
        check(key, &action, nodes)?;
        let mut add = |at: Seconds, action| events.push(Event { at: at.time(), action });
        add(self.at, action.clone());
        if let Some(kept) = &self.one_way {
            let one_way = kept.0.iter().all(|link| !kept.0.contains(&link.reversed()));
            require!(one_way, key, "this names both ways; write the way that works, like \"1>2\"");
            add(self.at, Action::Up(kept.clone()));
        }
        let Some(until) = self.until else { return Ok(()) };
        require!(until > self.at, "until", "the event ends before it begins; give a later time");
        match action {
            Action::Down(links) => add(until, Action::Up(links)),
            Action::Up(links) => add(until, Action::Down(links)),
            Action::Partition(_) => add(until, Action::Heal),
            Action::Kill(nodes) => add(until, Action::Restart(nodes)),
            Action::Flap { .. } => {}
            _ => return Err(Fault::new("until", format!("`{key}` cannot be undone; remove it"))),
        }
        Ok(())
    }

    /// The table's one action, and the key that gives it.
    fn action(&self, end: Seconds) -> Checked<(&'static str, Action)> {
        let paired = self.flap.is_some() == self.period.is_some();
        require!(paired, "period", "`flap` and `period` go together; give both");
        let paired = self.battery.is_some() == self.level.is_some();
        require!(paired, "level", "`battery` and `level` go together; give both");
        let until = self.until.unwrap_or(end.max(self.at)).time();
        let reversed = |links: &Links| Links(links.0.iter().map(|link| link.reversed()).collect());
        let flap = |(links, Seconds(period))| Action::Flap { links, period, until };
        let actions = [
            ("down", self.down.clone().map(Action::Down)),
            ("up", self.up.clone().map(Action::Up)),
            ("cut", self.cut.clone().map(Action::Down)),
            ("restore", self.restore.clone().map(Action::Up)),
            ("one_way", self.one_way.as_ref().map(reversed).map(Action::Down)),
            ("flap", self.flap.clone().zip(self.period).map(flap)),
            ("partition", self.partition.clone().map(Action::Partition)),
            ("heal", (self.heal == Some(true)).then_some(Action::Heal)),
            ("kill", self.kill.clone().map(Action::Kill)),
            ("restart", self.restart.clone().map(Action::Restart)),
            ("battery", self.battery.clone().zip(self.level).map(|(n, l)| Action::Battery(n, l))),
        ];
        let keys = actions.each_ref().map(|(key, _)| *key).join(", ");
        let mut given = actions.into_iter().filter_map(|(key, action)| Some((key, action?)));
        match (given.next(), given.next()) {
            (Some(action), None) => Ok(action),
            (_, Some((key, _))) => Err(Fault::new(key, "a second action; give each an [[event]]")),
            (None, _) => Err(Fault::new("", format!("nothing happens; give one of {keys}"))),
        }
    }
}

fn check(key: &str, action: &Action, nodes: &[Node]) -> Checked<()> {
    match action {
        Action::Down(links) | Action::Up(links) => exist(key, links.ends(), nodes.len()),
        Action::Flap { links, period, .. } => {
            let slow = *period >= Duration::from_millis(10);
            require!(slow, "period", "this is too short; give at least \"10ms\"");
            exist(key, links.ends(), nodes.len())
        }
        Action::Partition(ids) | Action::Kill(ids) | Action::Restart(ids) => {
            exist(key, ids.0.iter().copied(), nodes.len())
        }
        Action::Battery(ids, _) => ids.0.iter().try_for_each(|&id| {
            exist(key, [id], nodes.len())?;
            let powered = nodes[id.index()].battery.is_some();
            require!(powered, key, "node {id} is on mains power; add a [battery] table");
            Ok(())
        }),
        Action::Heal => Ok(()),
    }
}

impl From<&Event> for EventTable {
    fn from(event: &Event) -> EventTable {
        let mut table = EventTable { at: event.at.into(), ..EventTable::default() };
        match event.action.clone() {
            Action::Down(links) => table.down = Some(links),
            Action::Up(links) => table.up = Some(links),
            Action::Flap { links, period, until } => {
                (table.flap, table.period) = (Some(links), Some(Seconds(period)));
                table.until = (until > event.at).then(|| until.into());
            }
            Action::Partition(nodes) => table.partition = Some(nodes),
            Action::Heal => table.heal = Some(true),
            Action::Kill(nodes) => table.kill = Some(nodes),
            Action::Restart(nodes) => table.restart = Some(nodes),
            Action::Battery(nodes, level) => {
                (table.battery, table.level) = (Some(nodes), Some(level))
            }
        }
        table
    }
}
