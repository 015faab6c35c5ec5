//! RREPs with the A flag that a neighbour has yet to acknowledge (RFC 3561, 6.8).

use std::collections::VecDeque;
use std::time::Duration;

use derive_where::derive_where;

use crate::ip::Family;
use crate::time::Time;
use crate::wire::Message;

/// How often a reply is sent before the link counts as unidirectional.
const MAX_TRANSMISSIONS: usize = 5;
/// The most probes, and the most replies, kept for one neighbour.
const MAX_PENDING: usize = 64;

/// One transmission of an RREP with the A flag. Every such RREP probes the link.
#[derive(Debug)]
pub struct Probe {
    token: u8,
    pub at: Time,
    /// The data packets that it listed as unacknowledged.
    pub digests: Vec<u32>,
}

/// A reply that is sent until it is acknowledged.
#[derive(Debug)]
pub struct PendingReply<A: Family> {
    pub message: Message<A>,
    /// One for each time that it was sent.
    tokens: Vec<u8>,
    due: Time,
}

impl<A: Family> PendingReply<A> {
    pub fn new(message: Message<A>) -> PendingReply<A> {
        PendingReply { message, tokens: Vec::new(), due: Time::ZERO }
    }
}

#[derive_where(Default)]
#[derive(Debug)]
pub struct Probes<A: Family> {
    open: VecDeque<Probe>,
    replies: VecDeque<PendingReply<A>>,
    next_token: u8,
    pub latest: Option<Time>,
}

impl<A: Family> Probes<A> {
    /// Notes a transmission, and returns its token.
    pub fn record(&mut self, now: Time, digests: Vec<u32>) -> u8 {
        if self.open.len() == MAX_PENDING {
            self.open.pop_front();
        }
        self.next_token = self.next_token.wrapping_add(1);
        self.open.push_back(Probe { token: self.next_token, at: now, digests });
        self.latest = Some(now);
        self.next_token
    }

    /// Keeps a reply that was just sent under `token`. The wait doubles with each transmission.
    pub fn keep(&mut self, now: Time, mut reply: PendingReply<A>, token: u8, wait: Duration) {
        reply.due = now + wait * (1 << reply.tokens.len());
        reply.tokens.push(token);
        if self.replies.len() < MAX_PENDING {
            self.replies.push_back(reply);
        }
    }

    /// When a reply is next due, and whether it may be retransmitted.
    pub fn next_due(&self) -> Option<(Time, bool)> {
        self.replies.iter().map(|reply| (reply.due, reply.tokens.len() < MAX_TRANSMISSIONS)).min()
    }

    pub fn take_due(&mut self) -> Option<PendingReply<A>> {
        let (place, _) = self.replies.iter().enumerate().min_by_key(|(_, reply)| reply.due)?;
        self.replies.remove(place)
    }

    /// When the open probe with this token was sent.
    pub fn sent_at(&self, token: u8) -> Option<Time> {
        self.open.iter().find(|probe| probe.token == token).map(|probe| probe.at)
    }

    /// Returns the probe that an RREP-ACK answers, and the number of earlier probes that were lost.
    pub fn answer(&mut self, token: u8) -> Option<(Probe, usize)> {
        self.replies.retain(|reply| !reply.tokens.contains(&token));
        let skipped = self.open.iter().position(|probe| probe.token == token)?;
        Some((self.open.drain(..=skipped).next_back()?, skipped))
    }

    /// A plain RREP-ACK does not say what it acknowledges, so it counts for the oldest reply.
    /// Returns the oldest probe within `horizon`, and whether that was the only one.
    pub fn answer_without_token(&mut self, now: Time, horizon: Duration) -> Option<(Probe, bool)> {
        self.replies.pop_front();
        self.open.retain(|probe| now - probe.at < horizon);
        let only = self.open.len() == 1;
        Some((self.open.drain(..).next()?, only))
    }

    pub fn clear(&mut self) {
        self.open.clear();
        self.replies.clear();
    }
}
