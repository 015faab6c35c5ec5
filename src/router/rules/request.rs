//! Relaying and answering requests (RFC 3561, 6.5 and 6.6).

use std::net::Ipv4Addr;
use std::time::Duration;

use super::Heard;
use super::gateway::announcement_in;
use crate::router::neighbor::Ban;
use crate::router::settings::{Admission, PathSet, Reply};
use crate::router::table::{Entry, Outcome};
use crate::router::{Neighbor, Router};
use crate::time::Time;
use crate::wire::{Body, Extension, HopCount, Message, Rrep, Rreq, SeqNo, find};

/// How often a blacklisted neighbour that is still heard gets another chance.
const RETRIAL: Duration = Duration::from_secs(1);

/// A request that has been seen.
#[derive(Debug)]
pub(in crate::router) struct Flood {
    first_heard: Time,
    /// At its destination, the copies answered: their sender, and their first relay.
    answered: Vec<(Neighbor, Option<Ipv4Addr>)>,
    /// At a relay, the next hops of the paths that it has answered with.
    offered: Vec<Neighbor>,
}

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
            self.requests.insert(
                self.now,
                key,
                Flood { first_heard: self.now, answered: Vec::new(), offered: Vec::new() },
            );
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

    /// A neighbour that does not hear us would only lead replies into a dead end (RFC 3561, 6.8).
    pub(super) fn ignores_floods_of(&mut self, neighbor: Neighbor) -> bool {
        let Some(link) = self.neighbors.get(neighbor) else { return true };
        let is_banned = link.ban(self.now) == Some(Ban::Deaf);
        if is_banned && !link.was_asked(self.now, RETRIAL) {
            self.probe(neighbor, Vec::new());
        }
        is_banned
    }

    /// Whether there is room for one more flood. One neighbour gets at most half of the limit.
    pub(super) fn admit_flood(&mut self, from: Neighbor, originator: Ipv4Addr) -> bool {
        let (now, share) = (self.now, self.settings.limits.flood_ratelimit.div_ceil(2));
        let is_admitted = self.identity.owns(originator)
            || self.neighbors.get_mut(from).is_some_and(|link| link.count_flood(now, share))
                && self.floods.take(now).is_ok();
        self.stats.floods_refused += u64::from(!is_admitted);
        is_admitted
    }

    /// FTPC's rule: at or below the floor, a node neither relays nor answers for others.
    pub(super) fn may_relay(&self, heard: Heard) -> bool {
        let Some(charge) = self.vitals.charge else { return true };
        let own = (self.policy.admission == Admission::Floor)
            .then_some(self.settings.rating.battery_floor);
        let asked = find!(heard.extensions, BatteryFloor).map(|&floor| f64::from(floor));
        asked.or(own.map(|floor| floor.value())).is_none_or(|floor| charge.level().value() > floor)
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

    /// The destination's reply (RFC 3561, 6.6.1), for its subnet if it has one (7).
    fn answer(&mut self, heard: Heard, rreq: &Rreq, is_first: bool) {
        if is_first && self.should_flood_reply(heard, rreq) {
            return self.flood_reply(heard, rreq);
        }
        let Some(to) = self.take_turn_to_answer(heard, rreq, is_first) else { return };
        let subnet = self.identity.subnet.filter(|subnet| subnet.contains(&rreq.destination));
        let prefix_size = subnet.map_or(0, |subnet| subnet.prefix_len() % 32);
        let rrep = self.advertise_self(rreq.wanted_seq()).reply(rreq.destination, rreq.originator);
        self.send_reply(to, Rrep { prefix_size, ..rrep }, Vec::new());
        if is_first && self.policy.reply == Reply::Fallback {
            self.answered.insert(self.now, rreq.originator, ());
        }
    }

    /// Where to send the answer to this copy of a request, if it gets one. With several paths, the
    /// second copy does, and each later one that left the source by another neighbour.
    fn take_turn_to_answer(
        &mut self,
        heard: Heard,
        rreq: &Rreq,
        is_first: bool,
    ) -> Option<Neighbor> {
        if self.policy.paths == PathSet::Single {
            return Some(self.table.get(rreq.originator)?.main()?.next_hop).filter(|_| is_first);
        }
        let flood = self.requests.get_mut(self.now, &(rreq.originator, rreq.id))?;
        let first_relay = find!(heard.extensions, LastHop).copied();
        let earlier = &flood.answered;
        let adds_a_path = (1..self.settings.limits.replies.into()).contains(&earlier.len())
            && self.now - flood.first_heard <= self.settings.timers.reply_window.0
            && earlier.iter().all(|&(sender, _)| sender != heard.from)
            && (earlier.len() == 1
                || !self.policy.paths.is_disjoint()
                || earlier.iter().all(|&(_, relay)| relay != first_relay));
        (is_first || adds_a_path).then(|| {
            flood.answered.push((heard.from, first_relay));
            heard.from
        })
    }

    /// A relay's reply (RFC 3561, 6.6.2), and the gratuitous one to the destination (6.6.3).
    fn answer_for_destination(&mut self, heard: Heard, rreq: &Rreq) -> Option<()> {
        let entry = self.numbered_route(rreq.destination).filter(|_| !rreq.destination_only)?;
        let (seq, path) = (entry.seq()?, entry.main()?);
        let onward = path.next_hop;
        let is_fresh = rreq.wanted_seq().is_none_or(|wanted| !wanted.is_newer_than(seq));
        let leads_back = [heard.from.address, rreq.originator].contains(&onward.address);
        let outlasts_the_reply = path.expires - self.now >= self.route_timeout() / 3;
        if !is_fresh || leads_back || !outlasts_the_reply {
            return None;
        }
        let back = self.table.get(rreq.originator)?.main()?.next_hop;
        let advert = self.advertise(rreq.destination.into(), None)?;
        self.add_precursors(rreq.destination.into(), onward, rreq.originator, back);
        if rreq.gratuitous
            && let Some(advert) = self.advertise(rreq.originator.into(), None)
        {
            self.send_reply(
                onward,
                advert.reply(rreq.originator, rreq.destination),
                advert.extensions,
            );
        }
        self.send_reply(back, advert.reply(rreq.destination, rreq.originator), advert.extensions);
        self.requests.get_mut(self.now, &(rreq.originator, rreq.id))?.offered.push(onward);
        Some(())
    }

    /// AOMDV: a relay that has answered also answers each copy that brings a new way back, and
    /// uses each of its paths once.
    fn answer_with_spare(&mut self, back: Neighbor, rreq: &Rreq) -> Option<()> {
        let flood = self.requests.get_mut(self.now, &(rreq.originator, rreq.id))?;
        if flood.offered.is_empty() || self.policy.paths == PathSet::NodeDisjoint {
            return None;
        }
        let paths = self.table.get(rreq.destination)?.paths();
        let onward = paths.iter().map(|path| path.next_hop).find(|hop| {
            !flood.offered.contains(hop) && ![back.address, rreq.originator].contains(&hop.address)
        })?;
        flood.offered.push(onward);
        let advert = self.advertise(rreq.destination.into(), Some(onward))?;
        self.add_precursors(rreq.destination.into(), onward, rreq.originator, back);
        self.send_reply(back, advert.reply(rreq.destination, rreq.originator), advert.extensions);
        Some(())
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
