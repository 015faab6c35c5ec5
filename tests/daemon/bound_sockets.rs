//! A socket that is bound to the mesh interface, or to the node's address, needs no route beforehand.

use std::net::{SocketAddr, TcpListener, UdpSocket};

use socket2::{Domain, Socket, Type};

use crate::support::{Mesh, PATIENCE};
use crate::{count, require};

#[test]
fn ping_finds_a_route_from_the_interface_and_from_the_address() {
    require!(Namespaces);
    for (protocol, has_mask) in [("fusion", false), ("fusion", true), ("aodv", false)] {
        for source in ["wl0", "10.77.0.1"] {
            let mesh = Mesh::new("a-b-c-d").protocol(protocol);
            let net = mesh.wired(|wiring| wiring.subnet = has_mask).start();
            net.sh("a", &format!("ping -n -c1 -W30 -I {source} 10.77.0.4"));
            assert_eq!(count(&net, "a", "discoveries"), 1);
        }
    }
}

#[test]
fn the_first_datagram_and_the_first_connection_of_a_bound_socket_arrive() {
    require!(Namespaces);
    for (binds_device, binds_address) in [(true, false), (false, true), (true, true)] {
        let net = Mesh::new("udp-x-a-y-tcp").start();
        let bound = |kind| {
            let socket = net.within("a", || Socket::new(Domain::IPV4, kind, None));
            socket.bind_device(binds_device.then_some(b"wl0")).unwrap();
            if binds_address {
                socket.bind(&SocketAddr::from((net.address("a"), 0)).into()).unwrap();
            }
            socket
        };
        let receiver = net.within("udp", || UdpSocket::bind((net.address("udp"), 0)));
        receiver.set_read_timeout(Some(PATIENCE)).unwrap();
        bound(Type::DGRAM).send_to(b"first", &receiver.local_addr().unwrap().into()).unwrap();
        assert_eq!(receiver.recv(&mut [0; 16]).unwrap(), 5);

        let server = net.within("tcp", || TcpListener::bind((net.address("tcp"), 0)));
        bound(Type::STREAM)
            .connect_timeout(&server.local_addr().unwrap().into(), PATIENCE)
            .unwrap();
        assert_eq!(count(&net, "a", "discoveries"), 2);
    }
}
