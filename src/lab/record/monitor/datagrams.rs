//! Which datagrams are on their way, which have arrived and which are lost.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;
use serde::Serialize;

use super::history::SPAN;
use crate::lab::node::NodeId;
use crate::lab::record::Stamp;
use crate::time::Time;

/// A datagram counts as lost after this long. If it arrives within [`SPAN`], that is taken back.
pub const OVERDUE: Duration = Duration::from_secs(5);

/// The account of a flow. A multicast datagram counts once for each member.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Count {
    pub sent: u64,
    pub delivered: u64,
    pub lost: u64,
    /// The payload that arrived, which is all that a TCP flow has.
    pub bytes: u64,
}

impl std::iter::Sum for Count {
    fn sum<I: Iterator<Item = Count>>(counts: I) -> Count {
        counts.fold(Count::default(), |sum, more| Count {
            sent: sum.sent + more.sent,
            delivered: sum.delivered + more.delivered,
            lost: sum.lost + more.lost,
            bytes: sum.bytes + more.bytes,
        })
    }
}

/// A flow, a number within it, and the receiver, which tells a response from its request.
type Key = (usize, u32, NodeId);

#[derive(Default)]
pub(super) struct Datagrams {
    /// By flow.
    pub counts: Vec<Count>,
    /// When each that has not arrived was sent, and whether it counts as lost.
    missing: HashMap<Key, (Time, bool)>,
    /// Those that are not yet overdue, and the lost, each in the order in which they were sent.
    recent: VecDeque<(Time, Key)>,
    lost: VecDeque<(Time, Key)>,
}

impl Datagrams {
    pub fn expect(&mut self, now: Time, stamp: Stamp, receiver: NodeId) {
        let key = (stamp.flow, stamp.number, receiver);
        self.counts[stamp.flow].sent += 1;
        self.missing.insert(key, (now, false));
        self.recent.push_back((now, key));
    }

    /// When the datagram was sent, unless it is a copy or was not expected there.
    pub fn arrive(&mut self, stamp: Stamp, receiver: NodeId, bytes: usize) -> Option<Time> {
        let (sent, was_lost) = self.missing.remove(&(stamp.flow, stamp.number, receiver))?;
        let count = &mut self.counts[stamp.flow];
        count.delivered += 1;
        count.lost -= u64::from(was_lost);
        count.bytes += bytes as u64;
        Some(sent)
    }

    pub fn advance(&mut self, now: Time) {
        while let Some(&(sent, key)) = self.recent.front().filter(|it| it.0 + OVERDUE <= now) {
            self.recent.pop_front();
            if let Some((_, is_lost)) = self.missing.get_mut(&key) {
                *is_lost = true;
                self.counts[key.0].lost += 1;
                self.lost.push_back((sent, key));
            }
        }
        while let Some(&(_, key)) = self.lost.front().filter(|it| it.0 + SPAN <= now) {
            self.lost.pop_front();
            self.missing.remove(&key);
        }
    }
}
