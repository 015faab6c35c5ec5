//! Every network interface of the host, whether or not the mesh uses it.

use std::net::{IpAddr, Ipv4Addr};

use anyhow::Result;
use ipnet::Ipv4Net;
use netlink_bindings::{rt_addr, rt_link};
use netlink_socket2::NetlinkSocket;

/// The metric that marks an address as picked, and not configured. On a /32 it has no other effect.
pub(super) const PICKED_METRIC: u32 = 654;

/// An interface as the kernel lists it.
#[derive(Clone, Debug)]
pub(crate) struct Device {
    pub name: String,
    pub index: u32,
    pub mac: Vec<u8>,
    /// The hardware address that it was made with, if it has one. Some programs change the other.
    pub permanent_mac: Option<Vec<u8>>,
    pub mtu: u32,
    pub is_up: bool,
    pub has_carrier: bool,
    /// The bridge or bond of which it is a port.
    pub master: Option<u32>,
    /// Its IPv4 addresses, each with the broadcast address that was set for it.
    pub addresses: Vec<(Ipv4Net, Option<Ipv4Addr>)>,
    /// Those of them that a daemon has [picked](super::PickedAddress).
    pub picked: Vec<Ipv4Addr>,
}

impl Device {
    /// The interfaces of the calling thread's network namespace, by their indexes.
    pub fn list() -> Result<Vec<Device>> {
        let (mut netlink, mut devices) = (NetlinkSocket::new(), Vec::new());
        let mut links =
            netlink.request(&rt_link::Request::new().op_getlink_dump(&Default::default()))?;
        while let Some((header, link)) = links.recv().transpose()? {
            devices.push(Device {
                name: link.get_ifname()?.to_string_lossy().into(),
                index: header.ifi_index as u32,
                mac: link.get_address().unwrap_or_default().to_vec(),
                permanent_mac: link.get_perm_address().ok().map(<[u8]>::to_vec),
                mtu: link.get_mtu()?,
                is_up: header.ifi_flags & libc::IFF_UP as u32 != 0,
                has_carrier: header.ifi_flags & libc::IFF_LOWER_UP as u32 != 0,
                master: link.get_master().ok(),
                addresses: Vec::new(),
                picked: Vec::new(),
            });
        }
        let header = rt_addr::Ifaddrmsg { ifa_family: libc::AF_INET as u8, ..Default::default() };
        let mut replies = netlink.request(&rt_addr::Request::new().op_getaddr_dump(&header))?;
        while let Some((header, reply)) = replies.recv().transpose()? {
            if let Ok(IpAddr::V4(address)) = reply.get_local()
                && let Some(device) = devices.iter_mut().find(|it| it.index == header.ifa_index)
            {
                let is_picked = reply.get_rt_priority().is_ok_and(|it| it == PICKED_METRIC);
                device.picked.extend(is_picked.then_some(address));
                let address = Ipv4Net::new(address, header.ifa_prefixlen)?;
                device.addresses.push((address, reply.get_broadcast().ok()));
            }
        }
        devices.sort_by_key(|device| device.index);
        Ok(devices)
    }

    /// Whether it has this name, or one that fits this pattern.
    pub fn matches(&self, name: &str) -> bool {
        self.name == name || glob::Pattern::new(name).is_ok_and(|it| it.matches(&self.name))
    }

    pub fn has_address(&self, address: Ipv4Addr) -> bool {
        self.addresses.iter().any(|(own, _)| own.addr() == address)
    }
}
