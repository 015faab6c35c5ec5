//! The sockets of one interface: UDP for control messages, and two for the data packets that the
//! daemon has held. All send straight to a neighbour on the link, whatever the routing table says.
//!
//! A held packet has already passed conntrack, NAT and the firewall, and must not pass them again.
//! So it leaves through a packet socket, below the IP layer. The raw IP socket is for a neighbour
//! whose hardware address only the kernel knows.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use anyhow::{Context, Result, anyhow};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, sendto,
    setsockopt, sockopt,
};
use socket2::{Domain, Protocol, Socket, Type};

use super::neighbors::Mac;
use super::numbers;
use super::{Interface, link, privileges};
use crate::ip::Family;
use crate::ip::link_local::{node_at, on_link};
use crate::router::{Envelope, Identity, InterfaceId, Neighbor};
use crate::wire::{ALL_ROUTERS, PORT};

/// The firewall mark of every packet that the daemon sends itself.
pub(super) const MARK: u32 = 654;
/// DSCP CS6, network control. 802.11 gives it the voice queue.
const NETWORK_CONTROL: u32 = 0xc0;
/// TC_PRIO_CONTROL, the first band of the default queueing disciplines.
const PRIORITY: u32 = 7;
/// Room for a whole buffer of packets sent at once, and for a burst of requests.
const BUFFER_BYTES: usize = 2 << 20;

pub(super) struct Sockets<A: Family> {
    interface: InterfaceId,
    index: u32,
    broadcast: A,
    prefix: A::Net,
    source: A,
    control: Socket,
    data: Socket,
    frames: Socket,
}

impl<A: Family> Sockets<A> {
    /// Opens the sockets. Control messages will come from the node's address on the link.
    pub fn open(interface: &Interface<A>, node: &Identity<A>) -> Result<Sockets<A>> {
        let name = &interface.name;
        let control = control_socket(interface).map_err(|error| match error.kind() {
            ErrorKind::AddrInUse => anyhow!(
                "UDP port {PORT} is in use on {name}; stop the program that `ss -ulpn` shows there"
            ),
            ErrorKind::PermissionDenied => {
                anyhow!("this process may not bind UDP port {PORT}; {}", privileges::ADVICE)
            }
            _ => anyhow!("cannot open UDP port {PORT} on {name}: {error}"),
        })?;
        let data = bound_socket::<A>(Type::RAW, libc::IPPROTO_RAW.into(), name)
            .with_context(|| format!("cannot open a raw socket on {name}"))?;
        let frames =
            frame_socket().with_context(|| format!("cannot open a packet socket on {name}"))?;
        let broadcast = interface.broadcast;
        Ok(Sockets {
            interface: interface.id,
            index: interface.index,
            broadcast,
            prefix: node.prefix,
            source: on_link(node.prefix, node.address),
            control,
            data,
            frames,
        })
    }

    /// The next control message, if one waits. It has no envelope if it has come from off the link,
    /// which under IPv6 its addresses show: no router forwards a link-local packet.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<(Option<Envelope<A>>, &'a [u8])> {
        let mut ancillary = nix::cmsg_space!(libc::in6_pktinfo, libc::c_int);
        let mut parts = [IoSliceMut::new(buffer)];
        let socket = self.control.as_raw_fd();
        let message =
            recvmsg::<SockaddrStorage>(socket, &mut parts, Some(&mut ancillary), MsgFlags::empty())
                .ok()?;
        let source = match message.address? {
            it if A::IS_V6 => it.as_sockaddr_in6()?.ip().into(),
            it => it.as_sockaddr_in()?.ip().into(),
        };
        let (mut ttl, mut broadcast, mut is_on_link) = (1, false, true);
        for item in message.cmsgs().ok()? {
            match item {
                ControlMessageOwned::Ipv4Ttl(it) | ControlMessageOwned::Ipv6HopLimit(it) => {
                    ttl = it as u8
                }
                // The header's destination is a local address unless it is a broadcast.
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    broadcast = info.ipi_addr.s_addr != info.ipi_spec_dst.s_addr;
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    let to = Ipv6Addr::from(info.ipi6_addr.s6_addr);
                    broadcast = to.is_link_group();
                    is_on_link = broadcast || to.is_unicast_link_local();
                }
                _ => {}
            }
        }
        let sender =
            A::from_ip(source).and_then(|it| node_at(self.prefix, it)).filter(|_| is_on_link);
        let from = sender.map(|address| Neighbor { address, interface: self.interface });
        let length = message.bytes;
        Some((from.map(|from| Envelope { from, ttl, broadcast }), &buffer[..length]))
    }

    /// Sends a control message to a neighbour, or with `None` to all. It goes as network control,
    /// unless it must stay behind data of a traffic `class`.
    pub fn send(
        &self,
        to: Option<A>,
        ttl: u8,
        class: Option<u8>,
        message: &[u8],
    ) -> io::Result<()> {
        let to = SockaddrStorage::from(
            self.address(to.map_or(self.broadcast, |it| on_link(self.prefix, it)), PORT),
        );
        let send = |ancillary: [Option<ControlMessage>; 3]| {
            let (parts, ancillary) =
                ([IoSlice::new(message)], Vec::from_iter(ancillary.into_iter().flatten()));
            Ok(sendmsg(self.control.as_raw_fd(), &parts, &ancillary, MsgFlags::empty(), Some(&to))
                .map(drop)?)
        };
        let (origin, ttl) = (Origin::new(self.index, self.source), ttl.into());
        if !A::IS_V6 {
            return send([
                Some(origin.message()),
                Some(ControlMessage::Ipv4Ttl(&ttl)),
                class.as_ref().map(ControlMessage::Ipv4Tos),
            ]);
        }
        // IPv6 derives no queueing priority from the class.
        self.control.set_priority(class.map_or(PRIORITY, |_| 0))?;
        let class = class.map_or(NETWORK_CONTROL as i32, i32::from);
        send(
            [
                origin.message(),
                ControlMessage::Ipv6HopLimit(&ttl),
                ControlMessage::Ipv6TClass(&class),
            ]
            .map(Some),
        )
    }

    /// Sends a whole IP packet, as it is, to `next_hop`.
    pub fn forward(&self, next_hop: A, mac: Option<Mac>, packet: &[u8]) -> io::Result<()> {
        if mac.is_none() {
            let to = self.address(on_link(self.prefix, next_hop), 0);
            return self.data.send_to(packet, &to.into()).map(drop);
        }
        self.frames.set_priority(if A::IS_V6 { 0 } else { priority_of(packet) })?;
        let to = link::address(self.index, numbers::ether_type(A::VERSION), mac);
        sendto(self.frames.as_raw_fd(), packet, &to, MsgFlags::empty())?;
        Ok(())
    }

    fn address(&self, address: A, port: u16) -> SocketAddr {
        match address.to_ip() {
            IpAddr::V6(address) => SocketAddrV6::new(address, port, 0, self.index).into(),
            address => SocketAddr::new(address, port),
        }
    }
}

