//! A bridge, its ports and its filter, made by netlink, so that a container needs no other program.
//!
//! Each function acts in the calling thread's network namespace.

use std::ffi::CStr;
use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::os::fd::{AsRawFd, BorrowedFd};

use netlink_bindings::rt_addr::{self, Ifaddrmsg};
use netlink_bindings::rt_link::{Ifinfomsg, Request};
use netlink_bindings::utils::{
    Pusher, align, finalize_nested_header, push_header, push_nested_header,
};
use netlink_socket2::NetlinkSocket;

use super::nftables::{Hook, Rule, Table};

/// One end of a veth pair, on a bridge, and the other in a node's namespace.
#[derive(Clone, Copy, Debug)]
pub struct Port<'a> {
    /// The name of the end on the bridge.
    pub name: &'a str,
    /// Its interface index.
    pub index: u32,
    /// The name of the node's end.
    pub peer: &'a str,
    /// Its hardware address.
    pub mac: [u8; 6],
    /// The node's namespace.
    pub namespace: BorrowedFd<'a>,
}

/// Makes a bridge that remembers an address for `ageing` hundredths of a second.
pub fn create(name: &str, index: u32, ageing: u32) -> io::Result<()> {
    let mut request = Request::new().set_create().set_excl().op_newlink_do(&raised(index));
    let kind = request.encode().push_ifname_bytes(name.as_bytes()).nested_linkinfo();
    drop(kind.nested_data_bridge().push_mcast_snooping(0).push_ageing_time(ageing));
    Ok(NetlinkSocket::new().request(&request)?.recv_ack()?)
}

/// Adds a port to the bridge with this index. The node's end stays down.
pub fn plug(bridge: u32, port: Port) -> io::Result<()> {
    const VETH_INFO_PEER: u16 = 1;
    let mut request = Request::new().set_create().set_excl().op_newlink_do(&raised(port.index));
    let link = request.encode().push_ifname_bytes(port.name.as_bytes()).push_master(bridge);
    let mut kind = link.nested_linkinfo().push_kind(c"veth");
    // The netlink bindings have no attributes for veth devices.
    let out = kind.as_vec_mut();
    let nests = [libc::IFLA_INFO_DATA, VETH_INFO_PEER].map(|field| push_nested_header(out, field));
    out.extend(Ifinfomsg::default().as_slice());
    for (field, value) in [
        (libc::IFLA_IFNAME, &[port.peer.as_bytes(), &[0]].concat()[..]),
        (libc::IFLA_ADDRESS, &port.mac),
        // With one segment a packet, TCP sends frames of the MTU, as it must over a radio.
        (libc::IFLA_GSO_MAX_SEGS, &1_u32.to_ne_bytes()),
        (libc::IFLA_NET_NS_FD, &port.namespace.as_raw_fd().to_ne_bytes()),
    ] {
        push_header(out, field, value.len() as u16);
        out.extend(value);
        align(out);
    }
    nests.into_iter().rev().for_each(|start| finalize_nested_header(out, start));
    drop(kind);
    Ok(NetlinkSocket::new().request(&request)?.recv_ack()?)
}

/// Removes the port with this index, and the node's end with it.
pub fn unplug(index: u32) -> io::Result<()> {
    let request = Request::new().op_dellink_do(&raised(index));
    Ok(NetlinkSocket::new().request(&request)?.recv_ack()?)
}

/// Gives the node's end of a port its address, and brings it up. Call this in the node's namespace.
pub fn raise(name: &str, address: Ipv4Addr) -> io::Result<()> {
    raise_with(name, address.into())
}

/// The same for an address of either family.
pub fn raise_with(name: &str, address: IpAddr) -> io::Result<()> {
    let (index, mut netlink) = (nix::net::if_::if_nametoindex(name)?, NetlinkSocket::new());
    let (family, ifa_prefixlen) =
        if address.is_ipv4() { (libc::AF_INET, 32) } else { (libc::AF_INET6, 128) };
    let header = Ifaddrmsg {
        ifa_family: family as u8,
        ifa_prefixlen,
        ifa_index: index,
        ..Default::default()
    };
    let mut request = rt_addr::Request::new().set_create().op_newaddr_do(&header);
    request.encode().push_local(address).push_flags(libc::IFA_F_NODAD);
    netlink.request(&request)?.recv_ack()?;
    Ok(netlink.request(&Request::new().op_setlink_do(&raised(index)))?.recv_ack()?)
}

/// Makes bridges drop every frame, unless `map` has a verdict for its two ports.
pub fn filter(table: &'static CStr, map: &CStr) -> io::Result<()> {
    let rules = [Rule::default().verdict_by_ports(map), Rule::default().verdict(libc::NF_DROP)];
    let hook = Hook { number: libc::NF_BR_FORWARD, priority: 0, device: None };
    Table::create_lasting(table, libc::NFPROTO_BRIDGE)?.change(|change| {
        change.add_port_map(map);
        change.add_chain("forward", hook, rules);
    })
}

fn raised(index: u32) -> Ifinfomsg {
    let up = libc::IFF_UP as u32;
    Ifinfomsg { ifi_index: index as i32, ifi_flags: up, ifi_change: up, ..Default::default() }
}
