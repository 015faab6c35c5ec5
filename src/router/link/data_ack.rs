//! Acknowledging data packets, as the node that receives them.
//!
//! An acknowledgement is an RREP-ACK that lists the digests of the packets that have arrived, from
//! all flows at once. `ack_policy` says how often it goes, and `retransmit` holds the sender's side.

use std::time::Duration;

use super::ack_policy::{AckPolicy, weight};
use super::state::Links;
use crate::ip::Family;
use crate::router::context::{Context, Received, Timer};
use crate::router::model::{Neighbor, digest};
use crate::wire::{Body, Extension, Flags, MAX_DIGESTS, Message, find};

/// How long a node keeps to the sparing policy after the sender of the data has asked for it.
const REQUEST_LIFETIME: Duration = Duration::from_secs(10);

impl<A: Family> Links<A> {
    /// A data packet that starts with `head` has arrived from a neighbour.
    pub fn on_data_arrived(&mut self, from: Neighbor<A>, head: &[u8], cx: &mut Context<A>) {
        if cx.identity.may_route(from.address)
            && !cx.is_waiting_after_reboot()
            && let Some(digest) = digest(head)
            && let Some(link) = self.on_heard(from, cx)
        {
            link.arrivals.note(cx.now, digest, weight(head));
            self.radio.update(cx.now);
            self.send_ack_if_due(from, cx);
        }
    }

    /// Acknowledges the packets that have arrived from a neighbour, or sets the timer for that.
    pub fn send_ack_if_due(&mut self, to: Neighbor<A>, cx: &mut Context<A>) {
        let link = self.links.get(&to).filter(|link| link.acknowledges_data == Some(true));
        let is_overrun = self.overruns.is_any(cx.now);
        let Some(due) = link.and_then(|link| link.arrivals.ack_due(is_overrun)) else { return };
        if cx.now < due {
            return cx.timers.arm(Timer::Ack(to), due);
        }
        self.send_ack(to, cx);
    }

    /// Acknowledges at once whatever has arrived from a neighbour.
    pub fn send_ack(&mut self, to: Neighbor<A>, cx: &mut Context<A>) {
        let link = self.links.get(&to).filter(|link| link.acknowledges_data == Some(true));
        if link.is_some_and(|link| link.arrivals.ack_due(false).is_some()) {
            let extensions = self.acknowledgement(to, None, cx);
            cx.unicast(to, Message { body: Body::RrepAck, extensions });
        }
    }

    /// The extensions that tell a neighbour which of the packets in its probe have arrived. They
    /// acknowledge all others too, which saves a frame.
    pub(super) fn answer_probe(
        &mut self,
        probe: Received<A>,
        cx: &Context<A>,
    ) -> Vec<Extension<A>> {
        let listed = find!(probe.extensions, Digests).map_or(&[][..], Vec::as_slice);
        self.acknowledgement(probe.from, Some(listed), cx)
    }

    fn acknowledgement(
        &mut self,
        to: Neighbor<A>,
        asked: Option<&[u32]>,
        cx: &Context<A>,
    ) -> Vec<Extension<A>> {
        let Some(link) = self.links.get_mut(&to) else { return Vec::new() };
        let is_overrun = self.overruns.is_any(cx.now);
        // A neighbour that states no policy knows of none, and expects the eager one.
        let policy = match link.stated_policy {
            Some(_) if is_overrun => Some(AckPolicy::EAGER),
            Some((at, AckPolicy::SPARING)) if cx.now - at < REQUEST_LIFETIME => {
                Some(AckPolicy::SPARING)
            }
            stated => {
                stated.map(|_| AckPolicy::suited_to(&self.radio, link.arrivals.is_quick(), cx))
            }
        };
        let is_known = asked.is_none() && link.arrivals.promised() == policy;
        let (asked, interval) = (asked.unwrap_or_default(), cx.settings.timers.ack_interval());
        let (mut unasked, delay) =
            link.arrivals.take_ack(cx.now, policy.unwrap_or(AckPolicy::EAGER), interval);
        let mut digests = link.arrivals.among(asked);
        unasked.retain(|digest| !asked.contains(digest));
        digests.extend(unasked);
        digests.truncate(MAX_DIGESTS);

        let list = (!digests.is_empty()).then_some(Extension::Digests(digests));
        let [overrun, flows] = self.overruns.extensions(cx.now);
        let is_needed = !is_known || delay.as_millis() > 0;
        let policy = policy.filter(|_| is_needed).map(|policy| policy.extension(delay));
        [list, overrun, flows, policy, link.position_if_due(cx)].into_iter().flatten().collect()
    }

    /// The digests of the packets that a neighbour has sent here, and now says that it has sent
    /// over another path as well. This node need not save them any more.
    pub fn take_salvaged(&mut self, probe: Received<A>) -> Vec<u32> {
        let listed =
            find!(probe.extensions, Digests).filter(|_| probe.flags.contains(Flags::SALVAGED));
        let link = self.links.get(&probe.from);
        let mut digests =
            listed.zip(link).map_or_else(Vec::new, |(it, link)| link.arrivals.among(it));
        digests.retain(|&digest| !self.queue.remove_one(digest));
        digests
    }
}
