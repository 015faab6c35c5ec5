//! The nodes of a lab network and their addresses.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};

use crate::ip::{Address, Family, Version};
use crate::router::settings::of_family;

/// The prefix that holds every address of the lab.
pub const PREFIX: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(10, 77, 0, 0), 16);

/// The same under IPv6.
pub const PREFIX6: Ipv6Net = Ipv6Net::new_assert(Ipv6Addr::new(0xfd77, 0, 0, 0, 0, 0, 0, 0), 64);
/// A group of a scenario has its IPv4 address at the end of this one under IPv6.
const GROUPS6: Ipv6Addr = Ipv6Addr::new(0xff05, 0, 0, 0, 0, 0, 0, 0);

/// The lab's prefix in one family.
pub fn prefix<A: Family>() -> A::Net {
    of_family::<A>([&PREFIX], [&PREFIX6]).next().expect("each family has a prefix")
}

/// The lab names nodes and groups by their IPv4 addresses. This gives the address that such a name
/// stands for under a version of IP.
pub fn address_for(name: Ipv4Addr, version: Version) -> IpAddr {
    match NodeId::from_address(name) {
        _ if version == Version::V4 => name.into(),
        Some(node) => node.address6().into(),
        None => Ipv6Addr::from_bits(GROUPS6.to_bits() | name.to_number()).into(),
    }
}

/// The same for a family that is known at compile time.
pub fn address_in<A: Family>(name: Ipv4Addr) -> A {
    A::from_ip(address_for(name, A::VERSION)).expect("the address is of that version")
}

/// The name of a node or a group, from its address of either version. Any other has the name 0.0.0.0.
pub fn name_of(address: impl Address) -> Ipv4Addr {
    match address.to_ip() {
        IpAddr::V4(name) => name,
        IpAddr::V6(group) if group.is_multicast() => Ipv4Addr::from_number(group.to_bits()),
        IpAddr::V6(address) => {
            let number =
                format!("{:x}", address.to_bits() ^ PREFIX6.addr().to_bits()).parse::<usize>();
            let node = number.ok().and_then(|it| NodeId::try_from(it).ok());
            node.map_or(Ipv4Addr::UNSPECIFIED, NodeId::address)
        }
    }
}

/// The nodes in each /24, so that no address ends in 0 or 255.
const PER_BLOCK: usize = 250;

/// One node. Users count from 1; slices count from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "usize", into = "usize")]
pub struct NodeId(u16);

impl NodeId {
    /// The most nodes that [`PREFIX`] has addresses for.
    pub const LIMIT: usize = PER_BLOCK * 256;

    /// The node at `index` of a slice.
    ///
    /// # Panics
    /// If `index` is [`LIMIT`](Self::LIMIT) or more. Convert users' numbers with `try_from`.
    pub fn from_index(index: usize) -> NodeId {
        assert!(index < NodeId::LIMIT, "the lab has no address for node index {index}");
        NodeId(index as u16)
    }

    /// The first `count` nodes.
    pub fn all(count: usize) -> impl Iterator<Item = NodeId> + Clone {
        (0..count).map(NodeId::from_index)
    }

    /// Its place in a slice, from 0.
    pub fn index(self) -> usize {
        self.0.into()
    }

    /// Its number, from 1.
    pub fn number(self) -> usize {
        self.index() + 1
    }

    /// 10.77.0.i up to node 250; node 251 is 10.77.1.1.
    pub fn address(self) -> Ipv4Addr {
        let [a, b, ..] = PREFIX.addr().octets();
        Ipv4Addr::new(a, b, (self.index() / PER_BLOCK) as u8, (self.index() % PER_BLOCK + 1) as u8)
    }

    /// fd77::i, which is written with the node's decimal number.
    pub fn address6(self) -> Ipv6Addr {
        let digits = (0..5).map(|place| (self.number() / 10_usize.pow(place) % 10) << (4 * place));
        Ipv6Addr::from_bits(PREFIX6.addr().to_bits() | digits.sum::<usize>() as u128)
    }

    /// Its address in one family.
    pub fn ip<A: Family>(self) -> A {
        address_in(self.address())
    }

    /// Its hardware address: 02:00, then its IPv4 address.
    pub fn mac(self) -> [u8; 6] {
        let [a, b, c, d] = self.address().octets();
        [2, 0, a, b, c, d]
    }

    /// The node that has this hardware address.
    pub fn from_mac(mac: &[u8]) -> Option<NodeId> {
        match *mac {
            [2, 0, a, b, c, d] => NodeId::from_address([a, b, c, d].into()),
            _ => None,
        }
    }

    /// The node that would have `address`.
    pub fn from_address(address: Ipv4Addr) -> Option<NodeId> {
        let [.., block, host] = address.octets().map(usize::from);
        (PREFIX.contains(&address) && (1..=PER_BLOCK).contains(&host))
            .then(|| NodeId::from_index(block * PER_BLOCK + host - 1))
    }
}

impl TryFrom<usize> for NodeId {
    type Error = String;

    fn try_from(number: usize) -> Result<NodeId, String> {
        if (1..=NodeId::LIMIT).contains(&number) {
            Ok(NodeId::from_index(number - 1))
        } else {
            Err(format!("there is no node {number}; nodes count from 1"))
        }
    }
}

impl From<NodeId> for usize {
    fn from(node: NodeId) -> usize {
        node.number()
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_follow_numbers_and_skip_the_ends_of_a_block() {
        for (number, address) in [(1, "10.77.0.1"), (250, "10.77.0.250"), (251, "10.77.1.1")] {
            let node = NodeId::try_from(number).unwrap();
            assert_eq!(node.address().to_string(), address);
            assert_eq!(NodeId::from_address(node.address()), Some(node));
            assert_eq!(node.address6().to_string(), format!("fd77::{number}"));
            assert_eq!(name_of(node.address6()), node.address());
        }
        assert_eq!(NodeId::from_address(PREFIX.broadcast()), None);
    }
}
