//! What tells one neighbour's new messages from replays.

use std::net::Ipv4Addr;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use crate::ip::Family;
use crate::router::collections::RateLimit;
use crate::router::model::Envelope;
use crate::time::Time;
use crate::wire::{Message, Stamp};

/// A message for the router, without the extensions of authentication.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Genuine<A: Family = Ipv4Addr> {
    /// How it came.
    pub envelope: Envelope<A>,
    /// What it says.
    pub message: Message<A>,
    /// Its sender's own word on its hardware address, about once a second.
    pub hardware: Option<[u8; 6]>,
}

/// How late a message may come, and how long a challenge stands.
const PATIENCE: Duration = Duration::from_secs(2);
/// The least time between two challenges.
const RETRY: Duration = Duration::from_millis(50);
/// The challenges that are answered in a second.
const RESPONSES: u16 = 40;
/// The later messages that may overtake one.
const WINDOW: usize = 64;
/// How often the kernel is told of the neighbour's hardware address.
const REMINDER: Duration = Duration::from_secs(1);

#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    New,
    Replayed,
    /// It is of an unknown run, or seems late. A challenge will tell.
    Doubtful,
}

#[derive(Debug)]
pub(super) struct Peer<A: Family> {
    run: Option<Run>,
    challenge: Option<Challenge>,
    held: VecDeque<(Time, Stamp, Genuine<A>)>,
    pub responses: RateLimit,
    /// When a message last proved new.
    pub proved: Option<Time>,
    reminded: Option<Time>,
}

/// The run that the neighbour has shown itself to be in.
#[derive(Debug)]
struct Run {
    id: u64,
    /// Our clock less its clock, in microseconds. If anything it is too small.
    offset: i128,
    /// The stamps up to this one are spent, and so are those in `seen`.
    spent: i128,
    seen: BTreeSet<u64>,
}

#[derive(Clone, Copy, Debug)]
struct Challenge {
    nonce: u64,
    first: Time,
    last: Time,
}

fn offset(own: Time, stamp: Stamp) -> i128 {
    own.elapsed().as_micros() as i128 - i128::from(stamp.clock)
}

impl<A: Family> Peer<A> {
    pub fn new() -> Peer<A> {
        let (held, responses) = (VecDeque::new(), RateLimit::new(RESPONSES));
        Peer { run: None, challenge: None, held, responses, proved: None, reminded: None }
    }

    pub fn is_in(&self, run: u64) -> bool {
        self.run.as_ref().is_some_and(|known| known.id == run)
    }

    /// Judges a message that came at `arrival`, and spends its stamp.
    pub fn judge(&mut self, arrival: Time, stamp: Stamp) -> Verdict {
        let Some(run) = self.run.as_mut().filter(|run| run.id == stamp.run) else {
            return Verdict::Doubtful;
        };
        if i128::from(stamp.clock) <= run.spent || run.seen.contains(&stamp.clock) {
            return Verdict::Replayed;
        }
        if offset(arrival, stamp) - run.offset > PATIENCE.as_micros() as i128 {
            return Verdict::Doubtful;
        }
        // A clock that runs fast must not buy later messages more time.
        run.offset = run.offset.min(offset(arrival, stamp));
        run.seen.insert(stamp.clock);
        if run.seen.len() > WINDOW {
            run.spent = run.seen.pop_first().map_or(run.spent, i128::from);
        }
        self.proved = Some(arrival);
        Verdict::New
    }

    /// The nonce to send, unless one has just gone. `unused` serves if none stands.
    pub fn challenge(&mut self, now: Time, unused: u64) -> Option<u64> {
        match self.challenge.as_mut().filter(|standing| now - standing.first < PATIENCE) {
            Some(standing) if now - standing.last < RETRY => None,
            Some(standing) => {
                standing.last = now;
                Some(standing.nonce)
            }
            None => {
                self.held.clear();
                Some(
                    self.challenge.insert(Challenge { nonce: unused, first: now, last: now }).nonce,
                )
            }
        }
    }

    /// Keeps a doubtful message until the response. Says whether the oldest had to make room.
    pub fn hold(&mut self, now: Time, stamp: Stamp, message: Genuine<A>, capacity: usize) -> bool {
        self.held.push_back((now, stamp, message));
        self.held.len() > capacity && self.held.pop_front().is_some()
    }

    /// Takes a response, and gives the messages that waited for it. All that the neighbour sent
    /// before this node `started` is spent, since an earlier run here may have acted on it.
    pub fn meet(
        &mut self,
        now: Time,
        started: Time,
        stamp: Stamp,
        nonce: u64,
    ) -> VecDeque<(Time, Stamp, Genuine<A>)> {
        let is_met = |it: &mut Challenge| it.nonce == nonce && now - it.first < PATIENCE;
        let Some(challenge) = self.challenge.take_if(is_met) else { return VecDeque::new() };
        let spent = started.elapsed().as_micros() as i128 - offset(now, stamp);
        let new = Run { id: stamp.run, offset: 0, spent, seen: BTreeSet::new() };
        let run = self.run.take().filter(|known| known.id == stamp.run).unwrap_or(new);
        self.run = Some(Run { offset: offset(challenge.first, stamp), ..run });
        self.proved = Some(now);
        std::mem::take(&mut self.held)
    }

    /// Whether the kernel is due to hear of the neighbour's hardware address.
    pub fn take_reminder(&mut self, now: Time) -> bool {
        let is_due = self.reminded.is_none_or(|at| now - at >= REMINDER);
        self.reminded = if is_due { Some(now) } else { self.reminded };
        is_due
    }
}
