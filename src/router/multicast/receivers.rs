//! A source's receivers, the routes that each has offered, and the two that it gets.

use std::collections::{BTreeMap, BTreeSet};

use derive_where::derive_where;

use super::overdue::Overdue;
use super::route::{Route, best_pair, relays};
use crate::ip::Family;
use crate::router::settings::Settings;
use crate::time::Time;
use crate::wire::{GroupReply, GroupRoute, Layer, Mode};

/// The routes kept for one receiver.
const MAX_ROUTES: usize = 12;
/// What each relay that no other primary route has adds to a cost, so that branches are shared.
const NEW_RELAY_COST: f64 = 0.01;

#[derive(Debug)]
struct Offered<A: Family> {
    route: Route<A>,
    /// When a reply last came along it.
    heard: Time,
    has_failed: bool,
}

#[derive_where(Default)]
#[derive(Debug)]
struct Receiver<A: Family> {
    /// The primary route, the backup, and the rest.
    routes: Vec<Offered<A>>,
    /// How many of them are in the plan.
    chosen: usize,
    /// The serial of the first plan that had these routes.
    since_plan: u32,
    /// When its primary route became that.
    since: Time,
    has_new_offers: bool,
    /// Whether its primary route was failing at the last look.
    was_failing: bool,
}

#[derive_where(Default)]
#[derive(Debug)]
pub struct Receivers<A: Family>(BTreeMap<A, Receiver<A>>);

impl<A: Family> Receivers<A> {
    /// Notes a route that a receiver offers. Says whether there was room for the receiver.
    pub fn offer(&mut self, now: Time, route: Route<A>, capacity: usize) -> bool {
        let Some(&address) = route.nodes.last() else { return false };
        if self.0.len() >= capacity && !self.0.contains_key(&address) {
            return false;
        }
        let receiver = self.0.entry(address).or_default();
        receiver.has_new_offers = true;
        let offered = Offered { route, heard: now, has_failed: false };
        match receiver.place_of(&offered.route.nodes) {
            Some(place) => receiver.routes[place] = offered,
            None => receiver.routes.push(offered),
        }
        if receiver.routes.len() > MAX_ROUTES {
            receiver.routes.remove(receiver.chosen);
        }
        true
    }

    /// Notes a keepalive reply along a route. Gives the layers that the route carries.
    pub fn confirm(&mut self, now: Time, route: Route<A>, mode: Mode) -> Option<[bool; 2]> {
        let receiver = self.0.get_mut(route.nodes.last()?)?;
        let place = receiver.place_of(&route.nodes)?;
        (receiver.routes[place].route, receiver.routes[place].heard) = (route, now);
        Some(receiver.carried_by(place, mode))
    }

    /// Marks the routes that should have brought a layer to the sender of `stall`, unless it has
    /// been given others since. Says whether it did.
    pub fn mark_stalled(&mut self, stall: &GroupReply<A>, layer: Layer, mode: Mode) -> bool {
        let receiver = stall.route.last().and_then(|address| self.0.get_mut(address));
        let is_current = |it: &&mut Receiver<A>| stall.plan.wrapping_sub(it.since_plan) as i32 >= 0;
        let Some(receiver) = receiver.filter(is_current) else { return false };
        let mut is_new = false;
        for place in 0..receiver.chosen {
            if receiver.carried_by(place, mode)[layer as usize] {
                is_new |= !std::mem::replace(&mut receiver.routes[place].has_failed, true);
            }
        }
        is_new
    }

    /// A receiver has sent a join request, so none of its routes counts until it is offered again.
    pub fn mark_all_failed(&mut self, receiver: A) {
        let routes = self.0.get_mut(&receiver).into_iter().flat_map(|it| &mut it.routes);
        routes.for_each(|offered| offered.has_failed = true);
    }

