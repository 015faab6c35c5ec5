//! Turns the records of the packet logs into the router's inputs.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;
use etherparse::IpNumber;

use super::link::ETHERNET_HEADER;
use super::neighbors::{Mac, Neighbors};
use super::nflog::Record;
use super::routes::Routes;
use super::transit::{Departure, DroppedTransit, PacketId, Transit};
use super::{Interface, observer, packet};
use crate::host::Input as Event;
use crate::ip::header::Header;
use crate::ip::link_local::node_at;
use crate::ip::{Family, Network};
use crate::router::{Flow, Identity, Neighbor, Packet, Traffic};

/// How many copies are remembered in case the kernel goes on to fragment their packets.
const REMEMBERED_COPIES: usize = 16;

/// What the kernel has noticed, beyond what an [`Event`] can say.
pub(crate) enum Notice<A: Family> {
    /// Packets of this flow have arrived that could not be reported.
    Overrun(Flow<A>),
    Dropped(DroppedTransit<A>),
    /// A control message from this address has come from a new hardware address.
    Hardware(A, Mac),
}

/// What the router is to be told of one arrival.
struct Arrival<A: Family> {
    head: Option<(Neighbor<A>, Bytes)>,
    overrun: Option<Flow<A>>,
}

/// The parts of the kernel's state by which a record is understood.
#[derive(Clone, Copy)]
pub(super) struct View<'a, A: Family> {
    pub node: &'a Identity<A>,
    pub interfaces: &'a [Interface<A>],
    pub routes: &'a Routes<A>,
}

pub(super) struct Records<A: Family> {
    pub events: Vec<Event<A>>,
    /// This is `None` unless the caller takes notices. An overrun then counts for all flows.
    pub notices: Option<Vec<Notice<A>>>,
    /// Whether hardware addresses are learned from the frames of control messages.
    pub trusts_frames: bool,
    /// How often copies were lost, or a flow other than TCP was found thinned out.
    pub gaps: u64,
    /// This is `None` if departures are not logged.
    transit: Option<Transit<Arrival<A>, A>>,
    whole_copies: VecDeque<PacketId<A>>,
}

impl<A: Family> Records<A> {
    pub fn new(logs_departures: bool) -> Records<A> {
        let (events, notices, whole_copies) = Default::default();
        let transit = logs_departures.then(Transit::new);
        Records { events, notices, trusts_frames: true, gaps: 0, transit, whole_copies }
    }

    pub fn notify(&mut self, notice: Notice<A>) {
        match (&mut self.notices, notice) {
            (Some(notices), notice) => notices.push(notice),
            (None, Notice::Overrun(_)) => self.events.push(Event::Overrun),
            (None, _) => {}
        }
    }

    /// Reads a record of the log of headers. Returns the next hop if it is a sample of a flow.
    pub fn on_header(
        &mut self,
        record: &Record,
        view: View<A>,
        neighbors: &mut Neighbors<A>,
    ) -> Option<Neighbor<A>> {
        let Some(ip @ Header { source, destination, .. }) = Header::<A>::parse(record.packet)
        else {
            self.events.push(Event::Overrun);
            return None;
        };
        let interface = view.interfaces.iter().find(|it| Some(it.index) == record.device);
        let link = interface.map(|interface| interface.id).zip(record.mac);
        if record.label == observer::CONTROL {
            let ((interface, mac), source) = link.zip(node_at(view.node.prefix, source))?;
            // With keys, a frame in this node's name proves nothing, for it may be a recording.
            if self.trusts_frames
                && (view.node.is_local(source)
                    || neighbors.heard(Neighbor { address: source, interface }, mac))
            {
                self.notify(Notice::Hardware(source, mac));
            }
            return None;
        }
        let previous_hop = link.and_then(|(interface, mac)| neighbors.identify(interface, mac));
        if record.label == observer::SAMPLE {
            self.events.push(Event::Traffic(Traffic { source, destination, previous_hop }));
            return view.routes.next_hop(destination, None);
        }
        // Receive offloading merges packets. A merged packet is not one that the neighbour has
        // sent, so it cannot be acknowledged.
        let is_as_sent = (1..=interface?.mtu as usize).contains(&ip.total_length);
        let sender = previous_hop.filter(|_| is_as_sent);
        let flow = Flow::of(record.packet);
        let overrun = match record.label == observer::EACH {
            true => flow.filter(|_| sender.is_none()),
            false => flow.map(Flow::widened),
        };
        let head = sender.map(|from| (from, Bytes::copy_from_slice(record.packet)));
        let arrival = Arrival { head, overrun };
        let arrived = match self.transit.as_mut().filter(|_| is_relayed(&ip, is_as_sent, view)) {
            Some(transit) => {
                let id = PacketId::of(&ip, record.packet);
                transit.on_arrival(Instant::now(), (id, ip.is_fragment(), previous_hop), arrival)
            }
            None => Some(arrival),
        };
        self.report(arrived);
        None
    }

