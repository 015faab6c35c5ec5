//! Originating requests: discovery (RFC 3561, 6.3 and 6.4) and local repair (6.12).

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use crate::router::deadlines::Timer;
use crate::router::discovery::{Attempt, Discovery};
use crate::router::neighbor::Ban;
use crate::router::settings::{Admission, Reply, Search, Sensing};
use crate::router::table::Entry;
use crate::router::{Neighbor, News, Recipient, Router};
use crate::wire::{Body, Extension, Flags, HopCount, Message, Rreq, SeqNo};

/// After so many floods in vain, low batteries and poor links are better than no route.
const FLOODS_BEFORE_LAST_RESORT: u8 = 2;

impl Router {
    /// Whether packets for `destination` should wait, because a way to it is being sought.
    pub(in crate::router) fn is_seeking(&self, destination: Ipv4Addr) -> bool {
        self.discoveries.get(destination).is_some()
            || self.mends.contains_key(&destination)
            || self.hand_backs.contains_key(&destination)
    }

    /// Starts a discovery. Says whether there was room for one.
    pub(super) fn discover(&mut self, destination: Ipv4Addr) -> bool {
        let distance = self.table.get(destination).and_then(Entry::hops);
        let has_room = self.seek(destination, Discovery::new(self.now, distance, &self.settings));
        self.stats.discoveries += u64::from(has_room);
        if has_room {
            self.news.tell(|| News::Search { destination });
        }
        has_room
    }

    /// Seeks a destination from the point of a break, if it is near (RFC 3561, 6.12).
    pub(super) fn repair_locally(&mut self, destination: Ipv4Addr, source: Ipv4Addr) -> bool {
        let hops = |node| self.table.get(node).and_then(Entry::hops);
        let limits = &self.settings.limits;
        let Some(lost) = hops(destination).filter(|hops| hops.0 <= limits.max_repair_ttl()) else {
            return false;
        };
        let ttl = lost
            .0
            .max(hops(source).map_or(0, |hops| hops.0 / 2))
            .saturating_add(limits.local_add_ttl);
        let has_room = self.seek(destination, Discovery::repair(self.now, lost, ttl));
        self.stats.repairs += u64::from(has_room);
        if has_room {
            self.news.tell(|| News::Repair { destination });
        }
        has_room
    }

    fn seek(&mut self, destination: Ipv4Addr, discovery: Discovery) -> bool {
        let has_room = self.discoveries.set(destination, discovery);
        if has_room {
            if let Some(entry) = self.table.edit(self.now, destination) {
                entry.invalidate();
            }
            self.continue_discovery(destination);
        }
        has_room
    }

    /// Sends the next request of a search, or ends it. A request over the rate limit waits.
    pub(in crate::router) fn continue_discovery(&mut self, destination: Ipv4Addr) {
        let Some(mut discovery) = self.discoveries.get(destination) else { return };
        discovery.due = discovery.due.max(self.mute_until).max(self.wary.start);
        if discovery.due <= self.now {
            if discovery.asked < self.now && discovery.repairs.is_none() {
                self.miss_gateway(destination);
            }
            if discovery.is_exhausted() {
                return self.fail_discovery(destination, discovery);
            }
            if let Err(free) = self.discoveries.limit.take(self.now) {
                discovery.due = free;
            } else if let Some(attempt) =
                discovery.attempt(self.now, self.hop_time(), &self.settings)
            {
                let known = self.table.covering(destination).filter_map(|(_, entry)| entry.seq());
                self.request(destination, known.reduce(SeqNo::newest), attempt);
            }
        }
        self.discoveries.set(destination, discovery);
        self.deadlines.arm(Timer::Discovery(destination), discovery.due);
    }

    /// A neighbour has relayed our own request. If no link was timed yet, that times one.
    pub(super) fn time_echo(&mut self, from: Neighbor, destination: Ipv4Addr) {
        if self.policy.search == Search::Measured
            && self.hop_time().is_none()
            && let Some(mut discovery) = self.discoveries.get(destination)
            && let Some(link) = self.neighbors.get_mut(from)
        {
            link.time_round_trip(self.now - discovery.asked);
            discovery.hasten(self.hop_time(), &self.settings);
            self.discoveries.set(destination, discovery);
            self.deadlines.arm(Timer::Discovery(destination), discovery.due);
        }
    }

