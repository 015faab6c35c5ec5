//! The A flag and the RREP-ACK that answers it (RFC 3561, 5.4 and 6.8).
//!
//! Between nodes that acknowledge data, each RREP with the A flag carries a token, which the
//! RREP-ACK echoes. A plain RREP-ACK has two bytes and does not say what it acknowledges.

use std::time::Duration;

use super::ack_policy::AckPolicy;
use super::probes::{PendingReply, Probe};
use super::state::Links;
use crate::ip::Family;
use crate::router::context::{Context, Received, ReliableReply};
use crate::router::model::Neighbor;
use crate::wire::{Body, Extension, Flags, MAX_DIGESTS, Message, Rrep, find};

impl<A: Family> Links<A> {
    /// Sends an RREP with the A flag, and retransmits it until it is acknowledged (RFC 3561, 6.8).
    /// One whose flag has been cleared is sent once, and so is any where the link layer reports.
    pub fn send_reply(&mut self, reply: ReliableReply<A>, cx: &mut Context<A>) {
        let reply = if cx.policy.sensing.tests_links() { reply } else { reply.unacknowledged() };
        match reply.message.body {
            Body::Rrep(Rrep { ack_required: false, .. }) => cx.unicast(reply.to, reply.message),
            _ => self.transmit_reply(reply.to, PendingReply::new(reply.message), cx),
        }
    }

    /// One transmission of such an RREP. The first waits at least NEXT_HOP_WAIT for its RREP-ACK.
    pub(super) fn transmit_reply(
        &mut self,
        to: Neighbor<A>,
        reply: PendingReply<A>,
        cx: &mut Context<A>,
    ) {
        let Some(link) = self.links.get_mut(&to) else { return };
        let message = reply.message.clone();
        let token = link.probes.record(cx.now, Vec::new());
        // The retransmissions must outlast the longest silence that contention causes.
        let is_scarce = cx.policy.sensing.uses_acks() && self.radio.is_scarce();
        let least = cx.settings.timers.next_hop_wait() * (1 + u32::from(is_scarce));
        let timeout = link.timeout_under_load(&self.radio, &cx.settings);
        let wait = timeout.max(least) + self.radio.blockage(cx.now);
        link.probes.keep(cx.now, reply, token, wait);
        self.send_with_token(to, message, token, cx);
    }

    /// Asks a neighbour for an RREP-ACK (RFC 3561, 6.10), and which of the packets with these
    /// digests it has received. If packets have just left the link, it lists those instead.
    /// A probe is not retransmitted.
    pub(super) fn probe(&mut self, neighbor: Neighbor<A>, digests: Vec<u32>, cx: &mut Context<A>) {
        let Some(link) = self.links.get_mut(&neighbor) else { return };
        let salvaged = std::mem::take(&mut link.monitor.salvaged);
        let flags = (!salvaged.is_empty()).then_some(Extension::Flags(Flags::SALVAGED));
        let (asked, mut listed) = match salvaged.is_empty() {
            true => (digests.clone(), digests),
            false => (Vec::new(), salvaged),
        };
        listed.retain(|&digest| link.equals.is_unique(digest));
        listed.truncate(MAX_DIGESTS);
        let token = link.probes.record(cx.now, asked);
        let list = (!listed.is_empty()).then_some(Extension::Digests(listed));
        let probe = Message::from(Body::Rrep(cx.reply_about_self(neighbor.address)));
        let message = probe.with(list).with(flags);
        self.send_with_token(neighbor, message, token, cx);
    }

    fn send_with_token(
        &mut self,
        to: Neighbor<A>,
        mut message: Message<A>,
        token: u8,
        cx: &mut Context<A>,
    ) {
        if cx.policy.sensing.uses_acks() {
            let position = self.links.get_mut(&to).and_then(|link| link.position_if_due(cx));
            let policy = AckPolicy::suited_to(&self.radio, false, cx).extension(Duration::ZERO);
            message = message.with([Extension::Token(token), policy]).with(position);
        }
        cx.unicast(to, message);
        self.schedule(to, cx);
    }

    /// Answers an RREP that has the A flag with an RREP-ACK (RFC 3561, 5.4). Only a neighbour
    /// that sent a token gets extensions in the answer.
    pub fn acknowledge(&mut self, received: Received<A>, cx: &mut Context<A>) {
        let mut ack = Message::from(Body::RrepAck);
        if let Some(token) = self.read_token(received, cx) {
            if let Some(link) = self.links.get_mut(&received.from) {
                let stated = find!(received.extensions, AckFrequency);
                link.stated_policy = stated.map(|&stated| (cx.now, stated.into()));
            }
            ack = ack.with([Extension::Token(token)]).with(self.answer_probe(received, cx));
        }
        cx.unicast(received.from, ack);
    }

    /// Handles an RREP-ACK, which shows that the link is bidirectional (RFC 3561, 6.8). Returns
    /// the probe that it answers. An unsolicited acknowledgement of data answers none.
    pub fn on_rrep_ack(&mut self, received: Received<A>, cx: &mut Context<A>) -> Option<Probe> {
        let extensions = received.extensions;
        if find!(extensions, Token).is_none() && find!(extensions, Digests).is_some() {
            return None;
        }
        let token = self.read_token(received, cx);
        let link = self.links.get_mut(&received.from)?;
        if let Some(sent) = token.and_then(|token| link.probes.sent_at(token)) {
            link.note_contention(sent, cx.now - sent, &mut self.radio, cx.now);
        }
        let probe = link.on_probe_answered(cx.now, token);
        if self.wire.on_probe_answered(&self.radio, cx) {
            self.probe(received.from, Vec::new(), cx);
        }
        probe
    }

    /// The neighbour has answered a message of ours in some other way, so it hears us.
    pub fn confirm_bidirectional(&mut self, neighbor: Neighbor<A>, cx: &Context<A>) {
        if let Some(link) = self.links.get_mut(&neighbor) {
            link.confirm_bidirectional(cx.now);
        }
    }

    /// A token shows that its sender acknowledges data. A neighbour that sends none relies on our
    /// HELLOs while the link is in use.
    fn read_token(&mut self, received: Received<A>, cx: &mut Context<A>) -> Option<u8> {
        let token = find!(received.extensions, Token).filter(|_| cx.policy.sensing.uses_acks());
        let link = self.links.get_mut(&received.from)?;
        link.acknowledges_data = Some(token.is_some());
        if token.is_none() && link.monitor.is_in_use(cx.now) && self.hellos_until <= cx.now {
            self.keep_sending_hellos(cx);
        }
        token.copied()
    }
}
