//! Starting a local repair (RFC 3561, 6.12), and the repairing node's side of a two-hop repair.
//!
//! In a two-hop repair the repairing node keeps its sequence number and its rank, and accepts
//! only a detour of lower rank. So the nodes upstream need not hear of the repair, and the repair
//! cannot close a loop.

use super::candidates::{Candidate, PendingRepair};
use super::method::Plan;
use super::state::{LocalRepair, SeenRequest};
use crate::ip::{Family, Network};
use crate::router::context::{Context, Neighborhood, Received, Timer};
use crate::router::model::{Event, Neighbor, Path, Recipient};
use crate::router::table::{Offer, Table};
use crate::wire::{Body, Extension, Flags, HopCount, Message, Rank, RepairRequest, Rreq, SeqNo};

/// The TTL of a repair request.
const REPAIR_TTL: u8 = 2;

/// What a repair needs from its caller.
#[derive(Debug, PartialEq, Eq)]
#[must_use]
pub enum RepairEvent {
    /// A route discovery with this TTL must start, for a route of this length (RFC 3561, 6.12).
    Discover { lost: HopCount, ttl: u8 },
    /// The route cannot be repaired, and must be invalidated (RFC 3561, 6.11).
    Failed,
}

impl<A: Family> LocalRepair<A> {
    /// The link of a route's last path has broken. An active route may be repaired (RFC
    /// 3561, 6.12). Returns `None` if a two-hop repair has started.
    pub fn on_route_lost(
        &mut self,
        destination: A::Net,
        lost: &Path<A>,
        table: &Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<RepairEvent> {
        if !table.has_active_route(destination, cx) {
            return Some(RepairEvent::Failed);
        }
        // The neighbours may have been asked already, when the link stalled.
        if self.pending.get(&destination).is_some_and(|repair| repair.lost == lost.next_hop) {
            return None;
        }
        let failed = self.failed_at_stall.get(cx.now, &destination);
        if failed == Some(&lost.next_hop) {
            return Some(RepairEvent::Failed);
        }
        self.start(destination, lost, table, links, cx)
    }

    pub(super) fn start(
        &mut self,
        destination: A::Net,
        path: &Path<A>,
        table: &Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<RepairEvent> {
        let (targets, floods) = match self.method.plan(destination, path, table, cx) {
            None => return Some(RepairEvent::Failed),
            Some(Plan::Discover { lost, ttl }) => return Some(RepairEvent::Discover { lost, ttl }),
            Some(Plan::Detour { targets, floods }) => (targets, floods),
        };
        let known = table.get(destination).and_then(|it| Some((it.confirmed_seq()?, it.rank())));
        let Some((seq, rank)) = known.filter(|_| cx.rreq_limit.take(cx.now).is_ok()) else {
            return Some(RepairEvent::Failed);
        };
        let flags = cx.flood_flags().with(Flags::NO_FLOOD, !floods);
        // A plain AODV node takes this for the RREQ of the RFC's local repair, which is as safe.
        let address = cx.identity.address_in(destination);
        let rreq = Rreq { gratuitous: false, ..cx.new_request(address, Some(seq.next())) };
        let message = Message::from(Body::Rreq(rreq))
            .with([Extension::Help(RepairRequest { rank, flags, targets })])
            .with(cx.battery_floor())
            .with(self.position(cx));
        cx.send(Recipient::All, REPAIR_TTL, message);

        let wait = links.link(path.next_hop, cx).and_then(|link| self.method.reply_timeout(&link));
        let due = cx.now + wait.unwrap_or(cx.settings.ring_traversal_time(REPAIR_TTL, None));
        self.pending.insert(destination, PendingRepair::new(path.next_hop, due));
        cx.timers.arm(Timer::Repair(destination), due);
        cx.stats.repairs += 1;
        cx.events.push(|| Event::Repair { destination: address });
        None
    }

    /// Replaces a link while it still works, if positions show that it is about to break, or if
    /// it loses many packets without being congested.
    pub fn on_link_measured(
        &mut self,
        neighbor: Neighbor<A>,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) {
        let link = self.method.predicts_breaks().then(|| links.link(neighbor, cx));
        let (Some(link), settings) = (link.flatten(), &cx.settings.repair) else { return };
        let is_ending = link.health.lasts.is_some_and(|lasts| lasts < settings.foresight.0);
        let is_lossy = link.health.loss > settings.worst_loss.fraction() && !link.is_congested;
        if !is_ending && !is_lossy {
            return;
        }
        for destination in table.via(neighbor) {
            let Some(paths @ [primary, ..]) = table.get(destination).map(|it| it.paths()) else {
                continue;
            };
            let key = (cx.identity.address, destination.addr());
            if primary.next_hop != neighbor
                || !table.has_active_route(destination, cx)
                || self.requests.get(cx.now, &key).is_some_and(|last| last.neighbor == neighbor)
            {
                continue;
            }
            if is_ending && paths.len() > 1 {
                table.remove_path(destination, neighbor, cx);
            } else if self.start(destination, primary, table, links, cx).is_none() {
                let request = SeenRequest { neighbor, seq: SeqNo::default(), rank: Rank::INFINITE };
                self.requests.insert(cx.now, key, request);
            }
        }
    }

    /// A repair reply has reached the repairing node.
    pub(super) fn gather_detour(
        &mut self,
        reply: Received<A>,
        destination: A::Net,
        offer: Offer<A>,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) -> Option<RepairEvent> {
        table.get(destination).filter(|entry| entry.is_safe(&offer))?;
        let candidate = Candidate { offer, inputs: self.method.inputs(reply, cx) };
        let gather = self.method.gather_time(&cx.settings);
        self.pending.get_mut(&destination)?.add(cx.now, candidate, gather);
        self.on_timeout(destination, table, cx)
    }

    /// Takes the best detour once the time for repair replies is up.
    pub fn on_timeout(
        &mut self,
        destination: A::Net,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) -> Option<RepairEvent> {
        let due = self.pending.get(&destination)?.due;
        if cx.now < due {
            cx.timers.arm(Timer::Repair(destination), due);
            return None;
        }
        let repair = self.pending.remove(&destination)?;
        let (lost, mut views, mut is_repaired) = (repair.lost, Vec::new(), false);
        let suspended = table.suspended().to_vec();
        let is_obsolete =
            |path: &Path<A>| path.next_hop == lost || suspended.contains(&path.next_hop);
        for candidate in repair.into_ranking() {
            let is_taken = !is_repaired
                && table.replace_paths(destination, candidate.offer.clone(), is_obsolete, cx);
            is_repaired |= is_taken;
            views.push(candidate.view(is_taken));
        }
        self.detours.insert(cx.now, destination, views);
        if !is_repaired && table.next_hop(destination) == Some(lost) {
            self.failed_at_stall.insert(cx.now, destination, lost);
        }
        let Some(next_hop) = table.next_hop(destination) else {
            cx.stats.repairs_failed += 1;
            return Some(RepairEvent::Failed);
        };
        table.extend_lifetime(destination, next_hop, cx.route_timeout(), cx);
        None
    }
}
