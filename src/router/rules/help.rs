//! The caller's side of a two-hop repair: QLR, PATCH, LRR, FLRR and `nearby`.
//!
//! The caller keeps its sequence number and rank, and takes only an offer of lower rank. So the
//! nodes upstream need not hear of the repair, and it cannot close a loop.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::Heard;
use crate::router::deadlines::Timer;
use crate::router::discovery::ring_traversal_time;
use crate::router::mend::{Candidate, Mend};
use crate::router::settings::Repair;
use crate::router::table::{Offer, Outcome};
use crate::router::{Neighbor, News, Path, Recipient, Router};
use crate::wire::{Body, Extension, Flags, Help, MOST_ADDRESSES, Message, Rreq};

const REACH: u8 = 2;

impl Router {
    /// Calls for a way round the first link of `lost`. Says whether it did.
    pub(super) fn call_for_help(&mut self, destination: Ipv4Addr, lost: &Path) -> bool {
        let Some(entry) = self.table.get(destination) else { return false };
        let (Some(seq), rank) = (entry.confirmed_seq(), entry.rank()) else { return false };
        if self.discoveries.limit.take(self.now).is_err() {
            return false;
        }
        let next = lost.next_hop.address;
        let (targets, floods) = match self.policy.repair {
            Repair::Qlr => (vec![lost.trail().nth(1).unwrap_or(next)], false),
            Repair::Flrr => (lost.trail().take(MOST_ADDRESSES).collect(), true),
            Repair::Nearby if next == destination => (vec![next], false),
            Repair::Nearby => (vec![destination, next], false),
            _ => (vec![next], true),
        };
        let help = Help { rank, flags: Flags::default().with(Flags::NO_FLOOD, !floods), targets };
        // A plain AODV node takes it for the request of a local repair, which is just as safe.
        let rreq = Rreq { gratuitous: false, ..self.new_request(destination, Some(seq.next())) };
        let message = Message::from(Body::Rreq(rreq)).with([Extension::Help(help)]);
        self.send(
            Recipient::All,
            REACH,
            message.with(self.battery_floor()).with(self.fix_for_repair()),
        );

        let due = self.now + self.wait_for_offers(lost.next_hop);
        self.mends.insert(destination, Mend::new(lost.next_hop, due));
        self.deadlines.arm(Timer::Mend(destination), due);
        self.stats.repairs += 1;
        self.news.tell(|| News::Repair { destination });
        true
    }

    pub(super) fn fix_for_repair(&self) -> Option<Extension> {
        self.fix().filter(|_| matches!(self.policy.repair, Repair::Flrr | Repair::Nearby))
    }

    /// `nearby` must not hold packets up, so it waits only two of the lost link's round trips.
    fn wait_for_offers(&self, lost: Neighbor) -> Duration {
        match self.neighbors.get(lost).filter(|_| self.policy.repair == Repair::Nearby) {
            Some(link) => link.timeout(&self.settings) + link.round_trip().unwrap_or_default(),
            None => ring_traversal_time(REACH, None, &self.settings),
        }
    }

    /// Replaces a link in use while it still works, if positions show it to be about to end, or
    /// if it loses much without being congested.
    pub(super) fn foresee_break(&mut self, neighbor: Neighbor) {
        let Some(link) =
            self.neighbors.get(neighbor).filter(|_| self.policy.repair == Repair::Nearby)
        else {
            return;
        };
        let health = link.health(self.now, self.vitals.motion(self.now));
        let is_ending = health.lasts.is_some_and(|lasts| lasts < self.settings.repair.foresight.0);
        let is_fading =
            health.loss > self.settings.repair.worst_loss.fraction() && !link.is_congested();
        if !is_ending && !is_fading {
            return;
        }
        for destination in self.table.via(neighbor) {
            let Some(entry) = self.table.get(destination) else { continue };
            let Some(main) = entry.main().filter(|main| main.next_hop == neighbor).cloned() else {
                continue;
            };
            let is_wanted = destination.prefix_len() == 32
                && entry.usage.is_active(self.now, self.route_timeout())
                && self
                    .calls
                    .get(self.now, &(self.identity.address, destination.addr()))
                    .is_none_or(|call| call.from != neighbor);
            if is_wanted && is_ending && entry.paths().len() > 1 {
                self.drop_path(destination, neighbor);
            } else if is_wanted && self.call_for_help(destination.addr(), &main) {
                self.note_own_call(destination.addr(), neighbor);
            }
        }
    }

    /// An offer has come back to its caller.
    pub(super) fn gather_offer(&mut self, heard: Heard, destination: Ipv4Addr, offer: Offer) {
        let inputs = (self.policy.repair == Repair::Flrr).then(|| self.detour_inputs(heard));
        let gather = match self.policy.repair {
            Repair::Flrr => self.settings.repair.gather.0,
            Repair::Nearby => self.settings.timers.jitter.0,
            _ => Duration::ZERO,
        };
        let is_safe = self.table.get(destination).is_some_and(|entry| entry.is_safe(&offer));
        if let Some(mend) = self.mends.get_mut(&destination).filter(|_| is_safe) {
            mend.add(self.now, Candidate { offer, inputs }, gather);
            self.end_mend(destination);
        }
    }

    /// When the time is up, takes the best offer. With none, the route is lost.
    pub(in crate::router) fn end_mend(&mut self, destination: Ipv4Addr) {
        let Some(mend) = self.mends.remove(&destination) else { return };
        if self.now < mend.due {
            self.deadlines.arm(Timer::Mend(destination), mend.due);
            self.mends.insert(destination, mend);
            return;
        }
        let (lost, mut views, mut is_mended) = (mend.lost, Vec::new(), false);
        for candidate in mend.into_ranking() {
            let is_taken = !is_mended
                && self.splice(destination, candidate.offer.clone(), |path| path.next_hop == lost);
            is_mended |= is_taken;
            views.push(candidate.view(is_taken));
        }
        self.detours.insert(self.now, destination, views);
        match self.table.get(destination).and_then(|entry| entry.main()) {
            Some(path) => self.keep_alive(destination.into(), path.next_hop, self.route_timeout()),
            None => {
                self.stats.repairs_failed += 1;
                self.give_up(destination.into());
            }
        }
    }

    /// Takes an offer, if that is safe, in place of the paths that it makes `obsolete`.
    pub(super) fn splice(
        &mut self,
        destination: Ipv4Addr,
        offer: Offer,
        obsolete: impl Fn(&Path) -> bool,
    ) -> bool {
        if self.table.get(destination).is_some_and(|entry| entry.is_safe(&offer))
            && let Some(entry) = self.table.edit(self.now, destination)
        {
            entry.remove_paths(obsolete);
        }
        self.consider(destination.into(), Some(offer)) != Outcome::Refused
    }
}
