//! A receiver's side of a stream: it watches the packets come, and knows when to speak up.
//!
//! A silence may be a broken route or a pause. The receiver cannot tell, so it reports the stall
//! and the source decides. If not even an answer comes, all its routes are gone, and it calls.

use std::time::Duration;

use super::gaps::Gaps;
use super::is_after;
use super::seen::Seen;
use crate::router::settings::MulticastSettings;
use crate::time::Time;
use crate::wire::{GroupPlan, GroupRoute, Layer};

/// The beat of one layer.
#[derive(Debug, Default)]
struct Pulse {
    /// The id of its last packet, heard or accounted for.
    last: Option<u16>,
    heard: Option<Time>,
    /// The longest recent time between two packets.
    gap: Duration,
    /// When it counts as stalled.
    due: Option<Time>,
    /// Whether a stall was reported, and no plan has come since.
    is_stalled: bool,
}

impl Pulse {
    fn silence_limit(&self, settings: &MulticastSettings) -> Duration {
        (self.gap * 5 / 2).max(settings.patience.0)
    }
}

#[derive(Debug)]
pub(in crate::router) struct Listener {
    /// Its routes in the latest plan, the main one first.
    pub routes: Vec<GroupRoute>,
    /// The serial of that plan.
    pub plan: u32,
    pulses: [Pulse; 2],
    gaps: Gaps,
    report_at: Time,
    call_at: Time,
    /// When it first called in vain.
    calling_since: Option<Time>,
}

impl Listener {
    /// A receiver with no route yet.
    pub fn new(now: Time, settings: &MulticastSettings) -> Listener {
        Listener {
            routes: Vec::new(),
            plan: 0,
            pulses: Default::default(),
            gaps: Gaps::default(),
            report_at: now,
            call_at: now + 2 * settings.search_spacing(),
            calling_since: None,
        }
    }

    /// It is about to answer a request, which says that `next` is the next packet.
    pub fn hear_request(&mut self, now: Time, next: u16, settings: &MulticastSettings) {
        self.gaps.start_at(next);
        self.call_at = self.call_at.max(now + settings.search_spacing());
    }

    /// A new packet, which `seen` already holds.
    pub fn hear_packet(
        &mut self,
        now: Time,
        (id, layer): (u16, Layer),
        seen: &Seen,
        settings: &MulticastSettings,
    ) {
        self.gaps.start_at(id);
        let is_newest = self.gaps.advance(now, id.wrapping_add(1), seen);
        let pulse = &mut self.pulses[layer as usize];
        if is_newest || pulse.last.is_none_or(|last| is_after(id, last)) {
            pulse.last = Some(id);
        }
        // The estimate halves in about one interval, and an outage must not inflate it for long.
        let silence = pulse.heard.replace(now).map_or(Duration::ZERO, |before| now - before);
        let kept = 1.0 - silence.div_duration_f64(2 * settings.interval.0).min(0.5);
        pulse.gap = pulse.gap.mul_f64(kept).max(silence.min(pulse.silence_limit(settings) * 2));
        pulse.due = Some(now + pulse.silence_limit(settings));
    }

    /// A new plan, with this node's `routes` in it.
    pub fn hear_plan(
        &mut self,
        now: Time,
        (plan, routes): (&GroupPlan, Vec<GroupRoute>),
        seen: &Seen,
        settings: &MulticastSettings,
    ) {
        let has_changed = std::mem::replace(&mut self.routes, routes) != self.routes;
        self.plan = plan.serial;
        if self.routes.is_empty() {
            if has_changed {
                self.call_at = now;
            }
            return;
        }
        (self.call_at, self.calling_since) = (now + settings.silence_limit(), None);
        self.gaps.follow(now, plan, has_changed, seen);
        for (pulse, last) in self.pulses.iter_mut().zip(plan.last) {
            let was_stalled = std::mem::take(&mut pulse.is_stalled);
            if was_stalled || has_changed {
                // What went missing before is no fault of these routes.
                pulse.last = Some(last);
                if was_stalled && has_changed {
                    pulse.due = Some(now + pulse.silence_limit(settings));
                }
            } else if pulse.last != Some(last) && !seen.has_all_of(last) {
                let soon = now + settings.patience.0;
                pulse.due = Some(pulse.due.map_or(soon, |due| due.min(soon)));
            }
        }
    }

    pub fn next_due(&self) -> Time {
        let on_routes = [self.pulses[0].due, self.pulses[1].due, self.gaps.next_due()];
        let on_routes = on_routes.into_iter().flatten().chain([self.report_at]);
        on_routes.filter(|_| !self.routes.is_empty()).fold(self.call_at, Time::min)
    }

    /// A layer that has stalled, with its last id. The source has `wait` to answer.
    pub fn take_stall(&mut self, now: Time, wait: Duration) -> Option<(Layer, u16)> {
        let mut pulses = Layer::ALL.into_iter().zip(&mut self.pulses);
        let (layer, pulse) = pulses.find(|(_, pulse)| pulse.due.is_some_and(|due| due <= now))?;
        (pulse.due, pulse.is_stalled) = (None, true);
        if self.calling_since.is_none() {
            self.call_at = self.call_at.min(now + wait);
        }
        Some((layer, pulse.last?))
    }

    /// The datagrams to ask for now. Each is asked for again if it has not come after `wait`.
    pub fn take_missing(&mut self, now: Time, wait: Duration, seen: &Seen) -> Vec<u16> {
        self.gaps.take_due(now, wait, seen)
    }

    /// Whether a sign of life is due.
    pub fn take_turn_to_report(&mut self, now: Time, settings: &MulticastSettings) -> bool {
        let is_due = self.report_at <= now;
        if is_due {
            self.report_at = now + settings.interval.0;
        }
        is_due
    }

    /// Whether a call is due. The longer it has called in vain, the less often it does.
    pub fn take_turn_to_call(&mut self, now: Time, settings: &MulticastSettings) -> bool {
        let is_due = self.call_at <= now;
        if is_due {
            let in_vain = now - *self.calling_since.get_or_insert(now);
            self.call_at =
                now + (in_vain / 4).min(settings.refresh.0).max(settings.search_spacing());
        }
        is_due
    }
}
