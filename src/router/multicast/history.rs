//! A source's own packets: those that wait for the first plan, and those that it could retransmit.

use std::collections::VecDeque;
use std::time::Duration;

use derive_where::derive_where;

use crate::ip::Family;
use crate::router::model::Packet;
use crate::time::Time;
use crate::wire::Layer;

/// A packet as it goes on the air.
#[derive(Clone, Debug)]
pub struct Numbered<A: Family> {
    pub id: u16,
    pub layer: Layer,
    pub packet: Packet<A>,
}

/// Packets in the order of their ids, each with the end of its time.
#[derive_where(Default)]
#[derive(Debug)]
pub struct History<A: Family> {
    packets: VecDeque<(Time, Numbered<A>)>,
    bytes: usize,
}

impl<A: Family> History<A> {
    /// Whether a packet of `size` bytes fits a bound of so many packets and bytes.
    pub fn has_room(&self, size: usize, (packets, bytes): (usize, usize)) -> bool {
        self.packets.len() < packets && self.bytes + size <= bytes
    }

    pub fn push(&mut self, until: Time, numbered: Numbered<A>) {
        self.bytes += numbered.packet.bytes().len();
        self.packets.push_back((until, numbered));
    }

    pub fn pop(&mut self) -> Option<Numbered<A>> {
        let (_, oldest) = self.packets.pop_front()?;
        self.bytes -= oldest.packet.bytes().len();
        Some(oldest)
    }

    pub fn expire(&mut self, now: Time) {
        while self.packets.front().is_some_and(|&(until, _)| until <= now) {
            self.pop();
        }
    }

    /// The mean time between its packets, if it has several.
    pub fn mean_gap(&self) -> Option<Duration> {
        let ((first, _), (last, _)) = self.packets.front().zip(self.packets.back())?;
        (*last - *first).checked_div(self.packets.len() as u32 - 1)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Numbered<A>> {
        self.packets.iter().map(|(_, numbered)| numbered)
    }
}
