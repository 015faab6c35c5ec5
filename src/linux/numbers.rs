//! The numbers by which the kernel knows each version of IP.

use crate::ip::Version;

/// The `AF_` family, as netlink's headers hold it.
pub(super) const fn family(version: Version) -> u8 {
    version.pick(libc::AF_INET, libc::AF_INET6) as u8
}

pub(super) const fn netfilter(version: Version) -> i32 {
    version.pick(libc::NFPROTO_IPV4, libc::NFPROTO_IPV6)
}

pub(super) const fn ether_type(version: Version) -> u16 {
    version.pick(libc::ETH_P_IP, libc::ETH_P_IPV6) as u16
}

pub(super) fn domain(version: Version) -> socket2::Domain {
    i32::from(family(version)).into()
}
