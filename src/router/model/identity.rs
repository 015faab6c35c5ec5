//! Which addresses are this node's, and which belong to the mesh.

use crate::ip::{Family, Network};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net};

/// A node's addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity<A: Family = Ipv4Addr> {
    /// The source of all its control messages.
    pub address: A,
    /// The addresses of its other interfaces, for which it answers too.
    pub aliases: Vec<A>,
    /// The mesh.
    pub prefix: A::Net,
    /// A part of the prefix for which it is the subnet router (RFC 3561, 7).
    pub subnet: Option<A::Net>,
}

impl Identity {
    /// An IPv4 node with one address.
    pub fn new(address: Ipv4Addr, prefix: Ipv4Net) -> Identity {
        Identity::of(address, prefix)
    }
}

impl<A: Family> Identity<A> {
    /// A node of either family with one address.
    pub fn of(address: A, prefix: A::Net) -> Identity<A> {
        Identity { address, aliases: Vec::new(), prefix, subnet: None }
    }

    /// Whether `address` is one of this host's.
    pub fn is_local(&self, address: A) -> bool {
        address == self.address || self.aliases.contains(&address)
    }

    /// Whether routes to `address` end here.
    pub fn owns(&self, address: A) -> bool {
        self.is_local(address) || self.subnet.is_some_and(|subnet| subnet.contains(&address))
    }

    /// Whether a node of the mesh could have `address`.
    pub fn is_in_mesh(&self, address: A) -> bool {
        let is_edge = self.prefix.prefix_len() < A::BITS - 1
            && (address == self.prefix.network() || address == self.prefix.broadcast());
        let ip = address.to_ip();
        let is_special =
            ip.is_multicast() || address == A::ALL_ONES || ip.is_loopback() || ip.is_unspecified();
        self.prefix.contains(&address) && !is_edge && !is_special
    }

    /// Whether a gateway could lead to `prefix`. It may be wider than the mesh, as a default route is.
    pub fn is_outside(&self, prefix: A::Net) -> bool {
        is_outside(self.prefix.into(), prefix.into())
    }

    /// Whether this node may hold a route to `address`.
    pub fn may_route(&self, address: A) -> bool {
        self.is_in_mesh(address) && !self.owns(address)
    }

    /// The address that stands for a host or a subnet in a request: its first one in the mesh.
    pub(in crate::router) fn address_in(&self, route: A::Net) -> A {
        let first = route.addr();
        if self.is_in_mesh(first) { first } else { route.nodes().next().unwrap_or(first) }
    }

    /// What an RREP for `address` with this prefix size leads to. A subnet that is not a proper
    /// part of the mesh, or that holds this node, shrinks to the host.
    pub(in crate::router) fn destination(&self, address: A, prefix_size: u8) -> A::Net {
        A::Net::new(address, prefix_size)
            .ok()
            .filter(|subnet| {
                prefix_size > self.prefix.prefix_len() && !subnet.contains(&self.address)
            })
            .map_or(address.into(), |subnet| subnet.trunc())
    }
}

/// Whether `prefix` is a network of unicast addresses that are not all in `mesh`.
pub fn is_outside(mesh: IpNet, prefix: IpNet) -> bool {
    const fn ipv6(first: u16, length: u8) -> IpNet {
        IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(first, 0, 0, 0, 0, 0, 0, 0)), length)
    }
    const fn ipv4(first: u8, length: u8) -> IpNet {
        IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(first, 0, 0, 0)), length)
    }
    const SPECIAL: [IpNet; 6] =
        [ipv4(0, 8), ipv4(127, 8), ipv4(224, 3), ipv6(0, 80), ipv6(0xfe80, 10), ipv6(0xff00, 8)];
    prefix == prefix.trunc() && !SPECIAL.iter().chain([&mesh]).any(|it| it.contains(&prefix))
}
