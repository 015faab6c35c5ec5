//! What a run on real daemons reports, and to whom.

use std::net::IpAddr;
use std::time::Duration;

use super::{Frame, Lag, Recorder, Stamp};
use crate::energy::{Charge, Joules};
use crate::lab::channel::Tally;
use crate::lab::node::NodeId;
use crate::router::Event;
use crate::time::Time;

/// Takes the reports of a run. Each method means what the [`Recorder`]'s of that name does.
pub(crate) trait Observer: Send {
    fn sent(&mut self, now: Time, stamp: Stamp);
    fn received(
        &mut self,
        now: Time,
        node: NodeId,
        payload: &[u8],
        ttl: Option<u8>,
    ) -> Option<Stamp>;
    fn streamed(&mut self, now: Time, flow: usize, bytes: usize);
    fn frame(&mut self, now: Time, frame: Frame);
    fn event(&mut self, now: Time, node: NodeId, event: &Event<IpAddr>);
    fn channel(&mut self, now: Time, tally: &Tally);
    fn channel_lag(&mut self, lag: Lag);
    fn battery(&mut self, now: Time, node: NodeId, charge: Charge, consumed: Joules);
    fn lateness(&mut self, lateness: Duration);
    fn missed_frames(&mut self, count: u64);

    /// An observer that can ask the world needs no report of this.
    fn position(&mut self, _now: Time, _node: NodeId, _position: [f64; 3]) {}

    /// Nor does it need one of this.
    fn power(&mut self, _now: Time, _node: NodeId, _on: bool) {}
}

impl Observer for Recorder {
    fn sent(&mut self, now: Time, stamp: Stamp) {
        self.sent(now, stamp);
    }

    fn received(
        &mut self,
        now: Time,
        node: NodeId,
        payload: &[u8],
        ttl: Option<u8>,
    ) -> Option<Stamp> {
        self.received(now, node, payload, ttl)
    }

    fn streamed(&mut self, now: Time, flow: usize, bytes: usize) {
        self.streamed(now, flow, bytes);
    }

    fn frame(&mut self, now: Time, frame: Frame) {
        self.frame(now, frame);
    }

    fn event(&mut self, now: Time, node: NodeId, event: &Event<IpAddr>) {
        self.event(now, node, event);
    }

    fn channel(&mut self, now: Time, tally: &Tally) {
        self.channel(now, tally);
    }

    fn channel_lag(&mut self, lag: Lag) {
        self.channel_lag(lag);
    }

    fn battery(&mut self, now: Time, node: NodeId, charge: Charge, consumed: Joules) {
        self.battery(now, node, charge, consumed);
    }

    fn lateness(&mut self, lateness: Duration) {
        self.lateness(lateness);
    }

    fn missed_frames(&mut self, count: u64) {
        self.missed_frames(count);
    }

    fn position(&mut self, now: Time, node: NodeId, position: [f64; 3]) {
        self.position(now, node, position);
    }

    fn power(&mut self, now: Time, node: NodeId, on: bool) {
        self.power(now, node, on);
    }
}
