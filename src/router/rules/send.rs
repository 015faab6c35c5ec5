//! The ways in which a message leaves.

use std::time::Duration;

use rand::RngExt;

use crate::router::deadlines::Timer;
use crate::router::neighbor::Unacked;
use crate::router::settings::Sensing;
use crate::router::{Action, Neighbor, Recipient, Router};
use crate::wire::{Body, Extension, HopCount, Message, Rrep, SeqNo};

impl Router {
    pub(super) fn send(&mut self, to: Recipient, ttl: u8, message: Message) {
        self.vitals.count_control_packet(self.now);
        self.outbox.send(self.now, to, ttl, message);
    }

    /// An RREP gets a TTL that covers the network, because some relays drop one with less than 2.
    pub(super) fn unicast(&mut self, to: Neighbor, message: Message) {
        let is_reply = matches!(message.body, Body::Rrep(_));
        let ttl = if is_reply { self.settings.limits.net_diameter.max(2) } else { 1 };
        self.send(Recipient::Neighbor(to), ttl, message);
    }

    /// Broadcasts after a random delay. It is at least half the jitter, so that the copy of a
    /// flood that took fewer hops mostly arrives first.
    pub(super) fn broadcast_soon(&mut self, ttl: u8, message: Message) {
        let due = self.now + self.jitter();
        self.outbox.delay(due, ttl, message);
        self.deadlines.arm(Timer::Broadcasts, due);
    }

    pub(super) fn jitter(&mut self) -> Duration {
        self.settings.timers.jitter.0.mul_f64(self.rng.random_range(0.5..=1.0))
    }

    pub(in crate::router) fn send_delayed(&mut self) {
        while let Some((ttl, message)) = self.outbox.pop_delayed(self.now) {
            self.send(Recipient::All, ttl, message);
        }
        if let Some(due) = self.outbox.next_delayed() {
            self.deadlines.arm(Timer::Broadcasts, due);
        }
    }

    /// Sends an RREP with the A flag, again and again until it is acknowledged (RFC 3561, 6.8).
    pub(super) fn send_reply(&mut self, to: Neighbor, rrep: Rrep, extensions: Vec<Extension>) {
        let body = Body::Rrep(Rrep { ack_required: true, ..rrep });
        self.send_until_acknowledged(to, Unacked::new(Message { body, extensions }));
    }

    pub(super) fn send_until_acknowledged(&mut self, to: Neighbor, reply: Unacked) {
        let Some(link) = self.neighbors.get_mut(to) else { return };
        let message = reply.message.clone();
        let token = link.ask_until_answered(self.now, reply, &self.settings);
        self.send_ask(to, message, token);
    }

    /// Asks a neighbour for an RREP-ACK, and which of the packets with these digests it got.
    pub(super) fn probe(&mut self, neighbor: Neighbor, digests: Vec<u32>) {
        let Some(link) = self.neighbors.get_mut(neighbor) else { return };
        let token = link.ask(self.now, digests.clone());
        let question = (!digests.is_empty()).then_some(Extension::Digests(digests));
        let message = Message::from(Body::Rrep(self.reply_about_self(neighbor))).with(question);
        self.send_ask(neighbor, message, token);
    }

    /// An RREP that tells a neighbour of this node and goes no further. Any RFC 3561 node takes
    /// it and acknowledges it, so it serves as a probe and as a carrier of extensions.
    pub(super) fn reply_about_self(&self, neighbor: Neighbor) -> Rrep {
        Rrep {
            repair: false,
            ack_required: true,
            prefix_size: 0,
            hop_count: HopCount::ZERO,
            destination: self.identity.address,
            destination_seq: self.seq.get(),
            originator: neighbor.address,
            lifetime_ms: millis(self.route_timeout()),
        }
    }

    fn send_ask(&mut self, to: Neighbor, mut message: Message, token: u8) {
        if self.policy.sensing == Sensing::Receipts {
            message = message.with([Extension::Token(token)]).with(self.fix_for(to));
        }
        self.unicast(to, message);
        self.watch(to);
    }

    /// This node's position, if it knows it.
    pub(super) fn fix(&self) -> Option<Extension> {
        self.vitals.motion(self.now).map(|motion| Extension::Fix(motion.into()))
    }

    /// The same, unless this neighbour was told lately.
    pub(super) fn fix_for(&mut self, neighbor: Neighbor) -> Option<Extension> {
        let fix = self.fix()?;
        self.neighbors.get_mut(neighbor)?.take_turn_to_tell(self.now).then_some(fix)
    }

    /// The node's own number, raised to `wanted` if that is newer (RFC 3561, 6.1).
    pub(super) fn raise_seq(&mut self, wanted: SeqNo) -> SeqNo {
        if let Some(memory) = self.seq.raise(wanted) {
            self.outbox.push_before_messages(Action::Remember(memory));
        }
        self.seq.get()
    }

    pub(super) fn next_flood_id(&mut self) -> u32 {
        self.flood_id = self.flood_id.wrapping_add(1);
        self.flood_id
    }

    /// The node's clock, as the wire carries it.
    pub(super) fn clock(&self) -> u32 {
        self.now.elapsed().as_millis() as u32
    }
}

pub(super) fn millis(time: Duration) -> u32 {
    time.as_millis().try_into().unwrap_or(u32::MAX)
}
