//! Refreshing a route that has proved to be worth a second flood.
//!
//! Copies of a flood collide and are never retried, most of all while several flows start at once.
//! The first route is therefore often too long, and has no backup. So a source that goes on sending
//! asks the destination to flood an R-RREQ, no farther than the present route is long. That leaves
//! a fresh route at every node nearby, which is also what a local repair draws on.

use std::time::Duration;

use rand::RngExt;

use super::check::check_via;
use super::state::Discovery;
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood};
use crate::router::model::{Neighbor, Recipient};
use crate::router::table::Table;
use crate::wire::{Extension, Flags, Message};

/// The request waits for up to this long, so that flows that began together do not flood together.
const SPREAD: Duration = Duration::from_millis(400);
/// The old route works meanwhile, so each hop takes at least this many times `timers.jitter`. Few
/// copies then collide, and the copy over the fewest hops is still the first to arrive.
const JITTERS_PER_HOP: u32 = 4;

impl<A: Family> Discovery<A> {
    /// This node is sending to `destination`. If a refresh is due, it sends a check that asks for
    /// one.
    pub fn refresh_if_due(
        &self,
        destination: A,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) {
        let paths = table.valid_route(destination).map(|entry| entry.paths());
        let Some([primary, backups @ ..]) = paths else { return };
        let (next_hop, hops) = (primary.next_hop, primary.hops);
        let longer_backup = backups.first().filter(|it| it.hops > hops).map(|it| it.next_hop);
        // Relays whose batteries are nearly empty are spared the flood.
        let is_worthwhile = hops.0 > 1 && primary.battery_life().is_none();
        if !(is_worthwhile
            && self.reply_style.refreshes_routes()
            && cx.policy.upkeep.rules().rates_again
            && !table.suspended().contains(&next_hop)
            && table.edit(cx.now, destination).is_some_and(|entry| entry.usage.take_refresh()))
        {
            return;
        }
        cx.stats.refreshes += 1;
        let request = check_via(next_hop, destination, &[], cx).message;
        let delay = SPREAD.mul_f64(cx.rng.random());
        cx.send_later(
            delay,
            Recipient::Neighbor(next_hop),
            1,
            request.with([Extension::Flags(Flags::REFRESH)]),
        );
        // The flood ends a backup that it does not reach. A check after it brings that back.
        if let Some(backup) = longer_backup.filter(|_| !links.has_seen_breaks()) {
            let flooding = cx.settings.timers.jitter.0 * 3 * JITTERS_PER_HOP * hops.0.into();
            let check = check_via(backup, destination, &[], cx).message;
            cx.send_later(delay + flooding, Recipient::Neighbor(backup), 1, check);
        }
    }

    /// As the destination, answers such a check, which has come from `source` over so many `hops`.
    pub(super) fn flood_refresh(from: Neighbor<A>, source: A, hops: u8, cx: &mut Context<A>) {
        let flood = Discovery::reverse_request(cx.identity.address, source, None, cx)
            .with([Extension::Flags(cx.flood_flags().with(Flags::REFRESH, true))])
            .with(cx.battery_floor());
        let again = cx.jitter() * 2;
        cx.send_later(again, Recipient::All, hops, flood.clone());
        cx.send(Recipient::Neighbor(from), hops, flood.clone());
        cx.send(Recipient::All, hops, flood);
    }

    /// Passes the flood on, and does so twice if the routes that it finds are `lasting`. A relay of
    /// the present route also unicasts it upstream, where 802.11 retries it. A collision can thus
    /// cost a better route, but not the present one.
    pub(super) fn relay_refresh(
        destination: A,
        (ttl, flood): (u8, Message<A>),
        is_lasting: bool,
        table: &Table<A>,
        cx: &mut Context<A>,
    ) {
        let (hop, lately) =
            (cx.settings.timers.jitter.0 * JITTERS_PER_HOP, cx.settings.traffic_sample() * 2);
        if let Some(upstream) =
            table.get(destination).and_then(|it| it.usage.upstream(cx.now, lately))
        {
            cx.send_later(hop, Recipient::Neighbor(upstream), ttl, flood.clone());
        }
        for slot in [1.0..1.5, 1.5..2.0].into_iter().take(1 + usize::from(is_lasting)) {
            let delay = hop.mul_f64(cx.rng.random_range(slot));
            cx.send_later(delay, Recipient::All, ttl, flood.clone());
        }
    }
}
