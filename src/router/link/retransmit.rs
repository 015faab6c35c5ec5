//! Sending data packets, processing their acknowledgements, and retransmitting those that are lost.
//!
//! If no acknowledgement arrives in time, the node sends a probe that lists the unacknowledged
//! packets. If no answer comes, the link is broken. If the answer leaves a packet out, only that
//! packet was lost, and it is retransmitted.

use std::time::Duration;

use super::ack_policy::{AckPolicy, weight};
use super::neighbor::Blacklisted;
use super::overruns::is_among;
use super::probes::Probe;
use super::queue::Sent;
use super::state::{LinkEvent, Links, release_if_heard_after};
use crate::ip::Family;
use crate::router::context::{Context, Received};
use crate::router::model::{Action, Neighbor, Packet, digest};
use crate::time::Time;
use crate::wire::{Body, Flags, Message, find};

/// The most packets that one probe lists.
const MAX_DIGESTS_PER_PROBE: usize = 32;
/// How often a packet is retransmitted over one link before it is dropped.
const MAX_RETRANSMISSIONS: u8 = 10;
/// Where frames are scarce, a link that loses less than this share leaves TCP's losses to TCP.
const TCP_COPES: f64 = 0.1;

impl<A: Family> Links<A> {
    /// Sends a data packet to a neighbour, and keeps a copy until it is acknowledged.
    pub fn forward(&mut self, next_hop: Neighbor<A>, packet: Packet<A>, cx: &mut Context<A>) {
        self.keep_copy(next_hop, packet.clone(), 0, cx);
        cx.outbox.push(Action::Forward { packet, next_hop });
    }

    /// Keeps a copy of a packet that the kernel has sent, until it is acknowledged.
    pub fn on_data_sent(&mut self, next_hop: Neighbor<A>, packet: Packet<A>, cx: &mut Context<A>) {
        self.keep_copy(next_hop, packet, 0, cx);
    }

    /// Retransmits a lost packet, unless the link is congested or has used up its budget.
    pub fn retransmit(&mut self, next_hop: Neighbor<A>, lost: Sent<A>, cx: &mut Context<A>) {
        let is_allowed = lost.retransmissions < MAX_RETRANSMISSIONS
            && (self.links.get_mut(&next_hop)).is_some_and(|link| {
                !link.is_overloaded(&self.radio) && link.retransmit_budget.take(cx.now)
            });
        if !is_allowed {
            cx.stats.dropped_not_repeated += 1;
            return;
        }
        cx.stats.packets_repeated += 1;
        if let Some(link) = self.links.get_mut(&next_hop) {
            link.reordering.on_retransmission(lost.digest, lost.at);
        }
        self.keep_copy(next_hop, lost.packet.clone(), lost.retransmissions + 1, cx);
        cx.outbox.push(Action::Forward { packet: lost.packet, next_hop });
    }

    /// Empties the retransmission queue of a broken link, the oldest packet first.
    pub fn take_unacknowledged(&mut self, neighbor: Neighbor<A>) -> Vec<Sent<A>> {
        self.queue.take_all(neighbor)
    }

    fn keep_copy(
        &mut self,
        to: Neighbor<A>,
        packet: Packet<A>,
        retransmissions: u8,
        cx: &mut Context<A>,
    ) {
        if !cx.policy.salvage {
            return;
        }
        let Some(digest) = digest(packet.bytes()) else { return };
        self.add(to, cx);
        let Some(link) = self.links.get_mut(&to) else { return };
        link.monitor.on_use(cx.now, cx.now + cx.route_timeout());
        if retransmissions == 0 {
            link.monitor.on_packet_sent(cx.now);
            link.retransmit_budget.earn();
            if A::IS_V6 {
                link.equals.note(digest);
            }
        }
        if link.monitor.is_stalled() {
            self.radio.note_failing_frame(cx.now, cx.now);
        }
        self.radio.update(cx.now);
        let weight = weight(packet.bytes());
        let sent = Sent { packet, digest, weight, at: cx.now, is_skipped: false, retransmissions };
        cx.stats.salvage_evicted += self.queue.push(to, sent);
        self.schedule(to, cx);
    }

