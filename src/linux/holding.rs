//! How a packet that has no route reaches the daemon.
//!
//! It must pass the host's firewall and NAT exactly as if it left by the mesh interface, because
//! their rules name that interface, and because NAT is decided by a connection's first packet. So
//! it is routed out of that interface, to a next hop that no node has. A permanent ARP entry gives
//! that next hop a hardware address, by which an egress rule diverts the frame to the TUN device.
//!
//! An interface that cannot divert frames has no such routes. The routes that lead straight to the
//! TUN device then take over.

use super::link::ETHERNET_HEADER;
use super::neighbors::Mac;
use super::nftables::Rule;
use crate::ip::link_local::on_link;
use crate::ip::{Family, Network};

/// A locally administered address for each family, whose last five bytes spell "manet".
pub(super) fn hardware<A: Family>() -> Mac {
    A::VERSION.pick(*b"\x02manet", *b"\x06manet")
}

/// The next hop of packets that have no route. It is the prefix's first address, or under IPv6 the
/// link-local form of its last, because the first is an anycast address there.
pub(super) fn next_hop<A: Family>(prefix: A::Net) -> A {
    on_link(prefix, A::VERSION.pick(prefix.network(), prefix.broadcast()))
}

/// The egress rule that diverts such packets to the device `tun`.
pub(super) fn rule<A: Family>(tun: u32) -> Rule {
    Rule::of::<A>().link_starts_with(&hardware::<A>()).forward_to(tun)
}

/// Removes the link header that a diverted packet still has.
pub(super) fn packet_in<A: Family>(frame: &[u8]) -> &[u8] {
    frame.get(ETHERNET_HEADER..).filter(|_| frame.starts_with(&hardware::<A>())).unwrap_or(frame)
}
