//! Taking and relaying requests (RFC 3561, 6.5).

use std::net::Ipv4Addr;
use std::time::Duration;

use super::Heard;
use super::answer::Flood;
use super::gateway::announcement_in;
use crate::router::settings::{PathSet, Reply};
use crate::router::table::{Entry, Outcome};
use crate::router::{Neighbor, Router};
use crate::wire::{Body, Extension, HopCount, Message, Rreq, SeqNo, find};

impl Router {
    pub(super) fn handle_request(&mut self, heard: Heard, rreq: &Rreq) {
        if self.ignores_floods_of(heard.from) {
            return;
        }
        if self.identity.is_local(rreq.originator)
            && rreq.hop_count == HopCount::ONE
            && rreq.id == self.flood_id
        {
            self.time_echo(heard.from, rreq.destination);
        }
        let key = (rreq.originator, rreq.id);
        let is_first = self.requests.get(self.now, &key).is_none();
        if is_first && !self.admit_flood(heard.from, rreq.originator) {
            return;
        }
        self.vouch_for(rreq.originator, rreq.originator_seq);
        self.note_announcement(heard, rreq);
        let is_for_us = self.identity.owns(rreq.destination);
        let help = find!(heard.extensions, Help);
        if is_first && heard.extensions.is_empty() {
            self.drop_path_through_asker(heard.from, rreq);
        }
        let is_of_interest = !self.identity.owns(rreq.originator)
            && (is_first || self.policy.paths != PathSet::Single || help.is_some())
            && (is_for_us || self.may_relay(heard));
        let mut way_back = Outcome::Refused;
        if is_of_interest {
            let lifetime = self.reverse_route_lifetime(rreq.hop_count);
            let offer = self.offer(heard, rreq.originator_seq, rreq.hop_count, lifetime);
            way_back = self.consider(rreq.originator.into(), offer);
        }
        self.route_to_neighbor(heard.from, self.route_timeout());
        if !is_of_interest {
            return;
        }
        if self.numbered_route(rreq.originator).is_none() {
            return self.correct_stale_number(heard.from, rreq);
        }
        if is_first {
            self.requests.insert(self.now, key, Flood::new(self.now));
        }

        if let Some(help) = help {
            self.handle_call(heard, rreq, help, is_first);
        } else if is_for_us {
            self.answer(heard, rreq, is_first);
        } else if is_first && self.answer_for_destination(heard, rreq).is_none() {
            self.relay_request(heard, rreq);
        } else if !is_first && way_back == Outcome::Accepted {
            self.answer_with_spare(heard.from, rreq);
        }
    }

    /// Our number for a destination, if `neighbor` is a next hop on the way to it.
    fn number_through(&self, neighbor: Neighbor, destination: Ipv4Addr) -> Option<SeqNo> {
        let entry = self.table.get(destination).filter(|_| neighbor.address != destination)?;
        entry.path_via(neighbor).and(entry.confirmed_seq())
    }

    /// A next hop that asks for what it should be able to give has lost its route without raising
    /// the number, as ns-3 does. It would take our path back from us, and that is a loop.
    fn drop_path_through_asker(&mut self, from: Neighbor, rreq: &Rreq) {
        let Some(seq) = self.number_through(from, rreq.destination) else { return };
        let may_hold_it = rreq.destination_only && rreq.originator != from.address;
        let is_sound = |wanted: SeqNo| wanted.is_newer_than(seq) || wanted == seq && may_hold_it;
        if !rreq.wanted_seq().is_some_and(is_sound)
            && self.drop_path(rreq.destination.into(), from).is_some()
        {
            self.report_loss(rreq.destination.into());
        }
    }

    /// MinimalLifetime (RFC 3561, 6.5).
    pub(super) fn reverse_route_lifetime(&self, hop_count: HopCount) -> Duration {
        let spent = 2 * (u32::from(hop_count.0) + 1) * self.settings.timers.node_traversal_time.0;
        let minimal = (2 * self.settings.net_traversal_time()).saturating_sub(spent);
        self.longest_lifetime(minimal.max(self.route_timeout()))
    }

    /// A valid route with a sequence number: the only kind that may be advertised.
    pub(super) fn numbered_route(&self, destination: Ipv4Addr) -> Option<&Entry> {
        self.table
            .get(destination)
            .filter(|entry| entry.main().and(entry.confirmed_seq()).is_some())
    }

    /// A neighbour that has lost its state asks with a number older than the one we hold for it.
    /// A request for it, with our number, makes it catch up (RFC 3561, 6.1).
    fn correct_stale_number(&mut self, from: Neighbor, rreq: &Rreq) {
        let known = self.table.get(rreq.originator).and_then(Entry::seq);
        if rreq.originator == from.address
            && known.is_some_and(|known| known.is_newer_than(rreq.originator_seq))
            && self.discoveries.limit.take(self.now).is_ok()
        {
            let request = self.new_request(from.address, known);
            self.unicast(from, Body::Rreq(request).into());
        }
    }

    fn relay_request(&mut self, heard: Heard, rreq: &Rreq) {
        if heard.ttl > 1
            && let Some(message) = self.onward_request(heard, rreq)
        {
            let is_search = rreq.destination != rreq.originator;
            let message = if is_search { self.ask_for_voucher(message) } else { message };
            self.broadcast_soon(heard.ttl - 1, message.with(self.fix_for_flood()));
        }
    }

    /// A request as this node passes it on. It asks for the newest number that any node on its way
    /// knows, so that all of them can take the reply (RFC 3561, 6.5).
    pub(super) fn onward_request(&mut self, heard: Heard, rreq: &Rreq) -> Option<Message> {
        let advert = self.advertise(rreq.originator.into(), None)?;
        let known = self.table.covering(rreq.destination).filter_map(|(_, entry)| entry.seq());
        // The D flag hides whether a plain next hop still has its route. A new number settles it.
        let through_sender = self.number_through(heard.from, rreq.destination);
        let known =
            known.chain(through_sender.filter(|_| heard.extensions.is_empty()).map(SeqNo::next));
        let wanted = rreq.wanted_seq().into_iter().chain(known).reduce(SeqNo::newest);
        let body = Body::Rreq(Rreq {
            hop_count: advert.hop_count,
            originator_seq: advert.seq,
            unknown_seq: wanted.is_none(),
            destination_seq: wanted.unwrap_or_default(),
            ..*rreq
        });
        Some(Message { body, extensions: advert.extensions }.with(self.wishes(heard)))
    }

    /// What the originator of a flood asked of all its relays. Only a node that relays R-RREQs
    /// passes on the request's time, which is what invites one.
    pub(super) fn wishes(&self, heard: Heard) -> Vec<Extension> {
        let wishes = heard.extensions.iter().filter(|extension| match extension {
            Extension::BatteryFloor(_) | Extension::Flags(_) => true,
            Extension::RequestTime(_) => self.policy.reply != Reply::Unicast,
            _ => false,
        });
        wishes.take(3).cloned().chain(announcement_in(heard.extensions)).collect()
    }
}