    /// The digests of the oldest packets whose acknowledgements are overdue, for a probe to list.
    pub(super) fn overdue_digests(&self, neighbor: Neighbor<A>, cx: &Context<A>) -> Vec<u32> {
        let Some(link) = self.links.get(&neighbor).filter(|link| link.expects_acks(cx)) else {
            return Vec::new();
        };
        let timeout = link.timeout(&cx.settings);
        let overdue = self.queue.towards(neighbor).take_while(|sent| sent.at + timeout <= cx.now);
        overdue.take(MAX_DIGESTS_PER_PROBE).map(|sent| sent.digest).collect()
    }

    /// A probe that lists packets goes in the traffic class of the oldest, so that a priority queue
    /// does not let it overtake them. Returns their DS field, or `None` for any other message.
    pub fn traffic_class(&self, to: Neighbor<A>, message: &Message<A>) -> Option<u8> {
        const DSCP: u8 = 0xfc;
        let is_probe = matches!(message.body, Body::Rrep(_));
        let listed = find!(message.extensions, Digests).filter(|_| is_probe)?;
        let oldest = self.queue.towards(to).find(|sent| listed.contains(&sent.digest))?;
        Some(oldest.packet.header().class & DSCP)
    }

    /// Releases the packets that an RREP-ACK lists, and updates the link's estimates. If the
    /// RREP-ACK answers a `probe`, the packets that only the probe lists are lost.
    pub fn process_ack(
        &mut self,
        ack: Received<A>,
        probe: Option<Probe>,
        cx: &mut Context<A>,
    ) -> Option<LinkEvent<A>> {
        let (from, link) = (ack.from, self.links.get_mut(&ack.from)?);
        if !link.expects_acks(cx) {
            release_if_heard_after(&mut self.queue, from, link, cx);
            return None;
        }
        let listed = find!(ack.extensions, Digests).map_or(&[][..], Vec::as_slice);
        let is_overrun = ack.flags.contains(Flags::OVERRUN);
        let stated_delay = link.note_promise(ack, cx.now);
        if let Some(round_trip) = &mut link.round_trip {
            let since = cx.now - round_trip.smoothed;
            let in_flight = self.queue.towards(from).rev().take_while(|sent| sent.at > since);
            round_trip.note_load((!is_overrun).then(|| in_flight.count()));
        }
        link.reordering.on_ack(cx.now, listed, probe.as_ref().map_or(&[], |it| &it.digests));
        let arrived = self.queue.take_listed(from, listed);
        if let Some(newest) = arrived.last() {
            let largest = arrived.iter().map(Sent::size).max().unwrap_or(0);
            link.losses.count(link.monitor.end_loss_run(largest), arrived.len());
            // As in Karn's algorithm, a retransmitted packet gives no sample of the round trip.
            if probe.is_none() && newest.retransmissions == 0 {
                let delay = stated_delay.unwrap_or(cx.settings.timers.ack_interval());
                let sample = (cx.now - newest.at).saturating_sub(delay);
                link.add_round_trip_sample(sample);
                if stated_delay.is_some() && listed.last() == Some(&newest.digest) {
                    link.note_contention(newest.at, sample, &mut self.radio, cx.now);
                }
            }
            self.queue.mark_skipped(from, newest.at);
            if link.is_overloaded(&self.radio) && !is_overrun {
                // Skipped packets would not be retransmitted, so no probe needs to list them.
                let skipped = self.queue.take_until(from, newest.at - link.timeout(&cx.settings));
                link.losses.count(skipped.len(), 0);
                cx.stats.dropped_not_repeated += skipped.len() as u64;
            } else if self.radio.is_scarce() && link.losses.share() < TCP_COPES && !is_overrun {
                // TCP has seen the same gap, and its own retransmission would be no later.
                let is_left = |sent: &Sent<A>| sent.is_skipped && sent.packet.is_tcp();
                let skipped = self.queue.take_if(from, is_left).len();
                link.losses.count(skipped, 0);
                cx.stats.dropped_not_repeated += skipped as u64;
            }
        }
        if !listed.is_empty() {
            link.confirm_bidirectional(cx.now);
        }
        if is_overrun {
            let round_trip = link.smoothed_round_trip().unwrap_or_default();
            let is_covered = covered_by(&arrived, probe.as_ref(), round_trip, cx);
            let flows = find!(ack.extensions, Incomplete);
            self.queue.take_if(from, |sent| {
                is_covered(sent) && flows.is_none_or(|it| is_among::<A>(it, sent.packet.bytes()))
            });
            flows?;
        }
        let Some(mut probe) = probe else {
            if !is_overrun {
                self.ask_for_fewer_acks(from, cx);
            }
            return None;
        };
        probe.digests.retain(|digest| !listed.contains(digest));
        self.detect_losses(from, &probe, cx)
    }

