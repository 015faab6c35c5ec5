//! Watching a link by the neighbour's acknowledgements of data packets.
//!
//! Silence may mean that the neighbour is gone, or that the channel is busy. So there are two
//! verdicts. A link soon counts as *stalled*, which costs little if it is wrong: its packets take
//! another path or wait. It counts as *broken* only once contention cannot explain the silence.

use std::time::Duration;

use super::outstanding::Outstanding;
use super::task::Task;
use crate::ip::Family;
use crate::router::link::monitor::{Probing, Stall};
use crate::router::link::neighbor::Link;
use crate::router::link::radio::Radio;
use crate::router::model::QUICK_FLOW_GAP;
use crate::router::settings::Settings;
use crate::time::Time;

/// A slow flow gains little from a quick verdict, so its probes may be this far apart.
const SLOW_FLOW_PROBE_INTERVAL: Duration = Duration::from_millis(50);
/// The least time between the probes of a stalled link once nothing hurries its verdict.
const UNHURRIED_PROBE_INTERVAL: Duration = Duration::from_millis(250);
/// Where links break, a link's own slow round trips lengthen a wait by at most this much.
const MAX_EXTRA_WAIT: Duration = Duration::from_millis(100);
/// Where links hold, so many probes go unanswered before a slow flow's link stalls.
const PATIENT_PROBES: u32 = 3;
/// How often the acknowledgement timeout may double.
const MAX_DOUBLINGS: u32 = 4;

/// All that the rules look at.
pub struct Evidence<'a, A: Family> {
    pub link: &'a Link<A>,
    pub outstanding: Outstanding,
    pub radio: &'a Radio,
    pub settings: &'a Settings,
}

/// How soon a silent link stalls.
#[derive(Clone, Copy)]
struct Urgency {
    /// The wait for an acknowledgement, and for the answer to each probe.
    wait: Duration,
    /// The probes that must go unanswered.
    probes: u32,
    /// No wait starts before this time.
    from: Time,
}

