//! A relay with no way on returns its packets upstream, where a spare or the source can take them.

use std::net::Ipv4Addr;

use crate::router::deadlines::Timer;
use crate::router::{Neighbor, Recipient, Router};
use crate::time::Time;

/// Packets that wait until the upstream neighbour has dropped its route through us. Sent sooner,
/// they would only bounce back.
#[derive(Clone, Copy, Debug)]
pub(in crate::router) struct HandBack {
    upstream: Neighbor,
    asked: Time,
    due: Time,
}

impl Router {
    /// Starts to find another node's packets a way. Says whether they should wait for it.
    pub(super) fn rescue(&mut self, destination: Ipv4Addr) -> bool {
        // With no number to ask for, a search could be answered through the sender itself.
        let Some(entry) = self.table.get(destination).filter(|entry| entry.seq().is_some()) else {
            return false;
        };
        let upstream = entry.usage.upstream(self.now, self.route_timeout());
        let link = upstream.and_then(|upstream| self.neighbors.get(upstream));
        let link = link.filter(|link| link.gives_receipts == Some(true) && !link.is_down());
        let is_own_too = entry.usage.is_local(self.now, self.route_timeout());
        let Some((upstream, link)) = upstream.zip(link).filter(|_| !is_own_too) else {
            return self.discover(destination);
        };

        let due =
            self.now + 4 * link.timeout(&self.settings).max(self.settings.timers.next_hop_wait());
        self.hand_backs.insert(destination, HandBack { upstream, asked: self.now, due });
        self.deadlines.arm(Timer::HandBack(destination), due);
        self.errors.withdraw(destination.into(), upstream);
        self.send_error(Recipient::Neighbor(upstream), &[destination.into()], false);
        self.send_reply(upstream, self.reply_about_self(upstream), Vec::new());
        true
    }

    /// A neighbour handles messages in order, so its answer shows that it has seen the RERR.
    pub(super) fn complete_hand_backs(&mut self, neighbor: Neighbor, asked: Time) {
        let is_ready =
            |_: &_, waiting: &mut HandBack| waiting.upstream == neighbor && waiting.asked <= asked;
        let ready: Vec<_> = self.hand_backs.extract_if(.., is_ready).collect();
        for (destination, _) in ready {
            for packet in self.buffer.take(destination.into()) {
                self.stats.packets_handed_back += 1;
                self.forward(neighbor, packet, 0);
            }
            self.miss_gateway(destination);
        }
    }

    /// The upstream link is gone too, so this node seeks the destination itself.
    pub(in crate::router) fn abandon_hand_back(&mut self, destination: Ipv4Addr) {
        let Some(&HandBack { upstream, due, .. }) = self.hand_backs.get(&destination) else {
            return;
        };
        if self.now < due {
            return self.deadlines.arm(Timer::HandBack(destination), due);
        }
        self.hand_backs.remove(&destination);
        if let Some(entry) = self.table.edit(self.now, destination) {
            entry.usage.forget_upstream(upstream);
        }
        self.give_up(destination.into());
    }
}
