//! Networks of either version.

use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net, PrefixLenError};

/// An address `A` with a prefix length. The methods are those of [`Ipv4Net`] and [`Ipv6Net`].
#[allow(missing_docs, reason = "ipnet documents them")]
pub trait Network<A>: Copy + From<A> {
    fn new(address: A, length: u8) -> Result<Self, PrefixLenError>;
    /// The network, if it is of this type's version.
    fn from_ip(network: IpNet) -> Option<Self>;
    fn addr(&self) -> A;
    fn prefix_len(&self) -> u8;
    fn network(&self) -> A;
    /// The last address, under IPv6 too.
    fn broadcast(&self) -> A;
    fn netmask(&self) -> A;
    fn hostmask(&self) -> A;
    fn trunc(&self) -> Self;
    fn supernet(&self) -> Option<Self>;
    /// Whether it holds an address, or all of another network.
    fn contains<T: Copy + Into<Self>>(&self, other: &T) -> bool;
    /// Its two halves, or nothing if it is one address.
    fn halves(&self) -> impl Iterator<Item = Self> + use<Self, A>;
    /// Its addresses, without the first and the last if it has more than two.
    fn nodes(&self) -> impl DoubleEndedIterator<Item = A> + use<Self, A>;
    fn aggregate(networks: Vec<Self>) -> Vec<Self>;
}

macro_rules! network {
    ($net:ident, $address:ident, $version:ident) => {
        impl Network<$address> for $net {
            fn new(address: $address, length: u8) -> Result<$net, PrefixLenError> {
                $net::new(address, length)
            }

            fn from_ip(network: IpNet) -> Option<$net> {
                if let IpNet::$version(network) = network { Some(network) } else { None }
            }

            network!($net: addr -> $address, network -> $address, broadcast -> $address);
            network!($net: netmask -> $address, hostmask -> $address, prefix_len -> u8);
            network!($net: trunc -> $net, supernet -> Option<$net>);

            fn contains<T: Copy + Into<$net>>(&self, other: &T) -> bool {
                $net::contains(self, &Into::<$net>::into(*other))
            }

            fn halves(&self) -> impl Iterator<Item = $net> + use<> {
                self.subnets(self.prefix_len() + 1).into_iter().flatten()
            }

            fn nodes(&self) -> impl DoubleEndedIterator<Item = $address> + use<> {
                let (first, last) = (self.network().to_bits(), self.broadcast().to_bits());
                let all = if last - first > 1 { first + 1..=last - 1 } else { first..=last };
                all.map($address::from_bits)
            }

            fn aggregate(networks: Vec<$net>) -> Vec<$net> {
                $net::aggregate(&networks)
            }
        }
    };
    ($net:ident: $($method:ident -> $result:ty),*) => {
        $(fn $method(&self) -> $result { $net::$method(self) })*
    };
}

network!(Ipv4Net, Ipv4Addr, V4);
network!(Ipv6Net, Ipv6Addr, V6);
