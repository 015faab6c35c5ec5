//! Ways out of the mesh.
//!
//! A gateway floods a request for itself that lists its prefixes. A packet for one of them is then
//! routed, held and salvaged as if it were for the gateway, and one from there as if from it.

use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;

use super::Heard;
use crate::router::deadlines::Timer;
use crate::router::gateways::Announcement;
use crate::router::settings::MOST_PREFIXES;
use crate::router::table::Entry;
use crate::router::{Action, News, Packet, Recipient, Router};
use crate::wire::{Body, Extension, Gateway, Message, Prefix, Rreq, find};

/// The extensions that make an announcement. Relays of every preset pass them on.
pub(super) fn announcement_in(extensions: &[Extension]) -> Vec<Extension> {
    let Some(&gateway) = find!(extensions, Gateway) else { return Vec::new() };
    let prefixes = extensions.iter().filter(|it| matches!(it, Extension::Prefix(_)));
    [Extension::Gateway(gateway)].into_iter().chain(prefixes.take(MOST_PREFIXES).cloned()).collect()
}

/// The gateway's side.
impl Router {
    pub(in crate::router) fn attach(&mut self, mut prefixes: Vec<Ipv4Net>) {
        prefixes.retain(|prefix| self.identity.is_outside(*prefix));
        prefixes.truncate(MOST_PREFIXES);
        if prefixes.is_empty() && self.gateways.own.is_empty() {
            return;
        }
        self.gateways.own = prefixes;
        self.gateways.announcing = Some((self.now, self.now + self.settings.gateway.hold()));
        self.tend_gateways();
    }

    /// A node that has no prefix left says so for as long as its last word may be believed.
    fn announce_when_due(&mut self) {
        let Some((mut due, mut holds)) = self.gateways.announcing.take() else { return };
        due = due.max(self.mute_until);
        if due <= self.now {
            due = self.discoveries.limit.take(self.now).err().unwrap_or_else(|| {
                self.announce();
                self.now + self.settings.gateway.interval.0
            });
        }
        if !self.gateways.own.is_empty() {
            holds = due + self.settings.gateway.hold();
        }
        if due < holds {
            self.gateways.announcing = Some((due, holds));
            self.deadlines.arm(Timer::Gateways, due);
        }
    }

    fn announce(&mut self) {
        let request = self.new_request(self.identity.address, Some(self.seq.get().next()));
        let body = Body::Rreq(Rreq { destination_only: true, gratuitous: false, ..request });
        let settings = &self.settings.gateway;
        let gateway = Gateway { cost: settings.cost, seconds: settings.hold().as_secs() as u16 };
        let prefixes = (self.gateways.own.iter())
            .map(|it| Extension::Prefix(Prefix { network: it.addr(), length: it.prefix_len() }));
        let message = Message::from(body).with([Extension::Gateway(gateway)]).with(prefixes);
        self.send(Recipient::All, self.settings.limits.net_diameter, message);
    }

    /// The last word of a gateway that stops. Says whether there was one.
    pub(super) fn withdraw_prefixes(&mut self) -> bool {
        let is_due = !std::mem::take(&mut self.gateways.own).is_empty() && !self.is_mute();
        if is_due {
            self.announce();
        }
        is_due
    }
}

/// Every node's side.
impl Router {
    pub(super) fn note_announcement(&mut self, heard: Heard, rreq: &Rreq) {
        let Some(&Gateway { cost, seconds }) = find!(heard.extensions, Gateway) else { return };
        let (gateway, seq) = (rreq.originator, rreq.originator_seq);
        let is_news = self.gateways.get(gateway).is_none_or(|known| seq.is_newer_than(known.seq));
        if !is_news || !self.identity.may_route(gateway) {
            return;
        }
        let prefix = |extension: &Extension| match *extension {
            Extension::Prefix(Prefix { network, length }) => Ipv4Net::new(network, length).ok(),
            _ => None,
        };
        let prefixes = heard.extensions.iter().filter_map(prefix).take(MOST_PREFIXES);
        let prefixes = prefixes.filter(|&prefix| self.identity.is_outside(prefix)).collect();
        let (rank, expires) =
            (rreq.hop_count.into(), self.now + Duration::from_secs(seconds.into()));
        let announcement = Announcement { seq, cost, rank, prefixes, expires, lapsed: false };
        self.stats.gateways_refused += u64::from(!self.gateways.set(gateway, announcement));
        self.deadlines.arm(Timer::Gateways, self.now);
    }

    pub(in crate::router) fn tend_gateways(&mut self) {
        self.announce_when_due();
        if let Some(due) = self.gateways.expire(self.now) {
            self.deadlines.arm(Timer::Gateways, due);
        }
        self.choose_gateways();
    }

    /// Tells the kernel of each new choice. Packets that wait for a gateway that lost go elsewhere.
    pub(in crate::router) fn choose_gateways(&mut self) {
        let changes = self.gateways.choose(|gateway| Some(self.table.lookup(gateway)?.1));
        let mut losers = Vec::new();
        for (prefix, old, new) in changes {
            self.outbox
                .push_before_messages(Action::SetExit { prefix, exit: new.map(|it| it.exit) });
            let [old, new] = [old, new].map(|choice| choice.map(|it| it.gateway));
            if old != new {
                self.news.tell(|| News::Gateway { prefix, gateway: new });
                losers.extend(old);
            }
        }
        for gateway in losers {
            for packet in self.buffer.take_passing_through(gateway) {
                self.route_packet(packet);
            }
        }
    }

    /// The node of the mesh that stands for an address: its gateway, or else itself.
    pub fn stand_in(&self, address: Ipv4Addr) -> Ipv4Addr {
        let is_outside = self.identity.is_outside(address.into());
        is_outside.then(|| self.gateways.leading_to(address)).flatten().unwrap_or(address)
    }

    pub(super) fn with_stand_ins(&self, packet: Packet) -> Packet {
        let ends = [packet.source(), packet.destination()].map(|end| self.stand_in(end));
        packet.between(ends)
    }

    /// A node has been sought in vain, or given up. If it is a gateway, another is tried.
    pub(super) fn miss_gateway(&mut self, node: Ipv4Addr) {
        if self.gateways.lapse(node) {
            self.choose_gateways();
        }
    }

    /// A neighbour has sent a packet for outside, and there is no route to the gateway `chosen`.
    /// It may have meant any other, so it is told of all that are out of reach.
    pub(super) fn miss_unrouted_gateways(&mut self, chosen: Ipv4Addr) {
        let timeout = self.route_timeout();
        let relays_to = |entry: &Entry| entry.usage.transit_source(self.now, timeout).is_some();
        // The usual rules see to a route that this node was relaying on.
        let was_meant = self.table.get(chosen).is_some_and(relays_to);
        let unrouted: Vec<_> = (self.gateways.iter().map(|(gateway, _)| gateway))
            .filter(|&gateway| self.table.lookup(gateway).is_none() && !self.is_seeking(gateway))
            .filter(|&gateway| gateway != chosen || !was_meant)
            .collect();
        for gateway in unrouted {
            self.report_no_route(gateway);
            self.gateways.lapse(gateway);
        }
        self.choose_gateways();
    }
}