    /// What a request takes over one hop, judged by the slowest link that has been timed.
    fn hop_time(&self) -> Option<Duration> {
        if self.policy.search != Search::Measured {
            return None;
        }
        let timed = self.neighbors.iter().filter(|(_, link)| link.round_trip().is_some());
        let slowest = timed.map(|(_, link)| link.timeout(&self.settings)).max()?;
        Some(slowest / 2 + self.settings.timers.jitter.0)
    }

    pub(super) fn request(
        &mut self,
        destination: Ipv4Addr,
        wanted: Option<SeqNo>,
        attempt: Attempt,
    ) {
        let is_last_resort = attempt.failed_floods >= FLOODS_BEFORE_LAST_RESORT;
        if is_last_resort {
            self.neighbors.pardon(Ban::Sieve);
        }
        let flags = Flags::default()
            .with(Flags::RETRY, self.policy.reply == Reply::Fallback && attempt.failed_floods > 0)
            .with(Flags::LAST_RESORT, self.policy.sensing == Sensing::Receipts && is_last_resort);
        let wants_flood = self.policy.reply == Reply::Flood || flags.contains(Flags::RETRY);
        let lifts_floor =
            self.policy.admission == Admission::SoftFloor && attempt.failed_floods > 0;

        let message = Message::from(Body::Rreq(self.new_request(destination, wanted)))
            .with(self.battery_floor().filter(|_| !lifts_floor))
            .with(wants_flood.then(|| Extension::RequestTime(self.clock())))
            .with((flags != Flags::default()).then_some(Extension::Flags(flags)))
            .with(self.fix_for_flood());
        self.send(Recipient::All, attempt.ttl, self.ask_for_voucher(message));
    }

    /// An RREQ with a new id, and a new number for this node (RFC 3561, 6.1 and 6.3).
    pub(super) fn new_request(&mut self, destination: Ipv4Addr, wanted: Option<SeqNo>) -> Rreq {
        Rreq {
            join: false,
            repair: false,
            gratuitous: self.policy.gratuitous,
            destination_only: self.policy.destination_only,
            unknown_seq: wanted.is_none(),
            hop_count: HopCount::ZERO,
            id: self.next_flood_id(),
            destination,
            destination_seq: wanted.unwrap_or_default(),
            originator: self.identity.address,
            originator_seq: self.raise_seq(self.seq.get().next()),
        }
    }

    pub(super) fn battery_floor(&self) -> Option<Extension> {
        let floor = self.settings.rating.battery_floor.value().round() as u8;
        (self.policy.admission != Admission::Any).then_some(Extension::BatteryFloor(floor))
    }

    /// Where links are watched closely, positions in a flood let each hearer judge its link.
    pub(super) fn fix_for_flood(&self) -> Option<Extension> {
        self.fix().filter(|_| self.policy.sensing == Sensing::Receipts)
    }

    fn fail_discovery(&mut self, destination: Ipv4Addr, discovery: Discovery) {
        self.discoveries.end(destination.into());
        if discovery.repairs.is_some() {
            self.stats.repairs_failed += 1;
            return self.give_up(destination.into());
        }
        self.stats.discoveries_failed += 1;
        self.news.tell(|| News::SearchFailed { destination });
        self.report_loss(destination.into());
        for packet in self.buffer.take(destination.into()) {
            self.drop_unroutable(packet);
        }
    }

    /// A destination has a new next hop: searches end, and waiting packets leave.
    pub(in crate::router) fn route_found(&mut self, destination: Ipv4Net) {
        let hops = self.table.get(destination).and_then(Entry::hops);
        for discovery in self.discoveries.end(destination) {
            if discovery.repairs.is_some() && discovery.repairs < hops {
                self.report_longer_route(destination);
            }
        }
        self.mends.remove(&destination.addr());
        self.hand_backs.remove(&destination.addr());
        for packet in self.buffer.take(destination) {
            self.route_packet(packet);
        }
    }
}
