//! R-AODV: the destination floods its answer, so that it arrives even if the request's path is gone.

use super::Heard;
use crate::router::settings::Reply;
use crate::router::{Recipient, Router};
use crate::wire::{Body, Flags, Message, ReverseRreq, Rreq, find};

impl Router {
    /// A request that still has its time came only through nodes that relay R-RREQs.
    pub(super) fn should_flood_reply(&self, heard: Heard, rreq: &Rreq) -> bool {
        let was_reply_lost = heard.flags.contains(Flags::RETRY)
            && self.answered.get(self.now, &rreq.originator).is_some();
        find!(heard.extensions, RequestTime).is_some()
            && self.identity.is_local(rreq.destination)
            && match self.policy.reply {
                Reply::Unicast => false,
                Reply::Flood => true,
                Reply::Fallback => was_reply_lost || heard.flags.contains(Flags::FLOOD_REPLY),
            }
    }

    pub(super) fn flood_reply(&mut self, heard: Heard, rreq: &Rreq) {
        // A new number lets every relay take the path that this flood finds.
        let fresh = self.seq.get().next();
        let advert =
            self.advertise_self(Some(rreq.wanted_seq().map_or(fresh, |seq| fresh.newest(seq))));
        let body = Body::ReverseRreq(ReverseRreq {
            hop_count: advert.hop_count,
            id: self.next_flood_id(),
            destination: rreq.destination,
            destination_seq: advert.seq,
            source: rreq.originator,
            reply_time_ms: self.clock(),
        });
        let message = Message::from(body).with(self.wishes(heard));
        self.send(Recipient::All, self.settings.limits.net_diameter, message);
    }

    /// Relays pass on the first copy. The source sends on the first and keeps later ones.
    pub(super) fn handle_reverse_request(&mut self, heard: Heard, reverse: &ReverseRreq) {
        let is_for_us = self.identity.owns(reverse.source);
        if self.policy.reply == Reply::Unicast
            || self.ignores_floods_of(heard.from)
            || !(is_for_us || self.may_relay(heard))
        {
            return;
        }
        let key = (reverse.destination, reverse.id);
        let is_first = self.reverse_requests.get(self.now, &key).is_none();
        if is_first && !self.admit_flood(heard.from, reverse.destination) {
            return;
        }
        self.vouch_for(reverse.destination, reverse.destination_seq);
        let lifetime = self.longest_lifetime(self.settings.timers.my_route_timeout());
        let offer = self.offer(heard, reverse.destination_seq, reverse.hop_count, lifetime);
        self.consider(reverse.destination.into(), offer);
        self.route_to_neighbor(heard.from, self.route_timeout());

        if is_for_us || heard.ttl <= 1 || !is_first {
            return;
        }
        let Some(advert) = self.advertise(reverse.destination.into(), None) else { return };
        self.reverse_requests.insert(self.now, key, ());
        let onward =
            ReverseRreq { hop_count: advert.hop_count, destination_seq: advert.seq, ..*reverse };
        let message = Message { body: Body::ReverseRreq(onward), extensions: advert.extensions };
        self.broadcast_soon(heard.ttl - 1, message.with(self.wishes(heard)));
    }
}
