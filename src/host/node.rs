//! A router behind its guard, and the order in which its actions are carried out.

use tracing::trace;

use super::platform::{Datagram, Input, Platform};
use crate::router::auth::{Genuine, Guard};
use crate::router::{Action, Envelope, Identity, Memory, Recipient, Router, Settings};
use crate::time::Time;
use crate::wire::Message;

/// How often the waiting packets are fetched before routes go in, when packets keep coming.
const CATCH_UP_ROUNDS: usize = 16;

/// One node's router and guard. After giving it any input, call [`carry_out`](Self::carry_out).
#[derive(Debug)]
#[non_exhaustive]
pub struct Host {
    /// The protocol.
    pub router: Router,
    /// What authenticates its messages. It starts with no keys.
    pub guard: Guard,
}

impl Host {
    /// A node that has just started. `run` must be random and never reused.
    pub fn new(
        now: Time,
        identity: Identity,
        settings: Settings,
        memory: Memory,
        [seed, run]: [u64; 2],
    ) -> Host {
        let guard = Guard::new(now, identity.address, run, settings.limits);
        Host { router: Router::new(now, identity, settings, memory, seed), guard }
    }

    /// Passes an input to the router.
    pub fn handle(&mut self, now: Time, input: Input, platform: &mut impl Platform) {
        let router = &mut self.router;
        match input {
            Input::Datagram(envelope, bytes) => match Message::decode(&bytes) {
                Ok(message) => self.receive(now, envelope, (&message, &bytes), platform),
                Err(error) => {
                    trace!("from {}: {error}", envelope.from.address);
                    router.handle_datagram(now, envelope, &bytes);
                }
            },
            Input::Unrouted(packet) => router.handle_unrouted(now, packet),
            Input::Traffic(traffic) => router.handle_traffic(now, traffic),
            Input::Sent(next_hop, packet) => router.handle_sent(now, next_hop, packet),
            Input::Arrived(from, head) => router.handle_arrived(now, from, &head),
            Input::Overrun => router.handle_overrun(now),
            Input::GroupSend(packet) => router.handle_group_send(now, packet),
            Input::GroupPacket(packet) => router.handle_group_packet(now, packet),
            Input::Memberships(groups) => router.set_groups(now, groups),
        }
    }

    /// Passes all the inputs that the platform has to the router.
    pub fn handle_all(&mut self, now: Time, platform: &mut impl Platform) {
        for input in platform.take_inputs() {
            self.handle(now, input, platform);
        }
    }

    /// Passes a message that is already decoded from `bytes` through the guard to the router.
    pub fn receive(
        &mut self,
        now: Time,
        envelope: Envelope,
        (message, bytes): (&Message, &[u8]),
        platform: &mut impl Platform,
    ) {
        trace!("from {}: {message:?}", envelope.from.address);
        if self.guard.ignores(message) {
            return self.router.handle_message(now, envelope, message);
        }
        let opened = self.guard.open(now, envelope, message.clone(), bytes);
        if opened.lacks_key {
            platform.note_unauthenticated(now, envelope.from);
        }
        if let Some(answer) = opened.answer {
            self.send(
                now,
                (Recipient::Neighbor(envelope.from), opened.answer_at),
                1,
                &answer,
                platform,
            );
        }
        for Genuine { envelope, message, hardware } in opened.messages {
            hardware.inspect(|&hardware| platform.learn_hardware_address(envelope.from, hardware));
            self.router.handle_message(now, envelope, &message);
        }
    }

    /// Carries out the router's actions in the order that keeps packets in theirs.
    ///
    /// Once a route is in the kernel, new packets overtake those that still wait. So the router's
    /// packets go first, and those that wait in the kernel after them. Messages go last, because a
    /// reply invites traffic that needs the routes. Multicast packets keep their place among them.
    pub fn carry_out(&mut self, now: Time, platform: &mut impl Platform) {
        loop {
            let mut held = Vec::new();
            for round in 1.. {
                let mut forwarded = false;
                while let Some(action) = self.router.poll_action() {
                    forwarded |= matches!(action, Action::Forward { .. });
                    match action {
                        Action::Forward { .. } => platform.perform(now, action),
                        _ => held.push(action),
                    }
                }
                if !forwarded || round == CATCH_UP_ROUNDS || !platform.read_unrouted() {
                    break;
                }
                self.handle_all(now, platform);
            }
            if held.is_empty() {
                return;
            }
            held.sort_by_key(|it| matches!(it, Action::Send { .. } | Action::Multicast { .. }));
            for action in held {
                match action {
                    Action::Send { to, ttl, message } => {
                        self.send(now, (to, None), ttl, &message, platform)
                    }
                    _ => platform.perform(now, action),
                }
            }
            self.handle_all(now, platform);
        }
    }

    /// Tells the neighbours, and stores the state, which it also returns.
    pub fn shut_down(&mut self, now: Time, platform: &mut impl Platform) -> Memory {
        let memory = self.router.shut_down(now);
        self.carry_out(now, platform);
        platform.perform(now, Action::Remember(memory.clone()));
        memory
    }

    /// Seals a message once for each interface that it leaves by.
    fn send(
        &mut self,
        now: Time,
        (recipient, at): (Recipient, Option<[u8; 6]>),
        ttl: u8,
        message: &Message,
        platform: &mut impl Platform,
    ) {
        trace!("to {recipient:?}: {message:?}");
        for place in 0.. {
            let Some((interface, hardware)) = platform.interface(place) else { return };
            let to = match recipient {
                Recipient::Neighbor(neighbor) if neighbor.interface == interface => Some(neighbor),
                Recipient::Interface(wanted) if wanted == interface => None,
                Recipient::All => None,
                _ => continue,
            };
            let bytes = self.guard.seal(now, (to.map(|it| it.address), ttl), hardware, message);
            let class = to.and_then(|to| self.router.traffic_class(to, message));
            platform.transmit(now, Datagram { interface, to, at, ttl, class, bytes });
        }
    }
}