    /// The log of headers has been read to its end.
    pub fn on_headers_read(&mut self) {
        self.transit.iter_mut().for_each(Transit::on_arrivals_read);
    }

    /// Reads a record of the log of copies. If a route has just changed, `before` gives its
    /// destination and its old next hop, to which the packet was sent.
    pub fn on_copy(
        &mut self,
        record: &Record,
        view: View<A>,
        before: Option<(A::Net, Neighbor<A>)>,
    ) {
        let is_fragment = record.label == observer::FRAGMENT;
        let bytes = record.packet.get(usize::from(is_fragment) * ETHERNET_HEADER..);
        let bytes = bytes.unwrap_or_default();
        let Some(ip) = Header::<A>::parse(bytes) else {
            self.gaps += 1;
            return self.on_departure(Departure::Unknown);
        };
        self.gaps += u64::from(record.label == observer::THINNED && ip.protocol != IpNumber::TCP);
        let id = PacketId::of(&ip, bytes);
        if !is_fragment {
            let is_single = record.label == observer::EACH;
            self.on_departure(if is_single { Departure::Packet(id) } else { Departure::Flow(id) });
        }
        let is_of_whole_copy = is_fragment && self.replace_whole_copy(id);
        // Later IPv6 fragments cannot be traced to a whole packet, so all are copied as they leave.
        let is_wanted = match A::IS_V6 && view.interfaces.iter().all(Interface::is_ethernet) {
            true => is_fragment || !ip.is_fragment(),
            false => is_of_whole_copy || !is_fragment,
        };
        if record.label == observer::ELSEWHERE || !is_wanted {
            return;
        }
        if !ip.is_fragment() {
            self.whole_copies.push_front(id);
            self.whole_copies.truncate(REMEMBERED_COPIES);
        }
        let Some(next_hop) = view.routes.next_hop(id.destination, before) else { return };
        let interface = view.interfaces.iter().find(|it| it.id == next_hop.interface);
        let packet = interface.and_then(|it| packet::resendable(bytes, it.mtu as usize));
        self.events.extend(packet.map(|packet| Event::Sent(next_hop, packet)));
    }

    /// A packet that has no route has come to the daemon, and so has passed the firewall.
    pub fn on_held(&mut self, packet: &Packet<A>) {
        self.on_departure(Departure::Packet(PacketId::of(&packet.header(), packet.bytes())));
    }

    /// All sources have been read to their ends.
    pub fn on_all_read(&mut self) {
        let dropped = self.transit.as_mut().map(|transit| transit.take_dropped(Instant::now()));
        dropped.into_iter().flatten().for_each(|flow| self.notify(Notice::Dropped(flow)));
    }

    /// Returns whether the kernel has made a fragment of a packet that was copied whole. That copy
    /// then gives way to the fragments. Any other fragment has been copied already.
    fn replace_whole_copy(&mut self, id: PacketId<A>) -> bool {
        let is_whole = |event: &Event<A>| {
            let Event::Sent(_, packet) = event else { return false };
            let ip = packet.header();
            !ip.is_fragment() && PacketId::of(&ip, packet.bytes()) == id
        };
        if let Some(place) = self.events.iter().rev().take(4 * REMEMBERED_COPIES).position(is_whole)
        {
            self.events.remove(self.events.len() - 1 - place);
        }
        self.whole_copies.contains(&id)
    }

    fn on_departure(&mut self, departure: Departure<A>) {
        let confirmed = self.transit.as_mut().map(|it| it.on_departure(Instant::now(), departure));
        self.report(confirmed.into_iter().flatten());
    }

    fn report(&mut self, arrivals: impl IntoIterator<Item = Arrival<A>>) {
        for Arrival { head, overrun } in arrivals {
            self.events.extend(head.map(|(from, head)| Event::Arrived(from, head)));
            overrun.into_iter().for_each(|flow| self.notify(Notice::Overrun(flow)));
        }
    }
}

/// Whether a packet should go on to another node. The kernel answers one whose TTL has run out, or
/// that is too large for an interface, with an ICMP error, and a retransmission would fare no better.
fn is_relayed<A: Family>(ip: &Header<A>, is_as_sent: bool, view: View<A>) -> bool {
    let destination = ip.destination;
    let may_not_fit = view.interfaces.iter().any(|it| (it.mtu as usize) < ip.total_length);
    let is_onward = match view.node.prefix.contains(&destination) {
        true => view.node.may_route(destination),
        false => view.routes.leads_to_gateway(destination),
    };
    // Conntrack gives the IPv6 fragments that it has reassembled a new id.
    let is_traceable = !(A::IS_V6 && ip.is_fragment());
    is_onward && is_traceable && ip.ttl > 1 && !(is_as_sent && may_not_fit && !ip.may_fragment)
}
