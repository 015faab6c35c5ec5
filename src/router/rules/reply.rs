//! Taking and relaying replies (RFC 3561, 6.7).

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use super::Heard;
use crate::router::settings::PathSet;
use crate::router::table::Outcome;
use crate::router::{Neighbor, Router};
use crate::wire::{Rrep, SeqNo, find};

/// Names the replies of one discovery: both its ends, each with its number.
pub(in crate::router) type ReplyKey = [(Ipv4Addr, u32); 2];

impl Router {
    pub(super) fn handle_reply(&mut self, heard: Heard, rrep: &Rrep) {
        if rrep.ack_required {
            self.acknowledge(heard);
        }
        if let Some(&rank) = find!(heard.extensions, Offer) {
            return self.handle_offer(heard, rrep, rank);
        }
        if let Some(check) = find!(heard.extensions, Check) {
            return self.handle_check(heard.from, check);
        }
        let retrace = find!(heard.extensions, Retrace);
        if retrace.is_some_and(|trail| trail.len() == 1) {
            self.check_superseded_path(heard.from, rrep);
        }
        let destination = self.identity.destination(rrep.destination, rrep.prefix_size);
        let outcome = self.consider(destination, self.offer_in_reply(heard, rrep));
        self.route_to_neighbor(heard.from, self.route_timeout());

        if let Some(trail) = retrace {
            self.handle_returning_check(heard.from, rrep, trail);
        } else if !self.identity.owns(rrep.originator) {
            self.relay_reply(heard.from, rrep, destination, outcome);
        }
    }

    /// The first reply of a discovery goes on even if it taught this node nothing, since the
    /// source still waits for it. A later one goes on if it brought a new path.
    fn relay_reply(
        &mut self,
        from: Neighbor,
        rrep: &Rrep,
        destination: Ipv4Net,
        outcome: Outcome,
    ) -> Option<()> {
        let (back, _) = self.table.lookup(rrep.originator)?;
        let (reverse, seq) = (self.table.get(back)?, self.table.get(destination)?.confirmed_seq()?);
        let key =
            [(rrep.destination, seq.0), (rrep.originator, reverse.seq().unwrap_or(SeqNo(0)).0)];
        let earlier = self.replies.get(self.now, &key);

        let mut ways = reverse.paths().iter().map(|path| path.next_hop).filter(|&hop| hop != from);
        let (to, via) = match (earlier, self.policy.paths) {
            (None, _) => (ways.next()?, None),
            _ if outcome != Outcome::Accepted => return None,
            (Some(_), PathSet::Single) => (ways.next()?, None),
            (Some(_), PathSet::NodeDisjoint) => return None,
            (Some(used), _) => (ways.find(|hop| !used.contains(hop))?, Some(from)),
        };
        let used =
            earlier.into_iter().flatten().copied().filter(|&hop| hop != to).chain([to]).collect();
        let advert = self.advertise(destination, via)?;
        self.replies.insert(self.now, key, used);

        self.keep_alive(back, to, self.route_timeout());
        self.add_precursors(destination, from, back.addr(), to);
        let onward = advert.reply(rrep.destination, rrep.originator);
        let prefix_size = destination.prefix_len() % 32;
        self.send_reply(to, Rrep { prefix_size, ..onward }, advert.extensions);
        Some(())
    }

    /// Each side of a new route is a precursor for the other (RFC 3561, 6.6.2 and 6.7).
    pub(super) fn add_precursors(
        &mut self,
        destination: Ipv4Net,
        onward: Neighbor,
        source: Ipv4Addr,
        back: Neighbor,
    ) {
        for (route, precursor) in
            [(destination, back), (onward.address.into(), back), (source.into(), onward)]
        {
            if let Some(entry) = self.table.edit(self.now, route) {
                entry.usage.add_precursor(precursor);
            }
        }
    }
}
