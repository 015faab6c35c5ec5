//! A link that has gone silent, but is not yet known to be broken.
//!
//! On 802.11, each frame for a neighbour that is gone holds the radio up through all its retries.
//! So the traffic should leave such a link well before the probes can prove anything.

use super::monitor::{Probing, Stall};
use super::queue::Sent;
use super::state::{LinkEvent, Links};
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::{Neighbor, Packet};

impl<A: Family> Links<A> {
    /// Marks a link as stalled, or confirms that. Its unacknowledged frames are then assumed to
    /// hold the radio up.
    pub(super) fn stall(
        &mut self,
        neighbor: Neighbor<A>,
        cx: &mut Context<A>,
    ) -> Option<LinkEvent<A>> {
        let monitor = &mut self.links.get_mut(&neighbor)?.monitor;
        let (was_stalled, is_confirmed) = (monitor.is_stalled(), monitor.probing.is_some());
        monitor.stall = if is_confirmed { Stall::Confirmed } else { Stall::Suspected };
        monitor.is_probe_due = is_confirmed;
        let unsent = Probing { since: cx.now, latest: cx.now, since_heard: 0 };
        let Probing { since, since_heard, .. } = *monitor.probing.get_or_insert(unsent);
        if !was_stalled {
            monitor.blocked_until = self.radio.blocked_until;
            let packets = self.queue.towards(neighbor).map(|sent| sent.at);
            for sent in packets.chain((0..since_heard).map(|_| since)) {
                self.radio.note_failing_frame(cx.now, sent);
            }
            cx.stats.link_stalls += 1;
            tracing::debug!(%neighbor, "link stalled");
        }
        Some(LinkEvent::Stalled { neighbor, is_confirmed })
    }

    pub fn is_stalled(&self, neighbor: Neighbor<A>) -> bool {
        self.links.get(&neighbor).is_some_and(|link| link.monitor.is_stalled())
    }

    /// Takes those unacknowledged packets of a stalled link that now have another path. The
    /// neighbour may be alive and hold them too, so a probe tells it to drop its copies.
    pub fn take_rerouted(
        &mut self,
        neighbor: Neighbor<A>,
        has_other_path: impl Fn(&Packet<A>) -> bool,
        cx: &mut Context<A>,
    ) -> Vec<Sent<A>> {
        let monitor = self.links.get_mut(&neighbor).map(|link| &mut link.monitor);
        let Some(monitor) = monitor.filter(|it| it.stall >= Stall::Confirmed) else {
            return Vec::new();
        };
        let taken = self.queue.take_if(neighbor, |sent| has_other_path(&sent.packet));
        monitor.salvaged.extend(taken.iter().map(|sent| sent.digest));
        monitor.is_probe_due |= !taken.is_empty();
        self.schedule(neighbor, cx);
        taken
    }
}
