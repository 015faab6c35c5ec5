//! The routes that the daemon wants in the kernel.
//!
//! | route | purpose |
//! |---|---|
//! | `10.77.0.9 via 10.77.0.2 dev wl0 onlink` | what the router found |
//! | `10.77.0.0/17 via 10.77.0.0 dev wl0 onlink`, and the other half | packets with no route are [held](super::holding) |
//! | `10.77.0.0/17 dev manet0`, and the other half | the same where no interface can hold them |
//! | `10.77.0.0/16 dev wl0` | control messages reach any neighbour directly |
//! | `broadcast 10.77.255.255 dev wl0` | a node with a /32 hears subnet broadcasts |
//! | `224.0.0.251 dev wl0` | a program that names no interface sends a carried group into the mesh |
//! | `default via 10.77.0.2 dev wl0 onlink table 77` | a gateway's prefix, for what is relayed |
//! | the same in the main table | for the host itself, if it accepts the prefix |
//!
//! Under IPv6 each next hop is a link-local address, and the fourth and fifth routes are not needed.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use anyhow::{Context, Result};
use tracing::warn;

use super::fib::{Fib, ListedRoute, MAIN, PROTOCOL, RouteKey, Target};
use super::policy_rules::{self, DEFAULT_LENGTH, TRANSIT};
use super::{Interface, holding, neighbors};
use crate::ip::link_local::on_link;
use crate::ip::{Family, Network};
use crate::router::{Exit, Neighbor};

/// The metric of the routes that the router finds.
const METRIC: u32 = 654;
/// The metric of the routes that are always there. Any other route to the same subnet wins.
const PERMANENT_METRIC: u32 = 65400;
/// The metric of a gateway's prefix, above those that network managers give an uplink.
const EXIT_METRIC: u32 = 65300;
/// The first metric of the routes that hold packets by way of an interface.
const HOLDING_METRIC: u32 = PERMANENT_METRIC - Interface::MAX_COUNT as u32;

/// The daemon's routes. Dropping this removes them from the kernel.
pub(super) struct Routes<A: Family> {
    fib: Fib<A>,
    prefix: A::Net,
    interfaces: Vec<Interface<A>>,
    /// The devices by way of which packets are held, the preferred one first.
    holders: Vec<u32>,
    tun: u32,
    wanted: BTreeMap<RouteKey<A>, Target<A>>,
    next_hops: BTreeMap<A::Net, Neighbor<A>>,
    exits: BTreeMap<A::Net, Exit<A>>,
    accepted: Vec<A::Net>,
    carried: Vec<A>,
}

impl<A: Family> Routes<A> {
    /// Removes the routes that an earlier daemon has left.
    pub fn new(prefix: A::Net, source: A, tun: u32, carried: Vec<A>) -> Result<Routes<A>> {
        let (interfaces, holders, wanted, next_hops, exits, accepted) = Default::default();
        let fib = Fib::new(source);
        let mut routes = Routes {
            fib,
            prefix,
            interfaces,
            holders,
            tun,
            wanted,
            next_hops,
            exits,
            accepted,
            carried,
        };
        routes.flush().context("cannot remove the routes of an earlier daemon")?;
        Ok(routes)
    }

    /// Routes the whole prefix on `interfaces`, of which the `holders` can hold packets. The routes
    /// over any other interface go.
    pub fn set_interfaces(
        &mut self,
        interfaces: &[Interface<A>],
        holders: Vec<u32>,
    ) -> io::Result<()> {
        self.release_holders(|device| !holders.contains(&device));
        let outdated = self.permanent_routes();
        (self.interfaces, self.holders) = (interfaces.to_vec(), holders);
        let permanent = self.permanent_routes();
        let is_stale = |(key, target): &(&RouteKey<A>, &Target<A>)| match target {
            _ if outdated.contains_key(key) => !permanent.contains_key(key),
            Target::Via(_, device) => interfaces.iter().all(|it| it.index != *device),
            _ => false,
        };
        for key in Vec::from_iter(self.wanted.iter().filter(is_stale).map(|(&key, _)| key)) {
            self.put(key, None)?;
        }
        self.wanted.extend(permanent);
        self.restore()?;
        self.accept(&self.accepted.clone())
    }

    /// Adds, changes or removes a route in the mesh. Returns the old next hop.
    pub fn set(
        &mut self,
        destination: A::Net,
        next_hop: Option<Neighbor<A>>,
    ) -> io::Result<Option<Neighbor<A>>> {
        let old = self.note_next_hop(destination, next_hop);
        let target = next_hop.and_then(|next_hop| self.via(next_hop));
        self.put(RouteKey { table: MAIN, destination, metric: METRIC }, target).map(|()| old)
    }

