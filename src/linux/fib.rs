//! The kernel's routing tables, by netlink. Everything that is added carries the daemon's
//! routing protocol number.

use super::numbers;
use crate::ip::{Family, Network};
use std::io;

use netlink_bindings::rt_route::{Request, Rtmsg};
use netlink_socket2::NetlinkSocket;

/// Marks the daemon's routes and rules: `ip route show proto 77`.
pub(super) const PROTOCOL: u8 = 77;
pub(super) const MAIN: u8 = libc::RT_TABLE_MAIN;
const ONLINK: u32 = 4;
const DEAD_OR_LINK_DOWN: u32 = 1 | 16;

/// The fields that identify a route in the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RouteKey<A: Family> {
    pub table: u8,
    pub destination: A::Net,
    pub metric: u32,
}

/// Where a route leads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Target<A: Family> {
    /// To a neighbour on a device.
    Via(A, u32),
    /// Straight out of a device.
    Device(u32),
    /// To every host on a device, as a broadcast.
    Broadcast(u32),
    /// To the next routing table, as a `throw` route.
    Throw,
}

/// A route as the kernel lists it.
pub(super) struct ListedRoute<A: Family> {
    pub key: RouteKey<A>,
    /// The number of its table, of which the key holds only those below 256.
    pub table: u32,
    pub is_ours: bool,
    /// Whether it is a unicast route over a link that is up.
    pub works: bool,
    pub devices: Vec<u32>,
}

pub(super) struct Fib<A: Family> {
    pub netlink: NetlinkSocket,
    /// The source address of the host's own packets.
    source: A,
}

impl<A: Family> Fib<A> {
    pub fn new(source: A) -> Fib<A> {
        Fib { netlink: NetlinkSocket::new(), source }
    }

    /// Adds a route, or replaces it atomically.
    pub fn replace(&mut self, key: RouteKey<A>, target: Target<A>) -> io::Result<()> {
        let (rtm_type, rtm_scope, rtm_flags) = match target {
            Target::Via(..) => {
                (libc::RTN_UNICAST, libc::RT_SCOPE_UNIVERSE, A::VERSION.pick(ONLINK, 0))
            }
            Target::Device(_) => (libc::RTN_UNICAST, libc::RT_SCOPE_LINK, 0),
            Target::Broadcast(_) => (libc::RTN_BROADCAST, libc::RT_SCOPE_LINK, 0),
            Target::Throw => (libc::RTN_THROW, libc::RT_SCOPE_UNIVERSE, 0),
        };
        let header = Rtmsg { rtm_type, rtm_scope, rtm_flags, ..header(key) };
        let mut request = Request::new().set_create().set_replace().op_newroute_do(&header);
        request.encode().push_dst(key.destination.network().to_ip()).push_priority(key.metric);
        if let Target::Via(_, device) | Target::Device(device) | Target::Broadcast(device) = target
        {
            request.encode().push_oif(device).push_prefsrc(self.source.to_ip());
        }
        if let Target::Via(gateway, _) = target {
            request.encode().push_gateway(gateway.to_ip());
        }
        Ok(self.netlink.request(&request)?.recv_ack()?)
    }

    /// Removes a route of the daemon's, if it is there.
    pub fn delete(&mut self, key: RouteKey<A>) -> io::Result<()> {
        let header = Rtmsg { rtm_scope: libc::RT_SCOPE_NOWHERE, ..header(key) };
        let mut request = Request::new().op_delroute_do(&header);
        request.encode().push_dst(key.destination.network().to_ip()).push_priority(key.metric);
        unless_absent(self.netlink.request(&request)?.recv_ack().map_err(io::Error::from))
    }

    /// Lists the routes, from all tables, that `wanted` accepts.
    pub fn list(
        &mut self,
        wanted: impl Fn(&ListedRoute<A>) -> bool,
    ) -> io::Result<Vec<ListedRoute<A>>> {
        let all = Rtmsg { rtm_family: numbers::family(A::VERSION), ..Default::default() };
        let mut replies = self.netlink.request(&Request::new().op_getroute_dump(&all))?;
        let mut routes = Vec::new();
        while let Some((header, route)) = replies.recv().transpose()? {
            let network = route.get_dst().ok().and_then(A::from_ip).unwrap_or(A::UNSPECIFIED);
            let Ok(destination) = A::Net::new(network, header.rtm_dst_len) else { continue };
            let metric = route.get_priority().unwrap_or(0);
            let listed = ListedRoute {
                key: RouteKey { table: header.rtm_table, destination, metric },
                table: route.get_table().unwrap_or(header.rtm_table.into()),
                is_ours: header.rtm_protocol == PROTOCOL,
                works: header.rtm_type == libc::RTN_UNICAST
                    && header.rtm_flags & DEAD_OR_LINK_DOWN == 0,
                devices: route.get_oif().map_or_else(
                    |_| devices_in(route.get_multipath().unwrap_or_default()),
                    |device| vec![device],
                ),
            };
            // A kernel without the family lists the routes of all others.
            let is_of_family = header.rtm_family == all.rtm_family;
            routes.extend(Some(listed).filter(|it| is_of_family && wanted(it)));
        }
        Ok(routes)
    }
}

/// The outcome of removing a route, which is no failure if the route was not there.
pub(super) fn unless_absent(removal: io::Result<()>) -> io::Result<()> {
    match removal {
        Err(error) if error.raw_os_error() == Some(libc::ESRCH) => Ok(()),
        result => result,
    }
}

fn header<A: Family>(key: RouteKey<A>) -> Rtmsg {
    Rtmsg {
        rtm_family: numbers::family(A::VERSION),
        rtm_dst_len: key.destination.prefix_len(),
        rtm_table: key.table,
        rtm_protocol: PROTOCOL,
        ..Default::default()
    }
}

/// The devices in the `rtnexthop` structures of a route with several next hops.
fn devices_in(mut next_hops: &[u8]) -> Vec<u32> {
    let mut devices = Vec::new();
    while let Some(&[low, high, _, _, index @ ..]) = next_hops.first_chunk::<8>() {
        devices.push(u32::from_ne_bytes(index));
        let length = usize::from(u16::from_ne_bytes([low, high])).max(8).next_multiple_of(4);
        next_hops = next_hops.get(length..).unwrap_or_default();
    }
    devices
}
