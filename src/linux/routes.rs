//! The routes that the daemon wants in the kernel.
//!
//! | route | purpose |
//! |---|---|
//! | `10.77.0.9 via 10.77.0.2 dev wl0 onlink` | what the router found |
//! | `10.77.0.0/17 dev manet0`, and the other half | packets with no route reach the daemon |
//! | `10.77.0.0/16 dev wl0` | a socket bound to `wl0` reaches any neighbour directly |
//! | `broadcast 10.77.255.255 dev wl0` | a node with a /32 hears subnet broadcasts |
//! | `default via 10.77.0.2 dev wl0 onlink table 77` | a gateway's prefix, for what is relayed |
//! | the same in the main table | for the host itself, if it accepts the prefix |

use std::collections::BTreeMap;
use std::io;
use std::net::Ipv4Addr;

use anyhow::{Context, Result};
use ipnet::Ipv4Net;
use tracing::warn;

use super::Interface;
use super::fib::{Fib, Listed, MAIN, PROTOCOL, Slot, Way};
use crate::router::{Exit, Neighbor};

/// The metric of the routes that the router finds.
const METRIC: u32 = 654;
/// The metric of the routes that are always there. Any other route to the same subnet wins.
const STANDING_METRIC: u32 = 65400;
/// The metric of a gateway's prefix, above those that network managers give an uplink.
const EXIT_METRIC: u32 = 65300;
/// The table of gateways' prefixes, and the priority of the first rule that leads to it.
const TRANSIT: u8 = 77;
const RULE_PRIORITY: u32 = 32700;

/// Dropping it removes them.
pub(super) struct Routes {
    fib: Fib,
    prefix: Ipv4Net,
    interfaces: Vec<Interface>,
    tun: u32,
    wanted: BTreeMap<Slot, Way>,
    next_hops: BTreeMap<Ipv4Net, Neighbor>,
    exits: BTreeMap<Ipv4Net, Exit>,
    accepted: Vec<Ipv4Net>,
}

impl Routes {
    /// Removes what an earlier daemon left, and leads the whole prefix into the device `tun`.
    pub fn new(
        prefix: Ipv4Net,
        source: Ipv4Addr,
        interfaces: &[Interface],
        tun: u32,
    ) -> Result<Routes> {
        let (fib, wanted) = (Fib::new(source), standing_routes(prefix, interfaces, tun));
        let (interfaces, (next_hops, exits, accepted)) = (interfaces.to_vec(), Default::default());
        let mut routes =
            Routes { fib, prefix, interfaces, tun, wanted, next_hops, exits, accepted };
        routes.flush().context("cannot remove the routes of an earlier daemon")?;
        routes.restore().with_context(|| format!("cannot add the routes for {prefix}"))?;
        Ok(routes)
    }

    /// Adds, changes or removes a route in the mesh. Returns the old next hop.
    pub fn set(
        &mut self,
        destination: Ipv4Net,
        next_hop: Option<Neighbor>,
    ) -> io::Result<Option<Neighbor>> {
        let old = self.note_next_hop(destination, next_hop);
        let way = next_hop.map(|next_hop| self.via(next_hop));
        self.put(Slot { table: MAIN, destination, metric: METRIC }, way).map(|()| old)
    }

    /// The same for a prefix outside it.
    pub fn set_exit(
        &mut self,
        prefix: Ipv4Net,
        exit: Option<Exit>,
    ) -> io::Result<Option<Neighbor>> {
        let (way, next_hop) = match exit {
            Some(Exit::Via(next_hop)) => (Some(self.via(next_hop)), Some(next_hop)),
            Some(Exit::Unrouted) => (Some(Way::Device(self.tun)), None),
            Some(Exit::Here) => (Some(Way::Throw), None),
            None => (None, None),
        };
        let old = self.note_next_hop(prefix, next_hop);
        let was_first = self.exits.is_empty();
        self.exits.remove(&prefix);
        self.exits.extend(exit.map(|exit| (prefix, exit)));

        let is_accepted = self.accepted.iter().any(|accepted| accepted.contains(&prefix));
        let own_way = way.filter(|&way| is_accepted && way != Way::Throw);
        let slot = |table| Slot { table, destination: prefix, metric: EXIT_METRIC };
        self.put(slot(MAIN), own_way).and(self.put(slot(TRANSIT), way))?;
        // Rules slow every lookup, so there are none until there is a gateway.
        if self.exits.is_empty() {
            self.fib.delete_rules();
        } else if was_first {
            self.add_rules()?;
        }
        Ok(old)
    }

    /// Chooses the prefixes within which the host's own packets follow gateways.
    pub fn accept(&mut self, prefixes: &[Ipv4Net]) -> io::Result<()> {
        self.accepted = prefixes.to_vec();
        (self.exits.clone().into_iter())
            .try_for_each(|(prefix, exit)| self.set_exit(prefix, Some(exit)).map(drop))
    }

