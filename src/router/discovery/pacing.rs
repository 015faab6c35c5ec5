//! Releasing the packets that have waited for a route, at a pace that the channel can take.
//!
//! A backlog that leaves at once collides with itself along the route. If a link of the new route
//! is already dead, every packet of it also holds that radio up through all its retries, and is
//! then salvaged into the next link.

use super::pace::Pace;
use super::state::Discovery;
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood, Timer};
use crate::router::model::{Neighbor, Packet, QUICK_FLOW_GAP};
use crate::router::table::Table;

/// A backlog leaves at least this much faster than it built up.
const CATCH_UP: u32 = 2;
/// A packet clears the way for the next in about this many times its own sending time, because
/// the first three hops share the channel, and other flows do too.
const SENDING_TIMES: u32 = 6;
/// A backlog may grow by this many packets before its pace counts as too slow.
const SLACK: usize = 2;

impl<A: Family> Discovery<A> {
    /// Starts to pace the backlog of a host that has a route, if it needs that. Returns whether
    /// it does, in which case the caller sends what [`take_paced`](Self::take_paced) returns.
    pub fn start_pacing(
        &mut self,
        destination: A,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &Context<A>,
    ) -> bool {
        if table.draining(destination).is_some() && self.paces.contains_key(&destination) {
            return true;
        }
        let backlog = self.buffer.backlog(destination).filter(|it| it.packets > 1);
        let Some(backlog) = backlog.filter(|_| cx.policy.sensing.uses_acks()) else { return false };
        let arrival_gap = backlog.span / (backlog.packets as u32 - 1);
        let gap = (arrival_gap / CATCH_UP).min(links.sending_time(backlog.size) * SENDING_TIMES);
        let is_paced = !gap.is_zero() && table.start_drain(destination);
        if is_paced {
            let is_cautious = links.has_seen_breaks()
                && links.is_scarce(cx)
                && CATCH_UP * arrival_gap >= QUICK_FLOW_GAP;
            self.paces.insert(
                destination,
                Pace {
                    gap,
                    next: cx.now,
                    released: 0,
                    least_backlog: backlog.packets,
                    is_cautious,
                },
            );
        }
        is_paced
    }

    /// The packets whose turn has come, and their next hop. After the last, the kernel gets the
    /// route. If the route has gone or stalled meanwhile, the backlog waits again.
    pub fn take_paced(
        &mut self,
        destination: A,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<(Neighbor<A>, Vec<Packet<A>>)> {
        let (mut pace, next_hop) =
            self.paces.remove(&destination).zip(table.draining(destination))?;
        let (room, mut packets) = (pace.room(links.link(next_hop, cx)), Vec::new());
        while pace.next <= cx.now
            && packets.len() < room
            && let Some(packet) = self.buffer.take_first(destination)
        {
            packets.push(packet);
            // The pace quickens until it overtakes a flow that has sped up.
            if self.buffer.backlog(destination).is_some_and(|it| it.packets >= pace.least_backlog) {
                pace.gap -= pace.gap / 32;
            }
            pace.next = pace.next + pace.gap;
        }
        pace.released += packets.len();
        if pace.next <= cx.now {
            // The window has held the backlog up, which is not the pace's fault.
            (pace.next, pace.least_backlog) = (cx.now + pace.gap, usize::MAX);
        }
        if let Some(backlog) = self.buffer.backlog(destination) {
            pace.least_backlog = pace.least_backlog.min(backlog.packets + SLACK);
            cx.timers.arm(Timer::Pace(destination), pace.next);
            self.paces.insert(destination, pace);
        } else {
            table.end_drain(destination);
        }
        Some((next_hop, packets))
    }
}
