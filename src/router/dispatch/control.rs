//! Passing control messages and timers to the mechanisms, and what one reports to the next.

use super::state::Router;
use crate::ip::{Family, Network};
use crate::router::context::{Received, ReliableReply, Timer, announcement_in};
use crate::router::directory::{DirectoryEvent, is_carrier};
use crate::router::discovery::{Discovery, DiscoveryEvent, RequestOutcome, Twin};
use crate::router::link::LinkEvent;
use crate::router::model::{Envelope, Identity, Neighbor};
use crate::router::multicast::{GroupMessage, Novelty, group_of};
use crate::router::repair::RepairEvent;
use crate::router::table::Offer;
use crate::wire::{Body, Flags, Message, ReverseRreq, Rrep, Rreq, find};

impl<A: Family> Router<A> {
    /// Every control message starts here.
    pub(super) fn on_message(&mut self, envelope: Envelope<A>, message: &Message<A>) {
        let (Envelope { from, ttl, broadcast }, cx) = (envelope, &mut self.cx);
        if is_carrier(message) && cx.identity.is_in_mesh(from.address) {
            return self.on_directory_message(message);
        }
        if cx.identity.is_local(from.address) {
            return;
        }
        *cx.stats.received.entry(message.kind(broadcast)).or_default() += 1;
        cx.status.count_control_packet(cx.now);
        let group = group_of(&message.body, cx);
        let is_from_the_mesh = cx.identity.may_route(from.address);
        let is_ours =
            is_from_the_mesh && (group.is_some() || is_about_the_mesh(&message.body, &cx.identity));
        cx.stats.foreign += u64::from(!is_ours);
        if is_ours && group.is_none() {
            let twin = self.conflicts.on_message(message, cx);
            self.on_twin(twin);
        }
        let cx = &mut self.cx;
        if cx.is_waiting_after_reboot() {
            if is_ours {
                self.table.learn_sequence_numbers(&message.body, cx);
            }
            return;
        }
        // The A flag tests the link, so it is answered whatever the RREP is about (RFC 3561, 5.4).
        let needs_ack =
            is_from_the_mesh && matches!(message.body, Body::Rrep(Rrep { ack_required: true, .. }));
        if !is_ours && !needs_ack {
            return;
        }

        let announcement = announcement_in(&message.extensions);
        let (extensions, flags) = match cx.policy.is_plain() {
            true => (&announcement[..], Flags::default()),
            false => (&message.extensions[..], message.flags()),
        };
        let received = Received { from, ttl, extensions, flags, link: None };
        let Some(mut received) = self.links.on_message(received, &message.body, cx) else { return };
        if group.is_some() {
            received.extensions = &message.extensions;
        }
        if needs_ack {
            self.links.acknowledge(received, cx);
            self.discovery.drop_packets(&self.links.take_salvaged(received));
        }
        if !is_ours {
            return;
        }
        if let Some(group) = group {
            return self.on_group_message(received, group, &message.body);
        }
        match &message.body {
            Body::Rreq(rreq) => self.on_request(received, rreq),
            Body::Rrep(hello) if hello.is_hello(broadcast) => {
                let interval = find!(message.extensions, HelloInterval).copied();
                self.links.on_hello(received, hello, interval, &mut self.table, cx);
            }
            Body::Rrep(rrep) => self.on_reply(received, rrep),
            Body::Rerr(rerr) => match find!(received.extensions, Stall) {
                Some(&hops) if rerr.no_delete => self.table.on_stall_warning(from, rerr, hops, cx),
                _ => {
                    for destination in self.table.on_error(from, rerr, cx) {
                        self.repair.on_route_error(destination);
                    }
                }
            },
            Body::RrepAck => self.on_rrep_ack(received),
            Body::ReverseRreq(reverse) => self.on_reverse_request(received, reverse),
        }
    }

