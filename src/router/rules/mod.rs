//! The protocol's rules: what the router does on each event. Start at `receive` below.
//!
//! | file | RFC 3561 |
//! |---|---|
//! | `advert` | 6.2, taking and advertising paths |
//! | `search` | 6.3, 6.4, 6.12, originating requests |
//! | `request` | 6.5, taking and relaying them |
//! | `answer` | 6.6 |
//! | `flood` | 6.8, and the other reasons to ignore a flood |
//! | `reply` | 6.7, 6.8 |
//! | `link` | 6.9, 6.10 |
//! | `error` | 6.11 |
//! | `restart` | 6.13 |
//! | `data` | packets without a route, and the use of routes |
//!
//! The rest go beyond it: `reverse` (R-RREQ), `check` (upkeep of paths), `help` and `detour` (the
//! caller's and the helpers' side of a two-hop repair), `salvage`, `receipt`, `hand_back`,
//! `gateway` and `group` (multicast).

mod advert;
mod answer;
mod check;
mod data;
mod detour;
mod error;
mod flood;
mod gateway;
mod group;
mod hand_back;
mod help;
mod link;
mod receipt;
mod reply;
mod request;
mod restart;
mod reverse;
mod salvage;
mod search;
mod send;

pub(super) use answer::Flood;
pub(super) use check::Renewal;
pub(super) use detour::Call;
pub(super) use hand_back::HandBack;
pub(super) use receipt::OVERRUN_LASTS;
pub(super) use reply::ReplyKey;

use super::neighbor::Ban;
use super::{Envelope, Neighbor, Router};
use crate::wire::{Body, Extension, Flags, Message, find};

/// A message being handled.
#[derive(Clone, Copy)]
struct Heard<'a> {
    from: Neighbor,
    ttl: u8,
    /// At a node that speaks plain AODV, only those of a gateway's announcement.
    extensions: &'a [Extension],
    flags: Flags,
}

impl Router {
    pub(super) fn receive(&mut self, envelope: Envelope, message: &Message) {
        let Envelope { from, ttl, broadcast } = envelope;
        if self.identity.is_local(from.address) {
            return;
        }
        *self.stats.received.entry(message.kind(broadcast)).or_default() += 1;
        self.vitals.count_control_packet(self.now);
        let group = self.group_of(&message.body).filter(|_| self.identity.may_route(from.address));
        if group.is_none() && !self.is_about_the_mesh(from, &message.body) {
            self.stats.foreign += 1;
            return;
        }
        if self.is_mute() {
            return self.learn_numbers(&message.body);
        }

        let announcement = gateway::announcement_in(&message.extensions);
        let (extensions, flags) = match self.policy.is_plain() {
            true => (&announcement[..], Flags::default()),
            false => (&message.extensions[..], message.flags()),
        };
        let heard = Heard { from, ttl, extensions, flags };
        if flags.contains(Flags::LAST_RESORT) {
            self.neighbors.pardon(Ban::Sieve);
        }
        let now = self.now;
        let Some(link) = self.hear(from) else { return };
        if let Some(&fix) = find!(extensions, Fix) {
            link.set_motion(now, fix.into());
        }
        if link.ban(now) == Some(Ban::Sieve) && !matches!(message.body, Body::Rerr(_)) {
            return;
        }
        if let Some(group) = group {
            let heard = Heard { extensions: &message.extensions, ..heard };
            return self.handle_group_message(heard, group, &message.body);
        }
        match &message.body {
            Body::Rreq(rreq) => self.handle_request(heard, rreq),
            Body::Rrep(hello) if hello.is_hello(broadcast) => {
                self.handle_hello(heard, hello, find!(message.extensions, HelloInterval).copied());
            }
            Body::Rrep(rrep) => self.handle_reply(heard, rrep),
            Body::Rerr(rerr) => self.handle_error(from, rerr),
            Body::RrepAck => self.handle_ack(heard),
            Body::ReverseRreq(reverse) => self.handle_reverse_request(heard, reverse),
        }
    }

    /// Only unicast addresses of the mesh ever become routes.
    fn is_about_the_mesh(&self, from: Neighbor, body: &Body) -> bool {
        let ends = match body {
            Body::Rreq(rreq) => [rreq.originator, rreq.destination],
            // Some put anything at all in a HELLO's originator.
            Body::Rrep(rrep) => [rrep.destination; 2],
            Body::ReverseRreq(reverse) => [reverse.source, reverse.destination],
            Body::Rerr(_) | Body::RrepAck => [from.address; 2],
        };
        self.identity.may_route(from.address)
            && ends.iter().all(|&end| self.identity.is_in_mesh(end))
    }
}
