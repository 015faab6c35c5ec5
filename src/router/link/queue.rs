//! The retransmission queue: copies of sent packets that the next hop has not acknowledged yet.

use std::collections::{BTreeMap, VecDeque};

use crate::ip::Family;
use crate::router::model::{Neighbor, Packet};
use crate::time::Time;

/// A packet on its way to the next hop.
#[derive(Debug)]
pub struct Sent<A: Family> {
    pub packet: Packet<A>,
    pub digest: u32,
    /// How much it counts towards the next acknowledgement.
    pub weight: u32,
    pub at: Time,
    /// Whether an acknowledgement has listed a later packet, but not this one.
    pub is_skipped: bool,
    /// How often it was sent over this link before.
    pub retransmissions: u8,
}

impl<A: Family> Sent<A> {
    pub fn size(&self) -> usize {
        self.packet.bytes().len()
    }
}

/// A queue for each next hop, oldest first, within one bound.
#[derive(Debug)]
pub struct RetransmitQueue<A: Family> {
    queues: BTreeMap<Neighbor<A>, VecDeque<Sent<A>>>,
    bytes: usize,
    capacity: usize,
}

impl<A: Family> RetransmitQueue<A> {
    pub fn new(capacity: usize) -> RetransmitQueue<A> {
        RetransmitQueue { queues: BTreeMap::new(), bytes: 0, capacity }
    }

    /// Keeps a copy, and returns the number of old copies that were evicted to make room.
    pub fn push(&mut self, next_hop: Neighbor<A>, sent: Sent<A>) -> u64 {
        self.bytes += sent.size();
        self.queues.entry(next_hop).or_default().push_back(sent);
        let mut evicted = 0;
        while self.bytes > self.capacity
            && let Some(longest) = self.queues.values_mut().max_by_key(|queue| queue.len())
            && let Some(oldest) = longest.pop_front()
        {
            self.bytes -= oldest.size();
            evicted += 1;
        }
        evicted
    }

    pub fn towards(&self, next_hop: Neighbor<A>) -> impl DoubleEndedIterator<Item = &Sent<A>> {
        self.queues.get(&next_hop).into_iter().flatten()
    }

    /// Removes the oldest packet with each of the digests.
    pub fn take_listed(&mut self, next_hop: Neighbor<A>, digests: &[u32]) -> Vec<Sent<A>> {
        let Some(queue) = self.queues.get_mut(&next_hop) else { return Vec::new() };
        let listed = digests.iter().filter_map(|&digest| {
            queue.remove(queue.iter().position(|sent| sent.digest == digest)?)
        });
        let taken = listed.collect();
        self.freed(taken)
    }

    /// Removes the packets that were sent at `time` or before.
    pub fn take_until(&mut self, next_hop: Neighbor<A>, time: Time) -> Vec<Sent<A>> {
        let Some(queue) = self.queues.get_mut(&next_hop) else { return Vec::new() };
        let taken = queue.drain(..queue.partition_point(|sent| sent.at <= time)).collect();
        self.freed(taken)
    }

    pub fn take_if(
        &mut self,
        next_hop: Neighbor<A>,
        wanted: impl Fn(&Sent<A>) -> bool,
    ) -> Vec<Sent<A>> {
        let Some(queue) = self.queues.get_mut(&next_hop) else { return Vec::new() };
        let (taken, kept) = std::mem::take(queue).into_iter().partition(wanted);
        *queue = kept;
        self.freed(taken.into())
    }

    /// Removes a packet with this digest, whatever its next hop. Returns whether there was one.
    pub fn remove_one(&mut self, digest: u32) -> bool {
        let mut queues = self.queues.iter();
        let found = queues.find(|(_, queue)| queue.iter().any(|sent| sent.digest == digest));
        found
            .map(|(&next_hop, _)| next_hop)
            .is_some_and(|it| !self.take_listed(it, &[digest]).is_empty())
    }

    /// Marks the packets that were sent before `time` as skipped.
    pub fn mark_skipped(&mut self, next_hop: Neighbor<A>, time: Time) {
        let queue = self.queues.get_mut(&next_hop).into_iter().flatten();
        queue.take_while(|sent| sent.at < time).for_each(|sent| sent.is_skipped = true);
    }

    pub fn take_all(&mut self, next_hop: Neighbor<A>) -> Vec<Sent<A>> {
        let taken = self.queues.remove(&next_hop).unwrap_or_default();
        self.freed(taken.into())
    }

    fn freed(&mut self, taken: Vec<Sent<A>>) -> Vec<Sent<A>> {
        self.bytes -= taken.iter().map(Sent::size).sum::<usize>();
        taken
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}
