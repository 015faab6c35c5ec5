//! Starting and stopping without causing a loop (RFC 3561, 6.13).

use ipnet::Ipv4Net;

use crate::router::errors::PER_MESSAGE;
use crate::router::{Memory, Recipient, Router};
use crate::wire::{Body, SeqNo};

impl Router {
    pub(in crate::router) fn start(&mut self, memory: Memory) {
        if memory.crashed {
            self.mute_until = self.now + self.settings.delete_period();
        }
        for (destination, seq) in memory.known {
            self.remember(destination, seq);
        }
        self.raise_seq(memory.seq);
    }

    /// After a crash a node sends nothing but RERRs, until no route through it can be left.
    pub(super) fn is_mute(&self) -> bool {
        self.now < self.mute_until
    }

    /// A packet to relay shows that such a route is left, so the wait starts again.
    pub(super) fn extend_mute(&mut self) {
        if self.is_mute() {
            self.mute_until = self.now + self.settings.delete_period();
        }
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
        let mut memory =
            Memory { seq: self.seq.get(), crashed: self.is_mute(), ..Memory::default() };
        let own = self.identity.aliases.iter().chain([&self.identity.address]);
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
