//! Multicast packets: the host's own, and those that the node hears.
//!
//! A relay takes a packet from whichever neighbour it hears first, and broadcasts it once. So a
//! branch carries it once however many receivers lie behind, and one route often covers for another.

use rand::RngExt;

use super::carried::{delivered_ttl, is_unrouted};
use super::origin::Origin;
use super::packet::GroupPacket;
use super::state::{Groups, is_flooded};
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::{Action, Packet};
use crate::wire::max_route_nodes;

impl<A: Family> Groups<A> {
    /// Numbers a packet from this host or its subnet, and sends it or makes it wait.
    pub fn on_own_packet(&mut self, packet: Packet<A>, cx: &mut Context<A>) {
        match self.originate(packet, cx) {
            Some(Ok(Some(packet))) => {
                cx.stats.group_packets_sent += 1;
                cx.outbox.push(Action::Multicast { packet });
            }
            Some(Ok(None)) => {}
            Some(Err(_)) | None => cx.stats.group_packets_dropped += 1,
        }
    }

    /// Returns `None` if the packet is refused, and otherwise what [`Origin::take`] returns.
    fn originate(
        &mut self,
        packet: Packet<A>,
        cx: &mut Context<A>,
    ) -> Option<Result<Option<Packet<A>>, Packet<A>>> {
        let mut packet = GroupPacket::new(packet)?;
        let id = packet.stream();
        if !cx.identity.owns(id.source)
            || !cx.settings.carries_group(id.group)
            || !self.carried.admit(&mut packet, cx)
        {
            return None;
        }
        let (now, ttl, is_flooded) = (cx.now, packet.header.ttl, is_flooded(id.group, cx));
        let ttl = ttl.min(max_route_nodes::<A>(cx.identity.prefix) as u8 - 1);
        let own_streams = self.iter().filter(|(_, stream)| stream.origin.is_some()).count();
        let room = cx.settings.limits.buffer_bytes / own_streams.max(1);
        let origin = (self.refresh(id, cx)?.origin)
            .get_or_insert_with(|| Origin::new(now, id, cx.rng.random(), &cx.settings.multicast));
        let outcome = origin.number(now, &packet, &cx.settings).map(|numbered| {
            if is_flooded {
                return Ok(Some(numbered.packet));
            }
            origin.take(now, (numbered, ttl), room, &cx.settings)
        });
        cx.stats.salvage_evicted += std::mem::take(&mut origin.evicted);
        self.schedule(id, cx);
        outcome
    }

    /// Delivers a packet from a neighbour to the host, relays it, does both, or does neither.
    pub fn on_packet(&mut self, packet: Packet<A>, cx: &mut Context<A>) {
        let Some(packet) = GroupPacket::new(packet) else { return };
        let (now, id, ttl) = (cx.now, packet.stream(), packet.header.ttl.saturating_sub(1));
        if ttl == 0 || !cx.identity.may_route(id.source) || !cx.settings.carries_group(id.group) {
            return;
        }
        let is_member = self.members.contains(&id.group);
        let forwarding = self.get(id).and_then(|stream| stream.forwarding.as_ref());
        let layer = packet.layer(forwarding.map_or(0, |it| it.plan.upper));
        let relays = is_flooded(id.group, cx) || forwarding.is_some_and(|it| it.relays(now, layer));
        if !is_member && !relays {
            return;
        }

        let Some(stream) = self.refresh(id, cx) else { return };
        let (is_new, goes_on) =
            stream.seen.note(now, &packet).map_or((false, false), |(mark, is_new)| {
                (is_new, relays && ttl > 1 && !std::mem::replace(&mut mark.is_relayed, true))
            });
        cx.stats.forgotten_early += std::mem::take(&mut stream.seen.evicted);
        cx.stats.group_duplicates += u64::from(!is_new);
        let is_delivered = is_new && is_member;
        if is_delivered && let Some(listener) = &mut stream.listener {
            listener.on_packet(now, (packet.id(), layer), &stream.seen, &cx.settings.multicast);
            self.schedule(id, cx);
        }
        if goes_on && is_unrouted(id.group, cx) {
            self.carried.relay(packet.rewritten(packet.id(), ttl), cx);
        } else if goes_on {
            cx.stats.group_packets_relayed += 1;
            cx.outbox.push(Action::Multicast { packet: packet.rewritten(packet.id(), ttl) });
        }
        if is_delivered {
            cx.stats.group_packets_delivered += 1;
            let packet = packet.rewritten(packet.id(), delivered_ttl(id.group, ttl));
            cx.outbox.push(Action::Deliver { packet });
        }
    }

    /// Transmits the flooded packets whose jitter is over.
    pub fn on_flood_timeout(&mut self, cx: &mut Context<A>) {
        self.carried.on_timeout(cx);
    }
}
