//! A program that listens to a multicast flow, through an ordinary socket.

use std::io::{self, IoSliceMut};
use std::net::{self, IpAddr};
use std::os::fd::AsRawFd;

use anyhow::Result;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::log::Log;
use super::traffic::register;
use super::{INTERFACE, Namespace};
use crate::lab::node::NodeId;
use crate::lab::scenario::Membership;
use crate::time::Time;

/// One receiver of one flow.
pub struct Member {
    socket: net::UdpSocket,
    group: IpAddr,
    device: u32,
    node: NodeId,
    stays: Vec<Membership>,
}

impl Member {
    /// Opens the socket, and joins at once if the node is a member from the start.
    pub fn bind(
        inside: &Namespace,
        (group, port): (IpAddr, u16),
        node: NodeId,
        stays: Vec<Membership>,
    ) -> Result<Member> {
        let socket = inside.enter(|| net::UdpSocket::bind((group, port)))?;
        match group {
            IpAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?,
            IpAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?,
        }
        let device = inside.enter(|| nix::net::if_::if_nametoindex(INTERFACE))?;
        let member = Member { socket, group, device, node, stays };
        if member.stays.iter().any(|stay| stay.at == Time::ZERO) {
            member.set_joined(true)?;
        }
        Ok(member)
    }

    /// Joins, leaves and receives. It ends only by failing.
    pub async fn listen(self, log: &Log) -> Result<()> {
        let socket = register(self.socket.try_clone()?)?;
        tokio::try_join!(self.come_and_go(log), receive(&socket, self.node, log))?;
        Ok(())
    }

    async fn come_and_go(&self, log: &Log) -> io::Result<()> {
        for stay in &self.stays {
            if stay.at > Time::ZERO {
                log.wait_until(stay.at).await;
                self.set_joined(true)?;
            }
            if let Some(until) = stay.until {
                log.wait_until(until).await;
                self.set_joined(false)?;
            }
        }
        Ok(())
    }

    fn set_joined(&self, joins: bool) -> io::Result<()> {
        match (self.group, joins) {
            (IpAddr::V4(group), true) => {
                self.socket.join_multicast_v4(&group, &self.node.address())
            }
            (IpAddr::V4(group), false) => {
                self.socket.leave_multicast_v4(&group, &self.node.address())
            }
            (IpAddr::V6(group), true) => self.socket.join_multicast_v6(&group, self.device),
            (IpAddr::V6(group), false) => self.socket.leave_multicast_v6(&group, self.device),
        }
    }
}

async fn receive(socket: &UdpSocket, node: NodeId, log: &Log) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let (length, ttl) =
            socket.async_io(Interest::READABLE, || read(socket, &mut buffer)).await?;
        log.observer().received(log.clock.now(), node, &buffer[..length], ttl);
    }
}

/// A datagram's length, and the TTL with which it arrived.
fn read(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(usize, Option<u8>)> {
    let (mut parts, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!(libc::c_int));
    let read =
        recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())?;
    let ttl = read.cmsgs()?.find_map(|message| match message {
        ControlMessageOwned::Ipv4Ttl(ttl) | ControlMessageOwned::Ipv6HopLimit(ttl) => {
            u8::try_from(ttl).ok()
        }
        _ => None,
    });
    Ok((read.bytes, ttl))
}
