//! Whose messages and floods a node accepts: the blacklist (RFC 3561, 6.8) and the flood limits.

use std::time::Duration;

use super::neighbor::Blacklisted;
use super::state::Links;
use crate::ip::Family;
use crate::router::collections::RateLimit;
use crate::router::context::{Context, Received};
use crate::router::model::Neighbor;
use crate::time::Time;
use crate::wire::{Body, Flags, Rreq, find};

/// How often a blacklisted neighbour that is still heard is probed again.
const BLACKLIST_PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// How long after it was last heard a neighbour is still reported as one-way.
const ONE_WAY_MEMORY: Duration = Duration::from_secs(10);

impl<A: Family> Links<A> {
    /// Notes that a control message has come, and adds the state of its link to it. Returns
    /// `None` if the message must be ignored: there is no room for its sender, or the sender is
    /// in a gray zone and the message is not an RERR.
    pub fn on_message<'a>(
        &mut self,
        received: Received<'a, A>,
        body: &Body<A>,
        cx: &mut Context<A>,
    ) -> Option<Received<'a, A>> {
        if received.flags.contains(Flags::LAST_RESORT) {
            self.clear_gray_zone_blacklist();
        }
        let flags =
            find!(received.extensions, Help).map_or(received.flags, |request| request.flags);
        let is_error = matches!(body, Body::Rerr(_)) && find!(received.extensions, Stall).is_none();
        if flags.contains(Flags::BREAKS) || is_error {
            self.note_break(cx);
        }
        let link = self.on_heard(received.from, cx)?;
        if let Some(&position) = find!(received.extensions, Fix) {
            link.reported_motion = Some((cx.now, position.into()));
        }
        match link.blacklisted(cx.now) {
            None => Some(Received { link: Some(link.health(cx)), ..received }),
            Some(Blacklisted::GrayZone) if !matches!(body, Body::Rerr(_)) => None,
            Some(_) => Some(Received { link: None, ..received }),
        }
    }

    /// Gives all gray-zone links another chance, because a poor route is better than none.
    pub fn clear_gray_zone_blacklist(&mut self) {
        self.links.values_mut().for_each(|link| link.remove_from_blacklist(Blacklisted::GrayZone));
    }

    /// A node ignores all RREQs from a neighbour that does not hear it (RFC 3561, 6.8). It probes
    /// that neighbour now and then, so that a link that has recovered is soon used again.
    pub fn ignores_floods_from(&mut self, neighbor: Neighbor<A>, cx: &mut Context<A>) -> bool {
        let Some(link) = self.links.get(&neighbor) else { return true };
        let is_blacklisted = link.blacklisted(cx.now) == Some(Blacklisted::Unidirectional);
        if is_blacklisted && !link.was_probed(cx.now, BLACKLIST_PROBE_INTERVAL) {
            self.probe(neighbor, Vec::new(), cx);
        }
        is_blacklisted
    }

    /// The neighbours that were blacklisted for not answering, and have not answered since.
    pub fn one_way_neighbors(&self, now: Time) -> Vec<Neighbor<A>> {
        let one_way = self.links.iter().filter(|(_, link)| {
            matches!(link.blacklist, Some((Blacklisted::Unidirectional, _)))
                && now - link.last_heard < ONE_WAY_MEMORY
        });
        one_way.map(|(&neighbor, _)| neighbor).collect()
    }

    /// The first copy of a route request has been accepted. On a wire it is relayed sooner.
    pub fn on_new_request(&mut self, received: Received<A>, rreq: &Rreq<A>, cx: &mut Context<A>) {
        if self.wire.on_new_request((received, rreq), &self.radio, cx) {
            self.probe(received.from, Vec::new(), cx);
        }
    }

    /// Counts a new flood, and returns whether `limits.flood_ratelimit` has room for it. One
    /// neighbour may use at most half of that limit.
    pub fn admit_flood(&mut self, from: Neighbor<A>, originator: A, cx: &mut Context<A>) -> bool {
        let (now, share) = (cx.now, cx.settings.limits.flood_ratelimit.div_ceil(2));
        let is_admitted = cx.identity.owns(originator)
            || self.links.get_mut(&from).is_some_and(|link| {
                link.flood_limit.get_or_insert_with(|| RateLimit::new(share)).take(now).is_ok()
            }) && self.flood_limit.take(now).is_ok();
        cx.stats.floods_refused += u64::from(!is_admitted);
        is_admitted
    }
}
