//! RREPs with the A flag that a neighbour has yet to acknowledge (RFC 3561, 6.8).

use std::collections::VecDeque;
use std::time::Duration;

use crate::time::Time;
use crate::wire::Message;

/// How often a reply is sent before the link counts as one-way.
const TRIES: usize = 5;
/// The most asks, and the most replies, kept for one neighbour.
const MOST: usize = 64;

/// One transmission.
#[derive(Debug)]
pub(in crate::router) struct Ask {
    token: u8,
    pub at: Time,
    /// The data packets that it asked after.
    pub digests: Vec<u32>,
}

/// A reply that is sent until it is acknowledged.
#[derive(Debug)]
pub(in crate::router) struct Unacked {
    pub message: Message,
    /// One for each time that it was sent.
    tokens: Vec<u8>,
    due: Time,
}

impl Unacked {
    pub fn new(message: Message) -> Unacked {
        Unacked { message, tokens: Vec::new(), due: Time::ZERO }
    }
}

#[derive(Debug, Default)]
pub(super) struct Asks {
    open: VecDeque<Ask>,
    replies: VecDeque<Unacked>,
    next_token: u8,
    pub latest: Option<Time>,
}

impl Asks {
    /// Notes a transmission, and gives its token.
    pub fn ask(&mut self, now: Time, digests: Vec<u32>) -> u8 {
        if self.open.len() == MOST {
            self.open.pop_front();
        }
        self.next_token = self.next_token.wrapping_add(1);
        self.open.push_back(Ask { token: self.next_token, at: now, digests });
        self.latest = Some(now);
        self.next_token
    }

    /// Keeps a reply that was just sent under `token`. The wait doubles with each try.
    pub fn keep(&mut self, now: Time, mut reply: Unacked, token: u8, wait: Duration) {
        reply.due = now + wait * (1 << reply.tokens.len());
        reply.tokens.push(token);
        if self.replies.len() < MOST {
            self.replies.push_back(reply);
        }
    }

    /// When a reply is next due, and whether it has tries left.
    pub fn next_due(&self) -> Option<(Time, bool)> {
        self.replies.iter().map(|reply| (reply.due, reply.tokens.len() < TRIES)).min()
    }

    pub fn take_due(&mut self) -> Option<Unacked> {
        let (place, _) = self.replies.iter().enumerate().min_by_key(|(_, reply)| reply.due)?;
        self.replies.remove(place)
    }

    /// The ask that an RREP-ACK answers, and how many earlier ones it shows to be lost.
    pub fn answer(&mut self, token: u8) -> Option<(Ask, usize)> {
        self.replies.retain(|reply| !reply.tokens.contains(&token));
        let skipped = self.open.iter().position(|ask| ask.token == token)?;
        Some((self.open.drain(..=skipped).next_back()?, skipped))
    }

    /// A plain RREP-ACK names nothing, so it is taken for the oldest reply. Gives the oldest ask
    /// within `horizon`, and whether that was the only one.
    pub fn answer_plainly(&mut self, now: Time, horizon: Duration) -> Option<(Ask, bool)> {
        self.replies.pop_front();
        self.open.retain(|ask| now - ask.at < horizon);
        let only = self.open.len() == 1;
        Some((self.open.drain(..).next()?, only))
    }

    pub fn clear(&mut self) {
        self.open.clear();
        self.replies.clear();
    }
}
