//! Whose floods a node takes, and whether it may relay them.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::Heard;
use crate::router::neighbor::Ban;
use crate::router::settings::Admission;
use crate::router::{Neighbor, Router};
use crate::wire::find;

/// How often a blacklisted neighbour that is still heard gets another chance.
const RETRIAL: Duration = Duration::from_secs(1);

impl Router {
    /// A neighbour that does not hear us would only lead replies into a dead end (RFC 3561, 6.8).
    pub(super) fn ignores_floods_of(&mut self, neighbor: Neighbor) -> bool {
        let Some(link) = self.neighbors.get(neighbor) else { return true };
        let is_banned = link.ban(self.now) == Some(Ban::Deaf);
        if is_banned && !link.was_asked(self.now, RETRIAL) {
            self.probe(neighbor, Vec::new());
        }
        is_banned
    }

    /// Whether there is room for one more flood. One neighbour gets at most half of the limit.
    pub(super) fn admit_flood(&mut self, from: Neighbor, originator: Ipv4Addr) -> bool {
        let (now, share) = (self.now, self.settings.limits.flood_ratelimit.div_ceil(2));
        let is_admitted = self.identity.owns(originator)
            || self.neighbors.get_mut(from).is_some_and(|link| link.count_flood(now, share))
                && self.floods.take(now).is_ok();
        self.stats.floods_refused += u64::from(!is_admitted);
        is_admitted
    }

    /// FTPC's rule: at or below the floor, a node neither relays nor answers for others.
    pub(super) fn may_relay(&self, heard: Heard) -> bool {
        let Some(charge) = self.vitals.charge else { return true };
        let own = (self.policy.admission == Admission::Floor)
            .then_some(self.settings.rating.battery_floor);
        let asked = find!(heard.extensions, BatteryFloor).map(|&floor| f64::from(floor));
        asked.or(own.map(|floor| floor.value())).is_none_or(|floor| charge.level().value() > floor)
    }
}
