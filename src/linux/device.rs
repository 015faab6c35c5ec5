//! Every network interface of the host, whether or not the mesh uses it.

use super::numbers;
use crate::ip::link_local::is_link_local;
use crate::ip::{Family, Network};

use anyhow::Result;
use netlink_bindings::{rt_addr, rt_link};
use netlink_socket2::NetlinkSocket;

/// The metric that marks an address as picked, and not configured. On a /32 it has no other effect.
pub(super) const PICKED_METRIC: u32 = 654;

/// An interface as the kernel lists it.
#[derive(Clone, Debug)]
pub(crate) struct Device<A: Family> {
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
    /// Its addresses that are not link-local, the oldest first, each with the broadcast address that was set for it.
    pub addresses: Vec<(A::Net, Option<A>)>,
    /// Those of them that a daemon has [picked](super::PickedAddress).
    pub picked: Vec<A>,
    /// Those that duplicate address detection has not passed, each with whether it has failed.
    pub tentative: Vec<(A, bool)>,
    /// Its link-local addresses, each with whether a daemon has added it.
    pub link_local: Vec<(A::Net, bool)>,
}

impl<A: Family> Device<A> {
    /// The interfaces of the calling thread's network namespace, by their indexes.
    pub fn list() -> Result<Vec<Device<A>>> {
        let (mut netlink, mut devices) = (NetlinkSocket::new(), Vec::<Device<A>>::new());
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
                tentative: Vec::new(),
                link_local: Vec::new(),
            });
        }
        let header =
            rt_addr::Ifaddrmsg { ifa_family: numbers::family(A::VERSION), ..Default::default() };
        let mut replies = netlink.request(&rt_addr::Request::new().op_getaddr_dump(&header))?;
        while let Some((header, reply)) = replies.recv().transpose()? {
            if let Some(address) =
                reply.get_local().or(reply.get_address()).ok().and_then(A::from_ip)
                && let Some(device) = devices.iter_mut().find(|it| it.index == header.ifa_index)
            {
                let is_picked = reply.get_rt_priority().is_ok_and(|it| it == PICKED_METRIC);
                let network = A::Net::new(address, header.ifa_prefixlen)?;
                if is_link_local(address) {
                    device.link_local.push((network, is_picked));
                    continue;
                }
                let has = |flag| u32::from(header.ifa_flags) & flag != 0;
                let is_tentative = has(libc::IFA_F_TENTATIVE) && !has(libc::IFA_F_NODAD);
                device
                    .tentative
                    .extend(is_tentative.then(|| (address, has(libc::IFA_F_DADFAILED))));
                device.picked.extend(is_picked.then_some(address));
                let broadcast = reply.get_broadcast().ok().and_then(|it| A::from_ip(it.into()));
                // IPv6 lists the newest address first.
                let place = A::VERSION.pick(device.addresses.len(), 0);
                device.addresses.insert(place, (network, broadcast));
            }
        }
        devices.sort_by_key(|device| device.index);
        Ok(devices)
    }

    /// Whether it has this name, or one that fits this pattern.
    pub fn matches(&self, name: &str) -> bool {
        self.name == name || glob::Pattern::new(name).is_ok_and(|it| it.matches(&self.name))
    }

    pub fn has_address(&self, address: A) -> bool {
        self.addresses.iter().any(|(own, _)| own.addr() == address)
    }
}
