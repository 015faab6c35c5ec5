//! Hearing announcements, and routing the prefixes outside the mesh through their gateways.

use std::time::Duration;

use derive_where::derive_where;

use super::announce::{Announcer, announce};
use super::choice::{Announcement, KnownGateways};
use crate::ip::{Family, Network};
use crate::router::context::{Context, Received, Timer};
use crate::router::model::{Action, Event, Packet, Traffic};
use crate::router::settings::MAX_PREFIXES;
use crate::router::table::{Entry, Table};
use crate::router::view::GatewayView;
use crate::time::Time;
use crate::wire::{Extension, Gateway, Prefix, Rreq, find};

/// The gateways that have lost a prefix to another. The packets that wait for a route to one of
/// them must be routed again.
#[derive_where(Default)]
#[derive(Debug)]
#[must_use]
pub struct Replaced<A: Family>(pub Vec<A>);

/// The gateway mechanism.
#[derive(Debug)]
pub struct Gateways<A: Family> {
    known: KnownGateways<A>,
    announcer: Option<Announcer>,
}

impl<A: Family> Gateways<A> {
    pub fn new(cx: &Context<A>) -> Gateways<A> {
        let known = KnownGateways::new(cx.identity.address, cx.settings.limits.gateways);
        Gateways { known, announcer: None }
    }

    /// Sets the prefixes that this node itself leads to, and announces them at once.
    pub fn set_own(
        &mut self,
        mut own: Vec<A::Net>,
        table: &Table<A>,
        cx: &mut Context<A>,
    ) -> Replaced<A> {
        own.retain(|prefix| cx.identity.is_outside(*prefix));
        own.truncate(MAX_PREFIXES);
        if own.is_empty() && self.known.own.is_empty() {
            return Replaced::default();
        }
        self.known.own = own;
        self.announcer = Some(Announcer::new(cx));
        self.on_timeout(table, cx)
    }

    /// A gateway that stops announces that it has no prefix left. Returns whether it did.
    pub fn shut_down(&mut self, cx: &mut Context<A>) -> bool {
        let was_gateway = !std::mem::take(&mut self.known.own).is_empty();
        let announces = was_gateway && !cx.is_waiting_after_reboot();
        if announces {
            announce(&[], cx);
        }
        announces
    }

    /// Records the announcement in an RREQ, if it has one that is newer than the last.
    pub fn on_request(&mut self, received: Received<A>, rreq: &Rreq<A>, cx: &mut Context<A>) {
        let Some(&Gateway { cost, seconds }) = find!(received.extensions, Gateway) else { return };
        let (gateway, seq) = (rreq.originator, rreq.originator_seq);
        let is_newer = self.known.get(gateway).is_none_or(|known| seq.is_newer_than(known.seq));
        if !is_newer || !cx.identity.may_route(gateway) {
            return;
        }
        let prefix = |extension: &Extension<A>| match *extension {
            Extension::Prefix(Prefix { network, length }) => A::Net::new(network, length).ok(),
            _ => None,
        };
        let prefixes = received.extensions.iter().filter_map(prefix).take(MAX_PREFIXES);
        let announcement = Announcement {
            seq,
            cost,
            rank: rreq.hop_count.into(),
            prefixes: prefixes.filter(|&prefix| cx.identity.is_outside(prefix)).collect(),
            expires: cx.now + Duration::from_secs(seconds.into()),
            is_unreachable: false,
        };
        cx.stats.gateways_refused += u64::from(!self.known.set(gateway, announcement));
        cx.timers.arm(Timer::Gateways, cx.now);
    }

    /// Sends this node's announcement if it is due, and forgets those that have expired.
    pub fn on_timeout(&mut self, table: &Table<A>, cx: &mut Context<A>) -> Replaced<A> {
        self.announcer = self.announcer.take().and_then(|it| it.on_timeout(&self.known.own, cx));
        if let Some(due) = self.known.expire(cx.now) {
            cx.timers.arm(Timer::Gateways, due);
        }
        self.choose(table, cx)
    }

    /// Whether `node` has announced itself as a gateway.
    pub fn is_gateway(&self, node: A) -> bool {
        self.known.get(node).is_some()
    }

