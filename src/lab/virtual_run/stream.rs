//! A bulk TCP flow: two smoltcp hosts, with the network between them left to the caller.

use std::time::Duration;

use anyhow::{Context, Result};
use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::{self, DeviceCapabilities, Medium};
use smoltcp::socket::tcp::{CongestionControl, Socket, SocketBuffer};
use smoltcp::time::Instant;
use smoltcp::wire::{HardwareAddress, IpCidr};

use crate::ip::Version;
use crate::lab::node::{NodeId, PREFIX, PREFIX6, address_for};
use crate::lab::record::port;
use crate::lab::scenario::Flow;
use crate::time::Time;

pub(super) const MTU: usize = 1500;
/// The size of each socket buffer, and so the largest window.
const WINDOW: usize = 64 << 10;

/// One connection, from its first SYN on.
pub(super) struct Stream {
    sender: Host,
    receiver: Host,
    unsent: u64,
    stop: Time,
}

impl Stream {
    /// Flow `index` of a plan, which sends `bytes`, or else all it can until it stops.
    pub fn new(
        index: usize,
        (flow, family): (&Flow, Version),
        bytes: Option<u64>,
    ) -> Result<Stream> {
        let to = flow.to.node().context("TCP cannot go to a group")?;
        let (mut sender, mut receiver) = (Host::new(flow.from, family), Host::new(to, family));
        receiver.socket().listen(port(index))?;
        let socket = sender.sockets.get_mut::<Socket>(sender.handle);
        socket.connect(
            sender.interface.context(),
            (address_for(to.address(), family), port(index)),
            port(index),
        )?;
        Ok(Stream { sender, receiver, unsent: bytes.unwrap_or(u64::MAX), stop: flow.stop })
    }

    /// Hands a packet to the end at `node`. Call [`poll`](Self::poll) next.
    pub fn deliver(&mut self, node: NodeId, packet: Vec<u8>) {
        let host = if node == self.sender.node { &mut self.sender } else { &mut self.receiver };
        host.wire.arrived = Some(packet);
    }

    /// Lets both ends work, and returns how many bytes the receiver read.
    pub fn poll(&mut self, now: Time, mut send: impl FnMut(NodeId, Vec<u8>)) -> usize {
        self.sender.poll(now);
        let socket = self.sender.socket();
        while self.unsent > 0 && now < self.stop && socket.can_send() {
            let most = usize::try_from(self.unsent).unwrap_or(usize::MAX);
            let written = socket.send(|room| (room.len().min(most), room.len().min(most)));
            self.unsent -= written.unwrap_or_default() as u64;
        }
        if socket.may_send() && (self.unsent == 0 || now >= self.stop) {
            socket.close();
        }

        self.receiver.poll(now);
        let (socket, mut read) = (self.receiver.socket(), 0);
        while let Ok(bytes @ 1..) = socket.recv(|data| (data.len(), data.len())) {
            read += bytes;
        }
        if socket.may_send() && !socket.may_recv() {
            socket.close();
        }

        for host in [&mut self.sender, &mut self.receiver] {
            host.poll(now);
            host.wire.leaving.drain(..).for_each(|packet| send(host.node, packet));
        }
        read
    }

    /// When a timer next wants [`poll`](Self::poll). It is always after `now`.
    pub fn deadline(&mut self, now: Time) -> Option<Time> {
        let delays = [&mut self.sender, &mut self.receiver]
            .map(|host| host.interface.poll_delay(instant(now), &host.sockets));
        let delay = Duration::from(delays.into_iter().flatten().min()?);
        Some(now + delay.max(Duration::from_micros(1)))
    }
}

/// One end of a connection, with a stack to itself.
struct Host {
    node: NodeId,
    wire: Wire,
    interface: Interface,
    sockets: SocketSet<'static>,
    handle: SocketHandle,
}

impl Host {
    fn new(node: NodeId, family: Version) -> Host {
        let mut wire = Wire::default();
        let mut interface =
            Interface::new(Config::new(HardwareAddress::Ip), &mut wire, Instant::ZERO);
        let address = IpCidr::new(
            address_for(node.address(), family).into(),
            family.pick(PREFIX.prefix_len(), PREFIX6.prefix_len()),
        );
        interface.update_ip_addrs(|addresses| addresses.extend([address]));
        let buffer = || SocketBuffer::new(vec![0; WINDOW]);
        let mut socket = Socket::new(buffer(), buffer());
        socket.set_congestion_control(CongestionControl::Cubic);
        let mut sockets = SocketSet::new(Vec::new());
        Host { node, wire, interface, handle: sockets.add(socket), sockets }
    }

    fn socket(&mut self) -> &mut Socket<'static> {
        self.sockets.get_mut(self.handle)
    }

    fn poll(&mut self, now: Time) {
        self.interface.poll(instant(now), &mut self.wire, &mut self.sockets);
    }
}

fn instant(time: Time) -> Instant {
    Instant::ZERO + time.elapsed().into()
}

/// smoltcp's view of the network.
#[derive(Default)]
struct Wire {
    arrived: Option<Vec<u8>>,
    leaving: Vec<Vec<u8>>,
}

struct Arrival(Vec<u8>);

struct Departure<'a>(&'a mut Vec<Vec<u8>>);

impl phy::Device for Wire {
    type RxToken<'a> = Arrival;
    type TxToken<'a> = Departure<'a>;

    fn receive(&mut self, _: Instant) -> Option<(Arrival, Departure<'_>)> {
        Some((Arrival(self.arrived.take()?), Departure(&mut self.leaving)))
    }

    fn transmit(&mut self, _: Instant) -> Option<Departure<'_>> {
        Some(Departure(&mut self.leaving))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ip;
        capabilities.max_transmission_unit = MTU;
        capabilities
    }
}

impl phy::RxToken for Arrival {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(&self.0)
    }
}

impl phy::TxToken for Departure<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, length: usize, write: F) -> R {
        let mut packet = vec![0; length];
        let result = write(&mut packet);
        self.0.push(packet);
        result
    }
}
