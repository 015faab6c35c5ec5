//! The sockets of one interface: UDP for control messages, and two for the data packets that the
//! daemon has held. All send straight to a neighbour on the link, whatever the routing table says.
//!
//! A held packet has already passed conntrack, NAT and the firewall, and must not pass them again.
//! So it leaves through a packet socket, below the IP layer. The raw IP socket is for a neighbour
//! whose hardware address only the kernel knows.

use std::io::{self, ErrorKind, IoSlice, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use anyhow::{Context, Result, anyhow};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn, recvmsg, sendmsg, sendto,
    setsockopt, sockopt,
};
use socket2::{Domain, Protocol, Socket, Type};

use super::neighbors::Mac;
use super::{Interface, link, privileges};
use crate::router::{Envelope, InterfaceId, Neighbor};
use crate::wire::PORT;

/// The firewall mark of every packet that the daemon sends itself.
pub(super) const MARK: u32 = 654;
/// DSCP CS6, network control. 802.11 gives it the voice queue.
const NETWORK_CONTROL: u32 = 0xc0;
/// TC_PRIO_CONTROL, the first band of the default queueing disciplines.
const PRIORITY: u32 = 7;
/// Room for a whole buffer of packets sent at once, and for a burst of requests.
const BUFFER_BYTES: usize = 2 << 20;

pub(super) struct Sockets {
    interface: InterfaceId,
    index: u32,
    pub broadcast: Ipv4Addr,
    source: Ipv4Addr,
    control: Socket,
    data: Socket,
    frames: Socket,
}

impl Sockets {
    /// Opens the sockets. Control messages will come from `source`.
    pub fn open(interface: &Interface, source: Ipv4Addr) -> Result<Sockets> {
        let name = &interface.name;
        let control = control_socket(name).map_err(|error| match error.kind() {
            ErrorKind::AddrInUse => anyhow!(
                "UDP port {PORT} is in use on {name}; stop the program that `ss -ulpn` shows there"
            ),
            ErrorKind::PermissionDenied => {
                anyhow!("this process may not bind UDP port {PORT}; {}", privileges::ADVICE)
            }
            _ => anyhow!("cannot open UDP port {PORT} on {name}: {error}"),
        })?;
        let data = bound_socket(Type::RAW, libc::IPPROTO_RAW.into(), name)
            .with_context(|| format!("cannot open a raw socket on {name}"))?;
        let frames =
            frame_socket().with_context(|| format!("cannot open a packet socket on {name}"))?;
        let broadcast = interface.broadcast;
        Ok(Sockets {
            interface: interface.id,
            index: interface.index,
            broadcast,
            source,
            control,
            data,
            frames,
        })
    }

    /// The next control message, if one waits.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<(Envelope, &'a [u8])> {
        let mut ancillary = nix::cmsg_space!(libc::in_pktinfo, libc::c_int);
        let mut parts = [IoSliceMut::new(buffer)];
        let socket = self.control.as_raw_fd();
        let message =
            recvmsg::<SockaddrIn>(socket, &mut parts, Some(&mut ancillary), MsgFlags::empty())
                .ok()?;
        let from = Neighbor { address: message.address?.ip(), interface: self.interface };
        let mut envelope = Envelope { from, ttl: 1, broadcast: false };
        for item in message.cmsgs().ok()? {
            match item {
                ControlMessageOwned::Ipv4Ttl(ttl) => envelope.ttl = ttl as u8,
                // The header's destination is a local address unless it is a broadcast.
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    envelope.broadcast = info.ipi_addr.s_addr != info.ipi_spec_dst.s_addr;
                }
                _ => {}
            }
        }
        let length = message.bytes;
        Some((envelope, &buffer[..length]))
    }

    /// Sends a control message to a neighbour, or to the broadcast address. It goes as network
    /// control, unless it must stay behind data of a traffic `class`.
    pub fn send(&self, to: Ipv4Addr, ttl: u8, class: Option<u8>, message: &[u8]) -> io::Result<()> {
        let origin = libc::in_pktinfo {
            ipi_ifindex: self.index as _,
            ipi_spec_dst: libc::in_addr { s_addr: self.source.to_bits().to_be() },
            ipi_addr: libc::in_addr { s_addr: 0 },
        };
        let ttl = ttl.into();
        let mut ancillary =
            vec![ControlMessage::Ipv4PacketInfo(&origin), ControlMessage::Ipv4Ttl(&ttl)];
        ancillary.extend(class.as_ref().map(ControlMessage::Ipv4Tos));
        let to = SockaddrIn::from(SocketAddrV4::new(to, PORT));
        let parts = [IoSlice::new(message)];
        sendmsg(self.control.as_raw_fd(), &parts, &ancillary, MsgFlags::empty(), Some(&to))?;
        Ok(())
    }

    /// Sends a whole IP packet, as it is, to `next_hop`.
    pub fn forward(&self, next_hop: Ipv4Addr, mac: Option<Mac>, packet: &[u8]) -> io::Result<()> {
        if mac.is_none() {
            return self.data.send_to(packet, &SocketAddrV4::new(next_hop, 0).into()).map(drop);
        }
        self.frames.set_priority(priority_of(packet))?;
        let to = link::address(self.index, libc::ETH_P_IP as u16, mac);
        sendto(self.frames.as_raw_fd(), packet, &to, MsgFlags::empty())?;
        Ok(())
    }
}

impl AsFd for Sockets {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.control.as_fd()
    }
}

/// The queueing priority that the kernel gives a packet that it forwards, by its type of service.
fn priority_of(packet: &[u8]) -> u32 {
    const BY_DELAY_AND_THROUGHPUT: [u32; 4] = [0, 2, 6, 4];
    packet.get(1).map_or(0, |tos| BY_DELAY_AND_THROUGHPUT[usize::from(tos >> 3 & 3)])
}

/// A socket for ICMP errors, which the kernel routes like those that it makes itself.
pub(super) fn error_socket() -> io::Result<Socket> {
    Socket::new(Domain::IPV4, Type::RAW.nonblocking(), Some(libc::IPPROTO_RAW.into()))
}

/// A packet socket that receives nothing.
pub(super) fn frame_socket() -> io::Result<Socket> {
    let socket = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)?;
    socket.set_mark(MARK)?;
    enlarge_buffers(&socket)?;
    Ok(socket)
}

fn control_socket(interface: &str) -> io::Result<Socket> {
    let socket = bound_socket(Type::DGRAM, Protocol::UDP, interface)?;
    socket.set_broadcast(true)?;
    socket.set_tos_v4(NETWORK_CONTROL)?;
    socket.set_priority(PRIORITY)?;
    setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
    setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
    socket.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, PORT).into())?;
    Ok(socket)
}

fn bound_socket(kind: Type, protocol: Protocol, interface: &str) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, kind.nonblocking(), Some(protocol))?;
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
