//! What an interface needs for IPv6: the protocol itself, and the node's link-local address.

use std::fs;

use anyhow::{Context, Result, bail, ensure};

use super::device::Device;
use super::{Interface, picked_address};
use crate::ip::link_local::{on_link, replaced_bits};
use crate::ip::{Family, Network};
use crate::router::Identity;

const LEAST_MTU: u32 = 1280;

/// Fails with the cause if the device cannot carry the family.
pub(super) fn check<A: Family>(Device { name, mtu, .. }: &Device<A>) -> Result<()> {
    if !A::IS_V6 {
        return Ok(());
    }
    ensure!(
        fs::exists("/proc/sys/net/ipv6").unwrap_or(true),
        "this kernel has no IPv6; load the module ipv6, or remove ipv6.disable=1 from its command line"
    );
    ensure!(
        *mtu >= LEAST_MTU,
        "{name} has an MTU of {mtu}, which is too small for IPv6; run: ip link set {name} mtu {LEAST_MTU}"
    );
    if is_disabled_on(name) {
        let name = name.replace('.', "/");
        bail!("IPv6 is disabled on {name}; run: sysctl net.ipv6.conf.{name}.disable_ipv6=0");
    }
    Ok(())
}

/// Turns IPv6 on for a device that the daemon has made, on a host where new devices have it off.
pub(super) fn enable_on(name: &str) -> Result<()> {
    ensure!(
        !is_disabled_on(name) || fs::write(switch(name), "0").is_ok(),
        "IPv6 is disabled on new devices such as {name}, and /proc/sys is read-only; \
         first set net.ipv6.conf.default.disable_ipv6=0"
    );
    Ok(())
}

fn switch(name: &str) -> String {
    format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6")
}

fn is_disabled_on(name: &str) -> bool {
    fs::read_to_string(switch(name)).is_ok_and(|value| value.trim() != "0")
}

/// The address that control messages come from. Dropping this removes it, unless it is the owner's.
pub(super) struct LinkLocalAddress<A: Family> {
    device: u32,
    address: A::Net,
}

impl<A: Family> LinkLocalAddress<A> {
    pub fn add(interface: &Interface<A>, node: &Identity<A>) -> Result<LinkLocalAddress<A>> {
        let address =
            A::Net::new(on_link(node.prefix, node.address), replaced_bits::<A>(node.prefix))?;
        let added = LinkLocalAddress { device: interface.index, address };
        added.restore().map(|()| added)
    }

    /// Adds the address if it is missing, and removes any other that a daemon has left.
    pub fn restore(&self) -> Result<()> {
        self.set(Some(self.address))
            .with_context(|| format!("cannot add the address {}", self.address))
    }

    fn set(&self, wanted: Option<A::Net>) -> Result<()> {
        let devices = Device::<A>::list()?;
        let Some(device) = devices.iter().find(|it| it.index == self.device) else { return Ok(()) };
        for &(old, _) in
            device.link_local.iter().filter(|&&(it, is_ours)| is_ours && Some(it) != wanted)
        {
            picked_address::remove::<A>(self.device, old)?;
        }
        let is_missing =
            |wanted: &A::Net| device.link_local.iter().all(|it| it.0.addr() != wanted.addr());
        wanted
            .filter(is_missing)
            .map_or(Ok(()), |it| Ok(picked_address::add::<A>(self.device, it)?))
    }
}

impl<A: Family> Drop for LinkLocalAddress<A> {
    fn drop(&mut self) {
        // The next daemon removes it if this fails.
        _ = self.set(None);
    }
}
