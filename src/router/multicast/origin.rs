//! A source's side of a stream: it numbers the packets, and schedules its discovery rounds and
//! its forwarding plans.

use std::collections::VecDeque;
use std::time::Duration;

use super::history::{History, Numbered};
use super::overdue::Overdue;
use super::packet::GroupPacket;
use super::receivers::Receivers;
use super::repeats::Repeats;
use crate::ip::Family;
use crate::router::model::{Packet, StreamId};
use crate::router::settings::{MulticastSettings, Settings};
use crate::time::Time;
use crate::wire::{GroupPlan, GroupRoute, Layer, Mode};

/// The datagrams whose fragments may be on their way to the daemon at once.
const FRAGMENTED: usize = 64;

/// A request that follows a packet or a plan at once collides with the copies that relays send. A
/// source that cannot retransmit does not wait, because it loses whatever it sends on a dead route.
fn round_delay(settings: &Settings) -> Duration {
    if settings.salvages() { settings.multicast.gather.0 } else { Duration::ZERO }
}

/// How soon a source needs another discovery round.
#[derive(Clone, Copy, Debug)]
enum Urgency {
    /// A receiver has lost one route, or its primary route is about to fail.
    Soon,
    /// A receiver has no route.
    Now,
}

#[derive(Debug)]
pub struct Origin<A: Family> {
    source: A,
    pub mode: Mode,
    upper: u64,
    /// The most hops that any of its packets may travel.
    pub reach: u8,
    pub receivers: Receivers<A>,

    next_id: u16,
    /// The host's IP id and ours, of the latest datagrams in fragments.
    fragmented: VecDeque<(u32, u16)>,
    /// The id of the last packet of each layer that was released.
    last: [u16; 2],
    history: History<A>,
    /// The packets that have made room in it before their time, until the caller takes the count.
    pub evicted: u64,
    repeats: Repeats,
    overdue: Overdue,

    started: Time,
    /// Whether packets wait for the first plan.
    is_waiting: bool,
    /// Whether a join request has come since then.
    has_late_join: bool,
    /// When it ends unless another packet comes.
    pub ends: Time,
    last_round: Option<Time>,
    round_at: Option<Time>,
    has_round_waited: bool,
    /// When its routes have lived their time.
    renew_at: Time,
    planned: Time,
    plan_at: Time,
    /// Whether the last plan had routes.
    has_routes: bool,
}

impl<A: Family> Origin<A> {
    pub fn new(
        now: Time,
        id: StreamId<A>,
        first_id: u16,
        settings: &MulticastSettings,
    ) -> Origin<A> {
        let (mode, upper) = settings.mode_of(id.group);
        Origin {
            source: id.source,
            mode,
            upper,
            reach: 0,
            receivers: Receivers::default(),
            next_id: first_id,
            fragmented: VecDeque::new(),
            last: [first_id.wrapping_sub(1); 2],
            history: History::default(),
            evicted: 0,
            repeats: Repeats::new(now),
            overdue: Overdue::NONE,
            started: now,
            is_waiting: true,
            has_late_join: false,
            ends: now + settings.idle.0,
            last_round: None,
            round_at: None,
            has_round_waited: false,
            renew_at: now,
            planned: now,
            plan_at: now + settings.interval.0,
            has_routes: false,
        }
    }

    /// Gives a packet the next IP id, or that of its first fragment. The host's own ids will not
    /// do: it gives the same one to many packets.
    ///
    /// The TTL goes up by one, so that on the air a TTL of 1 always means a packet that is not routed.
    pub fn number(
        &mut self,
        now: Time,
        packet: &GroupPacket<A>,
        settings: &Settings,
    ) -> Option<Numbered<A>> {
        self.ends = now + settings.multicast.idle.0;
        let id = if packet.span().start > 0 {
            self.fragmented.iter().find(|&&(host_id, _)| host_id == packet.header.id)?.1
        } else {
            let id = self.next_id;
            self.next_id = id.wrapping_add(1);
            if packet.header.more_fragments {
                self.fragmented.push_front((packet.header.id, id));
                self.fragmented.truncate(FRAGMENTED);
            }
            id
        };
        let ttl = packet.header.ttl.saturating_add(1);
        Some(Numbered { id, layer: packet.layer(self.upper), packet: packet.rewritten(id, ttl) })
    }

