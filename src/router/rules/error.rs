//! Lost routes and route errors (RFC 3561, 6.11).

use ipnet::Ipv4Net;

use crate::router::deadlines::Timer;
use crate::router::errors::Audience;
use crate::router::settings::Repair;
use crate::router::table::Entry;
use crate::router::{Neighbor, Path, Recipient, Router};
use crate::wire::{Body, Rerr, SeqNo, Unreachable};

impl Router {
    /// Removes the path through a neighbour. Gives it if it was the last; else a spare takes over.
    pub(super) fn drop_path(&mut self, destination: Ipv4Net, next_hop: Neighbor) -> Option<Path> {
        let path = self.table.get(destination)?.path_via(next_hop)?.clone();
        let timeout = self.route_timeout();
        let entry = self.table.edit(self.now, destination)?;
        let was_main = entry.main() == Some(&path);
        entry.remove_paths(|path| path.next_hop == next_hop);
        if entry.main().is_none() {
            return Some(path);
        }
        if was_main {
            self.stats.failovers += u64::from(entry.usage.is_active(self.now, timeout));
            self.select(destination, 0.0);
            if let Some(spare) = self.table.get(destination).and_then(Entry::main) {
                self.keep_alive(destination, spare.next_hop, timeout);
            }
        }
        None
    }

    /// Case (i): the link of the last path has broken. A route in use may be repaired.
    pub(super) fn lose_route(&mut self, destination: Ipv4Net, lost: &Path) {
        let is_host = destination.prefix_len() == 32;
        let Some(usage) = self.table.get(destination).map(|entry| &entry.usage) else { return };
        let source = usage.transit_source(self.now, self.route_timeout());
        let is_repairing = is_host
            && usage.is_active(self.now, self.route_timeout())
            && match self.policy.repair {
                Repair::None => false,
                Repair::Rfc => {
                    source.is_some_and(|source| self.repair_locally(destination.addr(), source))
                }
                _ => self.call_for_help(destination.addr(), lost),
            };
        if !is_repairing {
            self.give_up(destination);
        }
    }

    /// Invalidates a route, tells its precursors, and finds what waited for it another fate.
    pub(super) fn give_up(&mut self, destination: Ipv4Net) {
        self.report_loss(destination);
        for packet in self.buffer.take(destination) {
            self.route_packet(packet);
        }
    }

    pub(super) fn report_loss(&mut self, destination: Ipv4Net) {
        if let Some(entry) = self.table.edit(self.now, destination) {
            entry.invalidate();
            self.errors.report(destination, entry.usage.take_audience());
        }
    }

    /// Case (ii): a neighbour sends packets for a destination that has no route.
    pub(super) fn report_no_route(&mut self, address: std::net::Ipv4Addr) {
        let known = self.table.covering(address).next().map(|(destination, _)| destination);
        self.errors.report(known.unwrap_or(address.into()), Audience::All);
    }

    /// Case (iii): a neighbour has lost routes. Only paths through it are affected.
    pub(super) fn handle_error(&mut self, from: Neighbor, rerr: &Rerr) {
        let mut kept = (Vec::new(), Audience::Nobody);
        for lost in &rerr.unreachable {
            let mut entries = self.table.covering(lost.destination);
            let Some((destination, entry)) =
                entries.find(|(_, entry)| entry.path_via(from).is_some())
            else {
                continue;
            };
            drop(entries);
            if rerr.no_delete {
                kept.0.push(destination);
                kept.1 = kept.1.and(entry.usage.audience());
            } else if self.drop_path(destination, from).is_some()
                && let Some(entry) = self.table.edit(self.now, destination)
            {
                entry.usage.forget_upstream(from);
                // Zero is what a sender writes that knows no number.
                if lost.seq != SeqNo(0) {
                    entry.invalidate_up_to(lost.seq);
                }
                self.mends.remove(&destination.addr());
                self.report_loss(destination);
            }
        }
        self.send_notice(&kept.0, kept.1, from);
    }

    /// Tells the precursors that a repair made the route longer (RFC 3561, 6.12).
    pub(super) fn report_longer_route(&mut self, destination: Ipv4Net) {
        if let Some(entry) = self.table.get(destination) {
            self.send_notice(&[destination], entry.usage.audience(), self.identity.address.into());
        }
    }

    /// An RERR with the N flag. It is only advice, so the rate limit may drop it.
    fn send_notice(&mut self, destinations: &[Ipv4Net], audience: Audience, origin: Neighbor) {
        let to = audience.recipient().filter(|&to| to != Recipient::Neighbor(origin));
        if let Some(to) = to.filter(|_| self.errors.allow_one(self.now)) {
            self.send_error(to, destinations, true);
        }
    }

    /// Sends what has been reported, as far as the rate limit allows.
    pub(in crate::router) fn send_errors(&mut self) {
        loop {
            match self.errors.next(self.now) {
                Ok(None) => return,
                Err(free) => return self.deadlines.arm(Timer::Errors, free),
                Ok(Some((to, mut lost))) => {
                    lost.retain(|&destination| {
                        self.table.get(destination).and_then(Entry::main).is_none()
                    });
                    self.send_error(to, &lost, false);
                }
            }
        }
    }

    pub(super) fn send_error(&mut self, to: Recipient, destinations: &[Ipv4Net], no_delete: bool) {
        let unreachable = |&destination: &Ipv4Net| Unreachable {
            destination: destination.addr(),
            seq: self.table.get(destination).and_then(Entry::seq).unwrap_or_default(),
        };
        let unreachable: Vec<_> = destinations.iter().map(unreachable).collect();
        if !unreachable.is_empty() {
            self.send(to, 1, Body::Rerr(Rerr { no_delete, unreachable }).into());
        }
    }
}
