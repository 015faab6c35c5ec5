//! Receiving and forwarding an RREP (RFC 3561, 6.7).

use super::state::Discovery;
use crate::ip::{Family, Network};
use crate::router::context::{Context, Neighborhood, Received, ReliableReply};
use crate::router::model::Neighbor;
use crate::router::table::{Offer, Outcome, Table};
use crate::wire::{Rrep, SeqNo, find};

impl<A: Family> Discovery<A> {
    /// Sets up the forward route (RFC 3561, 6.7), under its subnet if the RREP has a prefix size
    /// (7). Returns the RREP to forward towards the originator, if there is one.
    pub fn on_reply(
        &mut self,
        received: Received<A>,
        rrep: &Rrep<A>,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<ReliableReply<A>> {
        let destination = cx.identity.destination(rrep.destination, rrep.prefix_size);
        let outcome = table.update(destination, Offer::in_reply(received, rrep, cx), cx);
        table.add_previous_hop(received, cx.route_timeout(), cx);

        if let Some(route) = find!(received.extensions, Retrace) {
            self.on_check_reply(received.from, rrep, route, table, links, cx)
        } else if cx.identity.owns(rrep.originator) {
            None
        } else {
            self.forward_reply(received.from, rrep, destination, outcome, table, cx)
        }
    }

    /// Forwards an RREP along the reverse route, and updates the precursors (RFC 3561, 6.7).
    ///
    /// The first reply of a discovery is forwarded even if it taught this node nothing, because
    /// the originator still waits for it. A later one is forwarded if it brought a new path.
    fn forward_reply(
        &mut self,
        from: Neighbor<A>,
        rrep: &Rrep<A>,
        destination: A::Net,
        outcome: Outcome,
        table: &mut Table<A>,
        cx: &Context<A>,
    ) -> Option<ReliableReply<A>> {
        let (back, _) = table.lookup(rrep.originator)?;
        let (reverse, seq) = (table.get(back)?, table.get(destination)?.confirmed_seq()?);
        let id =
            [(rrep.destination, seq.0), (rrep.originator, reverse.seq().unwrap_or(SeqNo(0)).0)];
        let (earlier, rules) = (self.replies.get(cx.now, &id), cx.policy.paths.rules());

        let mut hops = reverse.paths().iter().map(|path| path.next_hop).filter(|&hop| hop != from);
        let (to, via) = match earlier {
            Some(_) if outcome != Outcome::Accepted || rules.is_node_disjoint => return None,
            Some(used) if rules.is_multipath => (hops.find(|hop| !used.contains(hop))?, Some(from)),
            _ => (hops.next()?, None),
        };
        let used =
            earlier.into_iter().flatten().copied().filter(|&hop| hop != to).chain([to]).collect();
        let advert = table.advertise(destination, via, cx)?;
        self.replies.insert(cx.now, id, used);

        table.extend_lifetime(back, to, cx.route_timeout(), cx);
        table.add_precursors((destination, from), (back.addr(), to), cx);
        let onward = advert.reply(rrep.destination, rrep.originator);
        let prefix_size = destination.prefix_len() % A::BITS;
        Some(ReliableReply::new(to, Rrep { prefix_size, ..onward }, advert.extensions))
    }
}