    /// Adds, changes or removes the route to a prefix outside the mesh. Returns the old next hop.
    pub fn set_exit(
        &mut self,
        prefix: A::Net,
        exit: Option<Exit<A>>,
    ) -> io::Result<Option<Neighbor<A>>> {
        let (target, next_hop) = match exit {
            Some(Exit::Via(next_hop)) => {
                (self.via(next_hop).or(Some(self.unrouted())), Some(next_hop))
            }
            Some(Exit::Unrouted) => (Some(self.unrouted()), None),
            Some(Exit::Here) => (Some(Target::Throw), None),
            None => (None, None),
        };
        let old = self.note_next_hop(prefix, next_hop);
        let had_none = self.exits.is_empty();
        self.exits.remove(&prefix);
        self.exits.extend(exit.map(|exit| (prefix, exit)));

        let is_accepted = self.accepted.iter().any(|accepted| accepted.contains(&prefix));
        let own_target = target.filter(|&target| is_accepted && target != Target::Throw);
        let key = |table| RouteKey { table, destination: prefix, metric: EXIT_METRIC };
        self.put(key(MAIN), own_target).and(self.put(key(TRANSIT), target))?;
        if had_none != self.exits.is_empty() {
            self.update_rules()?;
        }
        Ok(old)
    }

    /// Sets the prefixes within which the host's own packets use the routes to gateways.
    pub fn accept(&mut self, prefixes: &[A::Net]) -> io::Result<()> {
        self.accepted = prefixes.to_vec();
        (self.exits.clone().into_iter())
            .try_for_each(|(prefix, exit)| self.set_exit(prefix, Some(exit)).map(drop))
    }

    /// The next hop for `destination`. If `gone` gives a route that has just been replaced, the
    /// answer is the next hop from before that change.
    pub fn next_hop(
        &self,
        destination: A,
        gone: Option<(A::Net, Neighbor<A>)>,
    ) -> Option<Neighbor<A>> {
        let widest = if self.prefix.contains(&destination) { self.prefix.prefix_len() } else { 0 };
        let subnets = std::iter::successors(Some(A::Net::from(destination)), A::Net::supernet);
        let mut subnets = subnets.take_while(|subnet| subnet.prefix_len() >= widest);
        subnets.find_map(|subnet| match gone {
            Some((old, next_hop)) if old == subnet => Some(next_hop),
            _ => self.next_hops.get(&subnet).copied(),
        })
    }

    pub fn wants(&self, key: RouteKey<A>) -> bool {
        self.wanted.contains_key(&key)
    }

    /// Whether packets for an address outside the mesh go on to another node, as their gateway.
    pub fn leads_to_gateway(&self, destination: A) -> bool {
        let covering = self.exits.iter().filter(|(prefix, _)| prefix.contains(&destination));
        let exit = covering.max_by_key(|(prefix, _)| prefix.prefix_len());
        exit.is_some_and(|(_, &exit)| exit != Exit::Here)
    }

    /// Puts back whatever has been removed. One failure does not keep the other routes out.
    pub fn restore(&mut self) -> io::Result<()> {
        let (address, state) = (holding::next_hop::<A>(self.prefix), libc::NUD_PERMANENT);
        let entries = self.holders.iter().map(|&device| {
            neighbors::set(
                &mut self.fib.netlink,
                (device, address),
                holding::hardware::<A>(),
                state,
            )
        });
        let entries = entries.fold(Ok(()), Result::and);
        let routes = self.wanted.iter().map(|(&key, &target)| self.fib.replace(key, target));
        routes.fold(entries, Result::and).and(self.update_rules())
    }

    /// The devices outside the mesh by which the host reaches `prefix` or a part of it, in any table.
    pub fn uplinks(&mut self, prefix: A::Net) -> io::Result<BTreeSet<u32>> {
        let is_default = |network: A::Net| network.prefix_len() <= DEFAULT_LENGTH;
        let routes = self.fib.list(|route| {
            let destination = route.key.destination;
            let is_part =
                prefix.contains(&destination) && is_default(prefix) == is_default(destination);
            route.works && !route.is_ours && (is_part || destination.contains(&prefix))
        })?;
        // Of the routes that hold the whole prefix, only the longest in each table counts.
        let is_shadowed = |route: &ListedRoute<A>| {
            let rivals = routes.iter().filter(|other| other.table == route.table);
            let length = route.key.destination.prefix_len();
            rivals
                .map(|it| it.key.destination)
                .any(|it| it.contains(&prefix) && it.prefix_len() > length)
        };
        let devices = routes.iter().filter(|it| !is_shadowed(it)).flat_map(|it| it.devices.clone());
        Ok(devices.filter(|&device| !self.is_mesh_device(device)).collect())
    }

    fn is_mesh_device(&self, device: u32) -> bool {
        self.interfaces.iter().any(|interface| interface.index == device)
    }

