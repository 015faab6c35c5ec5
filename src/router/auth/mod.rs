//! Authentication of control messages, hop by hop. Start at [`Guard`].
//!
//! As in RFC 8967, a message has a MAC for each key, a number for its sender's run and a counter,
//! and a challenge shows which run is the present one. Here the counter is the sender's clock. The
//! response thus also shows how old any other message is, so the one that drew the challenge need
//! not be dropped, and a recording is refused even by a node that never heard the original.

mod key;
mod peer;

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

pub use key::Key;
pub use peer::Genuine;

use derive_where::derive_where;

use crate::ip::Family;
use crate::router::model::{Envelope, Neighbor, Stats};
use crate::router::settings::Limits;
use crate::time::Time;
use crate::wire::{Body, Extension, Message, Stamp, find};
use key::Header;
use peer::{Peer, Verdict};

/// A MAC with its type and length.
const MAC_BYTES: usize = 18;

/// A neighbour and the hardware address in its stamps. Two nodes that have one IP address are thus
/// two peers, and both can prove themselves and settle which of them keeps it.
type PeerId<A> = (Neighbor<A>, [u8; 6]);

/// Seals what a node sends, and lets through what is new and from a holder of a key.
#[derive(Debug)]
pub struct Guard<A: Family = Ipv4Addr> {
    address: A,
    keys: Vec<Key>,
    permissive: bool,
    run: u64,
    started: Time,
    clock: u64,
    peers: BTreeMap<PeerId<A>, Peer<A>>,
    limits: Limits,
    stats: Stats,
}

/// What a datagram brings about.
#[derive_where(Default)]
#[derive(Debug)]
#[non_exhaustive]
pub struct Opened<A: Family = Ipv4Addr> {
    /// It, or earlier ones that it has proved.
    pub messages: Vec<Genuine<A>>,
    /// A challenge or a response, to seal and send to its sender.
    pub answer: Option<Message<A>>,
    /// Whether it was refused because none of the keys has signed it.
    pub lacks_key: bool,
    /// The hardware address to send the answer to, if ARP could give that of another node.
    pub answer_at: Option<[u8; 6]>,
}

impl<A: Family> Guard<A> {
    /// A guard with no keys, which lets everything pass. `run` must be random and never reused.
    pub fn new(now: Time, address: A, run: u64, limits: Limits) -> Guard<A> {
        let (keys, peers, stats) = Default::default();
        Guard {
            address,
            keys,
            permissive: false,
            run,
            started: now,
            clock: 0,
            peers,
            limits,
            stats,
        }
    }

    /// Changes the keys. A `permissive` guard seals its own messages but refuses none.
    pub fn set_keys(&mut self, keys: Vec<Key>, permissive: bool) {
        (self.keys, self.permissive) = (keys, permissive);
    }

    /// How many keys it has.
    pub fn keys(&self) -> usize {
        self.keys.len()
    }

    /// Whether it refuses what is not authenticated.
    pub fn is_strict(&self) -> bool {
        !self.keys.is_empty() && !self.permissive
    }

    /// A router's counters, with the guard's.
    pub fn complete(&self, stats: Stats) -> Stats {
        let Stats { unauthenticated, replayed, challenges, unproven_dropped, .. } = self.stats;
        let forgotten_early = stats.forgotten_early + self.stats.forgotten_early;
        Stats { unauthenticated, replayed, challenges, unproven_dropped, forgotten_early, ..stats }
    }

    /// The bytes to send to a neighbour, or with `None` to all, on an interface with this address.
    pub fn seal(
        &mut self,
        now: Time,
        (to, ttl): (Option<A>, u8),
        hardware: [u8; 6],
        message: &Message<A>,
    ) -> Vec<u8> {
        if self.keys.is_empty() {
            return message.to_bytes();
        }
        let stamp = Stamp { run: self.run, clock: self.tick(now), hardware };
        let stamped = message.clone().with([Extension::Stamp(stamp)]);
        let (header, covered) = (Header { from: self.address, to, ttl }, stamped.to_bytes());
        stamped
            .with(self.keys.iter().map(|key| Extension::Mac(key.sign(header, &covered))))
            .to_bytes()
    }

    fn tick(&mut self, now: Time) -> u64 {
        self.clock = (self.clock + 1).max((now - self.started).as_micros() as u64);
        self.clock
    }

    /// Whether [`open`](Self::open) would pass the message on as it is, and count nothing.
    pub fn ignores(&self, message: &Message<A>) -> bool {
        use Extension::{Challenge, Mac, Response, Stamp};
        let is_ours =
            |it: &Extension<A>| matches!(it, Stamp(_) | Mac(_) | Challenge(_) | Response(_));
        self.keys.is_empty() && !message.extensions.iter().any(is_ours)
    }

