//! The routes of one node, as its daemon explains them.

use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Serialize;

use crate::daemon::control::{Client, render};
use crate::lab::net::Namespace;
use crate::lab::net::mesh::Mesh;
use crate::lab::node::{NodeId, name_of};
use crate::router::view::{Explanation, RouteState};

/// Where each node can be asked, from any thread.
pub struct Nodes(Vec<Source>);

enum Source {
    Daemon(PathBuf),
    /// Other daemons and the oracle give no reasons.
    Kernel(Namespace),
}

#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
enum Table {
    Routes(Vec<Route>),
    /// What `ip route` prints.
    Kernel(String),
}

#[derive(Serialize)]
struct Route {
    destination: Place,
    state: RouteState,
    /// The primary path first.
    paths: Vec<Path>,
    reason: String,
    /// What `manetctl explain` prints.
    details: String,
}

#[derive(Serialize)]
struct Path {
    next_hop: Place,
    hops: crate::wire::HopCount,
}

/// A node's number, or an address that is no node's.
#[derive(Serialize)]
#[serde(untagged)]
enum Place {
    Node(NodeId),
    Address(IpAddr),
}

impl From<IpAddr> for Place {
    fn from(address: IpAddr) -> Place {
        NodeId::from_address(name_of(address)).map_or(Place::Address(address), Place::Node)
    }
}

impl From<Explanation<IpAddr>> for Route {
    fn from(explanation: Explanation<IpAddr>) -> Route {
        let details = render::explanation(&explanation);
        let Explanation { route, reason, .. } = explanation;
        let paths =
            route.paths.iter().map(|it| Path { next_hop: it.next_hop.into(), hops: it.hops });
        let (destination, state) = (route.destination.into(), route.state);
        Route { destination, state, paths: paths.collect(), reason, details }
    }
}

impl Nodes {
    pub fn of(mesh: &dyn Mesh, count: usize) -> Result<Nodes> {
        let source = |node| match mesh.socket(node) {
            Some(socket) => Ok(Source::Daemon(socket)),
            None => mesh.namespace(node).map(Source::Kernel),
        };
        NodeId::all(count).map(source).collect::<Result<_>>().map(Nodes)
    }

    /// The table of the node with this number, as JSON. It waits for the daemon.
    pub fn routes(&self, number: &str) -> Result<String> {
        let source = number.parse().ok().and_then(|it: usize| self.0.get(it.checked_sub(1)?));
        let table = match source.context("There is no such node.")? {
            Source::Kernel(namespace) => {
                Table::Kernel(namespace.ip("route show table all type unicast\n")?)
            }
            Source::Daemon(socket) => {
                let daemon = Client::connect(socket).ok().context("Its daemon is not running.")?;
                let mut daemon = daemon.for_all_families();
                // A route may expire between the two questions.
                let routes = daemon.routes()?.into_iter();
                let explained = routes.filter_map(|route| daemon.explain(route.destination).ok());
                Table::Routes(explained.map(Route::from).collect())
            }
        };
        Ok(serde_json::to_string(&table)?)
    }
}