    /// A frame of the directory is taken even from this node's own address, which a twin may have.
    fn on_directory_message(&mut self, message: &Message<A>) {
        *self.cx.stats.received.entry(message.kind(true)).or_default() += 1;
        if self.cx.is_waiting_after_reboot() {
            return;
        }
        match self.directory.on_message(&message.extensions, &mut self.cx) {
            None => {}
            Some(DirectoryEvent::Resolved) => self.conflicts.forget(),
            Some(DirectoryEvent::Twin(hardware)) => self.on_twin(self.conflicts.twin_at(hardware)),
        }
    }

    /// A node that has picked its address settles a conflict. Any other node can only report it.
    pub(super) fn on_twin(&mut self, twin: Option<Twin>) {
        match twin {
            None => {}
            Some(_) if self.directory.is_automatic() => self.directory.on_foreign_use(&mut self.cx),
            Some(twin) => self.conflicts.note(twin, &mut self.cx),
        }
    }

    fn on_request(&mut self, received: Received<A>, rreq: &Rreq<A>) {
        let Router { cx, table, links, discovery, repair, gateways, .. } = self;
        if links.ignores_floods_from(received.from, cx) {
            return;
        }
        if let Some(sample) = discovery.round_trip_of_echo(rreq, links, cx) {
            links.add_round_trip_sample(received.from, sample);
            discovery.on_first_round_trip(rreq.destination, links, cx);
        }
        let is_first = discovery.is_first_copy(rreq, cx);
        if is_first && !links.admit_flood(received.from, rreq.originator, cx) {
            return;
        }
        if !is_first {
            Discovery::on_later_copy(received, rreq, links, cx);
        }
        table.confirm_sequence_number(rreq.originator, rreq.originator_seq, cx);
        gateways.on_request(received, rreq, cx);
        discovery.on_correction(rreq, cx);
        match discovery.on_request(received, rreq, is_first, table, cx) {
            RequestOutcome::Done if is_first => links.on_new_request(received, rreq, cx),
            RequestOutcome::Done => {}
            RequestOutcome::Answer(replies) => self.send_replies(replies),
            RequestOutcome::Repair(request) => {
                let relay =
                    repair.on_request(received, (rreq, request), is_first, table, links, cx);
                if let Some(relay) = relay
                    && let Some(onward) = discovery.onward_request(received, rreq, table, cx)
                {
                    repair.relay_request(relay, rreq, onward, cx);
                }
            }
        }
    }

    fn on_reverse_request(&mut self, received: Received<A>, reverse: &ReverseRreq<A>) {
        let Router { cx, table, links, discovery, .. } = self;
        if !discovery.has_flooded_replies()
            || links.ignores_floods_from(received.from, cx)
            || !(cx.identity.owns(reverse.source)
                || received.may_relay(cx)
                    && table.carries([reverse.source, reverse.destination], received.flags, cx))
        {
            return;
        }
        let is_first = discovery.is_first_reverse_copy(reverse, cx);
        if is_first && !links.admit_flood(received.from, reverse.destination, cx) {
            return;
        }
        table.confirm_sequence_number(reverse.destination, reverse.destination_seq, cx);
        discovery.on_reverse_request(received, reverse, is_first, table, links, cx);
    }

    /// An RREP is a repair reply, a path check, or an ordinary reply.
    fn on_reply(&mut self, received: Received<A>, rrep: &Rrep<A>) {
        if let Some(&rank) = find!(received.extensions, Offer) {
            let Router { cx, table, links, repair, .. } = self;
            let Some(mut offer) = Offer::in_reply(received, rrep, cx) else { return };
            offer.path.rank = rank;
            links.confirm_bidirectional(received.from, cx);
            let event = repair.on_reply(received, rrep, offer, table, links, cx);
            let route = cx.identity.destination(rrep.destination, rrep.prefix_size);
            self.on_repair_event(route, event);
        } else if let Some(check) = find!(received.extensions, Check) {
            let is_pending = self.is_pending(check.destination);
            let Router { cx, table, .. } = self;
            let onward = Discovery::on_check(received, check, is_pending, table, cx);
            self.send_replies(onward);
        } else {
            let check = Discovery::check_superseded_path(received, rrep, &self.table, &self.cx);
            self.send_replies(check);
            let Router { cx, table, links, discovery, .. } = self;
            let onward = discovery.on_reply(received, rrep, table, links, cx);
            self.send_replies(onward);
        }
    }

