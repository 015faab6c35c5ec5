//! Receipts: the next hop lists the data packets that it got.
//!
//! A receipt that stays away draws probes, which ask after the packets. No answer means a dead
//! link; an answer without a packet means that only that packet was lost, and it is sent again.

use std::time::Duration;

use super::Heard;
use crate::router::deadlines::Timer;
use crate::router::held::Sent;
use crate::router::neighbor::{Ask, Ban};
use crate::router::packet::digest;
use crate::router::{Neighbor, Router};
use crate::wire::{Body, Extension, Flags, Message, find};

/// How long receipts count as incomplete after the last sign of an overrun.
pub(in crate::router) const OVERRUN_LASTS: Duration = Duration::from_secs(1);
/// The packets that one probe asks after.
const PER_PROBE: usize = 32;
/// How often one link may lose a packet before it is dropped.
const MOST_REPEATS: u8 = 10;

impl Router {
    pub(in crate::router) fn note_arrival(&mut self, from: Neighbor, head: &[u8]) {
        let now = self.now;
        if let Some(digest) =
            digest(head).filter(|_| self.identity.may_route(from.address) && !self.is_mute())
            && let Some(link) = self.hear(from)
        {
            link.arrivals.note(now, digest);
            self.give_receipt(from);
        }
    }

    pub(in crate::router) fn give_receipt(&mut self, to: Neighbor) {
        let link = self.neighbors.get_mut(to).filter(|link| link.gives_receipts == Some(true));
        let Some((due, link)) = link.and_then(|link| Some((link.arrivals.receipt_due()?, link)))
        else {
            return;
        };
        if self.now < due {
            return self.deadlines.arm(Timer::Receipt(to), due);
        }
        let digests = link.arrivals.take_receipt(self.now, self.settings.timers.receipt_interval.0);
        let receipt = Message::from(Body::RrepAck).with(self.about_packets(to, digests));
        self.unicast(to, receipt);
    }

    /// What an RREP-ACK adds for a neighbour that takes receipts.
    pub(super) fn answer_about_packets(&mut self, heard: Heard) -> Vec<Extension> {
        let asked = find!(heard.extensions, Digests).map_or(&[][..], Vec::as_slice);
        let arrived = self.neighbors.get(heard.from).map(|link| link.arrivals.among(asked));
        self.about_packets(heard.from, arrived.unwrap_or_default())
    }

    fn about_packets(&mut self, to: Neighbor, digests: Vec<u32>) -> Vec<Extension> {
        let list = (!digests.is_empty()).then_some(Extension::Digests(digests));
        let overrun = (self.now < self.overrun_until).then_some(Extension::Flags(Flags::OVERRUN));
        [list, overrun, self.fix_for(to)].into_iter().flatten().collect()
    }

    /// The oldest packets whose receipts should have come.
    pub(super) fn overdue(&self, neighbor: Neighbor) -> Vec<u32> {
        let link =
            self.neighbors.get(neighbor).filter(|link| link.takes_receipts(self.policy.sensing));
        let Some(timeout) = link.map(|link| link.receipt_timeout(&self.settings)) else {
            return Vec::new();
        };
        let overdue = self.held.towards(neighbor).take_while(|sent| sent.at + timeout <= self.now);
        overdue.take(PER_PROBE).map(|sent| sent.digest).collect()
    }

    /// Releases the packets that an RREP-ACK lists, and repeats those that `ask` named in vain.
    pub(super) fn settle_accounts(&mut self, heard: Heard, ask: Option<Ask>) {
        let Some(link) = self.neighbors.get_mut(heard.from) else { return };
        if !link.takes_receipts(self.policy.sensing) {
            return self.release_on_sign_of_life(heard.from);
        }
        let listed = find!(heard.extensions, Digests).map_or(&[][..], Vec::as_slice);
        let is_overrun = heard.flags.contains(Flags::OVERRUN);
        let since = self.now - link.round_trip().unwrap_or_default();
        let under_way = self.held.towards(heard.from).rev().take_while(|sent| sent.at > since);
        link.note_load(Some(under_way.count()).filter(|_| !is_overrun));
        let arrived = self.held.take_listed(heard.from, listed);
        if !listed.is_empty() {
            link.verify(self.now);
        }
        if let Some(newest) = arrived.last() {
            link.confirm(arrived.len(), arrived.iter().map(size).max().unwrap_or(0));
            if ask.is_none() && newest.repeats == 0 {
                let held_back = self.settings.timers.receipt_interval.0;
                link.time_round_trip((self.now - newest.at).saturating_sub(held_back));
            }
            if link.is_congested() && !is_overrun {
                // What it skipped will not be repeated, so there is no need to ask after it.
                let skipped =
                    self.held.take_until(heard.from, newest.at - link.timeout(&self.settings));
                link.write_off(skipped.len());
                self.stats.dropped_not_repeated += skipped.len() as u64;
            }
        }
        if is_overrun {
            // Its lists have gaps, so all that it shows is that the neighbour was alive.
            let alive_at =
                ask.map_or(self.now - link.round_trip().unwrap_or_default(), |ask| ask.at);
            self.held.take_until(heard.from, alive_at);
        } else if let Some(ask) = ask {
            let missing: Vec<_> =
                ask.digests.into_iter().filter(|digest| !listed.contains(digest)).collect();
            self.repeat_lost(heard.from, &missing, ask.at);
        }
    }

    fn repeat_lost(&mut self, neighbor: Neighbor, missing: &[u32], asked: crate::time::Time) {
        // An answer to an earlier probe may have had them repeated already.
        let is_lost = |sent: &&Sent| sent.at < asked && missing.contains(&sent.digest);
        let (digests, sizes): (Vec<_>, Vec<_>) = self
            .held
            .towards(neighbor)
            .filter(is_lost)
            .map(|sent| (sent.digest, size(sent)))
            .unzip();
        let (Some(link), Some(&smallest)) = (self.neighbors.get_mut(neighbor), sizes.iter().min())
        else {
            return;
        };
        if link.watch.miss(self.now, digests.len(), smallest, self.settings.silence_limit() / 2) {
            return self.break_link(neighbor, Some(Ban::Sieve));
        }

        for sent in self.held.take_listed(neighbor, &digests) {
            let next_hop = self.table.lookup(sent.packet.target()).map(|(_, path)| path.next_hop);
            if next_hop != Some(neighbor) {
                self.stats.packets_salvaged += 1;
                self.route_packet(sent.packet);
            } else if sent.repeats < MOST_REPEATS && self.may_repeat(neighbor) {
                self.stats.packets_repeated += 1;
                self.forward(neighbor, sent.packet, sent.repeats + 1);
            } else {
                self.stats.dropped_not_repeated += 1;
            }
        }
    }

    fn may_repeat(&mut self, neighbor: Neighbor) -> bool {
        let link = self.neighbors.get_mut(neighbor);
        link.is_some_and(|link| !link.is_congested() && link.repeats.take(self.now))
    }
}

fn size(sent: &Sent) -> usize {
    sent.packet.bytes().len()
}
