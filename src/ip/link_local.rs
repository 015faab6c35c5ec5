//! The address by which a node's neighbours reach it.
//!
//! Under IPv4 that is its address in the mesh. Under IPv6 it is a link-local address that ends in
//! the same bits, so that a message's source names its sender and no frame has to carry both.

use std::net::Ipv6Addr;

use ipnet::Ipv6Net;

use super::{Family, Network};

/// Every link-local address.
pub const LINK_LOCAL: Ipv6Net = Ipv6Net::new_assert(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0), 10);
/// The shortest prefix of an IPv6 mesh, whose other bits still fit in a link-local address.
pub const SHORTEST_PREFIX: u8 = 16;

/// The leading bits in which a node's two addresses differ. Under IPv6 they are at most 64.
pub fn replaced_bits<A: Family>(mesh: A::Net) -> u8 {
    A::VERSION.pick(0, mesh.prefix_len().min(64))
}

fn with_start<A: Family>(mesh: A::Net, start: u128, address: A) -> A {
    let kept = u128::MAX >> replaced_bits::<A>(mesh);
    A::from_number(start & !kept | address.to_number() & kept)
}

/// The address by which neighbours reach the `node` of a mesh.
pub fn on_link<A: Family>(mesh: A::Net, node: A) -> A {
    with_start(mesh, LINK_LOCAL.addr().to_bits(), node)
}

/// The node that sends from `source`, or `None` if that is no such address.
pub fn node_at<A: Family>(mesh: A::Net, source: A) -> Option<A> {
    (on_link(mesh, source) == source).then(|| with_start(mesh, mesh.addr().to_number(), source))
}

/// Whether `address` is a link-local address of IPv6.
pub fn is_link_local<A: Family>(address: A) -> bool {
    A::IS_V6 && LINK_LOCAL.contains(&Ipv6Addr::from_bits(address.to_number()))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn each_node_has_one_link_local_address_which_names_it() {
        for (mesh, node, local) in [
            ("fd77::/64", "fd77::1:2:3:4", "fe80::1:2:3:4"),
            ("fd77::5:0/112", "fd77::5:9", "fe80::5:9"),
            ("2001:db8:7::/48", "2001:db8:7:3::1", "fe80:0:0:3::1"),
        ] {
            let (mesh, [node, local]) =
                (mesh.parse().unwrap(), [node, local].map(|it| it.parse().unwrap()));
            assert_eq!(on_link::<Ipv6Addr>(mesh, node), local);
            assert_eq!([local, node].map(|it| node_at(mesh, it)), [Some(node), None]);
        }
        let (mesh, node) = ("10.77.0.0/16".parse().unwrap(), Ipv4Addr::new(192, 0, 2, 1));
        assert_eq!((on_link(mesh, node), node_at(mesh, node)), (node, Some(node)));
    }
}
