//! Checks: a source sends a message down a path, and the destination's reply retraces it.
//!
//! The reply is an ordinary advertisement, so it renews and rates the path anew at every node.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::advert::Advert;
use crate::router::discovery::Attempt;
use crate::router::errors::Audience;
use crate::router::settings::{Sensing, Upkeep};
use crate::router::{Neighbor, Router};
use crate::time::Time;
use crate::wire::{Check, Extension, MOST_ADDRESSES, Rrep};

/// The spares that are kept alive. Others expire.
const CHECKED_SPARES: usize = 2;
/// Where packets are counted, a route that carried fewer than this since its last check waits
/// [`SLOW_FACTOR`] intervals for the next.
const BUSY_PACKETS: u32 = 32;
const SLOW_FACTOR: u32 = 4;
/// The longest wait between two searches for a better route.
const LONGEST_BACK_OFF: Duration = Duration::from_secs(60);

/// The last search for a better route.
#[derive(Clone, Copy, Debug)]
pub(in crate::router) struct Renewal {
    at: Time,
    back_off: Duration,
}

impl Router {
    /// Called as long as this node sends to `destination`.
    pub(super) fn check_paths(&mut self, destination: Ipv4Addr) {
        let interval = self.settings.timers.check_interval.0;
        let (upkeep, counts_packets) =
            (self.policy.upkeep, self.policy.sensing == Sensing::Receipts);
        let pace = |packets| match upkeep {
            Upkeep::Spares => 2 * interval,
            _ if counts_packets && packets < BUSY_PACKETS => SLOW_FACTOR * interval,
            _ => interval,
        };
        if upkeep == Upkeep::None || self.numbered_route(destination).is_none() {
            return;
        }
        let Some(entry) = self.table.edit(self.now, destination) else { return };
        let is_lone_link = matches!(entry.paths(), [path] if path.hops.0 == 1);
        if is_lone_link || !entry.usage.take_check(self.now, pace) {
            return;
        }
        let paths = entry
            .paths()
            .iter()
            .take(1 + CHECKED_SPARES)
            .skip(usize::from(upkeep == Upkeep::Spares));
        for next_hop in paths.map(|path| path.next_hop).collect::<Vec<_>>() {
            self.send_check(next_hop, Check { destination, trail: Vec::new() });
        }
    }

    /// A spare's check that returns with a newer number ends the path in use, although that works.
    /// A check of its own brings it back under the new number.
    pub(super) fn check_superseded_path(&mut self, spare: Neighbor, rrep: &Rrep) -> Option<()> {
        let entry = self.numbered_route(rrep.destination)?;
        let main = entry.main()?.next_hop;
        let is_superseded = main != spare && rrep.destination_seq.is_newer_than(entry.seq()?);
        (is_superseded && self.policy.upkeep == Upkeep::Spares).then(|| {
            self.send_check(main, Check { destination: rrep.destination, trail: Vec::new() });
        })
    }

    fn send_check(&mut self, to: Neighbor, mut check: Check) {
        check.trail.push(self.identity.address);
        self.send_reply(to, self.reply_about_self(to), vec![Extension::Check(check)]);
    }

    pub(super) fn handle_check(&mut self, from: Neighbor, check: &Check) {
        let Some(&source) = check.trail.first() else { return };
        if self.identity.is_local(check.destination) {
            let advert = self.advertise_self(None);
            return self.send_back(from, check.destination, source, advert, check.trail.clone());
        }
        if check.trail.len() >= MOST_ADDRESSES || check.trail.contains(&self.identity.address) {
            return;
        }
        match self.table.get(check.destination).and_then(|entry| entry.main()) {
            Some(path) => self.send_check(path.next_hop, check.clone()),
            None if self.is_seeking(check.destination) => {}
            None => self.errors.report(check.destination.into(), Audience::One(from)),
        }
    }

    /// `trail` ends with this node.
    pub(super) fn handle_returning_check(
        &mut self,
        from: Neighbor,
        rrep: &Rrep,
        trail: &[Ipv4Addr],
    ) {
        let [rest @ .., _own] = trail else { return };
        let Some(&previous) = rest.last() else { return self.act_on_ratings(rrep.destination) };
        let Some((to, _)) = self.neighbors.find(self.now, previous) else { return };
        if let Some(advert) = self.advertise(rrep.destination.into(), None) {
            self.add_precursors(rrep.destination.into(), from, rrep.originator, to);
            self.send_back(to, rrep.destination, rrep.originator, advert, rest.to_vec());
        }
    }

    fn send_back(
        &mut self,
        to: Neighbor,
        destination: Ipv4Addr,
        source: Ipv4Addr,
        advert: Advert,
        trail: Vec<Ipv4Addr>,
    ) {
        let rrep = advert.reply(destination, source);
        self.send_reply(to, rrep, [advert.extensions, vec![Extension::Retrace(trail)]].concat());
    }

    /// Moves to a spare that has become better. If all paths are failing, floods for a new one
    /// while the old still carries the traffic; if that does not help, ever more seldom.
    fn act_on_ratings(&mut self, destination: Ipv4Addr) {
        if self.policy.upkeep != Upkeep::All {
            return;
        }
        self.select(destination.into(), self.settings.rating.switch_margin);
        let Some(entry) = self.numbered_route(destination) else { return };
        let fresh = entry.seq().map(|seq| seq.next());
        let last = self.renewals.get(self.now, &destination);
        let back_off = last.map_or(self.settings.timers.check_interval.0, |last| last.back_off);
        if !entry.paths().iter().all(|path| path.rating.is_failing)
            || last.is_some_and(|last| self.now - last.at < back_off)
            || self.discoveries.limit.take(self.now).is_err()
        {
            return;
        }
        let renewal = Renewal { at: self.now, back_off: (2 * back_off).min(LONGEST_BACK_OFF) };
        self.renewals.insert(self.now, destination, renewal);
        self.stats.renewals += 1;
        self.request(
            destination,
            fresh,
            Attempt { ttl: self.settings.limits.net_diameter, failed_floods: 0 },
        );
    }
}
