//! The ways in which a control message leaves the node.

use std::time::Duration;

use rand::RngExt;

use super::node::Context;
use super::outbox::Delayed;
use super::timers::Timer;
use crate::ip::Family;
use crate::router::model::{Neighbor, Recipient};
use crate::wire::{Body, Extension, HopCount, Message, Rrep};

/// How many times longer the jitter is on a radio than on a wire.
const JITTER_OVER_WIRE: u32 = 16;

/// An RREP with the A flag (RFC 3561, 6.7 and 6.8). A mechanism returns it as a value, and the
/// link mechanism transmits it until the neighbour answers with an RREP-ACK.
#[derive(Debug)]
#[must_use]
pub struct ReliableReply<A: Family> {
    pub to: Neighbor<A>,
    pub message: Message<A>,
}

impl<A: Family> ReliableReply<A> {
    pub fn new(to: Neighbor<A>, rrep: Rrep<A>, extensions: Vec<Extension<A>>) -> ReliableReply<A> {
        let body = Body::Rrep(Rrep { ack_required: true, ..rrep });
        ReliableReply { to, message: Message { body, extensions } }
    }

    /// Clears the A flag, so that the RREP is sent once and draws no RREP-ACK.
    pub fn unacknowledged(mut self) -> ReliableReply<A> {
        if let Body::Rrep(rrep) = &mut self.message.body {
            rrep.ack_required = false;
        }
        self
    }
}

impl<A: Family> Context<A> {
    pub fn send(&mut self, to: Recipient<A>, ttl: u8, message: Message<A>) {
        self.status.count_control_packet(self.now);
        self.outbox.send(self.now, to, ttl, message);
    }

    /// Sends a message to one neighbour. An RREP gets a TTL that covers the network, because some
    /// implementations do not relay one whose TTL is below 2.
    pub fn unicast(&mut self, to: Neighbor<A>, message: Message<A>) {
        let is_reply = matches!(message.body, Body::Rrep(_));
        let ttl = if is_reply { self.settings.limits.net_diameter.max(2) } else { 1 };
        self.send(Recipient::Neighbor(to), ttl, message);
    }

    /// Broadcasts a message after a random delay, so that neighbours do not all relay at once.
    pub fn broadcast_with_jitter(&mut self, ttl: u8, message: Message<A>) {
        let delay = self.jitter();
        self.send_later(delay, Recipient::All, ttl, message);
    }

    pub fn send_later(&mut self, delay: Duration, to: Recipient<A>, ttl: u8, message: Message<A>) {
        let due = self.now + delay;
        self.outbox.delay(due, to, ttl, message);
        self.timers.arm(Timer::Broadcasts, due);
    }

    /// Cuts the jitter of a flood that waits to be relayed, and tells the next relays the round trip
    /// that allows that. Some jitter is left, so that a shorter path still tends to win.
    pub fn hasten(&mut self, flood: (A, u32), round_trip: Duration) {
        if let Some(Delayed { to, ttl, message, .. }) = self.outbox.take_delayed(flood) {
            let (delay, wire) = (self.jitter() / JITTER_OVER_WIRE, round_trip.as_micros() as u16);
            self.send_later(delay, to, ttl, message.with([Extension::Wire(wire)]));
        }
    }

    /// Draws a random delay. It is at least half of `timers.jitter`, so that the copy of a flood
    /// that took fewer hops mostly arrives first.
    pub fn jitter(&mut self) -> Duration {
        self.settings.timers.jitter.0.mul_f64(self.rng.random_range(0.5..=1.0))
    }

    /// Sends the messages whose delay is over.
    pub fn on_broadcast_timeout(&mut self) {
        while let Some(Delayed { to, ttl, message, .. }) = self.outbox.pop_delayed(self.now) {
            self.send(to, ttl, message);
        }
        if let Some(due) = self.outbox.next_delayed() {
            self.timers.arm(Timer::Broadcasts, due);
        }
    }

    /// An RREP with the A flag that advertises this node to `neighbor` and goes no further. Any
    /// RFC 3561 node acknowledges it, so it serves as a probe and as a carrier of extensions.
    pub fn reply_about_self(&self, neighbor: A) -> Rrep<A> {
        Rrep {
            repair: false,
            ack_required: true,
            prefix_size: 0,
            hop_count: HopCount::ZERO,
            destination: self.identity.address,
            destination_seq: self.seq(),
            originator: neighbor,
            lifetime_ms: millis(self.route_timeout()),
        }
    }
}

/// A duration in milliseconds, as the wire carries it.
pub fn millis(time: Duration) -> u32 {
    time.as_millis().try_into().unwrap_or(u32::MAX)
}
