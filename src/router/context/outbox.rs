//! Actions that wait for the caller, and messages that wait out their jitter.

use std::collections::{BTreeMap, VecDeque};

use derive_where::derive_where;

use crate::ip::Family;
use crate::router::model::{Action, Recipient};
use crate::time::Time;
use crate::wire::{Body, Kind, Message};

/// A message that waits for its time.
#[derive(Debug)]
pub struct Delayed<A: Family> {
    due: Time,
    pub to: Recipient<A>,
    pub ttl: u8,
    pub message: Message<A>,
    /// The copies of the same flood that other nodes have relayed meanwhile.
    copies: u8,
}

impl<A: Family> Delayed<A> {
    fn is_of(&self, flood: (A, u32)) -> bool {
        match &self.message.body {
            Body::Rreq(rreq) => (rreq.originator, rreq.id) == flood,
            Body::ReverseRreq(reverse) => (reverse.destination, reverse.id) == flood,
            _ => false,
        }
    }
}

#[derive_where(Default)]
#[derive(Debug)]
pub struct Outbox<A: Family> {
    actions: VecDeque<Action<A>>,
    /// The earliest first.
    delayed: VecDeque<Delayed<A>>,
    last_broadcast: Option<Time>,
    sent: BTreeMap<Kind, u64>,
}

impl<A: Family> Outbox<A> {
    pub fn push(&mut self, action: Action<A>) {
        self.actions.push_back(action);
    }

    /// Puts an action before all the messages that wait.
    pub fn push_before_messages(&mut self, action: Action<A>) {
        let first = self.actions.iter().position(|action| matches!(action, Action::Send { .. }));
        self.actions.insert(first.unwrap_or(self.actions.len()), action);
    }

    pub fn pop(&mut self) -> Option<Action<A>> {
        self.actions.pop_front()
    }

    pub fn send(&mut self, now: Time, to: Recipient<A>, ttl: u8, message: Message<A>) {
        let broadcast = !matches!(to, Recipient::Neighbor(_));
        if to == Recipient::All {
            self.last_broadcast = Some(now);
        }
        *self.sent.entry(message.kind(broadcast)).or_default() += 1;
        self.push(Action::Send { to, ttl, message });
    }

    pub fn delay(&mut self, due: Time, to: Recipient<A>, ttl: u8, message: Message<A>) {
        let place = self.delayed.partition_point(|other| other.due <= due);
        self.delayed.insert(place, Delayed { due, to, ttl, message, copies: 0 });
    }

    /// Another node has relayed the flood with this originator and id. Once `enough` have, a
    /// broadcast of it that waits here would reach hardly anyone new, and is dropped.
    pub fn suppress(&mut self, flood: (A, u32), enough: u8) {
        self.delayed.retain_mut(|waiting| {
            let is_same = waiting.is_of(flood);
            waiting.copies += u8::from(is_same && waiting.to == Recipient::All);
            !is_same || waiting.copies < enough
        });
    }

    /// Whether a copy of the flood with this originator and id waits here.
    pub fn is_delayed(&self, flood: (A, u32)) -> bool {
        self.delayed.iter().any(|waiting| waiting.is_of(flood))
    }

    /// Takes that copy out.
    pub fn take_delayed(&mut self, flood: (A, u32)) -> Option<Delayed<A>> {
        self.delayed.remove(self.delayed.iter().position(|waiting| waiting.is_of(flood))?)
    }

    pub fn next_delayed(&self) -> Option<Time> {
        self.delayed.front().map(|first| first.due)
    }

    pub fn pop_delayed(&mut self, now: Time) -> Option<Delayed<A>> {
        self.next_delayed().filter(|&due| due <= now)?;
        self.delayed.pop_front()
    }

    pub fn last_broadcast(&self) -> Option<Time> {
        self.last_broadcast
    }

    pub fn sent(&self) -> &BTreeMap<Kind, u64> {
        &self.sent
    }
}