    /// Chooses a gateway for each prefix, and tells the kernel of each choice that has changed.
    pub fn choose(&mut self, table: &Table<A>, cx: &mut Context<A>) -> Replaced<A> {
        let mut replaced = Replaced::default();
        for (prefix, old, new) in self.known.choose(|gateway| Some(table.lookup(gateway)?.1)) {
            cx.outbox.push_before_messages(Action::SetExit { prefix, exit: new.map(|it| it.exit) });
            let [old, new] = [old, new].map(|choice| choice.map(|it| it.gateway));
            if old != new {
                cx.events.push(|| Event::Gateway { prefix, gateway: new });
                replaced.0.extend(old);
            }
        }
        replaced
    }

    /// No route to `node` could be found. If it is a gateway, another one is tried.
    pub fn on_unreachable(
        &mut self,
        node: A,
        table: &Table<A>,
        cx: &mut Context<A>,
    ) -> Replaced<A> {
        if self.known.mark_unreachable(node) { self.choose(table, cx) } else { Replaced::default() }
    }

    /// A neighbour has sent a packet for outside the mesh, and the gateway `chosen` has no route.
    /// The neighbour may have meant any other gateway, so it gets an RERR for each one that has
    /// no route, unless that route `is_pending`, under discovery or repair.
    pub fn on_unroutable_transit(
        &mut self,
        chosen: A,
        is_pending: impl Fn(A) -> bool,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) -> Replaced<A> {
        let relays_to =
            |it: &Entry<A>| it.usage.transit_source(cx.now, cx.route_timeout()).is_some();
        // If this node was relaying to that gateway, the usual rules for a lost route apply.
        let was_meant = table.get(chosen).is_some_and(relays_to);
        let unrouted: Vec<_> = (self.known.iter().map(|(gateway, _)| gateway))
            .filter(|&gateway| table.lookup(gateway).is_none() && !is_pending(gateway))
            .filter(|&gateway| gateway != chosen || !was_meant)
            .collect();
        for gateway in unrouted {
            table.report_no_route(gateway);
            self.known.mark_unreachable(gateway);
        }
        self.choose(table, cx)
    }

    /// The gateway for an address outside the mesh, or else the address itself.
    pub fn gateway_for(&self, address: A, cx: &Context<A>) -> A {
        let is_outside = cx.identity.is_outside(address.into());
        is_outside.then(|| self.known.leading_to(address)).flatten().unwrap_or(address)
    }

    /// Marks a packet with the nodes at which it enters and leaves the mesh.
    pub fn with_mesh_ends(&self, packet: Packet<A>, cx: &Context<A>) -> Packet<A> {
        let ends = [packet.source(), packet.destination()].map(|end| self.gateway_for(end, cx));
        packet.between(ends)
    }

    /// The nodes at which sampled traffic enters and leaves the mesh.
    pub fn mesh_ends_of(&self, traffic: Traffic<A>, cx: &Context<A>) -> (A, A) {
        // What a neighbour brings must have entered the mesh at another gateway than this node.
        let entered = Some(self.gateway_for(traffic.source, cx))
            .filter(|&node| traffic.previous_hop.is_none() || !cx.identity.owns(node));
        (entered.unwrap_or(traffic.source), self.gateway_for(traffic.destination, cx))
    }

    /// The gateways as users see them, by prefix, the chosen one first.
    pub fn views(&self, now: Time, table: &Table<A>, cx: &Context<A>) -> Vec<GatewayView<A>> {
        let settings = &cx.settings.gateway;
        let view = |prefix, gateway| GatewayView {
            prefix,
            gateway,
            chosen: self.known.chosen(prefix) == Some(gateway),
            accepted: true,
            hops: 0,
            cost: settings.cost,
            next_hop: None,
            lifetime_ms: None,
        };
        let own = self.known.own.iter().map(|&prefix| view(prefix, cx.identity.address));
        let heard = self.known.iter().flat_map(|(gateway, announcement)| {
            let path = table.lookup(gateway).map(|(_, path)| path);
            announcement.prefixes.iter().map(move |&prefix| GatewayView {
                accepted: settings.accepted::<A>().iter().any(|it| it.contains(&prefix)),
                hops: path.map_or(announcement.rank.0 / 256 + 1, |path| path.hops.0.into()),
                cost: announcement.cost,
                next_hop: path.map(|path| path.next_hop.address),
                lifetime_ms: Some((announcement.expires - now).as_millis() as u64),
                ..view(prefix, gateway)
            })
        });
        let mut views: Vec<_> = own.chain(heard).collect();
        views.sort_by_key(|view| (view.prefix, !view.chosen));
        views
    }
}
