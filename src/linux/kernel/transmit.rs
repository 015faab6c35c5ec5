//! All that the daemon sends: control messages, data packets, and ICMP errors about those.

use std::io;
use std::net::SocketAddr;

use super::Kernel;
use crate::host::Input as Event;
use crate::ip::Family;
use crate::ip::link_local::on_link;
use crate::linux::packet;
use crate::linux::port::Port;
use crate::router::{InterfaceId, Neighbor, Packet};

impl<A: Family> Kernel<A> {
    /// Broadcasts a control message on one interface.
    pub fn broadcast(&mut self, id: InterfaceId, ttl: u8, message: &[u8]) -> io::Result<()> {
        let Some(Port { sockets, .. }) = self.port(id) else { return Ok(()) };
        sockets.send(None, ttl, None, message)
    }

    /// Sends a control message to one neighbour.
    pub fn unicast(&mut self, to: Neighbor<A>, ttl: u8, message: &[u8]) -> io::Result<()> {
        self.unicast_in(None, to, ttl, message)
    }

    /// The same in the traffic class of some data, if one is given.
    pub(crate) fn unicast_in(
        &mut self,
        class: Option<u8>,
        to: Neighbor<A>,
        ttl: u8,
        message: &[u8],
    ) -> io::Result<()> {
        self.note_unicast(to);
        let port = self.port(to.interface);
        port.map_or(Ok(()), |port| port.sockets.send(Some(to.address), ttl, class, message))
    }

    /// Sends a control message to the one of several neighbours with one address that is at `mac`.
    pub(crate) fn unicast_at(
        &mut self,
        (to, mac): (Neighbor<A>, [u8; 6]),
        ttl: u8,
        message: &[u8],
    ) -> io::Result<()> {
        let [own, other] = [self.node.address, to.address].map(|it| on_link(self.node.prefix, it));
        let packet = packet::control(own, other, ttl, message);
        let Some((port, packet)) = self.port(to.interface).zip(packet) else { return Ok(()) };
        port.sockets.forward(to.address, port.interface.is_ethernet().then_some(mac), &packet)
    }

    /// Sends a data packet to `next_hop`, whatever the kernel's routes say.
    pub fn forward(&mut self, packet: &Packet<A>, next_hop: Neighbor<A>) -> io::Result<()> {
        self.note_unicast(next_hop);
        let Some(Port { sockets, interface, .. }) = self.port(next_hop.interface) else {
            return Ok(());
        };
        if self.refuse_if_too_big(packet, interface.mtu) {
            return Ok(());
        }
        let (packet, mac) =
            (packet::with_checksum::<A>(packet.bytes()), self.neighbors.hardware(next_hop));
        packet::fitted(&packet, interface.mtu as usize)
            .iter()
            .try_for_each(|part| sockets.forward(next_hop.address, mac, part))
    }

    /// Whether packets for groups pass through the daemon.
    pub fn routes_groups(&self) -> bool {
        self.multicast.is_some()
    }

    /// Transmits a packet for a group on every interface.
    pub fn multicast(&self, packet: &Packet<A>) -> io::Result<()> {
        self.multicast.as_ref().map_or(Ok(()), |multicast| multicast.transmit(packet))
    }

    /// Gives a packet for a group to the programs and the attached hosts that have joined it.
    pub fn deliver(&self, packet: &Packet<A>) -> io::Result<()> {
        self.tell_mtu_of_lans(packet);
        self.multicast.as_ref().map_or(Ok(()), |multicast| multicast.deliver(packet))
    }

    /// Tells the source of `packet` that its destination cannot be reached.
    pub fn reject(&mut self, packet: &Packet<A>) -> io::Result<()> {
        let Some(error) = packet::host_unreachable(self.node.address, packet) else {
            return Ok(());
        };
        self.send_error(&error, packet)
    }

    /// Tells the source of an IPv6 packet that exceeds `mtu` so. Returns whether it has.
    fn refuse_if_too_big(&self, packet: &Packet<A>, mtu: u32) -> bool {
        let error = packet::too_big(self.node.address, packet, mtu);
        error.is_some_and(|error| self.send_error(&error, packet).is_ok())
    }

    fn send_error(&self, error: &[u8], about: &Packet<A>) -> io::Result<()> {
        self.errors.send_to(error, &SocketAddr::new(about.source().to_ip(), 0).into()).map(drop)
    }

    /// Leaves out the IPv6 packets for groups that are too big for the mesh.
    pub(super) fn fitting(&self, mut events: Vec<Event<A>>) -> Vec<Event<A>> {
        let mtu = self.interfaces.iter().map(|it| it.mtu).min().unwrap_or(0);
        events.retain(|event| {
            let Event::GroupSend(packet) = event else { return true };
            self.tell_mtu_of_lans(packet);
            !self.refuse_if_too_big(packet, mtu)
        });
        events
    }

    /// Tells the source of an IPv6 packet for a group if a LAN that wants it cannot carry it.
    fn tell_mtu_of_lans(&self, packet: &Packet<A>) {
        let mtu = self.multicast.as_ref().and_then(|it| it.attached.mtu_for(packet.destination()));
        if let Some(mtu) = mtu {
            self.refuse_if_too_big(packet, mtu);
        }
    }
}
