//! The packets of one stream that a node has heard, so that it delivers and relays each once.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::packet::GroupPacket;
use super::serial::is_after;
use crate::ip::Family;
use crate::time::Time;

/// How long, and how far back from a mark that had to make room, unknown packets count as copies.
const HORIZON_LASTS: Duration = Duration::from_secs(1);
const HORIZON_DEPTH: u16 = 1 << 14;

/// An IP id and a fragment's offset in bytes.
type Key = (u16, u16);

/// One packet that was heard.
#[derive(Debug)]
pub struct Mark {
    pub is_relayed: bool,
    until: Time,
    digest: Option<u32>,
    length: u16,
    is_last: bool,
}

#[derive(Debug)]
pub struct Seen {
    marks: BTreeMap<Key, Mark>,
    order: VecDeque<(Time, Key)>,
    /// The newest id that was forgotten before its time, and until when that matters.
    horizon: Option<(u16, Time)>,
    lifetime: Duration,
    capacity: usize,
    /// The marks that have made room before their time, until the caller takes the count.
    pub evicted: u64,
}

impl Seen {
    pub fn new(lifetime: Duration, capacity: usize) -> Seen {
        let (marks, order) = Default::default();
        Seen { marks, order, horizon: None, lifetime, capacity, evicted: 0 }
    }

    /// The packet's mark, and whether it is new. `None` if it is too old to tell.
    pub fn note<A: Family>(
        &mut self,
        now: Time,
        packet: &GroupPacket<A>,
    ) -> Option<(&mut Mark, bool)> {
        let (span, digest) = (packet.span(), packet.digest());
        let key = (packet.id(), span.start as u16);
        if self.marks.get(&key).is_some_and(|mark| now < mark.until && mark.digest == digest) {
            return self.marks.get_mut(&key).map(|mark| (mark, false));
        }
        self.horizon.take_if(|&mut (_, until)| until <= now);
        if self.horizon.is_some_and(|(id, _)| id.wrapping_sub(packet.id()) < HORIZON_DEPTH) {
            return None;
        }
        self.make_room(now);
        let (until, is_last) = (now + self.lifetime, !packet.header.more_fragments);
        self.order.push_back((until, key));
        let mark = Mark { is_relayed: false, until, digest, length: span.len() as u16, is_last };
        self.marks.insert(key, mark);
        self.marks.get_mut(&key).map(|mark| (mark, true))
    }

    fn make_room(&mut self, now: Time) {
        while let Some(&(until, key)) = self.order.front()
            && (until <= now || self.order.len() >= self.capacity)
        {
            self.order.pop_front();
            if self.marks.get(&key).is_some_and(|mark| mark.until == until) {
                self.marks.remove(&key);
            }
            self.evicted += u64::from(now < until);
            if now < until && self.horizon.is_none_or(|(id, _)| is_after(key.0, id)) {
                self.horizon = Some((key.0, now + HORIZON_LASTS));
            }
        }
    }

    /// Whether every fragment of a datagram was heard.
    pub fn has_all_of(&self, id: u16) -> bool {
        let mut covered = 0;
        self.marks.range((id, 0)..=(id, u16::MAX)).any(|(&(_, offset), mark)| {
            let follows = usize::from(offset) == covered;
            covered += if follows { usize::from(mark.length) } else { 0 };
            follows && mark.is_last
        })
    }

    /// Lets a datagram be relayed once more.
    pub fn expect_retransmission(&mut self, id: u16) {
        self.marks
            .range_mut((id, 0)..=(id, u16::MAX))
            .for_each(|(_, mark)| mark.is_relayed = false);
    }

    pub fn is_empty(&self, now: Time) -> bool {
        self.order.back().is_none_or(|&(until, _)| until <= now)
    }
}
