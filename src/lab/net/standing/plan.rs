//! The standing network as a scenario, so that a world can follow it and a user can save it.

use std::collections::BTreeSet;

use anyhow::{Result, anyhow};
use toml::{Table, Value, toml};

use super::site::Site;
use crate::daemon::config::{Config, Flags};
use crate::daemon::control::Client;
use crate::lab::link::Link;
use crate::lab::mobility::{Track, Waypoint};
use crate::lab::notation::Links;
use crate::lab::oracle;
use crate::lab::scenario::{Action, Battery, Event, Plan};
use crate::lab::world::World;
use crate::router::Settings;
use crate::time::Time;

/// The plan of the network as it is now, with the `links` that are up.
pub fn describe(site: &Site, links: BTreeSet<Link>) -> Result<Plan> {
    let record = &site.record;
    let file = Some(site.files(site.node(1)?)?.config()).filter(|_| !record.oracle);
    let config = file.map(|file| Config::load(Flags { config: Some(file), ..Flags::default() }));
    let config = config.transpose()?;
    let protocol = config.as_ref().map_or(oracle::NAME, |it| it.settings.protocol.name());
    let settings = config.as_ref().map(|it| changed_settings(&it.settings)).transpose()?;
    let (nodes, settings) = (record.nodes as i64, settings.unwrap_or_default());
    let listed = String::from(Links(&links | &record.links.0));
    let mut scenario = toml! {
        version = 1
        name = "standing network"
        protocols = [protocol]
        nodes = nodes
        links = listed
        settings = settings
    };
    scenario.extend(record.ipv6.then(|| ("family".into(), "ipv6".into())));
    let mut plan = Plan::from_toml(&toml::to_string(&scenario)?)?;
    (plan.channel, plan.overhearing) = (record.channel, record.overhearing);

    let model = config.and_then(|it| it.battery).map(|it| it.model).unwrap_or_default();
    for (node, planned) in site.nodes().zip(&mut plan.nodes) {
        let battery = Client::connect(&site.files(node)?.socket()).and_then(|mut it| it.battery());
        planned.battery = battery.ok().and_then(|it| Some(Battery { model, level: it.percent? }));
    }
    for (planned, &[x, y]) in plan.nodes.iter_mut().zip(&record.places) {
        let place = Waypoint { time: 0.0, point: [x, y, 0.0] };
        planned.track = Some(Track::new(vec![place]).map_err(|cause| anyhow!(cause))?);
    }
    // Places decide the links, unless the user has added one between nodes that are out of range.
    let placed = Some(&plan).filter(|_| !record.places.is_empty()).map(without_list);
    if let Some(placed) = placed.filter(|placed| first_links(placed).is_superset(&links)) {
        plan = placed;
    }
    let cut = &first_links(&plan) - &links;
    if !cut.is_empty() {
        plan.events.push(Event { at: Time::ZERO, action: Action::Down(Links(cut)) });
    }
    Ok(plan)
}

fn without_list(plan: &Plan) -> Plan {
    let mut plan = plan.clone();
    plan.links = None;
    plan
}

fn first_links(plan: &Plan) -> BTreeSet<Link> {
    World::new(plan).advance(Time::ZERO).links.into_iter().map(|(link, _)| link).collect()
}

/// The settings that are not the default, apart from those that the lab gives each node itself.
fn changed_settings(settings: &Settings) -> Result<Table> {
    let mut table = Table::try_from(settings)?;
    table.retain(|key, _| !["name", "prefix6"].contains(&key));
    remove_equal(&mut table, &Table::try_from(Settings::from(settings.protocol))?);
    Ok(table)
}

fn remove_equal(table: &mut Table, usual: &Table) {
    table.retain(|key, value| match (value, usual.get(key)) {
        (Value::Table(inner), Some(Value::Table(usual))) => {
            remove_equal(inner, usual);
            !inner.is_empty()
        }
        (value, usual) => Some(&*value) != usual,
    });
}
