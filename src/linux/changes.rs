//! The kernel's notifications that an interface, an address, a route, a rule or a setting of
//! forwarding has changed, or that someone has removed an ARP entry.

use std::io::{self, Read};
use std::net::Ipv6Addr;
use std::os::fd::{AsFd, AsRawFd};

use netlink_bindings::builtin::Nlmsghdr;
use netlink_bindings::rt_route::Rtmsg;
use netlink_bindings::utils::IterableChunks;
use nix::sys::socket::{NetlinkAddr, bind, getsockname};
use socket2::{SockFilter, Socket, Type};

use super::Kernel;
use super::fib::{PROTOCOL, RouteKey};
use super::numbers;
use super::readiness::Readiness;
use crate::ip::{Family, Network};

const GROUPS: i32 = libc::RTMGRP_LINK
    | libc::RTMGRP_NEIGH
    | libc::RTMGRP_IPV4_IFADDR
    | libc::RTMGRP_IPV4_ROUTE
    | libc::RTMGRP_IPV4_RULE
    | 1 << (libc::RTNLGRP_IPV4_NETCONF - 1);
const IPV6_GROUPS: i32 = libc::RTMGRP_IPV6_IFADDR
    | libc::RTMGRP_IPV6_ROUTE
    | 1 << (libc::RTNLGRP_IPV6_RULE - 1)
    | 1 << (libc::RTNLGRP_IPV6_NETCONF - 1);
/// The offsets of a message's type, and of the routing protocol number in a message about a route.
const TYPE_AT: usize = 4;
const PROTOCOL_AT: usize = 21;
/// The offsets of the requester's port, which is zero for the kernel, and of an ARP entry's state.
const PORT_AT: usize = 12;
const STATE_AT: usize = 24;

/// A subscription to the notifications. It only tells the daemon to scan the interfaces and routes
/// again, so a lost notification does no harm.
pub struct Changes {
    socket: Socket,
    readiness: Readiness,
}

impl Changes {
    /// Subscribes. Call it inside tokio.
    pub fn subscribe() -> io::Result<Changes> {
        let protocol = Some(libc::NETLINK_ROUTE.into());
        let socket = Socket::new(libc::AF_NETLINK.into(), Type::RAW.nonblocking(), protocol)?;
        socket.attach_filter(&filter())?;
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, GROUPS as u32))?;
        let readiness = Readiness::new([socket.as_fd()].into_iter())?;
        Ok(Changes { socket, readiness })
    }

    /// Sets whether changes of IPv6 count too.
    pub(crate) fn include_ipv6(&self, includes: bool) -> io::Result<()> {
        let (socket, more) = (self.socket.as_raw_fd(), if includes { IPV6_GROUPS } else { 0 });
        let port = getsockname::<NetlinkAddr>(socket)?.pid();
        Ok(bind(socket, &NetlinkAddr::new(port, (GROUPS | more) as u32))?)
    }

    /// Waits until there may be something to [`read`](Self::read).
    pub async fn readable(&self) {
        self.readiness.wait().await;
    }

    /// Reads all waiting notifications. Returns whether any of them is about a change that the
    /// daemon did not make itself.
    pub fn read(&self, kernel: Option<&Kernel>) -> bool {
        self.read_urgency((kernel, None)).is_some()
    }

    /// The same, with the greatest urgency among those changes.
    pub(crate) fn read_urgency(&self, kernels: Kernels) -> Option<Urgency> {
        let (mut buffer, mut greatest) = ([0; 512], None);
        loop {
            greatest = greatest.max(match (&self.socket).read(&mut buffer) {
                Ok(length) => urgency(&buffer[..length], kernels),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => Some(Urgency::Soon),
                Err(_) => return greatest,
            });
        }
    }
}

/// When the daemon should look at a change.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Urgency {
    /// When the burst of changes that it belongs to is over.
    Soon,
    /// At once, because a new rule or a sysctl may be misleading packets.
    Now,
}

type Kernels<'a> = (Option<&'a Kernel>, Option<&'a Kernel<Ipv6Addr>>);

fn urgency(message: &[u8], (ipv4, ipv6): Kernels) -> Option<Urgency> {
    let kind =
        message.get(TYPE_AT..).and_then(<[u8]>::first_chunk).map(|&it| u16::from_ne_bytes(it));
    if matches!(kind, Some(libc::RTM_NEWRULE | libc::RTM_NEWNETCONF)) {
        return Some(Urgency::Now);
    }
    (!is_own_removal(message, ipv4) && !is_own_removal(message, ipv6)).then_some(Urgency::Soon)
}

/// Whether a route of the daemon's has gone that it no longer wants.
fn is_own_removal<A: Family>(message: &[u8], kernel: Option<&Kernel<A>>) -> bool {
    own_route_removed(message).is_some_and(|key| kernel.is_none_or(|it| !it.wants(key)))
}

/// A socket filter that drops the notifications that would wake the daemon for nothing: those of
/// its own new routes, and all about ARP entries except that a program has removed one.
fn filter() -> [SockFilter; 13] {
    use libc::{BPF_ABS, BPF_B, BPF_H, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W};
    const DROP: u8 = 11;
    const KEEP: u8 = 12;
    let load = |size, at| SockFilter::new((BPF_LD | BPF_ABS | size) as u16, 0, 0, at as u32);
    // The instruction at `place` goes on at the first target if the value is equal.
    let branch = |place: u8, value: u16, targets: [u8; 2]| {
        let [equal, other] = targets.map(|target| target - place - 1);
        SockFilter::new((BPF_JMP | BPF_JEQ | BPF_K) as u16, equal, other, value.into())
    };
    let keep = |bytes| SockFilter::new((BPF_RET | BPF_K) as u16, 0, 0, bytes);
    [
        load(BPF_H, TYPE_AT),
        branch(1, libc::RTM_NEWROUTE.to_be(), [2, 4]),
        load(BPF_B, PROTOCOL_AT),
        branch(3, PROTOCOL.into(), [DROP, KEEP]),
        branch(4, libc::RTM_DELNEIGH.to_be(), [DROP, 5]),
        branch(5, libc::RTM_GETNEIGH.to_be(), [DROP, 6]),
        branch(6, libc::RTM_NEWNEIGH.to_be(), [7, KEEP]),
        load(BPF_H, STATE_AT),
        branch(8, libc::NUD_FAILED.to_be(), [9, DROP]),
        load(BPF_W, PORT_AT),
        branch(10, 0, [DROP, KEEP]),
        keep(0),
        keep(u32::MAX),
    ]
}

fn own_route_removed<A: Family>(message: &[u8]) -> Option<RouteKey<A>> {
    let (header, fields) = message.get(Nlmsghdr::len()..)?.split_at_checked(Rtmsg::len())?;
    let header = Rtmsg::new_from_slice(header)?;
    let is_removal = message[TYPE_AT..].starts_with(&libc::RTM_DELROUTE.to_ne_bytes());
    let field = |kind| {
        let value = IterableChunks::new(fields).find(|(field, _)| field.r#type == kind);
        value.map_or(&[0; 16][..], |(_, value)| value)
    };
    let destination = A::Net::new(A::from_slice(field(libc::RTA_DST))?, header.rtm_dst_len).ok()?;
    let metric = u32::from_ne_bytes(*field(libc::RTA_PRIORITY).first_chunk()?);
    let is_ours =
        header.rtm_protocol == PROTOCOL && header.rtm_family == numbers::family(A::VERSION);
    (is_removal && is_ours).then_some(RouteKey { table: header.rtm_table, destination, metric })
}
