//! Addresses of either version.

use std::fmt::{self, Debug, Display};
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::network::Network;

/// A version of IP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Version {
    /// IPv4.
    #[default]
    #[serde(rename = "ipv4")]
    V4,
    /// IPv6.
    #[serde(rename = "ipv6")]
    V6,
}

impl Version {
    /// The version of an address.
    pub fn of(address: impl Address) -> Version {
        if address.to_ip().is_ipv4() { Version::V4 } else { Version::V6 }
    }

    /// The first value for IPv4, and the second for IPv6.
    pub const fn pick<T: Copy>(self, ipv4: T, ipv6: T) -> T {
        match self {
            Version::V4 => ipv4,
            Version::V6 => ipv6,
        }
    }
}

impl Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.pick("IPv4", "IPv6"))
    }
}

/// What addresses and networks can do as plain values.
pub trait Value:
    Copy + Ord + Hash + Debug + Display + Serialize + DeserializeOwned + Send + Sync + 'static
{
}

impl<T> Value for T where
    T: Copy + Ord + Hash + Debug + Display + Serialize + DeserializeOwned + Send + Sync + 'static
{
}

/// An address that is only stored and shown. Unlike a [`Family`], it may also be an [`IpAddr`].
pub trait Address: Value {
    /// An address with a prefix length.
    type Net: Value + Into<IpNet> + From<Self>;

    /// The address, if it is of this type's version.
    fn from_ip(address: IpAddr) -> Option<Self>;

    /// The address as one of either version.
    fn to_ip(self) -> IpAddr;
}

/// The addresses of one version of IP.
pub trait Family: Address<Net: Network<Self>> {
    /// That version.
    const VERSION: Version;
    /// The length of an address, which is also the prefix length of a host.
    const BITS: u8 = Self::VERSION.pick(32, 128);
    /// The same in bytes.
    const BYTES: usize = Self::BITS as usize / 8;
    /// Whether the version is IPv6.
    const IS_V6: bool = Self::VERSION.pick(false, true);
    /// The address whose bits are all zero.
    const UNSPECIFIED: Self;
    /// The address whose bits are all one. No node has it.
    const ALL_ONES: Self;

    /// The bytes in network order.
    fn octets(&self) -> impl AsRef<[u8]> + IntoIterator<Item = u8> + use<Self>;

    /// The address as a number.
    fn to_number(self) -> u128;

    /// The address with the lowest bits of `number`.
    fn from_number(number: u128) -> Self;

    /// The address at the start of `bytes`.
    fn from_slice(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.get(..Self::BYTES)?.iter();
        Some(Self::from_number(bytes.fold(0, |number, &byte| number << 8 | u128::from(byte))))
    }

    /// Whether it is the address of a group.
    fn is_multicast(self) -> bool {
        self.to_ip().is_multicast()
    }

    /// Whether it is a group that never leaves its link (RFC 5771, and RFC 4291, 2.7).
    fn is_link_group(self) -> bool {
        match self.to_ip() {
            IpAddr::V4(group) => group.to_bits() >> 8 == 0xe0_0000,
            IpAddr::V6(group) => group.is_multicast() && group.segments()[0] & 0x0f <= 2,
        }
    }
}

impl Address for IpAddr {
    type Net = IpNet;

    fn from_ip(address: IpAddr) -> Option<IpAddr> {
        Some(address)
    }

    fn to_ip(self) -> IpAddr {
        self
    }
}

macro_rules! family {
    ($address:ident, $net:ident, $version:ident) => {
        impl Address for $address {
            type Net = $net;

            fn from_ip(address: IpAddr) -> Option<$address> {
                if let IpAddr::$version(address) = address { Some(address) } else { None }
            }

            fn to_ip(self) -> IpAddr {
                self.into()
            }
        }

        impl Family for $address {
            const VERSION: Version = Version::$version;
            const UNSPECIFIED: $address = $address::from_bits(0);
            const ALL_ONES: $address = $address::from_bits(!0);

            fn octets(&self) -> impl AsRef<[u8]> + IntoIterator<Item = u8> + use<> {
                $address::octets(self)
            }

            fn to_number(self) -> u128 {
                self.to_bits().into()
            }

            fn from_number(number: u128) -> $address {
                $address::from_bits(number as _)
            }
        }
    };
}

family!(Ipv4Addr, Ipv4Net, V4);
family!(Ipv6Addr, Ipv6Net, V6);
