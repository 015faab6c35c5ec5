//! Carrying out what `sensing` calls for, and what the link layer reports (RFC 3561, 6.10).

use super::monitor::{Monitor, Stall};
use super::neighbor::Blacklisted;
use super::sensing::Task;
use super::state::{LinkEvent, Links};
use crate::ip::{Family, Network};
use crate::router::context::Context;
use crate::router::model::Neighbor;
use crate::router::table::Table;

impl<A: Family> Links<A> {
    /// Does a link's next task, if it is due.
    pub fn on_timeout(
        &mut self,
        neighbor: Neighbor<A>,
        table: &Table<A>,
        cx: &mut Context<A>,
    ) -> Option<LinkEvent<A>> {
        let (due, task) = self.next_task(neighbor, cx)?;
        match task {
            _ if cx.now < due => {}
            Task::DeclareBroken => return self.declare_broken(neighbor, None, cx),
            // The neighbour is heard, but has acknowledged no RREP (RFC 3561, 6.8).
            Task::Blacklist => {
                return self.declare_broken(neighbor, Some(Blacklisted::Unidirectional), cx);
            }
            Task::Stall => return self.stall(neighbor, cx),
            Task::Search => {
                self.links.get_mut(&neighbor)?.monitor.stall = Stall::Searching;
                return Some(LinkEvent::Unresponsive(neighbor));
            }
            Task::Probe => self.probe_if_needed(neighbor, table, cx),
            Task::RetransmitReply => {
                if let Some(reply) = self.links.get_mut(&neighbor)?.probes.take_due() {
                    self.transmit_reply(neighbor, reply, cx);
                }
            }
            Task::Forget => {
                self.queue.take_all(neighbor);
                self.links.remove(&neighbor);
            }
        }
        self.schedule(neighbor, cx);
        None
    }

    /// The link layer could not deliver a frame, so the link is broken (RFC 3561, 6.10). The
    /// frames that were queued behind that one fail too, and their reports change nothing.
    pub fn on_link_layer_failure(
        &mut self,
        neighbor: Neighbor<A>,
        cx: &mut Context<A>,
    ) -> Option<LinkEvent<A>> {
        cx.stats.link_failure_reports += 1;
        if self.is_broken(neighbor) {
            return None;
        }
        self.declare_broken(neighbor, None, cx)
    }

    /// The interface of a link has gone. That says nothing of how well the other links hold.
    pub fn on_interface_down(
        &mut self,
        neighbor: Neighbor<A>,
        cx: &mut Context<A>,
    ) -> Option<LinkEvent<A>> {
        let link = self.links.get_mut(&neighbor).filter(|link| !link.is_broken)?;
        if link.monitor.is_in_use(cx.now) {
            return self.declare_broken(neighbor, None, cx);
        }
        link.on_break(None);
        Some(LinkEvent::Broken(neighbor))
    }

    /// Probes a link ahead of time, if it is being watched.
    pub fn probe_if_watched(
        &mut self,
        neighbor: Neighbor<A>,
        table: &Table<A>,
        cx: &mut Context<A>,
    ) {
        let link = self.links.get(&neighbor).filter(|_| cx.policy.sensing.tests_links());
        if link.is_some_and(|it| it.monitor.is_in_use(cx.now) || it.monitor.probing.is_some()) {
            self.probe_if_needed(neighbor, table, cx);
        }
    }

    /// Probes a link that has gone quiet. A neighbour may stop its HELLOs at any time, so one
    /// that no route leads through is not probed.
    pub fn probe_if_needed(
        &mut self,
        neighbor: Neighbor<A>,
        table: &Table<A>,
        cx: &mut Context<A>,
    ) {
        let overdue = self.overdue_digests(neighbor, cx);
        let Some(link) = self.links.get_mut(&neighbor) else { return };
        let monitor = &mut link.monitor;
        if !monitor.is_in_use(cx.now) && monitor.probing.is_none() && overdue.is_empty() {
            *monitor = Monitor::default();
            if table.via(neighbor).iter().all(|route| route.addr() == neighbor.address) {
                self.queue.take_all(neighbor);
                return;
            }
        }
        monitor.on_probe_sent(cx.now);
        if monitor.is_stalled() {
            self.radio.note_failing_frame(cx.now, cx.now);
        }
        self.probe(neighbor, overdue, cx);
    }
}