    /// Each probe states the policy that suits this node. So a probe is sent if that is the
    /// sparing one, and the neighbour keeps to another.
    fn ask_for_fewer_acks(&mut self, neighbor: Neighbor<A>, cx: &mut Context<A>) {
        let Some(link) = self.links.get(&neighbor) else { return };
        if link.promise.is_some_and(|(_, policy)| policy != AckPolicy::SPARING)
            && !link.was_probed(cx.now, AckPolicy::SPARING.max_delay)
            && AckPolicy::suited_to(&self.radio, false, cx) == AckPolicy::SPARING
        {
            self.probe(neighbor, Vec::new(), cx);
        }
    }

    /// The packets that `probe` still lists are lost. A link that goes on losing data while it
    /// answers probes is in a gray zone, and is blacklisted.
    fn detect_losses(
        &mut self,
        neighbor: Neighbor<A>,
        probe: &Probe,
        cx: &mut Context<A>,
    ) -> Option<LinkEvent<A>> {
        // The answer to an earlier probe may have caused a retransmission already.
        let window = self.links.get(&neighbor)?.reordering.window(cx.now);
        let is_lost =
            |sent: &&Sent<A>| sent.at + window < probe.at && probe.digests.contains(&sent.digest);
        let lost = self.queue.towards(neighbor).filter(is_lost);
        let (digests, sizes): (Vec<_>, Vec<_>) = lost.map(|it| (it.digest, it.size())).unzip();
        let (link, &smallest) = (self.links.get_mut(&neighbor)?, sizes.iter().min()?);
        let patience = cx.settings.silence_limit() / 2;
        // On a busy channel, long frames collide more often than short ones on any link.
        if link.monitor.on_loss(cx.now, digests.len(), smallest, patience)
            && !self.radio.is_contended()
        {
            return self.declare_broken(neighbor, Some(Blacklisted::GrayZone), cx);
        }
        Some(LinkEvent::Lost(neighbor, self.queue.take_listed(neighbor, &digests)))
    }
}

/// The packets that an acknowledgement with gaps covers. It is cumulative, as in TCP: it covers all
/// that was sent before the newest packet that it lists, or before the probe that it answers.
///
/// Where the sender's copies have gaps too, it may know no listed packet, and goes by the time. The
/// acknowledgement may have been held back, so a packet that TCP would not repair waits for longer.
fn covered_by<A: Family>(
    listed: &[Sent<A>],
    probe: Option<&Probe>,
    round_trip: Duration,
    cx: &Context<A>,
) -> impl Fn(&Sent<A>) -> bool + use<A> {
    let newest = listed.last().map_or(Time::ZERO, |sent| sent.at);
    let (probed, by_time) = (probe.map(|probe| probe.at), cx.now - round_trip);
    let held_back = 2 * cx.settings.timers.ack_interval();
    move |sent| {
        let until = if sent.packet.is_tcp() { by_time } else { by_time - held_back };
        sent.at < newest || sent.at <= probed.unwrap_or(until)
    }
}
