//! What a receiver tells the source. On its way back, each relay adds itself to the route's rating.

use std::time::Duration;

use crate::router::group::{Route, StreamId};
use crate::router::rules::Heard;
use crate::router::rules::send::millis;
use crate::router::{Action, Router};
use crate::wire::{Body, Extension, GroupReply, HopCount, Message, News, Rrep, SeqNo, find};

impl Router {
    pub(super) fn tend_listener(&mut self, id: StreamId) -> Option<()> {
        let (now, round_trip) = (self.now, self.round_trip_to_source(id));
        let settings = &self.settings.multicast;
        let stream = self.groups.get_mut(id)?;
        let listener = stream.listener.as_mut()?;
        let calls = listener.take_turn_to_call(now, settings);
        if !listener.routes.is_empty() {
            let stall = listener.take_stall(now, settings.patience.0 + round_trip);
            let missing = listener.take_missing(now, settings.gather.0 + round_trip, &stream.seen);
            let is_routine = listener.take_turn_to_report(now, settings);
            if let Some((layer, last)) = stall {
                self.report(id, News::Stall(layer), last, &[]);
            } else if is_routine {
                self.report(id, News::Alive, 0, &[]);
            }
            if !missing.is_empty() {
                self.report(id, News::Alive, 0, &missing);
            }
        }
        if calls {
            self.call(id.group);
        }
        Some(())
    }

    /// An estimate, from the first link of the longer route.
    fn round_trip_to_source(&mut self, id: StreamId) -> Duration {
        let listener = self.groups.get_mut(id).and_then(|stream| stream.listener.as_ref());
        let times =
            listener.into_iter().flat_map(|listener| &listener.routes).filter_map(|route| {
                let hops = route.nodes.len().checked_sub(1)?;
                let (_, link) = self.neighbors.find(self.now, route.nodes[hops.checked_sub(1)?])?;
                Some(link.timeout(&self.settings) * hops as u32)
            });
        times.max().unwrap_or(self.settings.multicast.patience.0)
    }

    /// Sends news along each of this receiver's routes. A list of `missing` packets takes only
    /// those that carry packets.
    pub(super) fn report(&mut self, id: StreamId, news: News, last: u16, missing: &[u16]) {
        let Some(listener) = self.groups.get_mut(id).and_then(|it| it.listener.as_ref()) else {
            return;
        };
        let (plan, mut routes) = (listener.plan, listener.routes.clone());
        routes.retain(|route| missing.is_empty() || route.carries.contains(&true));
        for route in routes {
            let list = (!missing.is_empty()).then(|| Extension::Missing(missing.to_vec()));
            let reply = GroupReply { news, last, plan, route: route.nodes };
            self.send_upstream(id, reply, list.into_iter().collect());
        }
    }

    /// Sends a reply to the node before this one on its route. Offers and leaves are sent once
    /// only, so each hop acknowledges them; that also shows up a one-way link (RFC 3561, 6.8).
    pub(super) fn send_upstream(
        &mut self,
        id: StreamId,
        reply: GroupReply,
        mut extensions: Vec<Extension>,
    ) -> Option<()> {
        let place = reply.route.iter().position(|&node| node == self.identity.address)?;
        let (to, _) = self.neighbors.find(self.now, reply.route[place.checked_sub(1)?])?;
        let rrep = Rrep {
            repair: false,
            ack_required: matches!(reply.news, News::Offer | News::Leave),
            prefix_size: 0,
            hop_count: HopCount((reply.route.len() - 1 - place) as u8),
            destination: id.group,
            destination_seq: SeqNo(0),
            originator: id.source,
            lifetime_ms: millis(self.settings.multicast.silence_limit()),
        };
        extensions.insert(0, Extension::GroupReply(reply));
        if rrep.ack_required {
            self.send_reply(to, rrep, extensions);
        } else {
            let message = Message { body: Body::Rrep(rrep), extensions };
            self.unicast(to, message.with(self.fix_for_flood()));
        }
        Some(())
    }

    pub(super) fn handle_group_reply(
        &mut self,
        heard: Heard,
        id: StreamId,
        reply: &GroupReply,
    ) -> Option<()> {
        let place = reply.route.iter().position(|&node| node == self.identity.address)?;
        reply.route.get(place + 1).filter(|&&node| node == heard.from.address)?;
        let path = self.way_behind(heard, reply.route.len() - place - 2)?;
        let missing = find!(heard.extensions, Missing);
        if place == 0 {
            let route = Route { nodes: reply.route.clone(), rating: path.rating };
            return self.hear_receiver(id, reply, route, missing.map_or(&[], Vec::as_slice));
        }
        if let Some((stream, missing)) = self.groups.get_mut(id).zip(missing) {
            missing.iter().for_each(|&packet| stream.seen.expect_repeat(packet));
        }
        let mut extensions = self.describe(&path);
        extensions.extend(missing.cloned().map(Extension::Missing));
        self.send_upstream(id, reply.clone(), extensions)
    }

    /// A reply has reached the source.
    fn hear_receiver(
        &mut self,
        id: StreamId,
        reply: &GroupReply,
        route: Route,
        missing: &[u16],
    ) -> Option<()> {
        let (now, settings) = (self.now, &self.settings.multicast);
        let origin = self.groups.get_mut(id)?.origin.as_mut()?;
        match reply.news {
            News::Offer => {
                let has_room = origin.receivers.offer(now, route, settings.receivers);
                self.stats.groups_refused += u64::from(!has_room);
                origin.plan_within(now, settings.gather.0, settings);
            }
            News::Alive => {
                let carries = origin.receivers.confirm(now, route, origin.mode)?;
                for packet in origin.repeat(now, missing, carries) {
                    self.stats.group_packets_repeated += 1;
                    self.outbox.push(Action::Multicast { packet });
                }
            }
            News::Leave => {
                origin.receivers.remove(*reply.route.last()?);
                origin.plan_within(now, Duration::ZERO, settings);
            }
            News::Stall(layer) => {
                origin.receivers.confirm(now, route, origin.mode);
                let is_break = origin.has_sent_past(layer, reply.last)
                    && origin.receivers.blame(reply, layer, origin.mode);
                self.stats.group_breaks += u64::from(is_break);
                origin.plan_within(now, Duration::ZERO, settings);
            }
        }
        self.watch_stream(id);
        Some(())
    }
}
