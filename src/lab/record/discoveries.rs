//! Route discoveries between the ends of flows, as they show on the medium.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use super::frame::Frame;
use super::topology::Topology;
use super::totals::{Ledger, millis};
use crate::lab::link::Link;
use crate::lab::node::NodeId;
use crate::time::Time;
use crate::wire::{Body, Kind, Message};

/// A request later than this after the last is no retry. RFC 3561's longest wait is 11.2 s.
const LONGEST_WAIT: Duration = Duration::from_secs(12);

/// A source and the destination that it seeks.
type Ends = (NodeId, NodeId);

#[derive(Clone, Copy)]
struct Discovery {
    started: Time,
    /// The time and the TTL of the latest request.
    asked: (Time, u8),
    /// Whether a path existed at every request.
    had_path: bool,
    /// When the first answer reached the source.
    answered: Option<Time>,
    /// When the source transmitted a datagram that had waited for the route.
    released: Option<Time>,
}

/// The discoveries of each pair of nodes that a flow joins, oldest first.
pub(super) struct Discoveries(BTreeMap<Ends, Vec<Discovery>>);

impl Discoveries {
    pub fn new(flows: impl Iterator<Item = Ends>) -> Discoveries {
        let both_ways = flows.flat_map(|(from, to)| [(from, to), (to, from)]);
        Discoveries(both_ways.map(|ends| (ends, Vec::new())).collect())
    }

    /// Notes a control message, which counts if it asks or answers for the end of a flow.
    pub fn message(&mut self, now: Time, frame: Frame, ttl: u8, message: &Message, net: &Topology) {
        match (message.kind(frame.to.is_none()), &message.body) {
            (Kind::Rreq, Body::Rreq(rreq)) if rreq.originator == frame.from.address() => {
                if let Some(ends) = ends(rreq.originator, rreq.destination) {
                    self.ask(now, ends, ttl, net);
                }
            }
            (Kind::Rrep, Body::Rrep(rrep))
                if frame.to.map(NodeId::address) == Some(rrep.originator) =>
            {
                self.answer(now, frame.from, ends(rrep.originator, rrep.destination), net);
            }
            (_, Body::ReverseRreq(reverse)) => {
                self.answer(now, frame.from, ends(reverse.source, reverse.destination), net);
            }
            _ => {}
        }
    }

    fn ask(&mut self, now: Time, ends: Ends, ttl: u8, net: &Topology) {
        let Some(list) = self.0.get_mut(&ends) else { return };
        let (asked, had_path) = ((now, ttl), net.has_path(ends.0, ends.1));
        match list.last_mut() {
            Some(open) if open.is_retried_by(now, ttl) => {
                open.asked = asked;
                open.had_path &= had_path;
            }
            _ => list.push(Discovery {
                started: now,
                asked,
                had_path,
                answered: None,
                released: None,
            }),
        }
    }

    fn answer(&mut self, now: Time, from: NodeId, ends: Option<Ends>, net: &Topology) {
        let heard = ends.filter(|&(source, _)| net.was_up(now, Link { from, to: source }));
        if let Some(open) = heard.and_then(|ends| self.latest(ends))
            && open.released.is_none()
        {
            open.answered.get_or_insert(now);
        }
    }

    /// Notes that a source transmitted a datagram that it was handed at `sent`.
    pub fn departure(&mut self, now: Time, ends: Ends, sent: Time) {
        if let Some(open) = self.latest(ends)
            && sent <= open.started
            && now > open.started
            && now - open.asked.0 <= LONGEST_WAIT
        {
            open.released.get_or_insert(now);
        }
    }

    fn latest(&mut self, ends: Ends) -> Option<&mut Discovery> {
        self.0.get_mut(&ends)?.last_mut()
    }

    /// Enters every discovery in the ledger, at the time when it began.
    pub fn book(&self, ledger: &mut Ledger) {
        for discovery in self.0.values().flatten() {
            let latency = discovery.ended().map(|ended| millis(ended - discovery.started));
            ledger.book(discovery.started, None, |sum| {
                sum.discoveries += 1;
                sum.acquisitions.extend(latency.filter(|_| discovery.had_path));
            });
        }
    }
}

impl Discovery {
    /// A ring only ever widens, so a lower TTL starts afresh.
    fn is_retried_by(&self, now: Time, ttl: u8) -> bool {
        let (asked, last_ttl) = self.asked;
        self.ended().is_none() && ttl >= last_ttl && now - asked <= LONGEST_WAIT
    }

    /// The release includes any time that the source spends choosing among answers.
    fn ended(&self) -> Option<Time> {
        self.released.or(self.answered)
    }
}

fn ends(source: Ipv4Addr, destination: Ipv4Addr) -> Option<Ends> {
    NodeId::from_address(source).zip(NodeId::from_address(destination))
}
