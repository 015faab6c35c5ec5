//! R-AODV: the destination floods its reply as an R-RREQ, so that the reply arrives even if the
//! request's path has broken.

use super::relay::ENOUGH_COPIES;
use super::state::Discovery;
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood, Received};
use crate::router::model::{LinkHealth, Recipient};
use crate::router::table::{Advert, Offer, Table};
use crate::wire::{Body, Flags, Message, ReverseRreq, Rreq, SeqNo, find};

impl<A: Family> Discovery<A> {
    /// Whether to answer with an R-RREQ. That needs a request that still carries its time, which
    /// shows that it came only through nodes that relay R-RREQs.
    pub(super) fn should_flood_reply(
        &self,
        received: Received<A>,
        rreq: &Rreq<A>,
        cx: &Context<A>,
    ) -> bool {
        let was_answered = self.answered.get(cx.now, &rreq.originator).is_some();
        find!(received.extensions, RequestTime).is_some()
            && cx.identity.is_local(rreq.destination)
            && self.reply_style.floods_reply(received.flags, was_answered)
    }

    pub(super) fn flood_reply(&self, received: Received<A>, rreq: &Rreq<A>, cx: &mut Context<A>) {
        let flood =
            Discovery::reverse_request(rreq.destination, rreq.originator, rreq.wanted_seq(), cx);
        let ttl = cx.settings.limits.net_diameter;
        cx.send(Recipient::All, ttl, flood.with(self.flood_options(received)));
    }

    /// An R-RREQ from this node, as `destination`, to `source`. A new sequence number lets every
    /// relay accept the path that this flood finds.
    pub(super) fn reverse_request(
        destination: A,
        source: A,
        wanted: Option<SeqNo>,
        cx: &mut Context<A>,
    ) -> Message<A> {
        let fresh = cx.seq().next();
        let advert = Advert::of_self(Some(wanted.map_or(fresh, |wanted| fresh.newest(wanted))), cx);
        Message::from(Body::ReverseRreq(ReverseRreq {
            hop_count: advert.hop_count,
            id: cx.next_rreq_id(),
            destination,
            destination_seq: advert.seq,
            source,
            reply_time_ms: cx.clock(),
        }))
    }

    /// Whether this node has not relayed a copy of this R-RREQ yet. As with an RREQ, every copy
    /// renews the memory of it.
    pub fn is_first_reverse_copy(&mut self, reverse: &ReverseRreq<A>, cx: &Context<A>) -> bool {
        let flood = (reverse.destination, reverse.id);
        self.reverse_requests.renew(cx.now, flood);
        self.reverse_requests.get(cx.now, &flood).is_none()
    }

    /// Every copy of an R-RREQ offers a path to its destination. A relay passes on the first copy.
    pub fn on_reverse_request(
        &mut self,
        received: Received<A>,
        reverse: &ReverseRreq<A>,
        is_first: bool,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) {
        let is_refresh = received.flags.contains(Flags::REFRESH);
        if is_refresh && received.link.is_some_and(|link| is_due_for_repair(link, cx)) {
            return;
        }
        // Among breaks, the routes that a refresh leaves all around soon go stale.
        let is_fleeting = is_refresh && links.has_seen_breaks();
        let lifetime = match is_fleeting {
            true => cx.route_timeout(),
            false => cx.initial_lifetime(cx.settings.timers.my_route_timeout()),
        };
        let offer = Offer::new(received, reverse.destination_seq, reverse.hop_count, lifetime, cx);
        table.update(reverse.destination.into(), offer, cx);
        table.add_previous_hop(received, cx.route_timeout(), cx);

        if !is_first && is_fleeting {
            cx.outbox.suppress((reverse.destination, reverse.id), ENOUGH_COPIES);
        }
        if cx.identity.owns(reverse.source) || received.ttl <= 1 || !is_first {
            return;
        }
        let Some(advert) = table.advertise(reverse.destination.into(), None, cx) else { return };
        self.reverse_requests.insert(cx.now, (reverse.destination, reverse.id), ());
        let onward =
            ReverseRreq { hop_count: advert.hop_count, destination_seq: advert.seq, ..*reverse };
        let message = Message { body: Body::ReverseRreq(onward), extensions: advert.extensions };
        let (ttl, message) = (received.ttl - 1, message.with(self.flood_options(received)));
        if is_refresh {
            Discovery::relay_refresh(reverse.destination, (ttl, message), !is_fleeting, table, cx);
        } else {
            cx.broadcast_with_jitter(ttl, message);
        }
    }
}

/// A refresh must not bring back a link that a local repair would replace, or has just replaced.
fn is_due_for_repair<A: Family>(link: LinkHealth, cx: &Context<A>) -> bool {
    link.loss > cx.settings.repair.worst_loss.fraction()
        || link.lasts.is_some_and(|lasts| lasts < cx.route_timeout())
}
