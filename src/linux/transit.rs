//! Holds back the acknowledgement of a relayed packet until the kernel has really forwarded it.
//!
//! A packet is logged when it arrives, before the firewall, and again when it leaves. Only a packet
//! that has left, or has reached the daemon's buffer, counts as arrived. The previous hop therefore
//! keeps its copy of any packet that the firewall drops. NAT may change one of the addresses in
//! between, and conntrack may reassemble fragments, so the two records are matched by the IP id.
//! IPv6 has none, and there the start of the payload stands in for it.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use etherparse::IpNumber;

use crate::ip::Family;
use crate::ip::header::Header;
use crate::router::Neighbor;

/// A packet that has not left after this long counts as dropped.
const GRACE: Duration = Duration::from_millis(25);
/// It is still acknowledged if it leaves within this time, as a fragment may that waits for the rest.
const MEMORY: Duration = Duration::from_secs(1);
/// How long one record of a thinned flow stands for its other packets.
const THINNED_VALIDITY: Duration = Duration::from_millis(100);
/// So many drops, while no other packets reach the same destination, are reported.
const REPORTED_DROPS: u32 = 2;
/// The most entries in each list.
const CAPACITY: usize = 2048;

/// What identifies a packet on both sides of the forwarding path.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct PacketId<A: Family> {
    pub source: A,
    pub destination: A,
    id: u64,
    protocol: u8,
}

impl<A: Family> PacketId<A> {
    /// A first fragment has the id of its whole packet.
    pub fn of(ip: &Header<A>, packet: &[u8]) -> PacketId<A> {
        let id = A::VERSION.pick(Some(ip.id.into()), None).unwrap_or_else(|| {
            // NAT changes the ports, the id of a ping and the checksum, which these bytes lie behind.
            let skipped =
                ip.checksum_at().filter(|_| ip.protocol == IpNumber::TCP).map_or(6, |_| 4);
            let payload = ip.payload(packet).iter().enumerate().skip(skipped).take(32);
            let is_checksum = |at: usize| ip.checksum_at() == Some(at & !1);
            payload
                .filter(|&(at, _)| !is_checksum(at))
                .fold(0, |id: u64, (_, &byte)| id.rotate_left(7) ^ u64::from(byte))
        });
        PacketId { source: ip.source, destination: ip.destination, id, protocol: ip.protocol.0 }
    }
}

/// A record that shows packets to have left.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Departure<A: Family> {
    /// This packet has left.
    Packet(PacketId<A>),
    /// It has, and so have others of its flow that were not logged.
    Flow(PacketId<A>),
    /// Records were lost, so any packet may have left.
    Unknown,
}

impl<A: Family> Departure<A> {
    fn covers(self, arrival: PacketId<A>) -> bool {
        let (Departure::Packet(left) | Departure::Flow(left)) = self else { return true };
        let is_same = (left.id, left.protocol) == (arrival.id, arrival.protocol);
        (is_same || matches!(self, Departure::Flow(_)))
            && (left.source == arrival.source || left.destination == arrival.destination)
    }
}

struct Waiting<T, A: Family> {
    packet: PacketId<A>,
    from: Option<Neighbor<A>>,
    since: Instant,
    /// Whether it is yet to be counted as dropped. A fragment never is.
    may_count: bool,
    arrival: T,
}

/// The host drops the packets that `from` sends for `destination`.
#[derive(Debug, PartialEq)]
pub(crate) struct DroppedTransit<A: Family> {
    pub from: Neighbor<A>,
    pub source: A,
    pub destination: A,
}

/// The arrivals, of any type `T`, whose packets have not been seen to leave.
pub(super) struct Transit<T, A: Family> {
    waiting: VecDeque<Waiting<T, A>>,
    /// The departures whose arrivals may not have been read yet.
    early: Vec<Departure<A>>,
    thinned: VecDeque<(Instant, Departure<A>)>,
    /// The packet that was last forwarded to each destination, and when.
    forwarded: BTreeMap<A, (Instant, PacketId<A>)>,
    /// When one was last dropped, and how many have been since the last report.
    dropped: BTreeMap<A, (Instant, u32)>,
}

impl<T, A: Family> Transit<T, A> {
    pub fn new() -> Transit<T, A> {
        let (waiting, early, thinned, forwarded, dropped) = Default::default();
        Transit { waiting, early, thinned, forwarded, dropped }
    }

    /// A packet has arrived that is to be relayed. Returns `arrival` if it has left already.
    pub fn on_arrival(
        &mut self,
        now: Instant,
        (packet, is_fragment, from): (PacketId<A>, bool, Option<Neighbor<A>>),
        arrival: T,
    ) -> Option<T> {
        let thinned = self.thinned.iter().map(|(_, departure)| departure);
        if self.early.iter().chain(thinned).any(|departure| departure.covers(packet)) {
            self.note_forwarded(now, packet);
            return Some(arrival);
        }
        if self.waiting.len() == CAPACITY {
            self.waiting.pop_front();
        }
        let may_count = !is_fragment;
        self.waiting.push_back(Waiting { packet, from, since: now, may_count, arrival });
        None
    }

