//! The TUN device, where packets with no route end up.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use anyhow::{Result, anyhow};
use netlink_bindings::rt_link::{Ifinfomsg, Request};
use netlink_socket2::NetlinkSocket;
use tun_rs::{DeviceBuilder, SyncDevice};

/// How many packets the kernel queues while the daemon is not scheduled.
const QUEUE: u32 = 4096;

/// The device. It is removed when this is dropped, or when the process ends.
pub(super) struct Tun {
    device: SyncDevice,
    pub name: String,
    pub index: u32,
}

impl Tun {
    pub fn create(mtu: u32) -> Result<Tun> {
        Tun::try_create(mtu).map_err(|error| {
            anyhow!(
                "cannot create a TUN device: {error}; \
                 load the module tun, and give this process access to /dev/net/tun"
            )
        })
    }

    fn try_create(mtu: u32) -> io::Result<Tun> {
        let device = DeviceBuilder::new()
            .name("manet%d")
            .mtu(mtu.try_into().unwrap_or(u16::MAX))
            .enable(false)
            .build_sync()?;
        device.set_nonblocking(true)?;
        let tun = Tun { name: device.name()?, index: device.if_index()?, device };
        let mut netlink = NetlinkSocket::new();
        tun.lengthen_queue(&mut netlink)?;
        tun.forgo_ipv6(&mut netlink)?;
        tun.device.enabled(true)?;
        Ok(tun)
    }

    pub fn set_mtu(&self, mtu: u32) -> io::Result<()> {
        self.device.set_mtu(mtu.try_into().unwrap_or(u16::MAX))
    }

    /// The ioctl for this needs the machine's root. Netlink is content with that of a user namespace.
    fn lengthen_queue(&self, netlink: &mut NetlinkSocket) -> io::Result<()> {
        let mut request = Request::new().op_setlink_do(&self.header());
        request.encode().push_txqlen(QUEUE);
        Ok(netlink.request(&request)?.recv_ack()?)
    }

    /// With no link-local address, the device sends no solicitations to wake the daemon.
    fn forgo_ipv6(&self, netlink: &mut NetlinkSocket) -> io::Result<()> {
        const NO_ADDRESS: u8 = 1;
        let mut request = Request::new().op_setlink_do(&self.header());
        request.encode().nested_af_spec().nested_inet6().push_addr_gen_mode(NO_ADDRESS);
        // This fails on a kernel without IPv6, which sends no solicitations anyway.
        netlink.request(&request)?.recv_ack().ok();
        Ok(())
    }

    fn header(&self) -> Ifinfomsg {
        Ifinfomsg { ifi_index: self.index as i32, ..Default::default() }
    }

    /// The next packet, if one waits.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
        self.device.recv(buffer).ok().map(|length| &buffer[..length])
    }
}

impl AsFd for Tun {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.device.as_fd()
    }
}
