//! A program that listens to a multicast flow, through an ordinary socket.

use std::io::{self, IoSliceMut};
use std::net::{self, Ipv4Addr};
use std::os::fd::AsRawFd;

use anyhow::Result;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::Log;
use super::traffic::register;
use crate::lab::net::Namespace;
use crate::lab::node::NodeId;
use crate::lab::scenario::Membership;
use crate::time::Time;

/// One receiver of one flow.
pub struct Member {
    socket: net::UdpSocket,
    node: NodeId,
    stays: Vec<Membership>,
}

impl Member {
    /// Opens the socket, and joins at once if the node is a member from the start.
    pub fn bind(
        inside: &Namespace,
        (group, port): (Ipv4Addr, u16),
        node: NodeId,
        stays: Vec<Membership>,
    ) -> Result<Member> {
        let socket = inside.enter(|| net::UdpSocket::bind((group, port)))?;
        setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
        if stays.iter().any(|stay| stay.at == Time::ZERO) {
            socket.join_multicast_v4(&group, &node.address())?;
        }
        Ok(Member { socket, node, stays })
    }

    /// Joins, leaves and receives. It ends only by failing.
    pub async fn listen(self, log: &Log) -> Result<()> {
        let socket = register(self.socket)?;
        tokio::try_join!(come_and_go(&socket, &self.stays, log), receive(&socket, self.node, log))?;
        Ok(())
    }
}

async fn come_and_go(socket: &UdpSocket, stays: &[Membership], log: &Log) -> io::Result<()> {
    for stay in stays {
        if stay.at > Time::ZERO {
            log.wait_until(stay.at).await;
            socket.join_multicast_v4(stay.group.0, stay.node.address())?;
        }
        if let Some(until) = stay.until {
            log.wait_until(until).await;
            socket.leave_multicast_v4(stay.group.0, stay.node.address())?;
        }
    }
    Ok(())
}

async fn receive(socket: &UdpSocket, node: NodeId, log: &Log) -> io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let (length, ttl) =
            socket.async_io(Interest::READABLE, || read(socket, &mut buffer)).await?;
        log.recorder().received(log.clock.now(), node, &buffer[..length], ttl);
    }
}

/// A datagram's length, and the TTL with which it arrived.
fn read(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(usize, Option<u8>)> {
    let (mut parts, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!(libc::c_int));
    let read =
        recvmsg::<()>(socket.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())?;
    let ttl = read.cmsgs()?.find_map(|message| match message {
        ControlMessageOwned::Ipv4Ttl(ttl) => u8::try_from(ttl).ok(),
        _ => None,
    });
    Ok((read.bytes, ttl))
}