    /// Takes a packet that may travel `ttl` hops, and keeps it if there is `room`, in bytes.
    /// Gives it back if it is to be sent now, and `Err` if it is lost.
    pub fn take(
        &mut self,
        now: Time,
        (numbered, ttl): (Numbered<A>, u8),
        room: usize,
        settings: &Settings,
    ) -> Result<Option<Packet<A>>, Packet<A>> {
        let multicast = &settings.multicast;
        let reach = ttl.min(settings.limits.net_diameter);
        if reach > self.reach {
            self.reach = reach;
            self.request_round(Urgency::Now, multicast);
        }
        let clear = if self.is_waiting { now } else { now + round_delay(settings) };
        self.start_round_by(self.renew_at.max(clear));

        // Receivers remember twice as much, so none takes a retransmission for a new packet.
        let (bound, size) = ((multicast.remembered / 2, room), numbered.packet.bytes().len());
        let (packet, until) = (
            numbered.packet.clone(),
            now + multicast.kept_for(settings.salvages() && self.overdue.is_rare(now)),
        );
        self.history.expire(now);
        if self.is_waiting {
            if !self.history.has_room(size, bound) {
                return Err(packet);
            }
            self.history.push(until, numbered);
            return Ok(None);
        }
        self.last[numbered.layer as usize] = numbered.id;
        self.repeats.earn();
        // Far receivers answer late, so the start of a stream is kept under any policy.
        if settings.salvages() || now < self.started + multicast.hold.0 {
            while !self.history.has_room(size, bound) && self.history.pop().is_some() {
                self.evicted += 1;
            }
            self.history.push(until, numbered);
        }
        if self.has_routes { Ok(Some(packet)) } else { Err(packet) }
    }

    /// The id of the next packet to be released.
    fn next_released(&self) -> u16 {
        let waiting = self.history.iter().next().filter(|_| self.is_waiting);
        waiting.map_or(self.next_id, |oldest| oldest.id)
    }

    /// The id of the first packet that a new receiver may ask for.
    ///
    /// One that has sent no join request was a member all along, and has only missed the earlier
    /// requests. It is owed the start of the stream for as long as that is kept.
    pub fn first_owed(&self, now: Time, settings: &Settings) -> u16 {
        let owes_start = settings.salvages()
            && !self.has_late_join
            && now < self.started + settings.multicast.kept_for(true);
        let oldest = self.history.iter().next().filter(|_| owes_start);
        oldest.map_or(self.next_released(), |oldest| oldest.id)
    }

    /// A receiver has just joined the group, or has lost all its routes.
    pub fn on_join_request(&mut self, receiver: A, settings: &MulticastSettings) {
        self.has_late_join |= !self.is_waiting;
        self.receivers.mark_all_failed(receiver);
        self.request_round(Urgency::Now, settings);
    }

    /// The packets that wait for the first plan.
    pub fn waiting(&self) -> usize {
        if self.is_waiting { self.history.iter().len() } else { 0 }
    }

    /// Whether packets of `layer` were released after the one with id `last`.
    pub fn has_sent_past(&self, layer: Layer, last: u16) -> bool {
        self.last[layer as usize] != last
    }

    /// Queues the packets with these ids, as far as a route that `carries` such layers may have them.
    pub fn request_again(&mut self, now: Time, ids: &[u16], carries: [bool; 2]) {
        if ids.is_empty() {
            return;
        }
        self.history.expire(now);
        let asked =
            self.history.iter().filter(|it| carries[it.layer as usize] && ids.contains(&it.id));
        asked.for_each(|it| self.repeats.request(it.id));
    }

    /// The retransmissions to send now.
    pub fn take_repeats(
        &mut self,
        now: Time,
        sending_time: impl Fn(usize) -> Duration,
    ) -> Vec<Packet<A>> {
        if self.repeats.next_due().is_some() {
            self.history.expire(now);
        }
        self.repeats.take_due(now, &self.history, sending_time)
    }

    pub fn next_due(&self) -> Time {
        let optional = self.round_at.into_iter().chain(self.repeats.next_due());
        optional.fold(self.ends.min(self.plan_at), Time::min)
    }

