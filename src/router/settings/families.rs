//! A setting that holds addresses has a second key for those of IPv6, whose name ends in `6`.

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::ip::{Family, Network};

/// The values of whichever of two such keys belongs to the family.
pub(crate) fn of_family<'a, A: Family>(
    ipv4: impl IntoIterator<Item = &'a Ipv4Net>,
    ipv6: impl IntoIterator<Item = &'a Ipv6Net>,
) -> impl Iterator<Item = A::Net> {
    let ipv6 = ipv6.into_iter().map(|&it| IpNet::V6(it));
    ipv4.into_iter().map(|&it| IpNet::V4(it)).chain(ipv6).filter_map(A::Net::from_ip)
}
