//! Ordinary multicast sockets on the nodes of a network.

use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, SockRef, Socket, Type};

use super::{Net, wait_for};

/// The group that tests use, and its port.
pub const GROUP: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 1, 2, 3), 5000);

impl Net {
    /// A socket on the group's port that has joined nothing yet.
    pub fn group_listener(&self, name: &str) -> UdpSocket {
        let socket = self.within(name, || Socket::new(Domain::IPV4, Type::DGRAM, None));
        socket.set_reuse_address(true).unwrap();
        socket.bind(&SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, GROUP.port()).into()).unwrap();
        setsockopt(&socket, sockopt::RcvBufForce, &(8 << 20)).unwrap();
        socket.into()
    }

    /// Whether the node's daemon knows of a membership.
    pub fn is_member(&self, name: &str) -> bool {
        self.ctl(name, "groups").as_array().unwrap().iter().any(|group| group["member"] == true)
    }

    /// A socket that has joined the group, once its daemon has noticed.
    pub fn member(&self, name: &str) -> UdpSocket {
        let socket = self.group_listener(name);
        socket.join_multicast_v4(GROUP.ip(), &self.address(name)).unwrap();
        wait_for("the join", || self.is_member(name));
        socket
    }

    /// A socket whose packets for groups go into the mesh.
    pub fn group_sender(&self, name: &str) -> UdpSocket {
        let socket = self.within(name, || UdpSocket::bind("0.0.0.0:0"));
        SockRef::from(&socket).set_multicast_if_v4(&self.address(name)).unwrap();
        socket.set_multicast_ttl_v4(32).unwrap();
        socket
    }
}
