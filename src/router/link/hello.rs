//! HELLO messages (RFC 3561, 6.9), and the traffic that makes a node send them.

use std::time::Duration;

use super::state::Links;
use crate::ip::Family;
use crate::router::context::{Context, Received, Timer, millis};
use crate::router::model::{Neighbor, Recipient};
use crate::router::table::{Offer, Table};
use crate::wire::{Body, Extension, Message, Rrep};

/// The RFC's HELLO_INTERVAL. A node with any other sends the Hello Interval extension.
const DEFAULT_HELLO_INTERVAL: Duration = Duration::from_secs(1);

impl<A: Family> Links<A> {
    /// Data goes to a neighbour, so the link is watched (RFC 3561, 6.10). This node is on an
    /// active route, so it sends HELLOs unless acknowledgements take their place (6.9).
    pub fn on_traffic_to(&mut self, next_hop: Neighbor<A>, cx: &mut Context<A>) {
        self.add(next_hop, cx);
        let Some(link) = self.links.get_mut(&next_hop) else { return };
        link.monitor.on_use(cx.now, cx.now + cx.route_timeout());
        if !link.expects_acks(cx) {
            self.keep_sending_hellos(cx);
        }
        self.schedule(next_hop, cx);
    }

    /// Data comes from another node. Unless the previous hop is known to rely on
    /// acknowledgements, it expects HELLOs from this node (RFC 3561, 6.9).
    pub fn on_traffic_from(&mut self, previous_hop: Option<Neighbor<A>>, cx: &mut Context<A>) {
        let link = previous_hop.and_then(|hop| self.on_heard(hop, cx));
        // A neighbour's first packets come before the message that shows what it relies on.
        let may_use_acks = link.is_some_and(|link| {
            let is_first = !std::mem::replace(&mut link.has_sent_data, true);
            link.acknowledges_data.unwrap_or(is_first && cx.policy.sensing.uses_acks())
        });
        if !may_use_acks {
            self.keep_sending_hellos(cx);
        }
    }

    /// Broadcasts a HELLO, unless any other broadcast went out within the last HELLO_INTERVAL
    /// (RFC 3561, 6.9 and 9.1).
    pub fn on_hello_timeout(&self, cx: &mut Context<A>) {
        if self.hellos_until <= cx.now {
            return;
        }
        let interval = cx.settings.timers.hello_interval.0;
        let wait = interval.saturating_sub(cx.jitter()).max(interval / 2);
        let last = cx.outbox.last_broadcast().filter(|&at| cx.now < at + wait);
        if last.is_none() {
            self.send_hello(cx);
        }
        cx.timers.arm(Timer::Hello, last.unwrap_or(cx.now) + wait);
    }

    /// Broadcasts a HELLO at once, if the node is sending HELLOs at all.
    pub fn send_hello(&self, cx: &mut Context<A>) {
        if cx.now < self.hellos_until && cx.policy.sensing.tests_links() {
            let (interval, lifetime_ms) =
                (cx.settings.timers.hello_interval.0, millis(cx.settings.silence_limit()));
            let about_self = cx.reply_about_self(cx.identity.address);
            let hello = Rrep { ack_required: false, lifetime_ms, ..about_self };
            let extension = (interval != DEFAULT_HELLO_INTERVAL)
                .then(|| Extension::HelloInterval(millis(interval)));
            cx.send(Recipient::All, 1, Message::from(Body::Rrep(hello)).with(extension));
        }
    }

    /// Handles a HELLO, which gives a route to its sender and promises further HELLOs (RFC 3561,
    /// 6.9). `interval_ms` is the value of its Hello Interval extension (9.1).
    pub fn on_hello(
        &mut self,
        received: Received<A>,
        hello: &Rrep<A>,
        interval_ms: Option<u32>,
        table: &mut Table<A>,
        cx: &mut Context<A>,
    ) {
        let (from, own_interval) = (received.from, cx.settings.timers.hello_interval.0);
        let interval = interval_ms.map_or(own_interval, |ms| Duration::from_millis(ms.into()));
        let interval = interval.clamp(own_interval / 100, cx.settings.delete_period());
        let lifetime = interval * cx.settings.limits.allowed_hello_loss.into();
        let Some(link) = self.links.get_mut(&from) else { return };
        link.monitor.hello_interval = Some(interval);
        let lately = 2 * cx.route_timeout();
        let is_bidirectional = link.was_confirmed(cx.now, lately);
        let was_probed = link.was_probed(cx.now, lately);
        self.schedule(from, cx);

        // A HELLO crosses a unidirectional link too, so alone it displaces no route that works.
        let has_other_route = table.next_hop(hello.destination).is_some_and(|hop| hop != from);
        if is_bidirectional || !has_other_route {
            let offer = Offer::new(received, hello.destination_seq, hello.hop_count, lifetime, cx);
            table.update(hello.destination.into(), offer, cx);
            table.add_previous_hop(received, lifetime.min(cx.settings.delete_period()), cx);
        } else if !was_probed
            && let Some(entry) = table.get(hello.destination)
            && entry.usage.is_active(cx.now, cx.route_timeout())
        {
            self.probe(from, Vec::new(), cx);
        }
    }
}