    /// Where the kernel sends a packet for `destination`, or sent it while it had the route `gone`.
    pub fn next_hop(
        &self,
        destination: Ipv4Addr,
        gone: Option<(Ipv4Net, Neighbor)>,
    ) -> Option<Neighbor> {
        let widest = if self.prefix.contains(&destination) { self.prefix.prefix_len() } else { 0 };
        let subnets = std::iter::successors(Some(Ipv4Net::from(destination)), Ipv4Net::supernet);
        let mut subnets = subnets.take_while(|subnet| subnet.prefix_len() >= widest);
        subnets.find_map(|subnet| match gone {
            Some((old, next_hop)) if old == subnet => Some(next_hop),
            _ => self.next_hops.get(&subnet).copied(),
        })
    }

    pub fn wants(&self, slot: Slot) -> bool {
        self.wanted.contains_key(&slot)
    }

    /// Puts back whatever has been removed.
    pub fn restore(&mut self) -> io::Result<()> {
        self.wanted.iter().try_for_each(|(&slot, &way)| self.fib.replace(slot, way))?;
        if self.exits.is_empty() { Ok(()) } else { self.add_rules() }
    }

    /// Those of `prefixes` to which the host has a working route that avoids the mesh. The default
    /// route counts only for itself.
    pub fn attached(&mut self, prefixes: &[Ipv4Net]) -> io::Result<Vec<Ipv4Net>> {
        let leads_to = |route: &Listed, prefix: &Ipv4Net| {
            let destination = route.slot.destination;
            destination.contains(prefix) && (destination.prefix_len() > 0 || destination == *prefix)
        };
        let routes = self.fib.list(|route| {
            let is_in_mesh = self.interfaces.iter().any(|it| Some(it.index) == route.device);
            let is_usable = route.slot.table == MAIN && route.works && !route.is_ours;
            is_usable && !is_in_mesh && prefixes.iter().any(|prefix| leads_to(route, prefix))
        })?;
        let is_attached = |prefix: &Ipv4Net| routes.iter().any(|route| leads_to(route, prefix));
        Ok(prefixes.iter().copied().filter(is_attached).collect())
    }

    fn note_next_hop(&mut self, destination: Ipv4Net, to: Option<Neighbor>) -> Option<Neighbor> {
        match to {
            Some(next_hop) => self.next_hops.insert(destination, next_hop),
            None => self.next_hops.remove(&destination),
        }
    }

    fn via(&self, next_hop: Neighbor) -> Way {
        Way::Via(next_hop.address, self.interfaces[usize::from(next_hop.interface.0)].index)
    }

    fn put(&mut self, slot: Slot, way: Option<Way>) -> io::Result<()> {
        match way {
            Some(way) => {
                self.wanted.insert(slot, way);
                self.fib.replace(slot, way)
            }
            None => self.wanted.remove(&slot).map_or(Ok(()), |_| self.fib.delete(slot)),
        }
    }

    /// What comes from the mesh follows gateways, and not the host's own default route.
    fn add_rules(&mut self) -> io::Result<()> {
        self.interfaces.iter().try_for_each(|Interface { name, .. }| {
            self.fib.add_rule(RULE_PRIORITY, name, MAIN)?;
            self.fib.add_rule(RULE_PRIORITY + 1, name, TRANSIT)
        })
    }

    /// Deletes what carries the daemon's mark and is of a kind that it makes.
    fn flush(&mut self) -> io::Result<()> {
        self.fib.delete_rules();
        let ours = self.fib.list(|&Listed { slot, is_ours, .. }| {
            let is_in_mesh = slot.table == MAIN && self.prefix.contains(&slot.destination);
            is_ours && (is_in_mesh || slot.metric == EXIT_METRIC)
        })?;
        ours.into_iter().try_for_each(|route| self.fib.delete(route.slot))
    }
}

impl Drop for Routes {
    fn drop(&mut self) {
        if let Err(error) = self.flush() {
            warn!(
                "cannot remove the routes: {error}; run: ip route flush table all proto {PROTOCOL}"
            );
        }
    }
}

fn standing_routes(prefix: Ipv4Net, interfaces: &[Interface], tun: u32) -> BTreeMap<Slot, Way> {
    let slot = |destination, metric| Slot { table: MAIN, destination, metric };
    // Two halves are more specific than the route that comes with an interface's address.
    let connected = interfaces.iter().flat_map(|interface| &interface.addresses);
    let subnets = connected.map(Ipv4Net::trunc).filter(|subnet| prefix.contains(subnet));
    let halves = subnets.chain([prefix]).flat_map(|net| net.subnets(net.prefix_len() + 1));
    let mut routes: BTreeMap<_, _> =
        halves.flatten().map(|half| (slot(half, STANDING_METRIC), Way::Device(tun))).collect();
    for (&Interface { index, .. }, metric) in interfaces.iter().zip(STANDING_METRIC..) {
        routes.insert(slot(prefix, metric), Way::Device(index));
        routes.insert(slot(prefix.broadcast().into(), metric), Way::Broadcast(index));
    }
    routes
}
