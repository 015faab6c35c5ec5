//! Floods on a wire. Frames do not collide there, so a relay needs next to no jitter.
//!
//! An Ethernet interface may also lead to a slow radio, so only a measured round trip shows that
//! the medium is a wire. A node that has measured none takes the one in the request. The
//! originator's neighbours find none there, so they measure with a probe.

use std::time::Duration;

use derive_where::derive_where;

use super::radio::Radio;
use crate::ip::Family;
use crate::router::context::{Context, Received};
use crate::wire::{Flags, HopCount, Rreq, find};

/// No radio carries a probe and its answer between two daemons in less time.
const QUICKEST_RADIO: Duration = Duration::from_micros(400);
/// A first round trip runs code that is in no cache, so it can take this long even on a wire.
const COLD_WIRE: Duration = Duration::from_micros(1200);

#[derive_where(Default)]
#[derive(Debug)]
pub struct Wire<A: Family> {
    /// Whether only a measurement can tell the medium from a wire.
    pub is_possible: bool,
    /// The originator and id of the request for whose sake the medium is being measured.
    waiting: Option<(A, u32)>,
    has_probed_again: bool,
}

impl<A: Family> Wire<A> {
    /// The first copy of a route request has been handled, and may wait to be relayed. Returns
    /// whether its sender should be probed. A retry keeps its jitter, in case collisions have
    /// stopped the request before it.
    pub fn on_new_request(
        &mut self,
        (received, rreq): (Received<A>, &Rreq<A>),
        radio: &Radio,
        cx: &mut Context<A>,
    ) -> bool {
        let flood = (rreq.originator, rreq.id);
        let is_first_search =
            rreq.destination != rreq.originator && !received.flags.contains(Flags::RETRY);
        if !self.is_possible || !is_first_search || !cx.outbox.is_delayed(flood) {
            return false;
        }
        let stated = find!(received.extensions, Wire).map(|&it| Duration::from_micros(it.into()));
        let stated = stated.filter(|_| radio.base().is_none_or(|own| own < COLD_WIRE));
        if let Some(round_trip) = radio.base().into_iter().chain(stated).min() {
            hasten_if_wire(flood, round_trip, cx);
            return false;
        }
        rreq.hop_count == HopCount::ZERO && self.waiting.replace(flood).is_none()
    }

    /// A probe has been answered, which may be the one that a request waits for. Returns whether
    /// the answer leaves a doubt that a second probe would settle.
    pub fn on_probe_answered(&mut self, radio: &Radio, cx: &mut Context<A>) -> bool {
        let Some((flood, round_trip)) = self.waiting.zip(radio.base()) else { return false };
        if (QUICKEST_RADIO..COLD_WIRE).contains(&round_trip) && !self.has_probed_again {
            self.has_probed_again = true;
            return true;
        }
        self.waiting = None;
        hasten_if_wire(flood, round_trip, cx);
        false
    }
}

fn hasten_if_wire<A: Family>(flood: (A, u32), round_trip: Duration, cx: &mut Context<A>) {
    if round_trip < QUICKEST_RADIO {
        cx.hasten(flood, round_trip);
    }
}
