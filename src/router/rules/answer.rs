//! Answering a request, as its destination or as a relay (RFC 3561, 6.6).

use std::net::Ipv4Addr;

use super::Heard;
use crate::router::settings::{PathSet, Reply};
use crate::router::{Neighbor, Router};
use crate::time::Time;
use crate::wire::{Rrep, Rreq, find};

/// A request that has been seen, and how it was answered.
#[derive(Debug)]
pub(in crate::router) struct Flood {
    first_heard: Time,
    /// At its destination, the copies answered: their sender, and their first relay.
    answered: Vec<(Neighbor, Option<Ipv4Addr>)>,
    /// At a relay, the next hops of the paths that it has answered with.
    offered: Vec<Neighbor>,
}

impl Flood {
    pub(super) fn new(now: Time) -> Flood {
        Flood { first_heard: now, answered: Vec::new(), offered: Vec::new() }
    }
}

impl Router {
    /// The destination's reply (RFC 3561, 6.6.1), for its subnet if it has one (7).
    pub(super) fn answer(&mut self, heard: Heard, rreq: &Rreq, is_first: bool) {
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
    pub(super) fn answer_for_destination(&mut self, heard: Heard, rreq: &Rreq) -> Option<()> {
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
    pub(super) fn answer_with_spare(&mut self, back: Neighbor, rreq: &Rreq) -> Option<()> {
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
}