    pub fn remove(&mut self, receiver: A) {
        self.0.remove(&receiver);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Chooses the routes of the plan with `serial`. Routes that work are kept unless new ones were
    /// offered or the source `rates_again`. Says whether it needs more to choose from.
    pub fn choose(
        &mut self,
        now: Time,
        serial: u32,
        rates_again: bool,
        overdue: &mut Overdue,
        settings: &Settings,
    ) -> bool {
        let is_alive = |it: &Offered<A>| now - it.heard < settings.multicast.abandon_after();
        self.0.retain(|_, receiver| receiver.routes.iter().any(is_alive));
        let (mut forwarding, mut needs_more) = (BTreeSet::new(), false);
        for receiver in self.0.values_mut() {
            let before: Vec<_> = receiver.in_plan().map(|route| route.nodes.clone()).collect();
            let has_lost = receiver.drop_failed_routes(now, overdue, settings);
            if std::mem::take(&mut receiver.has_new_offers) || has_lost || rates_again {
                receiver.choose(&forwarding, settings.rating.switch_margin);
            }
            if !receiver.in_plan().map(|route| &route.nodes).eq(&before) {
                receiver.since_plan = serial;
            }
            if receiver.in_plan().next().map(|route| &route.nodes) != before.first() {
                receiver.since = now;
            }
            let primary = &receiver.routes[0].route;
            forwarding.extend(relays(&primary.nodes));
            let is_failing = rates_again && primary.rating.is_failing;
            let fails = !std::mem::replace(&mut receiver.was_failing, is_failing) && is_failing;
            needs_more |= has_lost || fails;
        }
        needs_more
    }

    /// The chosen routes with the layers that they carry, each primary route before its backup.
    pub fn plan(&self, mode: Mode) -> impl Iterator<Item = (GroupRoute<A>, &Route<A>, bool)> {
        self.0.values().flat_map(move |receiver| {
            receiver.in_plan().enumerate().map(move |(place, route)| {
                let carries = receiver.carried_by(place, mode);
                (GroupRoute { carries, nodes: route.nodes.clone() }, route, place > 0)
            })
        })
    }
}

impl<A: Family> Receiver<A> {
    fn place_of(&self, nodes: &[A]) -> Option<usize> {
        self.routes.iter().position(|offered| offered.route.nodes == nodes)
    }

    fn in_plan(&self) -> impl Iterator<Item = &Route<A>> {
        self.routes[..self.chosen].iter().map(|offered| &offered.route)
    }

    fn carried_by(&self, place: usize, mode: Mode) -> [bool; 2] {
        match (place, mode) {
            _ if place >= self.chosen => [false, false],
            (0, Mode::Layers) => [true, self.chosen == 1],
            (0, _) | (_, Mode::Both) => [true, false],
            (_, Mode::Layers) => [false, true],
            (_, Mode::Standby) => [false, false],
        }
    }

    /// Drops the routes that have failed or gone silent. The last one stays until there is another,
    /// since the verdict may be wrong and nothing is gained by it. Says whether a chosen one was dropped.
    fn drop_failed_routes(
        &mut self,
        now: Time,
        overdue: &mut Overdue,
        settings: &Settings,
    ) -> bool {
        for offered in &mut self.routes {
            offered.has_failed |= now - offered.heard >= settings.multicast.silence_limit();
        }
        // A source that retransmits must leave a dead route while it still has the lost packets.
        if let Some(primary) = self.routes[..self.chosen].first_mut()
            && settings.salvages()
            && !primary.has_failed
            && now - primary.heard.max(self.since) >= settings.multicast.interval.0 * 3 / 2
        {
            primary.has_failed = overdue.note(now);
        }
        if self.routes.iter().all(|offered| offered.has_failed) {
            self.routes.sort_by_key(|offered| now - offered.heard);
            self.routes.truncate(1);
            self.chosen = 1;
            return true;
        }
        let lost = self.routes[..self.chosen].iter().filter(|offered| offered.has_failed).count();
        self.chosen -= lost;
        self.routes.retain(|offered| !offered.has_failed);
        lost > 0
    }

    /// A route that is in the plan keeps its place unless another costs `margin` less.
    fn choose(&mut self, forwarding: &BTreeSet<A>, margin: f64) {
        let routes: Vec<_> = self.routes.iter().map(|offered| &offered.route).collect();
        let costs = |place: usize| {
            let (route, is_chosen) = (routes[place], place < self.chosen);
            let new = relays(&route.nodes).iter().filter(|relay| !forwarding.contains(relay));
            let as_primary = route.cost() + NEW_RELAY_COST * new.count() as f64;
            let bonus = |keeps_its_place| if keeps_its_place { margin } else { 0.0 };
            [as_primary - bonus(is_chosen && place == 0), route.cost() - bonus(is_chosen)]
        };
        let pair = best_pair(&routes, costs);
        let mut placed: Vec<_> = self.routes.drain(..).enumerate().collect();
        placed.sort_by_key(|(place, _)| pair.iter().position(|it| it == place).unwrap_or(2));
        self.routes = placed.into_iter().map(|(_, offered)| offered).collect();
        self.chosen = pair.len();
    }
}
