//! Starting and stopping without causing a loop (RFC 3561, 6.13).
//!
//! After a crash, a path with a number that this node once advertised may lead back through it.
//! The RFC waits until all such paths have expired. But every flood carries a new number, so a
//! node that can ask for flooded replies need only wait for the floods from before the crash to
//! die down. It is then *wary*: it takes a destination's paths once a flood has vouched for it.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use crate::router::errors::PER_MESSAGE;
use crate::router::settings::Reply;
use crate::router::{Memory, Recipient, Router};
use crate::wire::{Body, Extension, Flags, Message, SeqNo};

impl Router {
    pub(in crate::router) fn start(&mut self, memory: Memory) {
        let all_expired = self.now + self.settings.delete_period();
        if memory.crashed && (memory.lost || self.policy.reply == Reply::Unicast) {
            self.mute_until = all_expired;
        } else if memory.crashed {
            self.wary = self.now + self.settings.net_traversal_time() / 2..all_expired;
        }
        for (destination, seq) in memory.known {
            self.remember(destination, seq);
        }
        self.raise_seq(memory.seq);
        if self.settings.gateway.always {
            self.attach(self.settings.gateway.announce.clone());
        }
    }

    /// After a crash a node sends nothing but RERRs, until no route through it can be left.
    pub(super) fn is_mute(&self) -> bool {
        self.now < self.mute_until
    }

    /// A packet to relay shows that such a route is left, so the wait starts again.
    pub(super) fn extend_wait(&mut self, destination: Ipv4Addr) {
        let all_expired = self.now + self.settings.delete_period();
        if self.is_mute() {
            self.mute_until = all_expired;
        } else if self.is_wary_of(destination.into()) {
            self.wary.end = all_expired;
        }
    }

    /// Whether a path to `destination` could be one from before the crash.
    pub(super) fn is_wary_of(&self, destination: Ipv4Net) -> bool {
        self.now < self.wary.end && self.table.get(destination).is_none_or(|it| !it.is_vouched_for)
    }

    /// A flood shows a number that `node` has taken since the crash.
    pub(super) fn vouch_for(&mut self, node: Ipv4Addr, seq: SeqNo) {
        if self.wary.contains(&self.now)
            && self.is_wary_of(node.into())
            && self.identity.may_route(node)
            && let Some(entry) = self.table.create(self.now, node)
        {
            entry.invalidate_up_to(seq);
            entry.is_vouched_for = true;
        }
    }

    /// Makes a request ask for a flooded reply, if this node could take no other.
    pub(super) fn ask_for_voucher(&self, mut message: Message) -> Message {
        let flags = message.flags().with(Flags::FLOOD_REPLY, true);
        let Body::Rreq(rreq) = &mut message.body else { return message };
        if !self.is_wary_of(rreq.destination.into()) {
            return message;
        }
        rreq.destination_only = true;
        (message.extensions)
            .retain(|it| !matches!(it, Extension::Flags(_) | Extension::RequestTime(_)));
        message.with([Extension::RequestTime(self.clock()), Extension::Flags(flags)])
    }

    /// While it waits, a node learns sequence numbers, its own among them, but no routes.
    pub(super) fn learn_numbers(&mut self, body: &Body) {
        let (node, seq) = match body {
            Body::Rreq(rreq) if self.identity.owns(rreq.destination) => {
                if let Some(wanted) = rreq.wanted_seq() {
                    self.raise_seq(wanted);
                }
                (rreq.originator, rreq.originator_seq)
            }
            Body::Rreq(rreq) => (rreq.originator, rreq.originator_seq),
            Body::Rrep(rrep) => (rrep.destination, rrep.destination_seq),
            Body::Rerr(rerr) => {
                // Zero is what a sender writes that knows no number.
                for lost in rerr.unreachable.iter().filter(|lost| lost.seq != SeqNo(0)) {
                    self.remember(lost.destination.into(), lost.seq);
                }
                return;
            }
            _ => return,
        };
        self.remember(node.into(), seq);
    }

    fn remember(&mut self, destination: Ipv4Net, seq: SeqNo) {
        if self.identity.prefix.contains(&destination)
            && !self.identity.owns(destination.addr())
            && let Some(entry) = self.table.create(self.now, destination)
        {
            entry.invalidate_up_to(seq);
        }
    }

    /// The numbers that are saved keep the next start from taking a path that leads back here.
    pub(in crate::router) fn stop(&mut self) -> Memory {
        self.leave_groups();
        // An RERR about this node would overtake that flood, and end it.
        let itself = (!self.withdraw_prefixes()).then_some(&self.identity.address);
        let crashed = self.is_mute() || self.now < self.wary.end;
        let mut memory = Memory { seq: self.seq.get(), crashed, ..Memory::default() };
        let own = self.identity.aliases.iter().chain(itself);
        let mut advertised: Vec<_> =
            own.map(|&own| own.into()).chain(self.identity.subnet).collect();
        for destination in self.table.iter().map(|(destination, _)| destination).collect::<Vec<_>>()
        {
            let Some(entry) = self.table.edit(self.now, destination) else { continue };
            advertised.extend(entry.confirmed_seq().and(Some(destination)));
            entry.invalidate();
            memory.known.extend(entry.seq().map(|seq| (destination, seq)));
        }
        for lost in advertised.chunks(PER_MESSAGE).take(self.settings.limits.rerr_ratelimit.into())
        {
            self.send_error(Recipient::All, lost, false);
        }
        memory
    }
}
