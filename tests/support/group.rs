//! Ordinary multicast sockets on the nodes of a network.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, SockRef, Socket, Type};

use super::{Net, either, ip, wait_for};

/// The group that tests use, and its port.
pub const GROUP: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 1, 2, 3), 5000);

/// The same in the family under test.
pub fn group() -> SocketAddr {
    (ip(*GROUP.ip()), GROUP.port()).into()
}

/// Sets the TTL or the hop limit of a socket's packets for groups.
pub fn set_hops(socket: &UdpSocket, hops: u32) {
    let set = either::<fn(&Socket, u32) -> _>(
        Socket::set_multicast_ttl_v4,
        Socket::set_multicast_hops_v6,
    );
    set(&SockRef::from(socket), hops).unwrap();
}

impl Net {
    /// The index of one of the node's interfaces.
    fn index_of(&self, name: &str, interface: &str) -> u32 {
        self.within(name, || Ok(nix::net::if_::if_nametoindex(interface)?))
    }

    /// Joins a group, which is given as for IPv4, on one of the node's interfaces.
    pub fn join(&self, (name, interface): (&str, &str), socket: &UdpSocket, group: Ipv4Addr) {
        let (socket, index) = (SockRef::from(socket), self.index_of(name, interface));
        match ip(group) {
            IpAddr::V4(group) => {
                socket.join_multicast_v4_n(&group, &socket2::InterfaceIndexOrAddress::Index(index))
            }
            IpAddr::V6(group) => socket.join_multicast_v6(&group, index),
        }
        .unwrap();
    }

    /// A socket whose packets for groups leave by one of the node's interfaces.
    pub fn sender_on(&self, (name, interface): (&str, &str), hops: u32) -> UdpSocket {
        let socket = self.within(name, || UdpSocket::bind((ip(Ipv4Addr::UNSPECIFIED), 0)));
        // Over IPv4, the routes decide.
        if socket.local_addr().unwrap().is_ipv6() {
            SockRef::from(&socket).set_multicast_if_v6(self.index_of(name, interface)).unwrap();
        }
        set_hops(&socket, hops);
        socket
    }

    /// A socket on the group's port that has joined nothing yet.
    pub fn group_listener(&self, name: &str) -> UdpSocket {
        let socket =
            self.within(name, || Socket::new(Domain::for_address(group()), Type::DGRAM, None));
        socket.set_reuse_address(true).unwrap();
        socket.bind(&SocketAddr::new(ip(Ipv4Addr::UNSPECIFIED), GROUP.port()).into()).unwrap();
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
        self.join((name, "wl0"), &socket, *GROUP.ip());
        wait_for("the join", || self.is_member(name));
        socket
    }

    /// A socket whose packets for groups go into the mesh.
    pub fn group_sender(&self, name: &str) -> UdpSocket {
        let socket = self.sender_on((name, "wl0"), 32);
        if let IpAddr::V4(address) = self.ip(name) {
            SockRef::from(&socket).set_multicast_if_v4(&address).unwrap();
        }
        socket
    }
}
