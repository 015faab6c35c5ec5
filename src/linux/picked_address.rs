//! The address that the daemon has picked, on the mesh interfaces.
//!
//! It is a /32, because removing an address with a shorter mask can take the owner's addresses in the
//! same network with it. Its metric tells it from a configured address, even after a crash.

use std::io;
use std::net::Ipv4Addr;

use anyhow::{Context, Result};
use netlink_bindings::rt_addr::{Ifaddrmsg, Request};
use netlink_socket2::NetlinkSocket;
use tracing::warn;

use super::device::PICKED_METRIC;
use super::observer::Observer;
use super::{Device, privileges};

/// Dropping this removes the address.
pub(crate) struct PickedAddress(());

impl PickedAddress {
    /// Fails if another daemon runs, whose address must be left alone.
    pub fn take_over() -> Result<PickedAddress> {
        privileges::check()?;
        if Device::list()?.iter().any(|device| !device.picked.is_empty()) {
            Observer::claim()?;
        }
        Ok(PickedAddress(()))
    }

    /// Puts `address` on the devices that match one of `names`, and removes any other picked address.
    pub fn set(&self, address: Option<Ipv4Addr>, names: &[String]) -> Result<()> {
        let mut netlink = NetlinkSocket::new();
        for device in Device::list()? {
            let wanted = address.filter(|_| names.iter().any(|name| device.matches(name)));
            if let Some(address) = wanted.filter(|&it| !device.has_address(it)) {
                let added = add(&mut netlink, device.index, address);
                added.with_context(|| format!("cannot add {address} to {}", device.name))?;
            }
            for &old in device.picked.iter().filter(|&&old| Some(old) != wanted) {
                let removed = remove(&mut netlink, device.index, old);
                removed.with_context(|| format!("cannot remove {old} from {}", device.name))?;
            }
        }
        Ok(())
    }
}

impl Drop for PickedAddress {
    fn drop(&mut self) {
        if let Err(error) = self.set(None, &[]) {
            warn!("{error:#}; remove it with `ip addr del`");
        }
    }
}

fn header(ifa_index: u32) -> Ifaddrmsg {
    Ifaddrmsg {
        ifa_family: libc::AF_INET as u8,
        ifa_prefixlen: 32,
        ifa_index,
        ..Default::default()
    }
}

fn add(netlink: &mut NetlinkSocket, device: u32, address: Ipv4Addr) -> io::Result<()> {
    let mut request = Request::new().set_create().op_newaddr_do(&header(device));
    request.encode().push_local(address.into()).push_rt_priority(PICKED_METRIC);
    Ok(netlink.request(&request)?.recv_ack()?)
}

fn remove(netlink: &mut NetlinkSocket, device: u32, address: Ipv4Addr) -> io::Result<()> {
    let mut request = Request::new().op_deladdr_do(&header(device));
    request.encode().push_local(address.into()).push_address(address.into());
    Ok(netlink.request(&request)?.recv_ack()?)
}
