//! A receiver's side of a stream: it watches the packets arrive, and decides when to report.
//!
//! A silence may be a broken route or a pause. The receiver cannot tell, so it reports the stall
//! and the source decides. If not even an answer comes, all its routes are gone, and it sends a
//! join request.

use std::time::Duration;

use super::gaps::Gaps;
use super::seen::Seen;
use super::serial::is_after;
use crate::ip::Family;
use crate::router::settings::MulticastSettings;
use crate::time::Time;
use crate::wire::{GroupPlan, GroupRoute, Layer};

/// Where frames are scarce, broadcasts collide and are never retried. So a silence must last this
/// many times as long to count as a stall, and requests for lost packets are this far apart.
const SCARCE_PATIENCE: u32 = 4;
const SCARCE_REQUEST_INTERVAL: Duration = Duration::from_millis(500);

/// Watches the arrivals of one layer.
#[derive(Debug, Default)]
struct LayerMonitor {
    /// The id of its last packet, heard or accounted for.
    last: Option<u16>,
    heard: Option<Time>,
    /// The longest recent time between two packets.
    gap: Duration,
    /// When it counts as stalled.
    due: Option<Time>,
    /// Whether a stall was reported, and no plan has come since.
    is_stalled: bool,
    is_scarce: bool,
}

impl LayerMonitor {
    fn silence_limit(&self, settings: &MulticastSettings) -> Duration {
        (self.gap * 5 / 2).max(settings.patience.0)
    }

    /// Lengthens a wait where frames are scarce.
    fn stretch(&self, wait: Duration) -> Duration {
        if self.is_scarce { wait * SCARCE_PATIENCE } else { wait }
    }
}

#[derive(Debug)]
pub struct Listener<A: Family> {
    /// Its routes in the latest plan, the primary one first.
    pub routes: Vec<GroupRoute<A>>,
    /// The serial of that plan.
    pub plan: u32,
    monitors: [LayerMonitor; 2],
    gaps: Gaps,
    report_at: Time,
    join_at: Time,
    /// When it sent the first join request that is still unanswered.
    joining_since: Option<Time>,
}

impl<A: Family> Listener<A> {
    /// A receiver with no route yet.
    pub fn new(now: Time, settings: &MulticastSettings) -> Listener<A> {
        Listener {
            routes: Vec::new(),
            plan: 0,
            monitors: Default::default(),
            gaps: Gaps::default(),
            report_at: now,
            join_at: now + 2 * settings.discovery_spacing(),
            joining_since: None,
        }
    }

    /// It is about to answer a request, which says that a new receiver starts at the packet `next`.
    pub fn on_request(&mut self, now: Time, next: u16, settings: &MulticastSettings) {
        self.gaps.start_at(next);
        self.join_at = self.join_at.max(now + settings.discovery_spacing());
    }

    /// A new packet, which `seen` already holds.
    pub fn on_packet(
        &mut self,
        now: Time,
        (id, layer): (u16, Layer),
        seen: &Seen,
        settings: &MulticastSettings,
    ) {
        self.gaps.start_at(id);
        let is_newest = self.gaps.advance(now, id.wrapping_add(1), seen);
        let monitor = &mut self.monitors[layer as usize];
        if is_newest || monitor.last.is_none_or(|last| is_after(id, last)) {
            monitor.last = Some(id);
        }
        // The estimate halves in about one interval, and an outage must not inflate it for long.
        let silence = monitor.heard.replace(now).map_or(Duration::ZERO, |before| now - before);
        let kept = 1.0 - silence.div_duration_f64(2 * settings.interval.0).min(0.5);
        monitor.gap =
            monitor.gap.mul_f64(kept).max(silence.min(monitor.silence_limit(settings) * 2));
        monitor.due = Some(now + monitor.stretch(monitor.silence_limit(settings)));
    }

    /// A new plan, with this node's `routes` in it.
    pub fn on_plan(
        &mut self,
        now: Time,
        (plan, routes): (&GroupPlan<A>, Vec<GroupRoute<A>>),
        seen: &Seen,
        settings: &MulticastSettings,
    ) {
        let has_changed = std::mem::replace(&mut self.routes, routes) != self.routes;
        self.plan = plan.serial;
        if self.routes.is_empty() {
            if has_changed {
                self.join_at = now;
            }
            return;
        }
        (self.join_at, self.joining_since) = (now + settings.silence_limit(), None);
        self.gaps.follow(now, plan, has_changed, seen);
        for (monitor, last) in self.monitors.iter_mut().zip(plan.last) {
            let was_stalled = std::mem::take(&mut monitor.is_stalled);
            if was_stalled || has_changed {
                // What went missing before is no fault of these routes.
                monitor.last = Some(last);
                if was_stalled && has_changed {
                    monitor.due = Some(now + monitor.stretch(monitor.silence_limit(settings)));
                }
            } else if monitor.last != Some(last) && !seen.has_all_of(last) {
                let soon = now + monitor.stretch(settings.patience.0);
                monitor.due = Some(monitor.due.map_or(soon, |due| due.min(soon)));
            }
        }
    }

    pub fn next_due(&self) -> Time {
        let on_routes = [self.monitors[0].due, self.monitors[1].due, self.gaps.next_due()];
        let on_routes = on_routes.into_iter().flatten().chain([self.report_at]);
        on_routes.filter(|_| !self.routes.is_empty()).fold(self.join_at, Time::min)
    }

    /// A layer that has stalled, with its last id. The source has `wait` to answer.
    pub fn take_stall(&mut self, now: Time, wait: Duration) -> Option<(Layer, u16)> {
        let mut monitors = Layer::ALL.into_iter().zip(&mut self.monitors);
        let (layer, monitor) =
            monitors.find(|(_, monitor)| monitor.due.is_some_and(|due| due <= now))?;
        (monitor.due, monitor.is_stalled) = (None, true);
        if self.joining_since.is_none() {
            self.join_at = self.join_at.min(now + monitor.stretch(wait));
        }
        Some((layer, monitor.last?))
    }

    /// The datagrams to ask for now. Each is asked for again if it has not come after `wait`.
    pub fn take_missing(&mut self, now: Time, wait: Duration, seen: &Seen) -> Vec<u16> {
        let missing = self.gaps.take_due(now, wait, seen);
        if self.monitors[0].is_scarce && !missing.is_empty() {
            self.gaps.keep_quiet_until(now + wait.max(SCARCE_REQUEST_INTERVAL));
        }
        missing
    }

    /// Notes whether frames are scarce on the node's medium.
    pub fn set_scarce(&mut self, is_scarce: bool) {
        self.monitors.iter_mut().for_each(|monitor| monitor.is_scarce = is_scarce);
    }

    /// Whether a keepalive reply is due.
    pub fn take_report_due(&mut self, now: Time, settings: &MulticastSettings) -> bool {
        let is_due = self.report_at <= now;
        if is_due {
            self.report_at = now + settings.interval.0;
        }
        is_due
    }

    /// Whether a join request is due. The longer they go unanswered, the less often it sends one.
    pub fn take_join_due(&mut self, now: Time, settings: &MulticastSettings) -> bool {
        let is_due = self.join_at <= now;
        if is_due {
            let unanswered_for = now - *self.joining_since.get_or_insert(now);
            self.join_at = now
                + (unanswered_for / 4).min(settings.refresh.0).max(settings.discovery_spacing());
        }
        is_due
    }
}
