//! The datagrams that a receiver knows to be missing, and when it asks for them.

use std::collections::BTreeMap;
use std::time::Duration;

use super::seen::Seen;
use super::serial::is_after;
use crate::ip::Family;
use crate::time::Time;
use crate::wire::GroupPlan;

/// The gaps kept, and those asked for in one reply.
const MAX_GAPS: u16 = 2048;
const MAX_PER_REPLY: usize = 64;
/// How often one datagram is asked for over the same routes.
const MAX_TRIES: u8 = 8;
/// The time that a late packet is given before it is asked for, and the least between two
/// requests for it.
const REQUEST_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Debug)]
struct Gap {
    tries: u8,
    due: Time,
}

#[derive(Debug, Default)]
pub struct Gaps {
    /// The id after the newest that is known to have been sent.
    next: Option<u16>,
    missing: BTreeMap<u16, Gap>,
    /// Whether the source retransmits packets.
    source_retransmits: bool,
    due: Option<Time>,
    /// No request goes before this time.
    quiet_until: Time,
}

impl Gaps {
    /// Packets count as missing from `next` on, unless counting has begun.
    pub fn start_at(&mut self, next: u16) {
        self.next.get_or_insert(next);
    }

    /// The datagrams before `next` have been sent. Says whether that is new.
    pub fn advance(&mut self, now: Time, next: u16, seen: &Seen) -> bool {
        let known = *self.next.get_or_insert(next);
        if !is_after(next, known) {
            return false;
        }
        self.next = Some(next);
        for back in 1..=next.wrapping_sub(known).min(MAX_GAPS) {
            let id = next.wrapping_sub(back);
            if !seen.has_all_of(id) && self.missing.len() < MAX_GAPS.into() {
                self.missing.entry(id).or_insert(Gap { tries: 0, due: now + REQUEST_INTERVAL });
                self.request_by(now + REQUEST_INTERVAL);
            }
        }
        true
    }

    /// Learns what the source has sent, and forgets what it can no longer retransmit.
    pub fn follow<A: Family>(
        &mut self,
        now: Time,
        plan: &GroupPlan<A>,
        routes_changed: bool,
        seen: &Seen,
    ) {
        self.advance(now, plan.next, seen);
        // A source that restarts numbers its packets from anywhere.
        self.next = Some(plan.next);
        self.source_retransmits = plan.repeats;
        self.missing.retain(|&id, _| plan.repeats && id.wrapping_sub(plan.oldest) < 1 << 14);
        if routes_changed {
            self.missing
                .values_mut()
                .for_each(|gap| *gap = Gap { tries: 0, due: now + REQUEST_INTERVAL });
        }
        self.request_by(now + REQUEST_INTERVAL);
    }

    fn request_by(&mut self, at: Time) {
        if self.source_retransmits && !self.missing.is_empty() {
            self.due = Some(self.due.map_or(at, |due| due.min(at)));
        }
    }

    pub fn next_due(&self) -> Option<Time> {
        self.due.map(|due| due.max(self.quiet_until))
    }

    /// Lets the next requests gather until `time`, so that one message carries them all.
    pub fn keep_quiet_until(&mut self, time: Time) {
        self.quiet_until = time;
    }

    /// The ids to ask for now. Each is asked for again if it has not come after `wait`.
    pub fn take_due(&mut self, now: Time, wait: Duration, seen: &Seen) -> Vec<u16> {
        if self.due.take_if(|&mut due| due.max(self.quiet_until) <= now).is_none() {
            return Vec::new();
        }
        self.missing.retain(|&id, _| !seen.has_all_of(id));
        let due =
            self.missing.iter_mut().filter(|(_, gap)| gap.tries < MAX_TRIES && gap.due <= now);
        let request = |(&id, gap): (&u16, &mut Gap)| {
            *gap = Gap { tries: gap.tries + 1, due: now + wait };
            id
        };
        let ids = due.take(MAX_PER_REPLY).map(request).collect();
        let open = self.missing.values().filter(|gap| gap.tries < MAX_TRIES);
        self.due = open.map(|gap| gap.due.max(now + REQUEST_INTERVAL)).min();
        ids
    }
}
