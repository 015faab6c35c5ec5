//! Hand-back: a relay with no way on returns its packets upstream, where a backup path or the
//! source can take them.

use super::request::RepairEvent;
use super::state::{HandBack, LocalRepair};
use crate::ip::Family;
use crate::router::context::{Context, Neighborhood, ReliableReply, Timer};
use crate::router::model::{Neighbor, Packet, digest};
use crate::router::table::Table;
use crate::time::Time;

/// How another node's packets that have no route here can be saved.
#[derive(Debug)]
#[must_use]
pub enum Rescue<A: Family> {
    /// They wait to be handed back, once the upstream neighbour has acknowledged this probe.
    HandBack(ReliableReply<A>),
    /// They cannot be handed back, so this node must discover a route for them itself.
    Discover,
}

impl<A: Family> LocalRepair<A> {
    /// Tries to save another node's packets for `destination`. To hand them back, it sends the
    /// upstream neighbour an RERR, which the probe in the result must follow.
    pub fn rescue(
        &mut self,
        destination: A::Net,
        table: &mut Table<A>,
        links: &impl Neighborhood<A>,
        cx: &mut Context<A>,
    ) -> Option<Rescue<A>> {
        if !cx.policy.hand_back || cx.is_waiting_after_reboot() {
            return None;
        }
        // With no sequence number to ask for, the packets' own sender could answer a discovery.
        let usage = &table.get(destination).filter(|entry| entry.seq().is_some())?.usage;
        let is_own_too = usage.is_local(cx.now, cx.route_timeout());
        let upstream = usage.upstream(cx.now, cx.route_timeout()).filter(|_| !is_own_too);
        let link = upstream.and_then(|upstream| links.link(upstream, cx));
        let link = link.filter(|link| link.acknowledges_data && !link.is_broken);
        let Some((upstream, link)) = upstream.zip(link) else { return Some(Rescue::Discover) };

        let due =
            cx.now + 4 * link.timeout.max(cx.settings.timers.next_hop_wait()) + 2 * link.blockage;
        self.hand_backs.insert(destination, HandBack { upstream, since: cx.now, due });
        cx.timers.arm(Timer::HandBack(destination), due);
        table.send_error_now(upstream, destination, cx);
        let probe = cx.reply_about_self(upstream.address);
        Some(Rescue::HandBack(ReliableReply::new(upstream, probe, Vec::new())))
    }

    /// A neighbour has answered a probe that was sent at `probed`. It handles messages in order,
    /// so it has seen the RERRs before that. Returns the destinations whose packets may go back.
    pub fn on_probe_answered(&mut self, neighbor: Neighbor<A>, probed: Time) -> Vec<A::Net> {
        let is_ready = |_: &_, it: &mut HandBack<A>| it.upstream == neighbor && it.since <= probed;
        self.hand_backs.extract_if(.., is_ready).map(|(destination, _)| destination).collect()
    }

    /// Whether `packets` may go back to `upstream`. That neighbour is known only from a sample of
    /// the traffic, which may have come from elsewhere since. Packets then go round in a circle and
    /// return, so a node hands none back twice, but forgets the neighbour and discovers a route.
    pub fn may_hand_back(
        &mut self,
        (destination, upstream): (A::Net, Neighbor<A>),
        packets: &[Packet<A>],
        table: &mut Table<A>,
        cx: &Context<A>,
    ) -> bool {
        let mut digests = packets.iter().filter_map(|packet| digest(packet.bytes()));
        if digests.clone().any(|digest| self.handed_back.get(cx.now, &digest).is_some()) {
            table.forget_upstream(destination, upstream, cx);
            return false;
        }
        if let Some(first) = digests.next() {
            self.handed_back.insert(cx.now, first, ());
        }
        true
    }

    /// The upstream neighbour has not answered, so the packets cannot go back to it.
    pub fn on_hand_back_timeout(
        &mut self,
        destination: A::Net,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) -> Option<RepairEvent> {
        let HandBack { upstream, due, .. } = *self.hand_backs.get(&destination)?;
        if cx.now < due {
            cx.timers.arm(Timer::HandBack(destination), due);
            return None;
        }
        self.hand_backs.remove(&destination);
        table.forget_upstream(destination, upstream, cx);
        Some(RepairEvent::Failed)
    }
}
