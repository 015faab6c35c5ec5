//! A node's view as NetJSON (<https://netjson.org/rfc.html>).

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::Result;
use serde_json::{Value, json};

use super::Client;
use crate::router::view::LinkState;

/// A `NetworkCollection`: the graph of the node's links, and its routes.
pub(super) fn export(daemon: &mut Client<IpAddr>) -> Result<Value> {
    let (status, routes) = (daemon.status()?, daemon.routes()?);
    let object = |kind: &str| {
        let (version, router_id) = (&status.version, status.address);
        json!({ "type": kind, "protocol": "manetd", "version": version, "metric": "hop", "router_id": router_id })
    };

    let neighbors = daemon.neighbors()?.into_iter();
    let neighbors = neighbors.filter(|it| matches!(it.state, LinkState::Heard | LinkState::TwoWay));
    // A neighbour that is heard on two interfaces is still one node of the graph.
    let neighbors: BTreeMap<_, _> = neighbors.map(|it| (it.address, it)).collect();
    let ipv6 = status.ipv6.iter().flat_map(|it| it.aliases.iter().chain([&it.address]));
    let aliases = Vec::from_iter(status.aliases.iter().copied().chain(ipv6.map(|&it| it.into())));
    let own = json!({ "id": status.address, "local_addresses": aliases });
    let mut graph = object("NetworkGraph");
    graph["nodes"] =
        [own].into_iter().chain(neighbors.keys().map(|id| json!({ "id": id }))).collect();
    graph["links"] = (neighbors.values())
        .map(|it| json!({ "source": status.address, "target": it.address, "cost": 1, "properties": it }))
        .collect();

    let row = |destination: String, host| {
        let route = routes.iter().find(|route| route.destination == host)?;
        let path = route.paths.first()?;
        let device = status.interfaces.get(usize::from(path.interface.0));
        Some(
            json!({ "destination": destination, "next": path.next_hop, "device": device, "cost": path.hops }),
        )
    };
    let inside = (routes.iter())
        .filter_map(|it| row(format!("{}/{}", it.destination, it.prefix_len), it.destination));
    let gateways = daemon.gateways()?.into_iter().filter(|it| it.chosen);
    let outside = gateways.filter_map(|it| row(it.prefix.to_string(), it.gateway));
    let mut table = object("NetworkRoutes");
    table["routes"] = inside.chain(outside).collect();
    Ok(json!({ "type": "NetworkCollection", "collection": [graph, table] }))
}
