//! A router behind its guard, and the order in which its actions are carried out.

use std::net::Ipv4Addr;

use tracing::trace;

use super::platform::{Datagram, Input, Platform};
use crate::ip::Family;
use crate::router::auth::{Genuine, Guard};
use crate::router::{Action, Envelope, Identity, Memory, Recipient, Router, Settings};
use crate::time::Time;
use crate::wire::{Body, Companion, Extension, HopCount, Kind, Message};

/// How often the waiting packets are fetched before routes go in, when packets keep coming.
const CATCH_UP_ROUNDS: usize = 16;

/// One node's router and guard. After giving it any input, call [`carry_out`](Self::carry_out).
#[derive(Debug)]
#[non_exhaustive]
pub struct Host<A: Family = Ipv4Addr> {
    /// The protocol.
    pub router: Router<A>,
    /// What authenticates its messages. It starts with no keys.
    pub guard: Guard<A>,
    /// This is `None` unless the node routes the other family too.
    shared: Option<Shared<A>>,
}

/// What waits for a [`DualStack`](super::DualStack).
#[derive(Debug)]
struct Shared<A: Family> {
    held: Vec<Held<A>>,
    companions: Vec<(Envelope<A>, Sharing)>,
}

/// What a frame of IPv4 that watches a link says about the sender's IPv6.
#[derive(Debug)]
pub(super) enum Sharing {
    /// The sender routes IPv6 too.
    Offered(Companion),
    /// The frame acknowledges data, and so it need not say.
    Unchanged,
    /// The sender routes only IPv4.
    Ended,
}

/// A message that watches a link, and that may share its frame with one of the other family.
#[derive(Debug)]
pub(super) struct Held<A: Family> {
    pub to: Recipient<A>,
    ttl: u8,
    /// The DS field, unless the message goes as network control.
    pub class: Option<u8>,
    pub message: Message<A>,
}

impl<A: Family> Held<A> {
    pub fn kind(&self) -> Kind {
        self.message.kind(self.to == Recipient::All)
    }
}

/// Whether a message is a HELLO, a probe or an acknowledgement of either kind.
fn watches_link<A: Family>(message: &Message<A>, sender: A) -> bool {
    match message.body {
        Body::Rrep(rrep) => (rrep.destination, rrep.hop_count) == (sender, HopCount::ZERO),
        _ => message.body == Body::RrepAck,
    }
}

impl<A: Family> Host<A> {
    /// A node that has just started. `run` must be random and never reused.
    pub fn new(
        now: Time,
        identity: Identity<A>,
        settings: Settings,
        memory: Memory<A>,
        [seed, run]: [u64; 2],
    ) -> Host<A> {
        let guard = Guard::new(now, identity.address, run, settings.limits);
        Host { router: Router::new(now, identity, settings, memory, seed), guard, shared: None }
    }

    /// Sets whether a [`DualStack`](super::DualStack) sends the messages that watch links.
    pub fn share_frames(&mut self, shares: bool) {
        let new = Shared { held: Vec::new(), companions: Vec::new() };
        self.shared = shares.then(|| self.shared.take().unwrap_or(new));
    }

    pub(super) fn take_held(&mut self) -> Vec<Held<A>> {
        self.shared.as_mut().map_or(Vec::new(), |it| std::mem::take(&mut it.held))
    }

    pub(super) fn take_companions(&mut self) -> Vec<(Envelope<A>, Sharing)> {
        self.shared.as_mut().map_or(Vec::new(), |it| std::mem::take(&mut it.companions))
    }

    pub(super) fn release(&mut self, now: Time, held: Held<A>, platform: &mut impl Platform<A>) {
        self.send(now, (held.to, None), (held.ttl, held.class), &held.message, platform);
    }

    /// Passes an authenticated message to the router, and keeps what it says for the other family.
    fn accept(&mut self, now: Time, envelope: Envelope<A>, message: &Message<A>) {
        let Some(shared) = self
            .shared
            .as_mut()
            .filter(|_| !A::IS_V6 && watches_link(message, envelope.from.address))
        else {
            return self.router.handle_message(now, envelope, message);
        };
        let mut message = message.clone();
        let sharing = match message.extensions.pop_if(|it| matches!(it, Extension::Companion(_))) {
            Some(Extension::Companion(companion)) => Sharing::Offered(companion),
            _ if message.kind(envelope.broadcast) == Kind::Receipt => Sharing::Unchanged,
            _ => Sharing::Ended,
        };
        shared.companions.push((envelope, sharing));
        self.router.handle_message(now, envelope, &message);
    }

    /// Passes an input to the router.
    pub fn handle(&mut self, now: Time, input: Input<A>, platform: &mut impl Platform<A>) {
        let router = &mut self.router;
        match input {
            Input::Datagram(envelope, bytes) => match Message::from_bytes(&bytes) {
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
    pub fn handle_all(&mut self, now: Time, platform: &mut impl Platform<A>) {
        for input in platform.take_inputs() {
            self.handle(now, input, platform);
        }
    }

    /// Passes a message that is already decoded from `bytes` through the guard to the router.
    pub fn receive(
        &mut self,
        now: Time,
        envelope: Envelope<A>,
        (message, bytes): (&Message<A>, &[u8]),
        platform: &mut impl Platform<A>,
    ) {
        trace!("from {}: {message:?}", envelope.from.address);
        if self.guard.ignores(message) {
            return self.accept(now, envelope, message);
        }
        let opened = self.guard.open(now, envelope, message.clone(), bytes);
        if opened.lacks_key {
            platform.note_unauthenticated(now, envelope.from);
        }
        if let Some(answer) = opened.answer {
            self.send(
                now,
                (Recipient::Neighbor(envelope.from), opened.answer_at),
                (1, None),
                &answer,
                platform,
            );
        }
        for Genuine { envelope, message, hardware } in opened.messages {
            hardware.inspect(|&hardware| platform.learn_hardware_address(envelope.from, hardware));
            self.accept(now, envelope, &message);
        }
    }

    /// Carries out the router's actions in the order that keeps packets in theirs.
    ///
    /// Once a route is in the kernel, new packets overtake those that still wait. So the router's
    /// packets go first, and those that wait in the kernel after them. Messages go last, because a
    /// reply invites traffic that needs the routes. Multicast packets keep their place among them.
    pub fn carry_out(&mut self, now: Time, platform: &mut impl Platform<A>) {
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
                        let class = match to {
                            Recipient::Neighbor(to) => self.router.traffic_class(to, &message),
                            _ => None,
                        };
                        let held = Held { to, ttl, class, message };
                        let may_share = watches_link(&held.message, self.router.identity().address);
                        match self.shared.as_mut().filter(|_| may_share) {
                            Some(shared) => shared.held.push(held),
                            None => self.release(now, held, platform),
                        }
                    }
                    _ => platform.perform(now, action),
                }
            }
            self.handle_all(now, platform);
        }
    }

    /// Tells the neighbours, and stores the state, which it also returns.
    pub fn shut_down(&mut self, now: Time, platform: &mut impl Platform<A>) -> Memory<A> {
        self.share_frames(false);
        let memory = self.router.shut_down(now);
        self.carry_out(now, platform);
        platform.perform(now, Action::Remember(memory.clone()));
        memory
    }

    /// Seals a message once for each interface that it leaves by.
    fn send(
        &mut self,
        now: Time,
        (recipient, at): (Recipient<A>, Option<[u8; 6]>),
        (ttl, class): (u8, Option<u8>),
        message: &Message<A>,
        platform: &mut impl Platform<A>,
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
            platform.transmit(now, Datagram { interface, to, at, ttl, class, bytes });
        }
    }
}