impl<A: Family> Evidence<'_, A> {
    /// What the link needs next, and when.
    pub fn next_task(&self) -> Option<(Time, Task)> {
        let urgency = self.urgency();
        let Some(probing) = self.link.monitor.probing else { return self.first_task(urgency) };
        let next = match self.link.monitor.stall {
            Stall::None => before_stall(probing, urgency),
            _ => self.after_stall(probing, urgency),
        };
        self.unidirectional(probing).into_iter().chain([next]).min()
    }

    /// Whether packets would pile up behind the link if it were dead.
    fn is_quick(&self) -> bool {
        self.link.monitor.packet_gap() < QUICK_FLOW_GAP && !self.radio.is_contended()
    }

    /// A quick flow cannot wait, and where links break, this one probably has. Otherwise there is
    /// time to wait for the channel.
    fn urgency(&self) -> Urgency {
        let Evidence { link, radio, settings, .. } = *self;
        let (mut timeout, peak) = (link.timeout(settings), radio.peak_delay());
        if let Some(base) = radio.base().filter(|_| link.round_trip.is_none()) {
            // A link that has not been measured is taken to be like the others.
            timeout = (4 * base).max(settings.timers.probe_wait.0).max(radio.failure_time());
        }
        let unhurried = (link.monitor.packet_gap() / 2).min(SLOW_FLOW_PROBE_INTERVAL);
        let (lossy, from) = (link.losses.probes_before_stall(), radio.blocked_until);
        // Among breaks, the quick start of a new link is mostly a backlog and not a quick flow.
        let (wait, probes, from) = if self.is_quick() && (lossy == 0 || !radio.expects_breaks()) {
            (timeout.max(peak), lossy, Time::ZERO)
        } else if radio.expects_breaks() || !radio.is_scarce() {
            let timeout = timeout.min(link.least_timeout(settings) + MAX_EXTRA_WAIT);
            (timeout.max(peak / 2), lossy.max(1 + u32::from(link.round_trip.is_none())), from)
        } else {
            (timeout.max(2 * peak), lossy.max(PATIENT_PROBES), from)
        };
        Urgency { wait: wait.max(unhurried), probes, from }
    }

    /// An overdue acknowledgement starts a series of probes, and so does one that leaves a packet
    /// out.
    fn first_task(&self, urgency: Urgency) -> Option<(Time, Task)> {
        let Evidence { link, outstanding, .. } = self;
        if outstanding.has_packets
            && link.acknowledges_data.is_none()
            && link.probes.latest.is_none()
        {
            // The neighbour acknowledges nothing until a token has shown that this node wants that.
            return Some((Time::ZERO, Task::Probe));
        }
        let overdue = outstanding.ack_expected.map(|expected| {
            let is_silent = link.last_heard < expected && urgency.probes == 0;
            (expected.max(urgency.from), if is_silent { Task::Stall } else { Task::Probe })
        });
        let skipped = outstanding.oldest_skipped.map(|at| (at, Task::Probe));
        let (since, task) = overdue.into_iter().chain(skipped).min()?;
        let timeout = urgency.wait * (1 << link.monitor.loss_rounds().min(MAX_DOUBLINGS));
        let spacing = |at| urgency.wait.max(link.reordering.probe_spacing(at));
        let earliest = link.probes.latest.map_or(Time::ZERO, |at| at + spacing(at));
        Some(((since + timeout).max(earliest), task))
    }

    /// The link is broken once it has missed enough probes, and has been silent for longer than
    /// contention explains. If that is far off, its routes are searched for meanwhile.
    fn after_stall(&self, probing: Probing, urgency: Urgency) -> (Time, Task) {
        let Evidence { link: Link { monitor, last_heard, .. }, radio, .. } = self;
        // A probe that is sent while the last one is still being retried would only queue behind it.
        let mut wait = urgency.wait.max(radio.failure_time());
        if monitor.stall == Stall::Suspected {
            return (probing.since + wait, Task::Stall);
        } else if monitor.is_probe_due {
            return (Time::ZERO, Task::Probe);
        }
        let probed_for = probing.latest - probing.since;
        if monitor.stall == Stall::Searching || !self.outstanding.has_packets && radio.is_scarce() {
            wait = wait.max(UNHURRIED_PROBE_INTERVAL).max(probed_for * 2 / 3);
        }
        let next = probing.latest.max(monitor.blocked_until) + wait.max(probed_for / 4);
        let (silence, needed) = self.proof_of_break();
        let verdict = probing.since.max(*last_heard) + silence;
        let may_search = verdict - probing.latest > UNHURRIED_PROBE_INTERVAL
            && !radio.expects_breaks()
            && probing.since_heard >= if self.is_quick() { 1 } else { needed };
        if probing.since_heard >= needed && verdict <= next {
            (next.min(verdict.max(probing.latest + urgency.wait)), Task::DeclareBroken)
        } else {
            (next, if may_search { Task::Search } else { Task::Probe })
        }
    }

    /// The silence and the unanswered probes that show the link to be broken. Among breaks less is
    /// asked, and on a radio one probe less, since each holds the radio up.
    fn proof_of_break(&self) -> (Duration, u32) {
        let (radio, needed) = (self.radio, self.link.losses.probes_needed());
        if radio.expects_breaks() {
            (radio.longest_silence(3 * radio.peak_delay()), needed - u32::from(radio.is_scarce()))
        } else {
            let limit = self.settings.silence_limit().max(8 * radio.peak_delay());
            (radio.longest_silence(limit), needed)
        }
    }

    /// A neighbour that is heard but never answers is blacklisted.
    fn unidirectional(&self, probing: Probing) -> Option<(Time, Task)> {
        let Evidence { link, radio, settings, .. } = *self;
        let probes = link.timeout_under_load(radio, settings) * 2 * link.losses.probes_needed();
        let limit = settings.silence_limit();
        let patience = probes.max(limit / 2).max(radio.longest_silence(2 * limit));
        (link.last_heard > probing.since).then_some((probing.since + patience, Task::Blacklist))
    }
}

/// The probes grow further apart until enough have gone unanswered.
fn before_stall(probing: Probing, urgency: Urgency) -> (Time, Task) {
    let wait = urgency.wait.max((probing.latest - probing.since) / 4);
    let is_silent = probing.since_heard >= urgency.probes.max(1);
    (probing.latest.max(urgency.from) + wait, if is_silent { Task::Stall } else { Task::Probe })
}
