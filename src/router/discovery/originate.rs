//! Starting, retrying and ending this node's own discoveries (RFC 3561, 6.3).

use std::time::Duration;

use super::backoff::{Attempt, Schedule};
use super::priority::Priority;
use super::relay::require_flooded_reply;
use super::state::Discovery;
use crate::ip::{Family, Network};
use crate::router::context::{Context, Neighborhood, Timer};
use crate::router::model::{Event, Neighbor, Packet, Recipient, Sender};
use crate::router::table::{Entry, Table};
use crate::time::Time;
use crate::wire::{Body, Extension, Flags, HopCount, Message, Rreq, SeqNo};

/// After this many unanswered floods, a poor link is better than no route.
const FLOODS_BEFORE_LAST_RESORT: u8 = 2;

/// What has happened to a discovery.
#[derive(Debug, PartialEq, Eq)]
#[must_use]
pub enum DiscoveryEvent<A: Family> {
    /// Several floods have failed, so links in a gray zone should get another chance.
    LastResort,
    /// A local repair has not found this route. Its packets are still in the buffer.
    RepairFailed(A::Net),
}

impl<A: Family> Discovery<A> {
    /// Starts a route discovery for a packet of `sender` that has no route (RFC 3561, 6.3).
    /// Returns whether there was room for one.
    pub fn start(
        &mut self,
        (destination, sender): (A, Option<Sender<A>>),
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> bool {
        let route = table.route_of(destination);
        let last = (route, table.get(route).and_then(Entry::hops));
        let mut schedule = Schedule::new(cx.now, self.search, last, &cx.settings.limits);
        schedule.is_part_of_scan = sender.is_some_and(|sender| self.is_scanning(sender, cx));
        schedule.sender = sender;
        let has_room = self.begin(destination, schedule, table, links, cx);
        if has_room {
            cx.stats.discoveries += 1;
            cx.events.push(|| Event::Search { destination });
        }
        has_room
    }

    /// Starts the discovery of a local repair, given the length of the lost route and the TTL of
    /// the request (RFC 3561, 6.12). Returns whether there was room for one.
    pub fn start_repair(
        &mut self,
        route: A::Net,
        (lost, ttl): (HopCount, u8),
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> bool {
        let destination = cx.identity.address_in(route);
        let schedule = Schedule::new(cx.now, self.search, (route, Some(lost)), &cx.settings.limits);
        let has_room = self.begin(destination, schedule.for_repair(lost, ttl), table, links, cx);
        if has_room {
            cx.stats.repairs += 1;
            cx.events.push(|| Event::Repair { destination });
        }
        has_room
    }

    fn begin(
        &mut self,
        destination: A,
        schedule: Schedule<A>,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> bool {
        if self.pending.len() >= cx.settings.limits.discoveries
            && !self.pending.contains_key(&destination)
            && (Priority::of(&schedule) == Priority::Doubtful || !self.evict_doubtful(cx))
        {
            return false;
        }
        self.pending.insert(destination, schedule);
        if let Some(entry) = table.edit(cx.now, schedule.route) {
            entry.invalidate();
            entry.usage.restart_refreshes();
        }
        let event = self.on_timeout(destination, table, links, cx);
        debug_assert_eq!(event, None, "a discovery cannot fail before its first request");
        true
    }

    /// Whether a discovery, other than a local repair, has waited its time without a reply.
    pub fn has_timed_out(&self, destination: A, cx: &Context<A>) -> bool {
        self.pending.get(&destination).is_some_and(|schedule| {
            let is_due = schedule.due.max(cx.reboot.first_discovery()) <= cx.now;
            is_due && schedule.last_sent < cx.now && schedule.repairs.is_none()
        })
    }

    /// Sends the next request of a discovery, or ends it after the last one. A request that would
    /// exceed RREQ_RATELIMIT waits (RFC 3561, 6.3).
    pub fn on_timeout(
        &mut self,
        destination: A,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<DiscoveryEvent<A>> {
        let (mut schedule, mut event) = (*self.pending.get(&destination)?, None);
        schedule.due = schedule.due.max(cx.reboot.first_discovery());
        schedule.jitter_retry(cx.now, &cx.settings, &mut cx.rng);
        if schedule.due <= cx.now {
            if schedule.is_exhausted() {
                return self.fail(destination, table, cx);
            }
            let turn = cx.rreq_limit.take_within(cx.now, Priority::of(&schedule).share());
            schedule.is_waiting = turn.is_err();
            if let Err(free) = turn {
                self.pending.insert(destination, schedule);
                cx.timers.arm(Timer::Requests, free);
                return None;
            }
            if let Some(attempt) =
                schedule.next_attempt(cx.now, self.hop_time(links, cx), &cx.settings)
            {
                let known = table.covering(destination).filter_map(|(_, entry)| entry.seq());
                self.send_request(destination, known.reduce(SeqNo::newest), attempt, table, cx);
                event = is_last_resort(attempt).then_some(DiscoveryEvent::LastResort);
            }
        }
        self.pending.insert(destination, schedule);
        cx.timers.arm(Timer::Discovery(destination), schedule.due);
        event
    }

    /// Searches for each active route that waits for a stalled `neighbor`. As in a local repair
    /// (RFC 3561, 6.12), the request asks for a newer sequence number. But the old path stays
    /// until a reply replaces it, in case the neighbour was only slow to answer.
    pub fn search_around(&self, neighbor: Neighbor<A>, table: &Table<A>, cx: &mut Context<A>) {
        for destination in table.via(neighbor) {
            let Some(entry) = table.valid_route(destination) else { continue };
            let is_needed = entry.usage.is_active(cx.now, cx.route_timeout())
                && table.next_hop(destination) == Some(neighbor);
            if is_needed && cx.rreq_limit.take(cx.now).is_ok() {
                cx.stats.renewals += 1;
                let limits = &cx.settings.limits;
                let hops = entry.hops().unwrap_or_default().0;
                let ttl = hops
                    .saturating_add(limits.local_add_ttl.saturating_mul(2))
                    .min(limits.net_diameter);
                let (wanted, attempt) =
                    (entry.seq().map(SeqNo::next), Attempt { ttl, failed_floods: 0 });
                self.send_request(cx.identity.address_in(destination), wanted, attempt, table, cx);
            }
        }
    }

    /// Broadcasts an RREQ that asks for a sequence number no older than `wanted` (RFC 3561, 6.3).
    pub(super) fn send_request(
        &self,
        destination: A,
        wanted: Option<SeqNo>,
        attempt: Attempt,
        table: &Table<A>,
        cx: &mut Context<A>,
    ) {
        let is_retry = attempt.failed_floods > 0;
        let flags = cx
            .flood_flags()
            .with(Flags::RETRY, is_retry && self.reply_style.detects_lost_replies())
            .with(Flags::LAST_RESORT, cx.policy.sensing.uses_acks() && is_last_resort(attempt));
        let keeps_floor = !is_retry || cx.policy.admission.rules().is_strict;
        let invites_flood = self.reply_style.invites_flood(is_retry);

        let message = Message::from(Body::Rreq(cx.new_request(destination, wanted)))
            .with(cx.battery_floor().filter(|_| keeps_floor))
            .with(invites_flood.then(|| Extension::RequestTime(cx.clock())))
            .with((flags != Flags::default()).then_some(Extension::Flags(flags)))
            .with(cx.position_for_flood());
        cx.send(Recipient::All, attempt.ttl, require_flooded_reply(message, table, cx));
    }

    /// After the last retry the waiting packets are dropped, and their senders are told that the
    /// destination is unreachable (RFC 3561, 6.3).
    fn fail(
        &mut self,
        destination: A,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) -> Option<DiscoveryEvent<A>> {
        let Schedule { route, repairs, .. } = self.pending.remove(&destination)?;
        if repairs.is_some() {
            cx.stats.repairs_failed += 1;
            return Some(DiscoveryEvent::RepairFailed(route));
        }
        cx.stats.discoveries_failed += 1;
        cx.events.push(|| Event::SearchFailed { destination });
        table.invalidate(route, cx);
        for packet in self.buffer.take(destination.into()) {
            table.drop_unroutable(packet, cx);
        }
        None
    }

    /// A host or a subnet has a new next hop, which ends its discoveries. A local repair that has
    /// made the route longer is reported to the precursors (RFC 3561, 6.12).
    pub fn on_route_found(
        &mut self,
        destination: A::Net,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) {
        let hops = table.get(destination).and_then(Entry::hops);
        let hosts = destination.network()..=destination.broadcast();
        for (_, schedule) in self.pending.extract_if(hosts, |_, _| true) {
            self.was_answered |= hops > Some(HopCount::ONE);
            if schedule.repairs.is_some() && schedule.repairs < hops {
                table.report_longer_route(destination, cx);
            }
        }
    }

    /// If `rreq` is this node's latest request as a neighbour has relayed it, and no link has
    /// been measured yet, returns the time that it took to come back.
    pub fn round_trip_of_echo(
        &self,
        rreq: &Rreq<A>,
        links: &impl Neighborhood<A>,
        cx: &Context<A>,
    ) -> Option<Duration> {
        let is_echo = cx.identity.is_local(rreq.originator)
            && rreq.hop_count == HopCount::ONE
            && rreq.id == cx.rreq_id();
        if !is_echo || !self.search.measures_hops() || links.longest_timeout(cx).is_some() {
            return None;
        }
        Some(cx.now - self.pending.get(&rreq.destination)?.last_sent)
    }

    /// The first link has been measured, so a discovery need not wait the RFC's full time.
    pub fn on_first_round_trip(
        &mut self,
        destination: A,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) {
        let hop_time = self.hop_time(links, cx);
        if let Some(schedule) = self.pending.get_mut(&destination) {
            schedule.shorten_wait(hop_time, &cx.settings);
            cx.timers.arm(Timer::Discovery(destination), schedule.due);
        }
    }

    /// The time that a request takes over one hop, judged by the slowest measured link.
    fn hop_time(&self, links: &impl Neighborhood<A>, cx: &Context<A>) -> Option<Duration> {
        let slowest = self.search.measures_hops().then(|| links.longest_timeout(cx))??;
        Some(slowest / 2 + cx.settings.timers.jitter.0)
    }

    /// Buffers a packet until its route is found (RFC 3561, 6.3).
    pub fn buffer_packet(&mut self, packet: Packet<A>, cx: &mut Context<A>) {
        self.buffer_since(cx.now, packet, cx);
    }

    /// The same for a packet that was first sent at `since`, and so goes before later ones.
    pub fn buffer_since(&mut self, since: Time, packet: Packet<A>, cx: &mut Context<A>) {
        let expires = since + cx.settings.timers.buffer_timeout.0;
        self.make_room_for(&packet, cx);
        if self.buffer.push(packet, expires) {
            cx.stats.packets_buffered += 1;
            cx.timers.arm(Timer::Buffer, expires);
        } else {
            cx.stats.dropped_buffer_full += 1;
        }
    }

    /// Takes the packets for a host or a subnet out of the buffer, in order.
    pub fn take_packets(&mut self, destination: A::Net) -> Vec<Packet<A>> {
        self.buffer.take(destination)
    }

    /// Takes the packets that wait for a gateway but are not addressed to it out of the buffer.
    pub fn take_packets_through(&mut self, gateway: A) -> Vec<Packet<A>> {
        self.buffer.take_passing_through(gateway)
    }

    /// Drops one waiting packet with each of these digests, because another node has saved it.
    pub fn drop_packets(&mut self, digests: &[u32]) {
        digests.iter().for_each(|&digest| self.buffer.remove_one(digest));
    }

    /// Drops the packets that have waited for `timers.buffer_timeout`.
    pub fn on_buffer_timeout(&mut self, table: &mut Table<A>, cx: &mut Context<A>) {
        for packet in self.buffer.take_expired(cx.now) {
            table.drop_unroutable(packet, cx);
        }
        for destination in self.pointless() {
            _ = self.fail(destination, table, cx);
        }
        if let Some(due) = self.buffer.next_expiry() {
            cx.timers.arm(Timer::Buffer, due);
        }
    }
}

fn is_last_resort(attempt: Attempt) -> bool {
    attempt.failed_floods >= FLOODS_BEFORE_LAST_RESORT
}
