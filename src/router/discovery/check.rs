//! Path checks: a source sends a message down one path, and the destination's reply retraces it.
//!
//! The reply is an ordinary advertisement, so every node on the path renews and rates it again.

use std::time::Duration;

use super::backoff::Attempt;
use super::state::{Discovery, Renewal};
use crate::ip::Family;
use crate::router::context::{Context, LinkInfo, Neighborhood, Received, ReliableReply};
use crate::router::model::Neighbor;
use crate::router::table::{Advert, Table};
use crate::wire::{Check, Extension, Flags, Rrep, find, max_addresses};

/// The number of backup paths that checks keep alive. Any others expire.
const CHECKED_BACKUPS: usize = 2;
/// Where packets are counted, a route that carried fewer than this since its last check waits
/// [`SLOW_FACTOR`] intervals for the next. Among breaks, where a backup path soon goes stale
/// anyway, it waits twice as long. It never waits for more than half of a relay's battery life.
const BUSY_PACKETS: u32 = 512;
const SLOW_FACTOR: u32 = 8;
/// The longest wait between two discoveries of a better route.
const MAX_BACK_OFF: Duration = Duration::from_secs(60);

impl<A: Family> Discovery<A> {
    /// This node is sending to `destination`. Returns the checks that are due.
    pub fn checks_due(
        destination: A,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &Context<A>,
    ) -> Vec<ReliableReply<A>> {
        let (rules, interval) = (cx.policy.upkeep.rules(), cx.settings.timers.check_interval.0);
        let battery_life = table.get(destination).and_then(|it| it.primary()?.battery_life());
        let interval_after = |packets| match rules.rates_again {
            false => 2 * interval,
            true if cx.policy.sensing.uses_acks() && packets < BUSY_PACKETS => {
                let slow = (SLOW_FACTOR << u32::from(links.has_seen_breaks())) * interval;
                battery_life.map_or(slow, |life| (life / 2).clamp(interval, slow))
            }
            true => interval,
        };
        if !rules.checks_backups || table.valid_route(destination).is_none() {
            return Vec::new();
        }
        let Some(entry) = table.edit(cx.now, destination) else { return Vec::new() };
        let is_single_link = matches!(entry.paths(), [path] if path.hops.0 == 1);
        let since_last = entry.usage.since_check(cx.now);
        if is_single_link || !entry.usage.take_check(cx.now, interval_after) {
            return Vec::new();
        }
        if cx.policy.sensing.uses_acks() {
            // A backup whose last check never came back would only hold the radio up again.
            let is_silent =
                |link: LinkInfo| link.is_stalled || link.silence > since_last + interval;
            table.drop_backups(
                destination.into(),
                |hop| links.link(hop, cx).is_none_or(is_silent),
                cx,
            );
        }
        let paths = table.get(destination).into_iter().flat_map(|entry| entry.paths());
        let paths = paths.take(1 + CHECKED_BACKUPS);
        let checked = paths.skip(usize::from(!rules.rates_again));
        checked.map(|path| check_via(path.next_hop, destination, &[], cx)).collect()
    }

    /// If the check of a backup path returns with a newer sequence number, it ends the primary
    /// path although that still works. Returns a check that brings the primary path back.
    pub fn check_superseded_path(
        received: Received<A>,
        rrep: &Rrep<A>,
        table: &Table<A>,
        cx: &Context<A>,
    ) -> Option<ReliableReply<A>> {
        let rules = cx.policy.upkeep.rules();
        let is_at_source = find!(received.extensions, Retrace)?.len() == 1;
        let entry = table.valid_route(rrep.destination).filter(|_| is_at_source)?;
        let primary = entry.primary()?.next_hop;
        let is_superseded =
            primary != received.from && rrep.destination_seq.is_newer_than(entry.seq()?);
        (is_superseded && rules.checks_backups && !rules.rates_again)
            .then(|| check_via(primary, rrep.destination, &[], cx))
    }

