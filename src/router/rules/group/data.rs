//! Multicast packets: the host's own, and those that the node hears.
//!
//! A relay takes a packet from whichever neighbour it hears first, and broadcasts it once. So a
//! branch carries it once however many receivers lie behind, and one route often covers for another.

use rand::RngExt;

use crate::router::group::{Origin, Piece};
use crate::router::settings::Multicast;
use crate::router::{Action, Packet, Router};

impl Router {
    /// Numbers a packet that a program on this host has sent, and sends it or makes it wait.
    pub(in crate::router) fn send_to_group(&mut self, packet: Packet) {
        match self.originate(packet) {
            Some(Ok(Some(packet))) => {
                self.stats.group_packets_sent += 1;
                self.outbox.push(Action::Multicast { packet });
            }
            Some(Ok(None)) => {}
            Some(Err(_)) | None => self.stats.group_packets_dropped += 1,
        }
    }

    fn originate(&mut self, packet: Packet) -> Option<Result<Option<Packet>, Packet>> {
        let piece = Piece::new(packet)?;
        let (now, id, ttl) = (self.now, piece.stream(), piece.header.time_to_live);
        if !self.identity.is_local(id.source) || !self.settings.routes_group(id.group) {
            return None;
        }
        let own_streams = self.groups.iter().filter(|(_, stream)| stream.origin.is_some()).count();
        let room = self.settings.limits.buffer_bytes / own_streams.max(1);
        self.hear_of(id)?;
        let origin = (self.groups.get_mut(id)?.origin).get_or_insert_with(|| {
            Origin::new(now, id, self.rng.random(), &self.settings.multicast)
        });
        let numbered = origin.number(now, &piece, &self.settings);
        let outcome = numbered.map(|numbered| match self.policy.multicast {
            Multicast::Flood => Ok(Some(numbered.packet)),
            _ => origin.take(now, (numbered, ttl), room, &self.settings),
        });
        self.stats.salvage_evicted += std::mem::take(&mut origin.evicted);
        self.watch_stream(id);
        outcome
    }

    /// Delivers a packet to the host, relays it, both or neither.
    pub(in crate::router) fn hear_group_packet(&mut self, packet: Packet) -> Option<()> {
        let piece = Piece::new(packet)?;
        let (now, id) = (self.now, piece.stream());
        let ttl = piece.header.time_to_live.checked_sub(1).filter(|&ttl| ttl > 0)?;
        if !self.identity.may_route(id.source) || !self.settings.routes_group(id.group) {
            return None;
        }
        let is_member = self.groups.members.contains(&id.group);
        let duty = self.groups.get_mut(id).and_then(|stream| stream.duty.as_ref());
        let layer = piece.layer(duty.map_or(0, |duty| duty.plan.upper));
        let relays = self.policy.multicast == Multicast::Flood
            || duty.is_some_and(|duty| duty.relays(now, layer));
        if !is_member && !relays {
            return None;
        }

        self.hear_of(id)?;
        let stream = self.groups.get_mut(id)?;
        let (is_new, goes_on) =
            stream.seen.note(now, &piece).map_or((false, false), |(mark, new)| {
                (new, relays && ttl > 1 && !std::mem::replace(&mut mark.is_relayed, true))
            });
        self.stats.forgotten_early += std::mem::take(&mut stream.seen.evicted);
        self.stats.group_duplicates += u64::from(!is_new);
        if goes_on {
            self.stats.group_packets_relayed += 1;
            self.outbox.push(Action::Multicast { packet: piece.rewritten(piece.id(), ttl) });
        }
        if is_new && is_member {
            self.stats.group_packets_delivered += 1;
            self.outbox.push(Action::Deliver { packet: piece.rewritten(piece.id(), ttl) });
            let listener = stream.listener.as_mut()?;
            listener.hear_packet(now, (piece.id(), layer), &stream.seen, &self.settings.multicast);
            self.watch_stream(id);
        }
        Some(())
    }
}
