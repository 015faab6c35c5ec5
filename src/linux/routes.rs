//! The daemon's routes in the kernel's main table.
//!
//! | route | purpose |
//! |---|---|
//! | `10.77.0.9 via 10.77.0.2 dev wl0 onlink` | what the router found |
//! | `10.77.0.0/17 dev manet0`, and the other half | packets with no route reach the daemon |
//! | `10.77.0.0/16 dev wl0` | a socket bound to `wl0` reaches any neighbour directly |
//! | `broadcast 10.77.255.255 dev wl0` | a node with a /32 hears subnet broadcasts |

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, Result};
use ipnet::Ipv4Net;
use netlink_bindings::rt_route::{Request, Rtmsg};
use netlink_socket2::NetlinkSocket;
use tracing::warn;

use super::Interface;
use crate::router::Neighbor;

/// Marks the daemon's routes: `ip route show proto 77`.
const PROTOCOL: u8 = 77;
/// The metric of the routes that the router finds.
const METRIC: u32 = 654;
/// The metric of the routes that are always there. Any other route to the same subnet wins.
const STANDING_METRIC: u32 = 65400;
const ONLINK: u32 = 4;

/// The routes that this daemon has installed. Dropping it removes them.
pub(super) struct Routes {
    netlink: NetlinkSocket,
    prefix: Ipv4Net,
    source: Ipv4Addr,
    installed: BTreeMap<Ipv4Net, Neighbor>,
}

#[derive(Clone, Copy)]
struct Route {
    destination: Ipv4Net,
    kind: u8,
    device: u32,
    gateway: Option<Ipv4Addr>,
    metric: u32,
}

impl Routes {
    /// Removes what an earlier daemon left, and leads the whole prefix into the device `tun`.
    pub fn new(
        prefix: Ipv4Net,
        source: Ipv4Addr,
        interfaces: &[Interface],
        tun: u32,
    ) -> Result<Routes> {
        let netlink = NetlinkSocket::new();
        let mut routes = Routes { netlink, prefix, source, installed: BTreeMap::new() };
        routes.flush().context("cannot remove the routes of an earlier daemon")?;
        for route in standing_routes(prefix, interfaces, tun) {
            let subnet = route.destination;
            routes.replace(route).with_context(|| format!("cannot add a route to {subnet}"))?;
        }
        Ok(routes)
    }

    /// Adds a route or changes its next hop, with no moment in between. Returns the old one.
    pub fn set(
        &mut self,
        destination: Ipv4Net,
        next_hop: Neighbor,
        device: u32,
    ) -> io::Result<Option<Neighbor>> {
        let (kind, gateway) = (libc::RTN_UNICAST, Some(next_hop.address));
        self.replace(Route { destination, kind, device, gateway, metric: METRIC })?;
        Ok(self.installed.insert(destination, next_hop))
    }

    /// Removes a route, if it is there, and returns its next hop.
    pub fn remove(&mut self, destination: Ipv4Net) -> io::Result<Option<Neighbor>> {
        self.delete(destination, METRIC)?;
        Ok(self.installed.remove(&destination))
    }

    /// Where the kernel sends a packet for `destination`.
    pub fn next_hop(&self, destination: Ipv4Addr) -> Option<Neighbor> {
        let host = Ipv4Net::from(destination);
        let mut subnets = std::iter::successors(Some(host), Ipv4Net::supernet);
        subnets.find_map(|subnet| self.installed.get(&subnet).copied())
    }

    fn replace(&mut self, route: Route) -> io::Result<()> {
        let (rtm_scope, rtm_flags) = match route.gateway {
            Some(_) => (libc::RT_SCOPE_UNIVERSE, ONLINK),
            None => (libc::RT_SCOPE_LINK, 0),
        };
        let header =
            Rtmsg { rtm_type: route.kind, rtm_scope, rtm_flags, ..header(route.destination) };
        let mut request = Request::new().set_create().set_replace().op_newroute_do(&header);
        request
            .encode()
            .push_dst(route.destination.network().into())
            .push_oif(route.device)
            .push_priority(route.metric)
            .push_prefsrc(self.source.into());
        if let Some(gateway) = route.gateway {
            request.encode().push_gateway(gateway.into());
        }
        Ok(self.netlink.request(&request)?.recv_ack()?)
    }

    fn delete(&mut self, destination: Ipv4Net, metric: u32) -> io::Result<()> {
        let header = Rtmsg { rtm_scope: libc::RT_SCOPE_NOWHERE, ..header(destination) };
        let mut request = Request::new().op_delroute_do(&header);
        request.encode().push_dst(destination.network().into()).push_priority(metric);
        match self.netlink.request(&request)?.recv_ack().map_err(io::Error::from) {
            Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Ok(()),
            result => result,
        }
    }

    /// Deletes every route inside the prefix that carries the daemon's mark.
    fn flush(&mut self) -> io::Result<()> {
        let request = Request::new().op_getroute_dump(&header(Ipv4Net::default()));
        let mut replies = self.netlink.request(&request)?;
        let mut ours = Vec::new();
        while let Some((header, route)) = replies.recv().transpose()? {
            if (header.rtm_protocol, header.rtm_table) == (PROTOCOL, libc::RT_TABLE_MAIN)
                && let Ok(IpAddr::V4(network)) = route.get_dst()
                && let Ok(destination) = Ipv4Net::new(network, header.rtm_dst_len)
                && self.prefix.contains(&destination)
            {
                ours.push((destination, route.get_priority().unwrap_or(0)));
            }
        }
        ours.into_iter().try_for_each(|(destination, metric)| self.delete(destination, metric))
    }
}

impl Drop for Routes {
    fn drop(&mut self) {
        if let Err(error) = self.flush() {
            warn!("cannot remove the routes: {error}; run: ip route flush proto {PROTOCOL}");
        }
    }
}

fn header(destination: Ipv4Net) -> Rtmsg {
    Rtmsg {
        rtm_family: libc::AF_INET as u8,
        rtm_dst_len: destination.prefix_len(),
        rtm_table: libc::RT_TABLE_MAIN,
        rtm_protocol: PROTOCOL,
        ..Default::default()
    }
}

fn standing_routes(prefix: Ipv4Net, interfaces: &[Interface], tun: u32) -> Vec<Route> {
    let on_link = |destination, kind, device, metric| Route {
        destination,
        kind,
        device,
        gateway: None,
        metric,
    };
    // Two halves are more specific than the route that comes with an interface's address.
    let connected = interfaces.iter().flat_map(|interface| &interface.addresses);
    let subnets = connected.map(Ipv4Net::trunc).filter(|subnet| prefix.contains(subnet));
    let halves = subnets.chain([prefix]).flat_map(|net| net.subnets(net.prefix_len() + 1));
    let mut routes: Vec<_> = halves
        .flatten()
        .map(|half| on_link(half, libc::RTN_UNICAST, tun, STANDING_METRIC))
        .collect();
    for (interface, metric) in interfaces.iter().zip(STANDING_METRIC..) {
        routes.push(on_link(prefix, libc::RTN_UNICAST, interface.index, metric));
        let broadcast = prefix.broadcast().into();
        routes.push(on_link(broadcast, libc::RTN_BROADCAST, interface.index, metric));
    }
    routes
}
