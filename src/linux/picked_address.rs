//! The address that the daemon has picked, on the mesh interfaces.
//!
//! It is a /32 or a /128, because removing an address with a shorter mask can take the owner's addresses in the
//! same network with it. Its metric tells it from a configured address, even after a crash.

use std::io;
use std::marker::PhantomData;

use anyhow::{Context, Result};
use netlink_bindings::rt_addr::{IfaCacheinfo, Ifaddrmsg, Request};
use netlink_bindings::rt_route;
use netlink_socket2::NetlinkSocket;
use tracing::warn;

use super::device::PICKED_METRIC;
use super::numbers;
use super::observer::Observer;
use super::{Device, fib, ipv6, privileges};
use crate::ip::link_local::is_link_local;
use crate::ip::{Family, Network};

/// Dropping this removes the address.
pub(crate) struct PickedAddress<A: Family>(PhantomData<A>);

impl<A: Family> PickedAddress<A> {
    /// Fails if another daemon runs, whose address must be left alone.
    pub fn take_over() -> Result<PickedAddress<A>> {
        privileges::check()?;
        if Device::<A>::list()?.iter().any(|device| !device.picked.is_empty()) {
            Observer::<A>::claim()?;
        }
        Ok(PickedAddress(PhantomData))
    }

    /// Puts `address` on the devices that match one of `names`, and removes any other picked address.
    pub fn set(&self, address: Option<A>, names: &[String]) -> Result<()> {
        for device in Device::<A>::list()? {
            let wanted = address.filter(|_| names.iter().any(|name| device.matches(name)));
            if let Some(address) = wanted.filter(|&it| !device.has_address(it)) {
                ipv6::check(&device)?;
                let added = add::<A>(device.index, address.into());
                added.with_context(|| format!("cannot add {address} to {}", device.name))?;
            }
            for &old in device.picked.iter().filter(|&&old| Some(old) != wanted) {
                let removed = remove::<A>(device.index, old.into());
                removed.with_context(|| format!("cannot remove {old} from {}", device.name))?;
            }
        }
        Ok(())
    }
}

impl<A: Family> Drop for PickedAddress<A> {
    fn drop(&mut self) {
        if let Err(error) = self.set(None, &[]) {
            warn!("{error:#}; remove it with `ip addr del`");
        }
    }
}

fn header<A: Family>(ifa_index: u32, address: A::Net) -> Ifaddrmsg {
    let (ifa_family, ifa_prefixlen) = (numbers::family(A::VERSION), address.prefix_len());
    Ifaddrmsg { ifa_family, ifa_prefixlen, ifa_index, ..Default::default() }
}

/// Adds a marked address. It skips duplicate address detection, which would reach only neighbours.
/// A link-local one is deprecated from the start, so that other programs do not send from it.
pub(super) fn add<A: Family>(device: u32, address: A::Net) -> io::Result<()> {
    let mut request = Request::new().set_create().op_newaddr_do(&header::<A>(device, address));
    request.encode().push_local(address.addr().to_ip()).push_rt_priority(PICKED_METRIC);
    if A::IS_V6 {
        request.encode().push_flags(libc::IFA_F_NODAD);
    }
    if is_link_local(address.addr()) {
        request.encode().push_cacheinfo(IfaCacheinfo { ifa_valid: u32::MAX, ..Default::default() });
    }
    Ok(NetlinkSocket::new().request(&request)?.recv_ack()?)
}

pub(super) fn remove<A: Family>(device: u32, address: A::Net) -> io::Result<()> {
    let mut request = Request::new().op_deladdr_do(&header::<A>(device, address));
    request.encode().push_local(address.addr().to_ip()).push_address(address.addr().to_ip());
    NetlinkSocket::new().request(&request)?.recv_ack()?;
    if is_link_local(address.addr()) {
        remove_prefix_route::<A>(device, address)?;
    }
    Ok(())
}

/// The kernel adds a route for an address's prefix, with the address's metric. It keeps that route
/// after the address has gone if the device has another address in the prefix.
fn remove_prefix_route<A: Family>(device: u32, address: A::Net) -> io::Result<()> {
    let header = rt_route::Rtmsg {
        rtm_family: numbers::family(A::VERSION),
        rtm_dst_len: address.prefix_len(),
        rtm_table: libc::RT_TABLE_MAIN,
        rtm_protocol: libc::RTPROT_KERNEL,
        ..Default::default()
    };
    let mut request = rt_route::Request::new().op_delroute_do(&header);
    let prefix = address.network().to_ip();
    request.encode().push_dst(prefix).push_oif(device).push_priority(PICKED_METRIC);
    fib::unless_absent(NetlinkSocket::new().request(&request)?.recv_ack().map_err(io::Error::from))
}
