//! The helpers' side of a two-hop repair. In the detour a → c → e, a calls, c passes the call on
//! and the offer back, and e is where the old path goes on.

use std::net::Ipv4Addr;

use super::Heard;
use crate::fuzzy::flrr::{self, Inputs};
use crate::router::settings::Repair;
use crate::router::{Neighbor, Router};
use crate::wire::{
    Body, Detour, Extension, Flags, Help, HopCount, Message, Rank, Rrep, Rreq, SeqNo, find,
};

/// γ of a link whose length is not known.
const NEUTRAL_NEARNESS: f64 = 0.5;
/// What stands for 1 on the wire. All the grades' bounds are whole numbers of it.
const FULL: f64 = 200.0;

/// A call that this node has passed on, or made.
#[derive(Clone, Copy, Debug)]
pub(in crate::router) struct Call {
    /// The caller; for a call of our own, the next hop that it was about.
    pub from: Neighbor,
    seq: SeqNo,
    rank: Rank,
}

impl Router {
    pub(super) fn note_own_call(&mut self, destination: Ipv4Addr, about: Neighbor) {
        let call = Call { from: about, seq: SeqNo::default(), rank: Rank::INFINITE };
        self.calls.insert(self.now, (self.identity.address, destination), call);
    }

    pub(super) fn handle_call(&mut self, heard: Heard, rreq: &Rreq, help: &Help, is_first: bool) {
        let call = Call {
            from: heard.from,
            seq: SeqNo(rreq.destination_seq.0.wrapping_sub(1)),
            rank: help.rank,
        };
        let is_from_caller = rreq.hop_count == HopCount::ZERO;
        let is_target = help.targets.iter().any(|&target| self.identity.is_local(target));
        let may_answer = is_target || self.policy.repair == Repair::Nearby;
        if may_answer && self.offer_own_path(call, rreq, is_from_caller).is_some() {
            return;
        }
        // The call's number is the caller's, so it must reach e as it is.
        let onward = |message: Message| match message.body {
            Body::Rreq(onward) => Message {
                body: Body::Rreq(Rreq { destination_seq: rreq.destination_seq, ..onward }),
                ..message
            },
            _ => message,
        };
        if !is_first || !is_from_caller || heard.ttl <= 1 {
            return;
        }
        let known = help.targets.iter().find_map(|&target| {
            let (neighbor, link) = self.neighbors.find(self.now, target)?;
            (link.silence(self.now) <= self.route_timeout()).then_some(neighbor)
        });
        let floods = !help.flags.contains(Flags::NO_FLOOD);
        if !floods && known.is_none() {
            return;
        }
        let Some(message) = self.onward_request(heard, rreq).map(onward) else { return };
        let message = message.with([Extension::Help(help.clone())]);
        self.calls.insert(self.now, (rreq.originator, rreq.destination), call);
        match known.filter(|_| !floods) {
            Some(target) => self.unicast(target, message),
            None => self.broadcast_soon(1, message),
        }
    }

    /// As e: offers our own path, if it is nearer to the destination than the caller's.
    fn offer_own_path(&mut self, call: Call, rreq: &Rreq, is_from_caller: bool) -> Option<()> {
        let advert = if self.identity.is_local(rreq.destination) {
            self.advertise_self(Some(call.seq))
        } else {
            let entry = self.numbered_route(rreq.destination)?;
            let leads_back =
                [call.from.address, rreq.originator].contains(&entry.main()?.next_hop.address);
            let (seq, longest) = (entry.seq()?, entry.paths().iter().map(|path| path.rank).max()?);
            let rank = entry.rank().min(longest.next_whole());
            if leads_back || !(seq.is_newer_than(call.seq) || seq == call.seq && rank < call.rank) {
                return None;
            }
            self.advertise(rreq.destination.into(), None)?
        };
        let link = self.link_inputs(call.from, false);
        let detour =
            (is_from_caller && self.policy.repair == Repair::Flrr).then(|| self.detour([link; 2]));
        self.send_offer(call.from, advert.reply(rreq.destination, rreq.originator), advert, detour);
        Some(())
    }

    fn send_offer(
        &mut self,
        to: Neighbor,
        rrep: Rrep,
        advert: super::advert::Advert,
        detour: Option<Extension>,
    ) {
        if let Some(entry) = self.table.edit(self.now, rrep.destination) {
            entry.usage.add_precursor(to);
        }
        let message = Message { body: Body::Rrep(rrep), extensions: advert.extensions };
        self.unicast(
            to,
            message.with([Extension::Offer(advert.rank)]).with(detour).with(self.fix_for_repair()),
        );
    }