    /// Every arrival that was logged before the departures so far has now been read.
    pub fn on_arrivals_read(&mut self) {
        self.early.clear();
    }

    /// Returns the arrivals that a departure confirms.
    pub fn on_departure(&mut self, now: Instant, departure: Departure<A>) -> Vec<T> {
        let mut confirmed = Vec::new();
        let mut place = 0;
        while let Some(waiting) = self.waiting.get(place) {
            if !departure.covers(waiting.packet) {
                place += 1;
            } else if let Some(Waiting { packet, arrival, .. }) = self.waiting.remove(place) {
                self.note_forwarded(now, packet);
                confirmed.push(arrival);
            }
        }
        match departure {
            Departure::Packet(_) if self.early.len() < CAPACITY => self.early.push(departure),
            Departure::Packet(_) => {}
            _ if self.thinned.len() < CAPACITY => self.thinned.push_back((now, departure)),
            _ => {}
        }
        confirmed
    }

    /// Call this when all records have been read. Returns the flows that the host keeps dropping.
    pub fn take_dropped(&mut self, now: Instant) -> Vec<DroppedTransit<A>> {
        self.thinned.retain(|&(at, _)| now - at < THINNED_VALIDITY);
        self.forwarded.retain(|_, (at, _)| now - *at < MEMORY);
        self.dropped.retain(|_, (at, _)| now - *at < 2 * MEMORY);
        let mut reports = Vec::new();
        for waiting in self.waiting.iter_mut().take_while(|it| now - it.since >= GRACE) {
            let PacketId { source, destination, protocol, .. } = waiting.packet;
            // What has passed before the drop shows nothing if it was of the same flow.
            let others_pass = self.forwarded.get(&destination).is_some_and(|&(at, last)| {
                at >= waiting.since || (last.source, last.protocol) != (source, protocol)
            });
            if !std::mem::take(&mut waiting.may_count) || others_pass {
                continue;
            }
            let (at, count) = self.dropped.entry(destination).or_insert((now, 0));
            (*at, *count) = (now, (*count + 1) % REPORTED_DROPS);
            let report = waiting.from.map(|from| DroppedTransit { from, source, destination });
            reports.extend(report.filter(|it| *count == 0 && !reports.contains(it)));
        }
        self.waiting.retain(|waiting| now - waiting.since < MEMORY);
        reports
    }

    fn note_forwarded(&mut self, now: Instant, packet: PacketId<A>) {
        self.forwarded.insert(packet.destination, (now, packet));
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use etherparse::Ipv4Header;

    use super::*;
    use crate::router::InterfaceId;

    const FROM: Neighbor =
        Neighbor { address: Ipv4Addr::new(10, 77, 0, 2), interface: InterfaceId(0) };

    fn header(source: u8, id: u16) -> Vec<u8> {
        let ip =
            Ipv4Header::new(0, 64, IpNumber::UDP, [10, 77, 0, source], [10, 77, 0, 9]).unwrap();
        Ipv4Header { identification: id, ..ip }.to_bytes().to_vec()
    }

    fn packet(source: u8, id: u16) -> PacketId<Ipv4Addr> {
        PacketId::of(&Header::parse(&header(source, id)).unwrap(), &[])
    }

    fn arrive(transit: &mut Transit<u16, Ipv4Addr>, now: Instant, id: u16) -> Option<u16> {
        transit.on_arrival(now, (packet(1, id), false, Some(FROM)), id)
    }

    #[test]
    fn an_arrival_counts_once_it_has_left_whichever_record_is_read_first_and_through_nat() {
        let (mut transit, now) = (Transit::new(), Instant::now());
        assert_eq!([1, 2].map(|id| arrive(&mut transit, now, id)), [None; 2]);
        assert_eq!(transit.on_departure(now, Departure::Packet(packet(5, 2))), [2]);
        assert_eq!(transit.on_departure(now, Departure::Packet(packet(1, 3))), [0; 0]);
        assert_eq!(arrive(&mut transit, now, 3), Some(3));
        assert_eq!(transit.on_departure(now, Departure::Flow(packet(1, 7))), [1]);
        assert_eq!(arrive(&mut transit, now, 8), Some(8));
    }

    #[test]
    fn drops_are_reported_only_while_nothing_else_reaches_their_destination() {
        let (mut transit, start) = (Transit::new(), Instant::now());
        for id in 1..=3 {
            arrive(&mut transit, start, id);
        }
        transit.on_departure(start, Departure::Packet(packet(1, 3)));
        assert_eq!(transit.take_dropped(start + GRACE), []);

        let later = start + 2 * GRACE;
        for id in 4..=5 {
            arrive(&mut transit, later, id);
        }
        assert_eq!(transit.take_dropped(later), []);
        assert_eq!(transit.take_dropped(later + GRACE).len(), 1);
    }
}
