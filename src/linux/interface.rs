//! The mesh's interfaces, as the kernel describes them.

use std::net::Ipv4Addr;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ipnet::Ipv4Net;
use netlink_bindings::rt_link;
use netlink_socket2::NetlinkSocket;

use super::Device;
use crate::energy::Tally;
use crate::router::InterfaceId;

/// An interface that the daemon routes on.
#[derive(Clone, Debug, PartialEq)]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// The router's number for it, which it keeps while it is in use.
    pub id: InterfaceId,
    /// The kernel's number for it.
    pub index: u32,
    /// Its hardware address, which may be empty.
    pub mac: Vec<u8>,
    /// The largest packet it carries.
    pub mtu: u32,
    /// Its addresses in the mesh prefix, with their masks. There is at least one.
    pub addresses: Vec<Ipv4Net>,
    /// Where its control messages are broadcast to.
    pub broadcast: Ipv4Addr,
}

impl Interface {
    /// The most interfaces that one daemon routes on. The nftables rules for all of them must fit
    /// in one netlink message.
    pub const MAX_COUNT: usize = 16;
    /// Another name for [`MAX_COUNT`](Self::MAX_COUNT).
    #[doc(hidden)]
    pub const MOST: usize = Interface::MAX_COUNT;

    /// Finds the interfaces with these names. Each must be up and have an address in `prefix`. A
    /// name with `*`, `?` or `[` is a pattern, which must match at least one such interface.
    pub fn find_all(names: &[String], prefix: Ipv4Net) -> Result<Vec<Interface>> {
        let (fit, faults) = Interface::survey(names, prefix);
        faults.into_iter().next().map_or(Ok(fit), Err)
    }

    /// Returns the named interfaces that are ready for routing, and an error for each name that
    /// gives none.
    pub fn survey(names: &[String], prefix: Ipv4Net) -> (Vec<Interface>, Vec<anyhow::Error>) {
        let devices = match Device::list().context("cannot list interfaces") {
            Ok(devices) => devices,
            Err(error) => return (Vec::new(), vec![error]),
        };
        let (mut fit, mut faults) = (Vec::<Interface>::new(), Vec::new());
        for name in names {
            let matching = devices.iter().filter(|device| device.matches(name));
            let (ready, unready): (Vec<_>, Vec<_>) =
                matching.map(|device| Interface::of(device, prefix)).partition(Result::is_ok);
            if ready.is_empty() {
                let unready = unready.into_iter().find_map(Result::err);
                faults.push(unready.unwrap_or_else(|| no_such_interface(name, &devices)));
            }
            for interface in ready.into_iter().flatten() {
                if fit.len() < Interface::MAX_COUNT
                    && fit.iter().all(|it| it.index != interface.index)
                {
                    fit.push(Interface { id: InterfaceId(fit.len() as u8), ..interface });
                }
            }
        }
        (fit, faults)
    }

    /// Gives each of `found` the id that it has among `current`, or else a free one.
    pub(crate) fn renumber(found: &mut [Interface], current: &[Interface]) {
        let mut free = (0..).map(InterfaceId).filter(|&id| current.iter().all(|it| it.id != id));
        for interface in found {
            let kept = current.iter().find(|it| it.index == interface.index).map(|it| it.id);
            interface.id = kept.or_else(|| free.next()).unwrap_or(interface.id);
        }
    }

    /// Whether its frames have an Ethernet header, as those of Wi-Fi interfaces do.
    pub(super) fn is_ethernet(&self) -> bool {
        self.mac.len() == 6
    }

    /// Its hardware address if that has the usual length, or else zeros.
    pub fn hardware(&self) -> [u8; 6] {
        self.mac[..].try_into().unwrap_or_default()
    }

    fn of(device: &Device, prefix: Ipv4Net) -> Result<Interface> {
        let Device { name, index, mac, mtu, .. } = device.clone();
        let in_mesh = || device.addresses.iter().filter(|(own, _)| prefix.contains(&own.addr()));
        let Some(&(first, configured)) = in_mesh().next() else {
            let example = prefix.hosts().next().unwrap_or(prefix.addr());
            bail!(
                "{name} has no address in {prefix}; give --auto-address or add one, for example: \
                 ip addr add {example}/{} dev {name}",
                prefix.prefix_len()
            );
        };
        ensure!(device.is_up, "{name} is down; bring it up with: ip link set {name} up");
        // A subnet has a broadcast address even if none was set, but only that of the whole prefix
        // is sure to be understood by every neighbour. ifupdown gives a /32 itself as its broadcast
        // address, and no neighbour would hear that.
        let implied = (first.trunc() == prefix).then(|| prefix.broadcast());
        let configured = configured.filter(|&address| address != first.addr());
        let broadcast = configured.or(implied).unwrap_or(Ipv4Addr::BROADCAST);
        let addresses = in_mesh().map(|&(address, _)| address).collect();
        Ok(Interface { name, id: InterfaceId(0), index, mac, mtu, addresses, broadcast })
    }

    /// All the frames that it has sent, and all that it has received or overheard.
    pub(super) fn frames(&self, netlink: &mut NetlinkSocket) -> Result<(Tally, Tally)> {
        const LINK_64: u32 = 1;
        let header =
            rt_link::IfStatsMsg { ifindex: self.index, filter_mask: LINK_64, ..Default::default() };
        let mut reply = netlink.request(&rt_link::Request::new().op_getstats_do(&header))?;
        let stats = reply.recv_one()?.1.get_link_64()?;
        Ok((
            Tally { packets: stats.tx_packets, bytes: stats.tx_bytes },
            Tally { packets: stats.rx_packets, bytes: stats.rx_bytes },
        ))
    }
}

fn no_such_interface(name: &str, devices: &[Device]) -> anyhow::Error {
    let names: Vec<_> = devices.iter().map(|device| device.name.as_str()).collect();
    anyhow!("there is no interface {name:?}; choose one of {}", names.join(", "))
}