    /// Those of `prefixes` to which the host has a working route that avoids the mesh. The default
    /// route counts only for itself.
    pub fn attached(&mut self, prefixes: &[A::Net]) -> io::Result<Vec<A::Net>> {
        let leads_to = |route: &ListedRoute<A>, prefix: &A::Net| {
            let destination = route.key.destination;
            destination.contains(prefix) && (destination.prefix_len() > 0 || destination == *prefix)
        };
        let routes = self.fib.list(|route| {
            let is_in_mesh = self.interfaces.iter().any(|it| route.devices.contains(&it.index));
            let is_usable = route.key.table == MAIN && route.works && !route.is_ours;
            is_usable && !is_in_mesh && prefixes.iter().any(|prefix| leads_to(route, prefix))
        })?;
        let is_attached = |prefix: &A::Net| routes.iter().any(|route| leads_to(route, prefix));
        Ok(prefixes.iter().copied().filter(is_attached).collect())
    }

    fn note_next_hop(
        &mut self,
        destination: A::Net,
        to: Option<Neighbor<A>>,
    ) -> Option<Neighbor<A>> {
        match to {
            Some(next_hop) => self.next_hops.insert(destination, next_hop),
            None => self.next_hops.remove(&destination),
        }
    }

    /// The way to a neighbour, unless its interface has gone.
    fn via(&self, next_hop: Neighbor<A>) -> Option<Target<A>> {
        let interface = self.interfaces.iter().find(|it| it.id == next_hop.interface)?;
        Some(Target::Via(on_link(self.prefix, next_hop.address), interface.index))
    }

    /// The way of a packet that the daemon is to hold.
    fn unrouted(&self) -> Target<A> {
        let held = |&device| Target::Via(holding::next_hop::<A>(self.prefix), device);
        self.holders.first().map_or(Target::Device(self.tun), held)
    }

    fn put(&mut self, key: RouteKey<A>, target: Option<Target<A>>) -> io::Result<()> {
        match target {
            Some(target) => {
                self.wanted.insert(key, target);
                self.fib.replace(key, target)
            }
            None => self.wanted.remove(&key).map_or(Ok(()), |_| self.fib.delete(key)),
        }
    }

    fn update_rules(&mut self) -> io::Result<()> {
        policy_rules::update(
            self.prefix,
            if self.exits.is_empty() { &[] } else { &self.interfaces },
        )
    }

    /// Removes the ARP entries through which the `unwanted` devices have held packets.
    fn release_holders(&mut self, unwanted: impl Fn(u32) -> bool) {
        for &device in self.holders.iter().filter(|&&device| unwanted(device)) {
            neighbors::remove(&mut self.fib.netlink, (device, holding::next_hop::<A>(self.prefix)));
        }
    }

    fn permanent_routes(&self) -> BTreeMap<RouteKey<A>, Target<A>> {
        let Routes { prefix, ref interfaces, .. } = *self;
        let key = |destination, metric| RouteKey { table: MAIN, destination, metric };
        // The prefix is routed as two halves, because those are more specific than the route that
        // the kernel adds for an interface's address.
        let connected = interfaces.iter().flat_map(|interface| &interface.addresses);
        let subnets = connected.map(A::Net::trunc).filter(|subnet| prefix.contains(subnet));
        let halves = subnets.chain([prefix]).flat_map(|net| net.halves());
        let mut routes = BTreeMap::new();
        for half in halves {
            routes.insert(key(half, PERMANENT_METRIC), Target::Device(self.tun));
            for (&device, metric) in self.holders.iter().zip(HOLDING_METRIC..) {
                routes
                    .insert(key(half, metric), Target::Via(holding::next_hop::<A>(prefix), device));
            }
        }
        for &Interface { index, id, .. } in interfaces {
            let metric = PERMANENT_METRIC + u32::from(id.0);
            if !A::IS_V6 {
                routes.insert(key(prefix, metric), Target::Device(index));
                routes.insert(key(prefix.broadcast().into(), metric), Target::Broadcast(index));
            }
            // IPv6 keeps the routes to groups in the local table, which is looked up first.
            let table = A::VERSION.pick(MAIN, libc::RT_TABLE_LOCAL);
            for &group in &self.carried {
                routes
                    .insert(RouteKey { table, ..key(group.into(), metric) }, Target::Device(index));
            }
        }
        routes
    }

    /// Deletes the rules and routes that have the daemon's protocol number and are of a kind that
    /// it adds.
    fn flush(&mut self) -> io::Result<()> {
        policy_rules::delete_all::<A>(&mut self.fib.netlink);
        let ours = self.fib.list(|&ListedRoute { key, is_ours, .. }| {
            let is_in_mesh = key.table == MAIN && self.prefix.contains(&key.destination);
            let is_group = key.destination.addr().is_multicast();
            is_ours && (is_in_mesh || is_group || key.metric == EXIT_METRIC)
        })?;
        ours.into_iter().try_for_each(|route| self.fib.delete(route.key))
    }
}

impl<A: Family> Drop for Routes<A> {
    fn drop(&mut self) {
        let flushed = self.flush();
        self.release_holders(|_| true);
        if let Err(error) = flushed {
            let ip = A::VERSION.pick("ip", "ip -6");
            warn!(
                "cannot remove the routes: {error}; run: {ip} route flush table all proto {PROTOCOL}"
            );
        }
    }
}
