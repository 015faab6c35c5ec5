//! Flooding records and queries. When many nodes speak at once, one frame carries many records, so
//! the number of frames grows with the number of nodes and not with its square.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use rand::RngExt;

use crate::ip::Family;
use crate::router::collections::{RateLimit, Recent};
use crate::router::context::Context;
use crate::router::model::Recipient;
use crate::time::Time;
use crate::wire::{Body, Extension, Message};

/// The random wait before a frame. It is many frames long, because the neighbours that relay one
/// record often cannot hear each other.
const JITTER: Range<Duration> = Duration::from_millis(2)..Duration::from_millis(40);
/// A node sends at most two frames in this time.
const SPACING: Duration = Duration::from_millis(250);
/// The most bytes of records and queries in one frame.
const FRAME_BYTES: usize = 900;
/// The bytes of a record without its name and its two addresses. A query has fewer.
const RECORD_BYTES: usize = 18;
/// The most new records and queries that are taken in a second.
const RATE: u16 = 1000;

/// The address of the node that has started a flood, and its serial.
pub type FloodId<A> = (A, u32);

#[derive(Debug)]
pub struct Flooding<A: Family> {
    seen: Recent<FloodId<A>, ()>,
    limit: RateLimit,
    waiting: VecDeque<Extension<A>>,
    due: Option<Time>,
    /// When each of the last two frames stops counting, the earlier one first.
    spaced_until: [Time; 2],
}

/// Whether a message is the directory's. It is an RREQ for the limited broadcast address with a TTL
/// of 1, so a node that knows no directory learns of a neighbour at most.
pub fn is_carrier<A: Family>(message: &Message<A>) -> bool {
    !message.extensions.is_empty()
        && matches!(&message.body, Body::Rreq(rreq) if rreq.destination == A::ALL_ONES)
}

impl<A: Family> Flooding<A> {
    pub fn new(cx: &Context<A>, seed: u64) -> Flooding<A> {
        let settings = &cx.settings;
        Flooding {
            seen: Recent::new(2 * settings.path_discovery_time(), settings.limits.remembered, seed),
            limit: RateLimit::new(RATE),
            waiting: VecDeque::new(),
            due: None,
            spaced_until: [cx.now; 2],
        }
    }

    /// Whether this is the first copy of a flood, and the rate limit has room for it.
    pub fn admit(&mut self, id: FloodId<A>, cx: &mut Context<A>) -> bool {
        self.seen.renew(cx.now, id);
        if self.seen.get(cx.now, &id).is_some() {
            return false;
        }
        let has_room = self.limit.take(cx.now).is_ok();
        cx.stats.floods_refused += u64::from(!has_room);
        if has_room {
            self.seen.insert(cx.now, id, ());
        }
        has_room
    }

    /// Takes the serial for a flood of this node's own, whose echoes are then ignored.
    pub fn next_serial(&mut self, cx: &mut Context<A>) -> u32 {
        let serial = cx.next_rreq_id();
        self.seen.insert(cx.now, (cx.identity.address, serial), ());
        serial
    }

    /// Makes a record or a query leave with the next frame that has room.
    pub fn push(&mut self, item: Extension<A>, cx: &mut Context<A>) {
        if self.waiting.len() >= cx.settings.limits.nodes {
            cx.stats.floods_refused += 1;
            return;
        }
        self.waiting.push_back(item);
        self.request_frame(cx);
    }

    /// Another copy of a record has come over `hops`. If the record still waits, it takes the lower count.
    pub fn shorten(&mut self, id: FloodId<A>, hops: u8) {
        for item in &mut self.waiting {
            if let Extension::Node(record) = item
                && (record.address, record.serial) == id
            {
                record.hops = record.hops.min(hops);
            }
        }
    }

    /// Makes a frame leave soon, even if nothing waits.
    pub fn request_frame(&mut self, cx: &mut Context<A>) {
        let earliest = cx.now.max(self.spaced_until[0]);
        self.due.get_or_insert_with(|| earliest + cx.rng.random_range(JITTER));
    }

    pub fn next_due(&self) -> Option<Time> {
        self.due
    }

    /// Sends a frame if one is due. Returns whether it has told the neighbours the `epoch`, which
    /// goes only with the last of what waits, because it counts all of that.
    pub fn send_if_due(&mut self, epoch: Option<u64>, cx: &mut Context<A>) -> bool {
        self.due.take_if(|due| *due <= cx.now).is_some() && self.send(epoch, cx)
    }

    /// Sends one item at once, ahead of all that waits.
    pub fn send_now(&mut self, item: Extension<A>, cx: &mut Context<A>) {
        self.waiting.push_front(item);
        self.send(None, cx);
    }

    fn send(&mut self, epoch: Option<u64>, cx: &mut Context<A>) -> bool {
        let mut bytes = 0;
        let fitting = self.waiting.iter().take_while(|item| {
            bytes += RECORD_BYTES + 2 * A::BYTES + name_in(item).len();
            bytes <= FRAME_BYTES
        });
        let mut extensions: Vec<_> = self.waiting.drain(..fitting.count()).collect();
        self.spaced_until = [self.spaced_until[1], cx.now + SPACING];
        let is_last = self.waiting.is_empty();
        match is_last {
            true => extensions.extend(epoch.map(Extension::Epoch)),
            false => self.request_frame(cx),
        }
        if !extensions.is_empty() {
            let body = Body::Rreq(cx.carrier(A::ALL_ONES));
            cx.send(Recipient::All, 1, Message { body, extensions });
        }
        is_last
    }

    /// The floods that were forgotten early because the table was full.
    pub fn evicted(&self) -> u64 {
        self.seen.evicted
    }
}

fn name_in<A: Family>(item: &Extension<A>) -> &[u8] {
    match item {
        Extension::Node(record) => &record.name,
        Extension::NodeQuery(query) => &query.name,
        _ => &[],
    }
}