    /// Takes a datagram's `bytes`, and the `message` that they decode to.
    pub fn open(
        &mut self,
        now: Time,
        envelope: Envelope<A>,
        mut message: Message<A>,
        bytes: &[u8],
    ) -> Opened<A> {
        let stamp = self.unseal(envelope, &mut message, bytes);
        self.stats.unauthenticated += u64::from(stamp.is_none() && !self.keys.is_empty());
        let challenge = find!(message.extensions, Challenge).copied();
        let response = find!(message.extensions, Response).copied();
        let genuine = Genuine { envelope, message, hardware: None };
        let opened = match stamp {
            // A node with two interfaces on one channel hears itself.
            Some(stamp) if stamp.run == self.run => Opened::default(),
            Some(stamp) if challenge.or(response).is_some() => {
                self.shake_hands(now, (envelope.from, stamp.hardware), stamp, challenge, response)
            }
            Some(stamp) if self.is_strict() => self.examine(now, stamp, genuine),
            _ if self.is_strict() || challenge.or(response).is_some() => {
                Opened { lacks_key: self.is_strict(), ..Opened::default() }
            }
            _ => Opened { messages: vec![genuine], ..Opened::default() },
        };
        let hardware = stamp.map(|stamp| stamp.hardware);
        Opened { answer_at: hardware.filter(|_| self.is_ambiguous(envelope.from)), ..opened }
    }

    /// Whether more than one node has been heard with a neighbour's address, this one included.
    fn is_ambiguous(&self, neighbor: Neighbor<A>) -> bool {
        let mut peers = self.peers.range((neighbor, [0; 6])..=(neighbor, [u8::MAX; 6]));
        neighbor.address == self.address || peers.nth(1).is_some()
    }

    /// Takes the stamp and the MACs off a message. Gives the stamp if one of them is right.
    fn unseal(
        &self,
        envelope: Envelope<A>,
        message: &mut Message<A>,
        bytes: &[u8],
    ) -> Option<Stamp> {
        let mut macs = Vec::new();
        while let Some(&Extension::Mac(mac)) = message.extensions.last() {
            macs.push(mac);
            message.extensions.pop();
        }
        let last = message.extensions.pop_if(|last| matches!(last, Extension::Stamp(_)));
        let Extension::Stamp(stamp) = last? else { return None };
        let covered = bytes.get(..bytes.len().checked_sub(MAC_BYTES * macs.len())?)?;
        let to = (!envelope.broadcast).then_some(self.address);
        let header = Header { from: envelope.from.address, to, ttl: envelope.ttl };
        self.keys.iter().any(|key| key.signed(header, covered, &macs)).then_some(stamp)
    }

    fn examine(&mut self, now: Time, stamp: Stamp, message: Genuine<A>) -> Opened<A> {
        let from = (message.envelope.from, stamp.hardware);
        let mut opened = Opened::default();
        match self.peer(from).judge(now, stamp) {
            Verdict::New => opened.messages.push(self.admit(now, stamp, message)),
            Verdict::Replayed => self.stats.replayed += 1,
            Verdict::Doubtful => {
                opened.answer = handshake([self.challenge(now, from), None]);
                let capacity = self.limits.unproven;
                self.stats.unproven_dropped +=
                    u64::from(self.peer(from).hold(now, stamp, message, capacity));
            }
        }
        opened
    }

    /// A response to a node that is not yet known carries a challenge of our own.
    fn shake_hands(
        &mut self,
        now: Time,
        from: PeerId<A>,
        stamp: Stamp,
        challenge: Option<u64>,
        response: Option<u64>,
    ) -> Opened<A> {
        let (started, mut messages) = (self.started, Vec::new());
        let held = response.map(|nonce| self.peer(from).meet(now, started, stamp, nonce));
        for (arrival, stamp, message) in held.into_iter().flatten() {
            match self.peer(from).judge(arrival, stamp) {
                Verdict::New => messages.push(self.admit(now, stamp, message)),
                Verdict::Replayed | Verdict::Doubtful => self.stats.replayed += 1,
            }
        }
        let response = challenge.filter(|_| self.peer(from).responses.take(now).is_ok());
        let must_challenge =
            response.is_some() && self.is_strict() && !self.peer(from).is_in(stamp.run);
        let challenge = must_challenge.then(|| self.challenge(now, from)).flatten();
        let answer = handshake([challenge, response.map(Extension::Response)]);
        Opened { messages, answer, ..Opened::default() }
    }

    fn challenge(&mut self, now: Time, neighbor: PeerId<A>) -> Option<Extension<A>> {
        // It need only be unique: nobody without a key can ask for the response ahead of time.
        let unused = self.run ^ self.tick(now);
        let nonce = self.peer(neighbor).challenge(now, unused)?;
        self.stats.challenges += 1;
        Some(Extension::Challenge(nonce))
    }

    fn admit(&mut self, now: Time, stamp: Stamp, message: Genuine<A>) -> Genuine<A> {
        let is_due = self.peer((message.envelope.from, stamp.hardware)).take_reminder(now);
        Genuine { hardware: Some(stamp.hardware).filter(|&it| is_due && it != [0; 6]), ..message }
    }

    /// Where the list is full, the neighbour that last proved itself longest ago makes room.
    fn peer(&mut self, neighbor: PeerId<A>) -> &mut Peer<A> {
        if self.peers.len() >= self.limits.neighbors
            && !self.peers.contains_key(&neighbor)
            && let Some((&idlest, _)) = self.peers.iter().min_by_key(|(_, peer)| peer.proved)
        {
            self.peers.remove(&idlest);
            self.stats.forgotten_early += 1;
        }
        self.peers.entry(neighbor).or_insert_with(Peer::new)
    }
}

/// An RREP-ACK that only carries these, if there are any.
fn handshake<A: Family>(parts: [Option<Extension<A>>; 2]) -> Option<Message<A>> {
    let extensions: Vec<_> = parts.into_iter().flatten().collect();
    (!extensions.is_empty()).then_some(Message { body: Body::RrepAck, extensions })
}
