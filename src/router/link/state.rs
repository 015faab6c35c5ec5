//! The set of neighbours: how one is added and watched, and how its link is declared broken.

use std::collections::BTreeMap;
use std::time::Duration;

use super::neighbor::{Blacklisted, Link};
use super::overruns::Overruns;
use super::queue::{RetransmitQueue, Sent};
use super::radio::Radio;
use super::sensing::{self, Task};
use super::wire::Wire;
use crate::ip::Family;
use crate::router::collections::RateLimit;
use crate::router::context::{Context, LinkInfo, Neighborhood, Timer};
use crate::router::model::{Event, InterfaceId, Neighbor};
use crate::router::view::{LinkState, NeighborView};
use crate::time::Time;

/// What has happened on a link.
#[derive(Debug)]
#[must_use]
pub enum LinkEvent<A: Family> {
    /// The link is broken. The caller removes the paths through the neighbour, salvages what
    /// [`Links::take_unacknowledged`] returns, and then calls [`Links::schedule`].
    Broken(Neighbor<A>),
    /// The link has gone silent. The caller moves routes to other paths where it can, salvages
    /// what [`Links::take_rerouted`] returns, and then calls [`Links::schedule`].
    Stalled {
        neighbor: Neighbor<A>,
        /// Whether the silence has lasted too long for a mere collision.
        is_confirmed: bool,
    },
    /// The link stays silent, but its verdict is far off. The caller searches for the routes that
    /// still depend on it, and then calls [`Links::probe_if_needed`].
    Unresponsive(Neighbor<A>),
    /// The link works but has lost these packets. The caller passes each to
    /// [`Links::retransmit`], or sends it over another link.
    Lost(Neighbor<A>, Vec<Sent<A>>),
}

/// The link mechanism.
#[derive(Debug)]
pub struct Links<A: Family> {
    pub(super) links: BTreeMap<Neighbor<A>, Link<A>>,
    pub(super) queue: RetransmitQueue<A>,
    pub(super) radio: Radio,
    /// The limit on the new floods that all neighbours together may bring.
    pub(super) flood_limit: RateLimit,
    /// HELLOs are sent until this time.
    pub(super) hellos_until: Time,
    pub overruns: Overruns,
    pub(super) wire: Wire<A>,
}

impl<A: Family> Links<A> {
    pub fn new(cx: &Context<A>) -> Links<A> {
        let limits = &cx.settings.limits;
        Links {
            links: BTreeMap::new(),
            queue: RetransmitQueue::new(limits.salvage_bytes),
            radio: Radio::default(),
            flood_limit: RateLimit::new(limits.flood_ratelimit),
            hellos_until: cx.now,
            overruns: Overruns::default(),
            wire: Wire::default(),
        }
    }

    /// Starts to keep a neighbour, if it is new and there is room. Returns whether it did.
    pub(super) fn add(&mut self, neighbor: Neighbor<A>, cx: &Context<A>) -> bool {
        let has_room = self.links.len() < cx.settings.limits.neighbors;
        let is_added = has_room && !self.links.contains_key(&neighbor);
        if is_added {
            self.links.insert(neighbor, Link::new(cx.now));
        }
        is_added
    }

    /// Any packet has come from a neighbour (RFC 3561, 6.10). Returns `None` if there is no room
    /// for the neighbour.
    pub(super) fn on_heard(
        &mut self,
        neighbor: Neighbor<A>,
        cx: &mut Context<A>,
    ) -> Option<&mut Link<A>> {
        if self.add(neighbor, cx) {
            cx.events.push(|| Event::Neighbor { neighbor: neighbor.address });
            self.schedule(neighbor, cx);
        }
        let link = self.links.get_mut(&neighbor);
        cx.stats.neighbors_refused += u64::from(link.is_none());
        let link = link?;
        release_if_heard_after(&mut self.queue, neighbor, link, cx);
        link.on_heard(cx.now);
        Some(link)
    }

    /// This node is part of an active route, so it sends HELLOs for a while (RFC 3561, 6.9).
    pub(super) fn keep_sending_hellos(&mut self, cx: &mut Context<A>) {
        if self.hellos_until <= cx.now && cx.policy.sensing.tests_links() {
            let first = cx.now + cx.jitter();
            cx.timers.arm(Timer::Hello, first);
        }
        self.hellos_until = cx.now + cx.route_timeout();
    }

    pub(super) fn next_task(&self, neighbor: Neighbor<A>, cx: &Context<A>) -> Option<(Time, Task)> {
        let link = (neighbor, self.links.get(&neighbor)?);
        Some(sensing::next_task(link, &self.queue, &self.radio, cx))
    }

    /// Sets a link's timer. Call it after anything that can bring the link's next task forward.
    pub fn schedule(&self, neighbor: Neighbor<A>, cx: &mut Context<A>) {
        if let Some((due, _)) = self.next_task(neighbor, cx) {
            cx.timers.arm(Timer::Link(neighbor), due);
        }
    }

