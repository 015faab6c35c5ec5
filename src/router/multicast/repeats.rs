//! The packets that a source is about to retransmit.
//!
//! They leave one at a time. Sent back to back, every second one would be lost on a radio: the first
//! relay cannot take a packet while the second relay, which the source does not hear, passes one on.

use std::collections::VecDeque;
use std::time::Duration;

use super::history::History;
use crate::ip::Family;
use crate::router::model::Packet;
use crate::time::Time;

/// The retransmissions that can be saved up. Each packet that is sent earns one, so they at most
/// double the load.
const MAX_CREDIT: usize = 4096;
/// A packet is out of the next one's way once it has been sent so many times.
const HOPS_APART: u32 = 4;
/// The bytes that a frame's preamble, headers and back-off are worth.
const FRAME_OVERHEAD: usize = 100;

#[derive(Debug)]
pub struct Repeats {
    ids: VecDeque<u16>,
    credit: usize,
    next: Time,
}

impl Repeats {
    pub fn new(now: Time) -> Repeats {
        Repeats { ids: VecDeque::new(), credit: MAX_CREDIT, next: now }
    }

    pub fn earn(&mut self) {
        self.credit = MAX_CREDIT.min(self.credit + 1);
    }

    /// Queues a datagram, unless it waits already or the credit is spent.
    pub fn request(&mut self, id: u16) {
        if self.ids.len() < self.credit && !self.ids.contains(&id) {
            self.ids.push_back(id);
        }
    }

    pub fn next_due(&self) -> Option<Time> {
        (!self.ids.is_empty()).then_some(self.next)
    }

    /// The packets to send now. They are never further apart than those of the stream itself, which
    /// the medium is known to carry.
    pub fn take_due<A: Family>(
        &mut self,
        now: Time,
        history: &History<A>,
        sending_time: impl Fn(usize) -> Duration,
    ) -> Vec<Packet<A>> {
        let mut packets = Vec::new();
        // A late timer may catch up a little, because timers are coarser than a fast stream.
        self.next = self.next.max(now - Duration::from_millis(1));
        while self.next <= now
            && let Some(id) = self.ids.pop_front()
        {
            for packet in history.iter().filter(|it| it.id == id).map(|it| &it.packet) {
                let clear = sending_time(packet.bytes().len() + FRAME_OVERHEAD) * HOPS_APART;
                self.next = self.next + history.mean_gap().map_or(clear, |gap| gap.min(clear));
                self.credit = self.credit.saturating_sub(1);
                packets.push(packet.clone());
            }
        }
        packets
    }
}