    /// Answers a check as its destination, or forwards it on the primary path. Without a route
    /// the sender gets an RERR, unless the route `is_pending`, under discovery or repair.
    pub fn on_check(
        Received { from, flags, .. }: Received<A>,
        check: &Check<A>,
        is_pending: bool,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) -> Option<ReliableReply<A>> {
        let (destination, route) = (check.destination, &check.trail);
        let &source = route.first()?;
        let wants_refresh = flags.contains(Flags::REFRESH);
        if wants_refresh && destination == cx.identity.address && cx.rreq_limit.take(cx.now).is_ok()
        {
            Discovery::flood_refresh(from, source, route.len() as u8, cx);
            return None;
        }
        if cx.identity.is_local(destination) {
            let advert = Advert::of_self(None, cx);
            return Some(check_reply(from, advert.reply(destination, source), advert, route, cx));
        }
        if route.len() >= max_addresses::<A>(cx.identity.prefix)
            || route.contains(&cx.identity.address)
        {
            return None;
        }
        if !table.carries([source, destination], flags, cx) {
            table.send_error_now(from, destination.into(), cx);
            return None;
        }
        let next_hop = table.next_hop(destination);
        if next_hop.is_none() && !is_pending {
            table.report_no_route_to(from, destination);
        }
        let mut onward = check_via(next_hop?, destination, route, cx);
        onward.message.extensions.extend(wants_refresh.then_some(Extension::Flags(Flags::REFRESH)));
        Some(onward)
    }

    /// Forwards the reply to a check along its recorded `route`, which ends with this node.
    pub(super) fn on_check_reply(
        &mut self,
        from: Neighbor<A>,
        rrep: &Rrep<A>,
        route: &[A],
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<ReliableReply<A>> {
        let (_own, rest) = route.split_last()?;
        let Some(&previous) = rest.last() else {
            self.act_on_ratings(rrep.destination, table, cx);
            return None;
        };
        let (to, _) = links.find(previous, cx)?;
        let advert = table.advertise(rrep.destination.into(), None, cx)?;
        table.add_precursors((rrep.destination.into(), from), (rrep.originator, to), cx);
        Some(check_reply(to, advert.reply(rrep.destination, rrep.originator), advert, rest, cx))
    }

    /// Switches to a backup path that has become better. If all paths are failing, it floods a
    /// request for a new one while the old ones still work, with an exponential back-off.
    fn act_on_ratings(&mut self, destination: A, table: &mut Table<A>, cx: &mut Context<A>) {
        if !cx.policy.upkeep.rules().rates_again {
            return;
        }
        table.select_primary(destination.into(), cx.settings.rating.switch_margin, cx);
        let Some(entry) = table.valid_route(destination) else { return };
        let last = self.renewals.get(cx.now, &destination);
        let back_off = last.map_or(cx.settings.timers.check_interval.0, |last| last.back_off);
        if !entry.paths().iter().all(|path| path.rating.is_failing)
            || last.is_some_and(|last| cx.now - last.at < back_off)
            || cx.rreq_limit.take(cx.now).is_err()
        {
            return;
        }
        let renewal = Renewal { at: cx.now, back_off: (2 * back_off).min(MAX_BACK_OFF) };
        self.renewals.insert(cx.now, destination, renewal);
        cx.stats.renewals += 1;
        let attempt = Attempt { ttl: cx.settings.limits.net_diameter, failed_floods: 0 };
        self.send_request(destination, entry.seq().map(|seq| seq.next()), attempt, table, cx);
    }
}

/// A check for the neighbour `to`, with this node added to the `route` that it has taken so far.
pub(super) fn check_via<A: Family>(
    to: Neighbor<A>,
    destination: A,
    route: &[A],
    cx: &Context<A>,
) -> ReliableReply<A> {
    let check = Check { destination, trail: [route, &[cx.identity.address]].concat() };
    on_one_hop(to, cx.reply_about_self(to.address), vec![Extension::Check(check)], cx)
}

fn check_reply<A: Family>(
    to: Neighbor<A>,
    rrep: Rrep<A>,
    mut advert: Advert<A>,
    route: &[A],
    cx: &Context<A>,
) -> ReliableReply<A> {
    advert.extensions.push(Extension::Retrace(route.to_vec()));
    on_one_hop(to, rrep, advert.extensions, cx)
}

/// Under HELLOs, the A flag of a check tests a backup's links. A node that acknowledges data saves
/// that frame, because it soon notices if it falls back on a dead link.
fn on_one_hop<A: Family>(
    to: Neighbor<A>,
    rrep: Rrep<A>,
    extensions: Vec<Extension<A>>,
    cx: &Context<A>,
) -> ReliableReply<A> {
    let reply = ReliableReply::new(to, rrep, extensions);
    if cx.policy.sensing.uses_acks() { reply.unacknowledged() } else { reply }
}
