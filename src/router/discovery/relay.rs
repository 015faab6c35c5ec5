//! Rebroadcasting an RREQ (RFC 3561, 6.5).

use super::state::Discovery;
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood, Received, announcement_in};
use crate::router::model::Neighbor;
use crate::router::table::Table;
use crate::wire::{Body, Extension, Flags, Message, Rreq, SeqNo, find};

/// A node that has heard so many others relay a flood would cover little new ground itself.
pub(super) const ENOUGH_COPIES: u8 = 3;

impl<A: Family> Discovery<A> {
    /// Another copy of a request has come. Where links break, floods are many, so a rebroadcast
    /// that has become redundant is dropped. Retries and announcements must reach every node.
    pub fn on_later_copy(
        received: Received<A>,
        rreq: &Rreq<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) {
        if links.has_seen_breaks()
            && !received.flags.contains(Flags::RETRY)
            && rreq.destination != rreq.originator
            && find!(received.extensions, Help).is_none()
        {
            cx.outbox.suppress((rreq.originator, rreq.id), ENOUGH_COPIES);
        }
    }

    /// Rebroadcasts a request that this node cannot answer, if its TTL allows (RFC 3561, 6.5).
    pub(super) fn relay_request(
        &self,
        received: Received<A>,
        rreq: &Rreq<A>,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) {
        if received.ttl > 1
            && let Some(mut message) = self.onward_request(received, rreq, table, cx)
        {
            // A gateway's announcement is a request for the gateway itself, and gets no reply.
            if rreq.destination != rreq.originator {
                message = require_flooded_reply(message, table, cx);
            }
            cx.broadcast_with_jitter(received.ttl - 1, message.with(cx.position_for_flood()));
        }
    }

    /// A request as this node passes it on. It asks for the newest sequence number that any node
    /// on its way knows, so that all of them can accept the reply (RFC 3561, 6.5).
    pub fn onward_request(
        &self,
        received: Received<A>,
        rreq: &Rreq<A>,
        table: &mut Table<A>,
        cx: &Context<A>,
    ) -> Option<Message<A>> {
        let advert = table.advertise(rreq.originator.into(), None, cx)?;
        let known = table.covering(rreq.destination).filter_map(|(_, entry)| entry.seq());
        // The D flag hides whether a plain next hop still has its route. Asking for a newer
        // sequence number is safe either way.
        let through_sender = seq_through(received.from, rreq.destination, table);
        let known = known.chain(through_sender.filter(|_| received.is_plain()).map(SeqNo::next));
        let wanted = rreq.wanted_seq().into_iter().chain(known).reduce(SeqNo::newest);
        let body = Body::Rreq(Rreq {
            hop_count: advert.hop_count,
            originator_seq: advert.seq,
            unknown_seq: wanted.is_none(),
            destination_seq: wanted.unwrap_or_default(),
            ..*rreq
        });
        Some(Message { body, extensions: advert.extensions }.with(self.flood_options(received)))
    }

    /// The extensions that the originator of a flood addresses to all its relays. The request's
    /// time invites an R-RREQ, so only a node that relays R-RREQs passes it on.
    pub(super) fn flood_options(&self, received: Received<A>) -> Vec<Extension<A>> {
        let options = received.extensions.iter().filter(|extension| match extension {
            Extension::BatteryFloor(_) | Extension::Flags(_) | Extension::Claim(_) => true,
            Extension::RequestTime(_) => self.reply_style.relays_floods(),
            _ => false,
        });
        options.take(3).cloned().chain(announcement_in(received.extensions)).collect()
    }
}

/// Our sequence number for a destination, if one of our paths to it leads through `neighbor`.
pub fn seq_through<A: Family>(
    neighbor: Neighbor<A>,
    destination: A,
    table: &Table<A>,
) -> Option<SeqNo> {
    let entry = table.get(destination).filter(|_| neighbor.address != destination)?;
    entry.path_via(neighbor).and(entry.confirmed_seq())
}

/// Makes a request ask for a flooded reply if this node is recovering after a reboot, because it
/// could accept no other reply.
pub fn require_flooded_reply<A: Family>(
    mut message: Message<A>,
    table: &Table<A>,
    cx: &Context<A>,
) -> Message<A> {
    let flags = message.flags().with(Flags::FLOOD_REPLY, true);
    let Body::Rreq(rreq) = &mut message.body else { return message };
    if !table.is_recovering(rreq.destination.into(), cx) {
        return message;
    }
    rreq.destination_only = true;
    message.extensions.retain(|it| !matches!(it, Extension::Flags(_) | Extension::RequestTime(_)));
    message.with([Extension::RequestTime(cx.clock()), Extension::Flags(flags)])
}
