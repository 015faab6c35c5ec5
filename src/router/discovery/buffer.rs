//! The buffer of packets that wait for a route, first in, first out (RFC 3561, 6.3).

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::ip::{Family, Network};
use crate::router::model::{Packet, digest};
use crate::router::settings::Limits;
use crate::time::Time;

/// The packets that wait for one destination.
pub struct Backlog {
    pub packets: usize,
    /// The size of the newest.
    pub size: usize,
    /// The time over which they came.
    pub span: Duration,
}

/// A queue for each destination, within bounds.
#[derive(Debug)]
pub struct Buffer<A: Family> {
    queues: BTreeMap<A, VecDeque<(Time, Packet<A>)>>,
    free_bytes: usize,
    queue_length: usize,
}

impl<A: Family> Buffer<A> {
    pub fn new(limits: &Limits) -> Buffer<A> {
        let (free_bytes, queue_length) = (limits.buffer_bytes, limits.buffer_packets);
        Buffer { queues: BTreeMap::new(), free_bytes, queue_length }
    }

    /// Keeps a packet until `expires`, if there is room. A full queue keeps its head, so that
    /// what arrives is the start of a burst, in order.
    pub fn push(&mut self, packet: Packet<A>, expires: Time) -> bool {
        let waiting = self.queues.get(&packet.target()).map_or(0, VecDeque::len);
        let fits = waiting < self.queue_length && self.has_bytes_for(&packet);
        if fits {
            self.free_bytes -= packet.bytes().len();
            let queue = self.queues.entry(packet.target()).or_default();
            queue.insert(queue.partition_point(|(other, _)| *other <= expires), (expires, packet));
        }
        fits
    }

    pub fn has_bytes_for(&self, packet: &Packet<A>) -> bool {
        packet.bytes().len() <= self.free_bytes
    }

    /// Removes the packets for a host or subnet, oldest first for each host.
    pub fn take(&mut self, destination: A::Net) -> Vec<Packet<A>> {
        let hosts = destination.network()..=destination.broadcast();
        let queues = self.queues.extract_if(hosts, |_, _| true);
        let packets = queues.flat_map(|(_, queue)| queue).map(|(_, packet)| packet).collect();
        self.freed(packets)
    }

    /// Removes the packets that wait for a gateway but are not addressed to it.
    pub fn take_passing_through(&mut self, gateway: A) -> Vec<Packet<A>> {
        let queue = self.queues.remove(&gateway).unwrap_or_default();
        let (own, passing): (VecDeque<_>, _) =
            queue.into_iter().partition(|(_, packet)| packet.destination() == gateway);
        self.queues.extend((!own.is_empty()).then_some((gateway, own)));
        self.freed(passing.into_iter().map(|(_, packet)| packet).collect())
    }

    pub fn backlog(&self, destination: A) -> Option<Backlog> {
        let queue = self.queues.get(&destination)?;
        let ((oldest, _), (newest, last)) = queue.front().zip(queue.back())?;
        Some(Backlog { packets: queue.len(), size: last.bytes().len(), span: *newest - *oldest })
    }

    pub fn take_first(&mut self, destination: A) -> Option<Packet<A>> {
        let queue = self.queues.get_mut(&destination)?;
        let (_, packet) = queue.pop_front()?;
        if queue.is_empty() {
            self.queues.remove(&destination);
        }
        self.free_bytes += packet.bytes().len();
        Some(packet)
    }

    /// Removes a packet with this digest, if there is one.
    pub fn remove_one(&mut self, wanted: u32) {
        let removed = self.queues.values_mut().find_map(|queue| {
            queue.remove(queue.iter().position(|(_, it)| digest(it.bytes()) == Some(wanted))?)
        });
        self.queues.retain(|_, queue| !queue.is_empty());
        self.freed(removed.into_iter().map(|(_, packet)| packet).collect());
    }

    pub fn take_expired(&mut self, now: Time) -> Vec<Packet<A>> {
        let mut packets = Vec::new();
        self.queues.retain(|_, queue| {
            let expired = queue.partition_point(|(expires, _)| *expires <= now);
            packets.extend(queue.drain(..expired).map(|(_, packet)| packet));
            !queue.is_empty()
        });
        self.freed(packets)
    }

    fn freed(&mut self, packets: Vec<Packet<A>>) -> Vec<Packet<A>> {
        self.free_bytes += packets.iter().map(|packet| packet.bytes().len()).sum::<usize>();
        packets
    }

    pub fn next_expiry(&self) -> Option<Time> {
        self.queues.values().filter_map(|queue| Some(queue.front()?.0)).min()
    }

    pub fn packets(&self) -> usize {
        self.queues.values().map(VecDeque::len).sum()
    }
}