    pub(super) fn handle_offer(&mut self, heard: Heard, rrep: &Rrep, rank: Rank) {
        let Some(mut offer) = self.offer_in_reply(heard, rrep) else { return };
        offer.path.rank = rank;
        // It answers a message of ours, so the link is two-way.
        if let Some(link) = self.neighbors.get_mut(heard.from) {
            link.verify(self.now);
        }
        if self.identity.is_local(rrep.originator) {
            self.gather_offer(heard, rrep.destination, offer);
        } else {
            self.relay_offer(heard.from, rrep, offer);
        }
    }

    /// As c: takes e's path, fits its own rank in between e's and the caller's, and offers that.
    fn relay_offer(
        &mut self,
        from: Neighbor,
        rrep: &Rrep,
        offer: crate::router::table::Offer,
    ) -> Option<()> {
        let call = *self.calls.get(self.now, &(rrep.originator, rrep.destination))?;
        let limit = if offer.seq == call.seq { call.rank } else { Rank::INFINITE };
        offer.path.rank.short_of(limit)?;
        self.splice(rrep.destination, offer, |path| path.rank.short_of(limit).is_none());

        let entry = self.table.edit(self.now, rrep.destination)?;
        if entry.confirmed_seq()? == call.seq && !entry.descend_below(limit) {
            return None;
        }
        // The offer must describe the path that this node would forward on.
        entry.main().filter(|path| path.next_hop == from)?;
        let advert = self.advertise(rrep.destination.into(), None)?;
        let links = [self.link_inputs(call.from, false), self.link_inputs(from, true)];
        let detour = (self.policy.repair == Repair::Flrr).then(|| self.detour(links));
        self.send_offer(call.from, advert.reply(rrep.destination, rrep.originator), advert, detour);
        Some(())
    }

    fn network(&self) -> flrr::Network {
        flrr::Network {
            least_range: self.settings.repair.least_range,
            greatest_range: self.settings.repair.greatest_range,
            hop_limit: self.settings.limits.net_diameter,
            queue_wait: self.settings.timers.node_traversal_time.0,
        }
    }

    fn own_range(&self) -> f64 {
        let known = self.vitals.motion(self.now).and_then(|motion| motion.range);
        known.unwrap_or(self.settings.repair.greatest_range)
    }

    /// β and γ of the link to a neighbour. γ rests on the range of the end that sends the data.
    fn link_inputs(&self, neighbor: Neighbor, we_send: bool) -> (f64, f64) {
        let Some(link) = self.neighbors.get(neighbor) else { return (0.0, NEUTRAL_NEARNESS) };
        let ends = self.vitals.motion(self.now).zip(link.motion(self.now));
        let speed = ends.map_or(0.0, |(own, other)| own.relative_speed(&other));
        let nearness = ends.map_or(NEUTRAL_NEARNESS, |(own, other)| {
            let range = if we_send { own.range } else { other.range };
            flrr::nearness(
                own.distance(&other),
                range.unwrap_or(self.settings.repair.greatest_range),
            )
        });
        (self.network().stability(link.age(self.now), speed), nearness)
    }

    fn detour(&self, links: [(f64, f64); 2]) -> Extension {
        let byte = |value: f64| (value * FULL + 1e-9) as u8;
        Extension::Detour(Detour {
            battery: byte(self.vitals.relay(self.now).level().fraction()),
            range: byte(self.network().range(self.own_range())),
            stability: links.map(|(stability, _)| byte(stability)),
            nearness: links.map(|(_, nearness)| byte(nearness)),
        })
    }

    /// As a: what the helper said, with our own range. A helper that said nothing grades worst.
    pub(super) fn detour_inputs(&self, heard: Heard) -> Inputs {
        let nothing = Detour { battery: 0, range: 0, stability: [0; 2], nearness: [0; 2] };
        let detour = find!(heard.extensions, Detour).copied().unwrap_or(nothing);
        let value = |byte: u8| (f64::from(byte) / FULL).min(1.0);
        Inputs {
            battery: value(detour.battery),
            stability: detour.stability.map(value),
            nearness: detour.nearness.map(value),
            range: [self.network().range(self.own_range()), value(detour.range)],
        }
    }
}