    /// Declares a link broken (RFC 3561, 6.10). Given a reason, it also blacklists the neighbour
    /// for BLACKLIST_TIMEOUT (6.8).
    pub(super) fn declare_broken(
        &mut self,
        neighbor: Neighbor<A>,
        blacklist: Option<Blacklisted>,
        cx: &mut Context<A>,
    ) -> Option<LinkEvent<A>> {
        let until = cx.now + cx.settings.blacklist_timeout();
        self.links.get_mut(&neighbor)?.on_break(blacklist.map(|reason| (reason, until)));
        let blacklisted = blacklist.is_some();
        self.note_break(cx);
        cx.status.last_break = Some(cx.now);
        cx.stats.link_breaks += 1;
        cx.stats.blacklistings += u64::from(blacklisted);
        cx.events.push(|| Event::LinkLost { neighbor: neighbor.address, blacklisted });
        tracing::debug!(%neighbor, ?blacklist, "link broken");
        Some(LinkEvent::Broken(neighbor))
    }

    /// A link has broken here or nearby. Only a node that expects acknowledgements adapts to that.
    pub(super) fn note_break(&mut self, cx: &Context<A>) {
        if cx.policy.sensing.uses_acks() {
            self.radio.note_break(cx.now);
        }
    }

    fn info(&self, neighbor: Neighbor<A>, link: &Link<A>, cx: &Context<A>) -> LinkInfo {
        let in_flight = self.queue.towards(neighbor).filter(|sent| !sent.is_skipped).count();
        link.info(in_flight, &self.radio, cx)
    }

    /// Sets whether none of the node's interfaces is known to be a radio.
    pub fn set_wired(&mut self, is_wired: bool, cx: &Context<A>) {
        self.wire.is_possible = is_wired && cx.policy.sensing.uses_acks();
    }

    /// The neighbours on one interface.
    pub fn neighbors_on(&self, interface: InterfaceId) -> Vec<Neighbor<A>> {
        self.links.keys().copied().filter(|neighbor| neighbor.interface == interface).collect()
    }

    pub fn is_broken(&self, neighbor: Neighbor<A>) -> bool {
        self.links.get(&neighbor).is_some_and(|link| link.is_broken)
    }

    /// Adds a round trip that another mechanism has measured.
    pub fn add_round_trip_sample(&mut self, neighbor: Neighbor<A>, sample: Duration) {
        if let Some(link) = self.links.get_mut(&neighbor) {
            link.add_round_trip_sample(sample);
        }
    }

    /// The bytes in the retransmission queue.
    pub fn queued_bytes(&self) -> usize {
        self.queue.bytes()
    }

    /// The neighbours as users see them.
    pub fn views(&self, now: Time, cx: &Context<A>) -> Vec<NeighborView<A>> {
        let view = |(neighbor, link): (&Neighbor<A>, &Link<A>)| NeighborView {
            address: neighbor.address,
            interface: neighbor.interface,
            state: match link.blacklisted(now) {
                Some(_) => LinkState::Blacklisted,
                None if link.is_broken => LinkState::Lost,
                None if link.was_confirmed(now, 2 * cx.route_timeout()) => LinkState::TwoWay,
                None => LinkState::Heard,
            },
            last_heard_ms: (now - link.last_heard).as_millis() as u64,
            in_use: link.monitor.is_in_use(now),
            receipts: link.acknowledges_data == Some(true),
            round_trip_ms: (link.probe_round_trip.or(link.smoothed_round_trip()))
                .map(|time| time.as_secs_f64() * 1e3),
            loss_percent: link.losses.share() * 100.0,
        };
        self.links.iter().map(view).collect()
    }
}

/// Without acknowledgements, a packet counts as delivered once the neighbour has been heard a
/// round trip after it was sent.
pub(super) fn release_if_heard_after<A: Family>(
    queue: &mut RetransmitQueue<A>,
    neighbor: Neighbor<A>,
    link: &Link<A>,
    cx: &Context<A>,
) {
    if cx.policy.salvage && !link.expects_acks(cx) {
        queue.take_until(neighbor, cx.now - link.smoothed_round_trip().unwrap_or_default());
    }
}

impl<A: Family> Neighborhood<A> for Links<A> {
    fn link(&self, neighbor: Neighbor<A>, cx: &Context<A>) -> Option<LinkInfo> {
        self.links.get(&neighbor).map(|link| self.info(neighbor, link, cx))
    }

    fn find(&self, address: A, cx: &Context<A>) -> Option<(Neighbor<A>, LinkInfo)> {
        let on = |interface| Neighbor { address, interface: InterfaceId(interface) };
        (self.links.range(on(0)..=on(u8::MAX)))
            .filter(|(_, link)| {
                !link.is_broken && !link.monitor.is_stalled() && link.blacklisted(cx.now).is_none()
            })
            .min_by_key(|(_, link)| cx.now - link.last_heard)
            .map(|(&neighbor, link)| (neighbor, self.info(neighbor, link, cx)))
    }

    fn sending_time(&self, bytes: usize) -> Duration {
        self.radio.sending_time(bytes)
    }

    fn is_scarce(&self, cx: &Context<A>) -> bool {
        cx.policy.sensing.uses_acks() && self.radio.is_scarce()
    }

    fn has_seen_breaks(&self) -> bool {
        self.radio.has_seen_breaks()
    }

    fn longest_timeout(&self, cx: &Context<A>) -> Option<Duration> {
        let measured = self.links.values().filter(|link| link.round_trip.is_some());
        measured.map(|link| link.timeout(&cx.settings)).max()
    }
}
