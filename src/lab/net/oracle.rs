//! The [oracle](crate::lab::oracle)'s routes, in the kernels of real nodes.

use std::net::Ipv6Addr;

use anyhow::{Context, Result};

use super::{INTERFACE, Namespace, Wiring};
use crate::ip::Family;
use crate::ip::link_local::on_link;
use crate::lab::link::{Link, LinkChange};
use crate::lab::node::{NodeId, prefix};
use crate::lab::oracle::{Oracle, RouteChange};
use crate::linux::{Device, StaticRoutes};

/// An oracle, and the routing table of each node.
pub(super) struct OracleRoutes {
    oracle: Oracle,
    tables: Vec<StaticRoutes>,
    tables6: Vec<StaticRoutes<Ipv6Addr>>,
}

impl OracleRoutes {
    /// Makes a node forward with no daemon, and spares it the ARP that the oracle must not send.
    pub fn prepare(wiring: Wiring, inside: &Namespace) -> Result<()> {
        inside.make_relay()?;
        wiring.pin_all_neighbors(inside)
    }

    /// Takes over [prepared](Self::prepare) nodes, whose routes are those that `oracle` knows.
    /// It routes each family in which they have their addresses.
    pub fn open(oracle: Oracle, nodes: &[Namespace]) -> Result<OracleRoutes> {
        Ok(OracleRoutes { oracle, tables: open_tables(nodes)?, tables6: open_tables(nodes)? })
    }

    /// The links that the routes go by.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.oracle.links()
    }

    /// Follows changes of links.
    pub fn apply(&mut self, changes: &[LinkChange]) -> Result<()> {
        for change in self.oracle.apply(changes) {
            (set(&mut self.tables, change).and(set(&mut self.tables6, change)))
                .with_context(|| format!("cannot set a route on node {}", change.node))?;
        }
        Ok(())
    }
}

/// The table of each node, or none if the nodes have no address of the family.
fn open_tables<A: Family>(nodes: &[Namespace]) -> Result<Vec<StaticRoutes<A>>> {
    let open = |node: NodeId| {
        let is_used = Device::<A>::list()?.iter().any(|it| it.has_address(node.ip()));
        anyhow::Ok(is_used.then(|| StaticRoutes::open(INTERFACE, node.ip())).transpose()?)
    };
    let tables = NodeId::all(nodes.len())
        .zip(nodes)
        .map_while(|(node, inside)| inside.enter(|| open(node)).transpose());
    tables.collect::<Result<_>>().context("cannot open a node's routes")
}

fn set<A: Family>(tables: &mut [StaticRoutes<A>], change: RouteChange) -> std::io::Result<()> {
    let next_hop = change.next_hop.map(|hop| on_link(prefix::<A>(), hop.ip()));
    tables
        .get_mut(change.node.index())
        .map_or(Ok(()), |it| it.set(change.destination.ip(), next_hop))
}