/// The device and the source address of a packet that is being sent.
pub(super) enum Origin {
    V4(libc::in_pktinfo),
    V6(libc::in6_pktinfo),
}

impl Origin {
    pub fn new(device: u32, source: impl Family) -> Origin {
        match source.to_ip() {
            IpAddr::V4(source) => Origin::V4(libc::in_pktinfo {
                ipi_ifindex: device as _,
                ipi_spec_dst: libc::in_addr { s_addr: source.to_bits().to_be() },
                ipi_addr: libc::in_addr { s_addr: 0 },
            }),
            IpAddr::V6(source) => Origin::V6(libc::in6_pktinfo {
                ipi6_ifindex: device as _,
                ipi6_addr: libc::in6_addr { s6_addr: source.octets() },
            }),
        }
    }

    pub fn message(&self) -> ControlMessage<'_> {
        match self {
            Origin::V4(info) => ControlMessage::Ipv4PacketInfo(info),
            Origin::V6(info) => ControlMessage::Ipv6PacketInfo(info),
        }
    }
}

impl<A: Family> AsFd for Sockets<A> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.control.as_fd()
    }
}

/// The queueing priority that the kernel gives a packet that it forwards, by its type of service.
fn priority_of(packet: &[u8]) -> u32 {
    const BY_DELAY_AND_THROUGHPUT: [u32; 4] = [0, 2, 6, 4];
    packet.get(1).map_or(0, |tos| BY_DELAY_AND_THROUGHPUT[usize::from(tos >> 3 & 3)])
}

/// A socket for whole IP packets, such as ICMP errors, which the kernel routes like its own.
pub(super) fn raw_socket<A: Family>() -> io::Result<Socket> {
    Socket::new(
        numbers::domain(A::VERSION),
        Type::RAW.nonblocking(),
        Some(libc::IPPROTO_RAW.into()),
    )
}

/// A packet socket that receives nothing.
pub(super) fn frame_socket() -> io::Result<Socket> {
    let socket = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)?;
    socket.set_mark(MARK)?;
    enlarge_buffers(&socket)?;
    Ok(socket)
}

fn control_socket<A: Family>(interface: &Interface<A>) -> io::Result<Socket> {
    let socket = bound_socket::<A>(Type::DGRAM, Protocol::UDP, &interface.name)?;
    if A::IS_V6 {
        socket.set_only_v6(true)?;
        socket.set_multicast_loop_v6(false)?;
        socket.join_multicast_v6(&ALL_ROUTERS, interface.index)?;
        setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
        setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?;
    } else {
        socket.set_broadcast(true)?;
        socket.set_tos_v4(NETWORK_CONTROL)?;
        setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
    }
    socket.set_priority(PRIORITY)?;
    socket.bind(&SocketAddr::new(A::UNSPECIFIED.to_ip(), PORT).into())?;
    Ok(socket)
}

fn bound_socket<A: Family>(kind: Type, protocol: Protocol, interface: &str) -> io::Result<Socket> {
    let socket = Socket::new(numbers::domain(A::VERSION), kind.nonblocking(), Some(protocol))?;
    socket.bind_device(Some(interface.as_bytes()))?;
    socket.set_mark(MARK)?;
    setsockopt(&socket, sockopt::DontRoute, &true)?;
    enlarge_buffers(&socket)?;
    Ok(socket)
}

/// Enlarges a socket's buffers beyond the system's limit if the process may do so. In a user
/// namespace it may not, and they grow only up to that limit.
pub(super) fn enlarge_buffers(socket: &Socket) -> io::Result<()> {
    setsockopt(socket, sockopt::RcvBufForce, &BUFFER_BYTES)
        .or_else(|_| socket.set_recv_buffer_size(BUFFER_BYTES))?;
    setsockopt(socket, sockopt::SndBufForce, &BUFFER_BYTES)
        .or_else(|_| socket.set_send_buffer_size(BUFFER_BYTES))
}
