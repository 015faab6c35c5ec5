//! Which of the signals that overlap at one radio it decodes.
//!
//! A radio locks on to a frame that starts on a silent medium, and misses every frame that starts
//! during another signal or while it transmits itself. Without capture, all signals arrive equally
//! strong. With it, a later signal that is much weaker than the frame does it no harm.

use std::time::Duration;

use super::capture::Strength;
use super::phy::Rate;
use crate::lab::node::NodeId;
use crate::time::Time;

/// A transmission as it reaches a radio.
#[derive(Clone, Copy, Debug)]
pub(super) struct Signal {
    pub from: NodeId,
    pub rate: Rate,
    pub start: Time,
    pub end: Time,
}

/// The frame that a radio is locked on to.
#[derive(Clone, Copy, Debug)]
struct Lock {
    signal: Signal,
    /// The chance that it has survived the other signals up to `judged`.
    survival: f64,
    judged: Time,
    /// Under capture, this decides instead of chance.
    strength: Option<Strength>,
}

#[derive(Debug, Default)]
pub(super) struct Receiver {
    /// The signals of other radios that it senses now.
    signals: u16,
    is_transmitting: bool,
    lock: Option<Lock>,
    /// Up to when the busy time has been added up.
    busy_since: Time,
    busy: Duration,
}

impl Receiver {
    pub fn is_busy(&self) -> bool {
        self.is_transmitting || self.signals > 0
    }

    /// When the frame ends that it is locked on to.
    pub fn locked_until(&self) -> Option<Time> {
        self.lock.map(|lock| lock.signal.end)
    }

    /// The radio starts or stops transmitting. It cannot receive meanwhile.
    pub fn set_transmitting(&mut self, now: Time, is_transmitting: bool) {
        self.account(now);
        self.is_transmitting = is_transmitting;
        self.lock = None;
    }

    pub fn begin(&mut self, signal: Signal) {
        let now = signal.start;
        self.account(now);
        // Two preambles at once leave the radio with nothing to lock on to.
        self.lock.take_if(|lock| now - lock.signal.start < signal.rate.phy().detection);
        if !self.is_busy() {
            self.lock = Some(Lock { signal, survival: 1.0, judged: now, strength: None });
        }
        self.signals += 1;
    }

    /// The same under capture. Of two frames that start together, the stronger counts as the first.
    pub fn begin_with_capture(&mut self, signal: Signal, strength: Strength) {
        let now = signal.start;
        self.account(now);
        let own = Lock { signal, survival: 1.0, judged: now, strength: Some(strength) };
        if !self.is_busy() {
            self.lock = Some(own);
        } else if let Some(lock @ &mut Lock { strength: Some(first), .. }) = self.lock.as_mut() {
            let is_together = now - lock.signal.start < signal.rate.phy().detection;
            if is_together && self.signals == 1 && strength.survives(first) {
                *lock = own;
            } else if !first.survives(strength) {
                lock.survival = 0.0;
            }
        }
        self.signals += 1;
    }

    /// The signal of `from` ends. If the radio was locked on to it, returns the chance that the
    /// frame has survived.
    pub fn end(&mut self, now: Time, from: NodeId) -> Option<f64> {
        self.account(now);
        self.signals -= 1;
        self.lock.take_if(|lock| lock.signal.from == from).map(|lock| lock.survival)
    }

    /// How long the medium has been busy here since the last call.
    pub fn take_busy(&mut self, now: Time) -> Duration {
        self.account(now);
        std::mem::take(&mut self.busy)
    }

    /// Brings the busy time and the locked frame's chance up to `now`.
    fn account(&mut self, now: Time) {
        let since = std::mem::replace(&mut self.busy_since, now);
        if self.is_busy() {
            self.busy += now - since;
        }
        let Some(Lock { signal, survival, judged, strength: None }) = &mut self.lock else {
            return;
        };
        let (since, rivals) = (std::mem::replace(judged, now), self.signals - 1);
        if rivals > 0 {
            // The preamble goes at the lowest rate, whatever the rest of the frame does.
            let body = (signal.start + signal.rate.phy().preamble).clamp(since, now);
            *survival *= signal.rate.lowest().survival(body - since, rivals)
                * signal.rate.survival(now - body, rivals);
        }
    }
}
