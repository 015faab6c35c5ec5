//! The mesh's interfaces, as the kernel describes them.

use std::net::Ipv4Addr;

use anyhow::{Context, Result, anyhow, bail, ensure};
use ipnet::Ipv4Net;
use netlink_socket2::NetlinkSocket;

use super::{Device, ipv6, nl80211};
use crate::ip::{Family, Network};
use crate::router::InterfaceId;
use crate::wire::ALL_ROUTERS;

/// The error of an interface whose address will most likely be ready within seconds.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Tentative(String);

/// An interface that the daemon routes on.
#[derive(Clone, Debug, PartialEq)]
pub struct Interface<A: Family = Ipv4Addr> {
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
    pub addresses: Vec<A::Net>,
    /// Where its control messages are broadcast to.
    pub broadcast: A,
}

// A default type is not inferred, so the released names belong to IPv4 alone.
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
        Interface::ready_for(names, prefix)
    }
}

impl<A: Family> Interface<A> {
    /// The same as [`survey`](Interface::survey), for either family.
    pub fn ready_for(names: &[String], prefix: A::Net) -> (Vec<Interface<A>>, Vec<anyhow::Error>) {
        let devices = match Device::<A>::list().context("cannot list interfaces") {
            Ok(devices) => devices,
            Err(error) => return (Vec::new(), vec![error]),
        };
        let (mut fit, mut faults) = (Vec::<Interface<A>>::new(), Vec::new());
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
    pub(crate) fn renumber(found: &mut [Interface<A>], current: &[Interface<A>]) {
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

    /// Whether it is an Ethernet interface and not a Wi-Fi one. A radio may still lie beyond it.
    pub(crate) fn is_wired(&self) -> bool {
        self.is_ethernet()
            && nl80211::interface_type(&mut NetlinkSocket::new(), self.index).is_err()
    }

    /// Its hardware address if that has the usual length, or else zeros.
    pub fn hardware(&self) -> [u8; 6] {
        self.mac[..].try_into().unwrap_or_default()
    }

    fn of(device: &Device<A>, prefix: A::Net) -> Result<Interface<A>> {
        ipv6::check(device)?;
        let Device { name, index, mac, mtu, .. } = device.clone();
        let in_mesh = || device.addresses.iter().filter(|(own, _)| prefix.contains(&own.addr()));
        let Some(&(first, configured)) = in_mesh().next() else {
            let example = prefix.nodes().next().unwrap_or(prefix.addr());
            bail!(
                "{name} has no address in {prefix}; give --auto-address or add one, for example: \
                 ip addr add {example}/{} dev {name}",
                prefix.prefix_len()
            );
        };
        let address = first.addr();
        if let Some((least, greatest)) = prefix.nodes().next().zip(prefix.nodes().next_back()) {
            ensure!(
                (least..=greatest).contains(&address),
                "{name} has the address {address}, but the first and the last address of {prefix} \
                 are reserved; replace it with one from {least} to {greatest}"
            );
        }
        ensure!(device.is_up, "{name} is down; bring it up with: ip link set {name} up");
        if let Some(&(address, has_failed)) =
            device.tentative.iter().find(|it| it.0 == first.addr())
        {
            ensure!(
                !has_failed,
                "a neighbour on {name} has the address {address} too; remove it, and add another"
            );
            bail!(Tentative(format!(
                "{address} on {name} is tentative until duplicate address detection ends, which needs a carrier; \
                 wait, or add the address with nodad"
            )));
        }
        // A subnet has a broadcast address even if none was set, but only that of the whole prefix
        // is sure to be understood by every neighbour. ifupdown gives a /32 itself as its broadcast
        // address, and no neighbour would hear that.
        let implied = (first.trunc() == prefix).then(|| prefix.broadcast());
        let configured = configured.filter(|&address| address != first.addr());
        let broadcast =
            A::from_ip(ALL_ROUTERS.into()).or(configured).or(implied).unwrap_or(A::ALL_ONES);
        let addresses = in_mesh().map(|&(address, _)| address).collect();
        Ok(Interface { name, id: InterfaceId(0), index, mac, mtu, addresses, broadcast })
    }
}

fn no_such_interface<A: Family>(name: &str, devices: &[Device<A>]) -> anyhow::Error {
    let names: Vec<_> = devices.iter().map(|device| device.name.as_str()).collect();
    anyhow!("there is no interface {name:?}; choose one of {}", names.join(", "))
}