    fn on_rrep_ack(&mut self, received: Received<A>) {
        let from = received.from;
        let probe = self.links.on_rrep_ack(received, &mut self.cx);
        if let Some(probe) = &probe {
            for destination in self.repair.on_probe_answered(from, probe.at) {
                self.hand_back(destination, from);
            }
        }
        let event = self.links.process_ack(received, probe, &mut self.cx);
        self.on_link_event(event);
        self.repair.on_link_measured(from, &mut self.table, &self.links, &mut self.cx);
        self.links.schedule(from, &mut self.cx);
    }

    fn hand_back(&mut self, destination: A::Net, upstream: Neighbor<A>) {
        let packets = self.discovery.take_packets(destination);
        if !self.repair.may_hand_back((destination, upstream), &packets, &mut self.table, &self.cx)
        {
            return packets.into_iter().for_each(|packet| self.route_packet(packet));
        }
        for packet in packets {
            self.cx.stats.packets_handed_back += 1;
            self.links.forward(upstream, packet, &mut self.cx);
        }
        self.on_unreachable(destination.addr());
    }

    fn on_group_message(&mut self, received: Received<A>, group: A, body: &Body<A>) {
        let Router { cx, links, groups, .. } = self;
        let Some(message) = GroupMessage::parse(received, group, body, cx) else { return };
        let is_request = matches!(message, GroupMessage::Request(..));
        if is_request && links.ignores_floods_from(received.from, cx) {
            return;
        }
        let is_admitted = match groups.novelty(message, cx) {
            Novelty::Stale => false,
            Novelty::Expected => true,
            Novelty::NewFlood(originator) => links.admit_flood(received.from, originator, cx),
        };
        if is_admitted {
            let onward = groups.on_message(received, message, links, cx);
            self.send_replies(onward);
        }
    }

    pub(super) fn on_timer(&mut self, timer: Timer<A>) {
        let Router { cx, table, links, discovery, conflicts, repair, groups, gateways, directory } =
            self;
        match timer {
            Timer::Route(destination) => table.expire(cx.now, destination),
            Timer::Ack(neighbor) => links.send_ack_if_due(neighbor, cx),
            Timer::Link(neighbor) => {
                let event = links.on_timeout(neighbor, table, cx);
                self.on_link_event(event);
            }
            Timer::Repair(destination) => {
                let event = repair.on_timeout(destination, table, cx);
                self.on_repair_event(destination, event);
            }
            Timer::HandBack(destination) => {
                let event = repair.on_hand_back_timeout(destination, table, cx);
                self.on_repair_event(destination, event);
            }
            Timer::Discovery(destination) => self.on_discovery_timeout(destination),
            Timer::Requests => {
                while let Some(destination) = self.discovery.next_waiting(&mut self.cx) {
                    self.on_discovery_timeout(destination);
                }
            }
            Timer::Claim => conflicts.on_timeout(cx),
            Timer::Stream(id) => {
                let offers = groups.on_round_timeout(id, links, cx);
                self.send_replies(offers);
                self.groups.on_timeout(id, &self.links, &mut self.cx);
            }
            Timer::Gateways => {
                let replaced = gateways.on_timeout(table, cx);
                self.on_gateways_replaced(replaced);
            }
            Timer::JoinRequests => groups.on_join_timeout(cx),
            Timer::Buffer => discovery.on_buffer_timeout(table, cx),
            Timer::Pace(destination) => self.release_paced(destination),
            Timer::Errors => table.send_queued_errors(cx),
            Timer::Broadcasts => cx.on_broadcast_timeout(),
            Timer::Hello => links.on_hello_timeout(cx),
            Timer::Directory => directory.on_timeout(cx),
            Timer::GroupFloods => groups.on_flood_timeout(cx),
        }
    }