    /// Schedules a discovery round, but not too soon after the last one.
    fn request_round(&mut self, urgency: Urgency, settings: &MulticastSettings) {
        let spacing = match urgency {
            Urgency::Now => settings.discovery_spacing(),
            Urgency::Soon => 2 * settings.interval.0,
        };
        self.start_round_by(self.last_round.map_or(self.started, |at| at + spacing));
    }

    fn start_round_by(&mut self, at: Time) {
        self.round_at = Some(self.round_at.map_or(at, |due| due.min(at)));
    }

    pub fn is_round_due(&self, now: Time) -> bool {
        self.round_at.is_some_and(|due| due <= now)
    }

    pub fn postpone_round(&mut self, until: Time) {
        (self.round_at, self.renew_at) = (Some(until), until);
    }

    /// A request has gone out. At the start it is repeated until somebody answers.
    pub fn on_round_started(&mut self, now: Time, settings: &MulticastSettings) {
        let retry = now + (now - self.started).max(settings.discovery_spacing());
        let is_early = retry < self.started + settings.hold.0;
        self.round_at = (is_early && self.receivers.is_empty()).then_some(retry);
        self.has_round_waited = false;
        (self.last_round, self.renew_at) = (Some(now), now + settings.refresh.0);
    }

    /// Asks for a plan within `wait`. The first gives far receivers a little longer to answer.
    pub fn plan_within(&mut self, now: Time, wait: Duration, settings: &MulticastSettings) {
        let earliest = (self.started + settings.patience.0).max(self.planned + settings.gather.0);
        self.plan_at = self.plan_at.min(earliest.max(now + wait));
    }

    pub fn is_plan_due(&self, now: Time) -> bool {
        self.plan_at <= now
    }

    /// Chooses the routes. Gives `None` if there is nobody to tell.
    pub fn plan(
        &mut self,
        now: Time,
        serial: u32,
        settings: &Settings,
    ) -> Option<(GroupPlan<A>, Vec<GroupRoute<A>>)> {
        let multicast = &settings.multicast;
        let rates_again = settings.policy().upkeep.rules().rates_again;
        if !self.has_routes && !self.receivers.is_empty() {
            self.round_at = None;
        }
        if self.receivers.choose(now, serial, rates_again, &mut self.overdue, settings) {
            self.request_round(Urgency::Soon, multicast);
        }
        (self.planned, self.plan_at) = (now, now + multicast.interval.0);
        // The round waits for this plan to pass, but only once, however many plans follow.
        let clear = now + round_delay(settings);
        if self.has_routes
            && self.round_at.is_some_and(|at| at < clear)
            && !std::mem::replace(&mut self.has_round_waited, true)
        {
            self.round_at = Some(clear);
        }
        if !self.is_waiting {
            self.history.expire(now);
        }

        let mut routes = Vec::new();
        for (planned, route, is_backup) in self.receivers.plan(self.mode) {
            routes.push(planned);
            if let Some((last_round, lifetime)) = self.last_round.zip(route.rating.lifetime)
                && !is_backup
            {
                self.renew_at = self.renew_at.min(last_round + lifetime.max(multicast.interval.0));
            }
        }
        let had_routes = std::mem::replace(&mut self.has_routes, !routes.is_empty());
        let oldest = self.history.iter().next().map(|oldest| oldest.id);
        let plan = GroupPlan {
            source: self.source,
            serial,
            ended: self.ends <= now,
            repeats: settings.salvages() || oldest.is_some(),
            mode: self.mode,
            oldest: oldest.unwrap_or(self.next_id),
            next: self.next_released(),
            last: self.last,
            upper: self.upper,
        };
        (had_routes || self.has_routes).then_some((plan, routes))
    }

    /// Ends the wait for the first plan. Gives the packets that waited, or their number if the
    /// plan has no routes.
    ///
    /// Those are still held for a receiver that is [owed](Self::first_owed) them or whose answer is
    /// slow, but one that joins later does not get them.
    pub fn release(&mut self) -> Result<Vec<Packet<A>>, usize> {
        if !std::mem::take(&mut self.is_waiting) {
            return Ok(Vec::new());
        }
        for numbered in self.history.iter() {
            self.last[numbered.layer as usize] = numbered.id;
        }
        match self.has_routes {
            true => Ok(self.history.iter().map(|numbered| numbered.packet.clone()).collect()),
            false => Err(self.history.iter().len()),
        }
    }
}
