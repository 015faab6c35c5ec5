//! One body of test code for both address families.
//!
//! A test is written for IPv4, and [`also_over_ipv6!`](crate::also_over_ipv6) runs it a second
//! time in a mesh that has IPv6 alone. [`Mesh`](super::Mesh) and [`Net`](super::Net) then pass
//! every flag, configuration file and shell command through [`spelled`]. The test does the same
//! with the text that it expects.

use std::cell::Cell;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use manetd::ip::Version;
use manetd::lab::node::{PREFIX, PREFIX6, address_for};

thread_local!(static FAMILY: Cell<Version> = const { Cell::new(Version::V4) });

/// Runs these tests of the module over IPv6 too, as `over_ipv6::NAME`.
#[macro_export]
macro_rules! also_over_ipv6 {
    ($($test:ident),+ $(,)?) => {
        mod over_ipv6 {
            $(#[test]
            fn $test() {
                $crate::support::over_ipv6(super::$test)
            })+
        }
    };
}

/// Does `work` with IPv6 as the family under test.
pub fn over_ipv6<T>(work: impl FnOnce() -> T) -> T {
    let before = FAMILY.replace(Version::V6);
    let result = work();
    FAMILY.set(before);
    result
}

/// The family under test.
pub fn family() -> Version {
    FAMILY.get()
}

/// The first value over IPv4, and the second over IPv6.
pub fn either<T>(ipv4: T, ipv6: T) -> T {
    if family() == Version::V4 { ipv4 } else { ipv6 }
}

/// The address that stands for `address` in the family under test.
pub fn ip(address: Ipv4Addr) -> IpAddr {
    let within = |network: Ipv6Addr, low: u32| {
        IpAddr::V6(Ipv6Addr::from_bits(network.to_bits() | u128::from(low)))
    };
    match address.octets() {
        [127, ..] => address.into(),
        _ if family() == Version::V4 => address.into(),
        [0, 0, 0, 0] => Ipv6Addr::UNSPECIFIED.into(),
        [224, 0, 0, last] => within(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 0), last.into()),
        _ if address.is_multicast() => address_for(address, Version::V6),
        _ if PREFIX.contains(&address) => within(PREFIX6.network(), address.to_bits() & 0xffff),
        _ => within(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 0), address.to_bits()),
    }
}

/// The words of commands and of their output that differ between the families.
const WORDS: [(&str, &str); 15] = [
    ("ip -4 ", "ip -6 "),
    ("ip route", "ip -6 route"),
    ("ip rule", "ip -6 rule"),
    ("table ip ", "table ip6 "),
    ("chain ip ", "chain ip6 "),
    ("rule ip ", "rule ip6 "),
    ("ip saddr", "ip6 saddr"),
    ("ip daddr", "ip6 daddr"),
    ("ip dscp", "ip6 dscp"),
    ("ip ttl", "ip6 hoplimit"),
    ("iptables", "ip6tables"),
    ("net.ipv4.ip_forward", "net.ipv6.conf.all.forwarding"),
    ("IcmpIn", "Icmp6In"),
    ("IcmpOut", "Icmp6Out"),
    ("Destination Host Unreachable", "Destination unreachable: Address unreachable"),
];

/// A text that was written for IPv4, with the addresses and commands of the family under test.
pub fn spelled(text: &str) -> String {
    if family() == Version::V4 {
        return text.into();
    }
    let text = WORDS.iter().fold(text.to_owned(), |text, (old, new)| text.replace(old, new));
    let is_numeric = |c: &char| c.is_ascii_digit() || "./".contains(*c);
    let letters = Vec::from_iter(text.chars());
    let runs = letters.chunk_by(|a, b| is_numeric(a) == is_numeric(b)).map(String::from_iter);
    runs.map(|run| respelled(&run).unwrap_or(run)).collect()
}

/// An address or a network. The hosts of a network keep their numbers.
fn respelled(word: &str) -> Option<String> {
    let Some((address, length)) = word.split_once('/') else {
        return Some(ip(word.parse().ok()?).to_string());
    };
    let (address, length) = (address.parse().ok()?, length.parse::<u8>().ok()?);
    let length = match length {
        0 | 1 => length,
        _ if PREFIX.contains(&address) && length <= PREFIX.prefix_len() => {
            length + PREFIX6.prefix_len() - PREFIX.prefix_len()
        }
        _ => length + 96,
    };
    Some(format!("{}/{length}", ip(address)))
}