    fn on_discovery_timeout(&mut self, destination: A) {
        if self.discovery.has_timed_out(destination, &self.cx) {
            self.on_unreachable(destination);
        }
        match self.discovery.on_timeout(destination, &mut self.table, &self.links, &mut self.cx) {
            None => {}
            Some(DiscoveryEvent::LastResort) => self.links.clear_gray_zone_blacklist(),
            Some(DiscoveryEvent::RepairFailed(route)) => self.invalidate(route),
        }
    }

    pub(super) fn on_link_event(&mut self, event: Option<LinkEvent<A>>) {
        match event {
            None => {}
            Some(LinkEvent::Broken(neighbor)) => self.on_link_break(neighbor),
            Some(LinkEvent::Stalled { neighbor, is_confirmed }) => {
                let Router { cx, table, links, repair, .. } = self;
                repair.on_link_stalled(neighbor, is_confirmed, table, links, cx);
                self.salvage_from_stalled_links();
                self.links.schedule(neighbor, &mut self.cx);
            }
            Some(LinkEvent::Unresponsive(neighbor)) => {
                self.discovery.search_around(neighbor, &self.table, &mut self.cx);
                self.links.probe_if_needed(neighbor, &self.table, &mut self.cx);
                self.links.schedule(neighbor, &mut self.cx);
            }
            Some(LinkEvent::Lost(neighbor, packets)) => {
                for lost in packets {
                    if self.is_routed_via(neighbor, &lost.packet) {
                        self.links.retransmit(neighbor, lost, &mut self.cx);
                    } else {
                        self.salvage(lost.packet);
                    }
                }
            }
        }
    }

    /// Each route through a broken link moves to a backup path, is repaired (RFC 3561, 6.12), or
    /// is invalidated (6.11, case i). The link's unacknowledged packets are then salvaged.
    fn on_link_break(&mut self, neighbor: Neighbor<A>) {
        for destination in self.table.via(neighbor) {
            let Router { cx, table, links, repair, .. } = self;
            if let Some(last) = table.remove_path(destination, neighbor, cx) {
                let event = repair.on_route_lost(destination, &last, table, links, cx);
                self.on_repair_event(destination, event);
            }
        }
        let unacknowledged = self.links.take_unacknowledged(neighbor);
        self.salvage_all(unacknowledged);
        self.links.schedule(neighbor, &mut self.cx);
    }

    fn on_repair_event(&mut self, destination: A::Net, event: Option<RepairEvent>) {
        let Router { cx, table, links, discovery, .. } = self;
        let has_failed = match event {
            None => false,
            Some(RepairEvent::Failed) => true,
            Some(RepairEvent::Discover { lost, ttl }) => {
                !discovery.start_repair(destination, (lost, ttl), table, links, cx)
            }
        };
        if has_failed {
            self.invalidate(destination);
        }
        self.salvage_from_stalled_links();
    }

    /// Invalidates a route that could not be repaired, and routes its waiting packets again.
    fn invalidate(&mut self, destination: A::Net) {
        self.table.invalidate(destination, &self.cx);
        self.route_waiting_packets(destination);
    }

    pub(super) fn send_replies(&mut self, replies: impl IntoIterator<Item = ReliableReply<A>>) {
        for reply in replies {
            self.links.send_reply(reply, &mut self.cx);
        }
    }
}

/// Only unicast addresses of the mesh ever become routes.
fn is_about_the_mesh<A: Family>(body: &Body<A>, identity: &Identity<A>) -> bool {
    let ends = match body {
        Body::Rreq(rreq) => [rreq.originator, rreq.destination],
        // Some implementations put anything at all in a HELLO's originator.
        Body::Rrep(rrep) => [rrep.destination; 2],
        Body::ReverseRreq(reverse) => [reverse.source, reverse.destination],
        Body::Rerr(_) | Body::RrepAck => return true,
    };
    ends.iter().all(|&end| identity.is_in_mesh(end))
}
