//! All that is known of the link to one neighbour.

use std::time::Duration;

use derive_where::derive_where;

use super::ack_policy::AckPolicy;
use super::arrivals::Arrivals;
use super::equals::Equals;
use super::estimate::{Losses, RetransmitBudget, RoundTrip};
use super::monitor::Monitor;
use super::probes::{Probe, Probes};
use super::radio::Radio;
use super::reordering::Reordering;
use crate::ip::Family;
use crate::motion::Motion;
use crate::router::collections::RateLimit;
use crate::router::context::{Context, LinkInfo, Received};
use crate::router::model::LinkHealth;
use crate::router::settings::Settings;
use crate::time::Time;
use crate::wire::{Extension, find};

/// A neighbour's position is trusted for this long.
const POSITION_LIFETIME: Duration = Duration::from_secs(10);
/// A neighbour is told this node's position at most this often.
const POSITION_INTERVAL: Duration = Duration::from_secs(2);
/// An older probe counts as lost, unless the link is known to be that slow. Timing an answer from
/// it would give a link that has just recovered a round trip as long as its outage.
const PROBE_LIFETIME: Duration = Duration::from_secs(1);
/// No round trip over a contended channel takes this long unless packets stand in full queues.
const OVERLOADED: Duration = Duration::from_millis(400);

/// Why a neighbour is blacklisted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blacklisted {
    /// It does not hear us (RFC 3561, 6.8). An RREP-ACK removes it from the blacklist.
    Unidirectional,
    /// It answers probes but does not get our data, so its answers prove nothing.
    GrayZone,
}

#[derive_where(Default)]
#[derive(Debug)]
pub struct Link<A: Family> {
    up_since: Time,
    pub last_heard: Time,
    /// When the neighbour last showed that it hears us.
    pub last_confirmed: Option<Time>,
    /// Whether the neighbour acknowledges data, once its messages have shown that.
    pub acknowledges_data: Option<bool>,
    /// Whether a sample of its traffic has been seen.
    pub has_sent_data: bool,
    pub is_broken: bool,
    /// Why the neighbour is blacklisted, and until when.
    pub blacklist: Option<(Blacklisted, Time)>,
    pub probes: Probes<A>,
    /// The round trip, as probes and acknowledgements of data measure it.
    pub round_trip: Option<RoundTrip>,
    /// The round trip as probes alone measure it. Acknowledgements of data may be delayed.
    pub probe_round_trip: Option<Duration>,
    /// The least round trip. It creeps up towards the others, in case the link has become slower.
    least_round_trip: Option<Duration>,
    /// When the neighbour last acknowledged our data, and the policy that it promised then.
    pub promise: Option<(Time, AckPolicy)>,
    /// When it last stated the policy that suits it, if it knows of such policies.
    pub stated_policy: Option<(Time, AckPolicy)>,
    pub losses: Losses,
    pub reordering: Reordering,
    pub equals: Equals,
    pub retransmit_budget: RetransmitBudget,
    pub monitor: Monitor,
    pub arrivals: Arrivals,
    /// The limit on the new floods that this neighbour may bring.
    pub flood_limit: Option<RateLimit>,
    /// The neighbour's last reported position, and when it was reported.
    pub reported_motion: Option<(Time, Motion)>,
    position_sent: Option<Time>,
}

impl<A: Family> Link<A> {
    pub fn new(now: Time) -> Link<A> {
        Link { up_since: now, last_heard: now, ..Link::default() }
    }

    /// Any packet has come from the neighbour, control or data (RFC 3561, 6.10).
    pub fn on_heard(&mut self, now: Time) {
        if std::mem::take(&mut self.is_broken) {
            self.up_since = now;
        }
        self.last_heard = now;
        self.monitor.on_heard();
    }

    /// The neighbour has shown that it hears us (RFC 3561, 6.8).
    pub fn confirm_bidirectional(&mut self, now: Time) {
        self.last_confirmed = Some(now);
        self.remove_from_blacklist(Blacklisted::Unidirectional);
        self.monitor.on_answer();
    }

    /// Handles an RREP-ACK that an A flag asked for. Returns the probe that it answers.
    pub fn on_probe_answered(&mut self, now: Time, token: Option<u8>) -> Option<Probe> {
        self.confirm_bidirectional(now);
        let (probe, is_unambiguous) = match token {
            Some(token) => {
                let (probe, lost) = self.probes.answer(token)?;
                self.losses.count(lost, 2);
                (probe, true)
            }
            None => {
                let timeout = self.round_trip.map(|round_trip| round_trip.timeout());
                let horizon = timeout.unwrap_or_default().max(PROBE_LIFETIME);
                self.probes.answer_without_token(now, horizon)?
            }
        };
        if is_unambiguous || self.round_trip.is_none() {
            let sample = now - probe.at;
            self.add_round_trip_sample(sample);
            let smoothed = self.probe_round_trip.map_or(sample, |old| (old * 3 + sample) / 4);
            self.probe_round_trip = Some(smoothed);
        }
        Some(probe)
    }

    pub fn add_round_trip_sample(&mut self, sample: Duration) {
        self.round_trip = Some(RoundTrip::after(self.round_trip, sample));
    }

    /// Takes the policy that an RREP-ACK promises. One that answers no probe leaves the policy out
    /// if it is unchanged. Returns how long the RREP-ACK was held back, if that is known.
    pub fn note_promise(&mut self, ack: Received<A>, now: Time) -> Option<Duration> {
        let stated = find!(ack.extensions, AckFrequency).copied();
        if stated.is_none() && find!(ack.extensions, Token).is_some() {
            (self.promise, self.stated_policy) = (None, None);
        }
        let policy = stated.map(AckPolicy::from).or(self.promise.map(|(_, policy)| policy))?;
        self.promise = Some((now, policy));
        self.stated_policy.get_or_insert((now, AckPolicy::EAGER));
        Some(Duration::from_millis(stated.map_or(0, |it| it.delay_ms).into()))
    }

    /// Tells the radio by how much a round trip that began at `sent` exceeds the least one. A delay
    /// behind frames for another, silent neighbour says nothing of the channel.
    pub fn note_contention(&mut self, sent: Time, sample: Duration, radio: &mut Radio, now: Time) {
        let least = self
            .least_round_trip
            .map_or(sample, |it| sample.min(it + sample.saturating_sub(it) / 256));
        if sent >= radio.blocked_until || self.monitor.is_stalled() {
            self.least_round_trip = Some(least);
            radio.note_round_trip(now, least, sample - least);
        }
    }

    /// The link has broken, so no answer to an earlier probe is expected any more.
    pub fn on_break(&mut self, blacklist: Option<(Blacklisted, Time)>) {
        self.is_broken = true;
        self.last_confirmed = None;
        self.blacklist = blacklist.or(self.blacklist);
        self.probes.clear();
        self.promise = None;
        self.monitor = Monitor::default();
    }

    pub fn blacklisted(&self, now: Time) -> Option<Blacklisted> {
        self.blacklist.filter(|&(_, until)| now < until).map(|(reason, _)| reason)
    }

    pub fn remove_from_blacklist(&mut self, reason: Blacklisted) {
        self.blacklist.take_if(|(listed, _)| *listed == reason);
    }

    /// Whether the link is watched by acknowledgements of data. A neighbour is expected to send
    /// them until its messages show that it does not.
    pub fn expects_acks(&self, cx: &Context<A>) -> bool {
        cx.policy.sensing.uses_acks() && self.acknowledges_data != Some(false)
    }

    pub fn was_confirmed(&self, now: Time, within: Duration) -> bool {
        self.last_confirmed.is_some_and(|at| now - at < within)
    }

    pub fn was_probed(&self, now: Time, within: Duration) -> bool {
        self.probes.latest.is_some_and(|at| now - at < within)
    }

    pub fn smoothed_round_trip(&self) -> Option<Duration> {
        self.round_trip.map(|round_trip| round_trip.smoothed)
    }

    /// The time that the neighbour is given to answer a probe. It is NEXT_HOP_WAIT until the
    /// round trip has been measured.
    pub fn timeout(&self, settings: &Settings) -> Duration {
        let measured = self.round_trip.map(|round_trip| round_trip.timeout());
        measured.unwrap_or(settings.timers.next_hop_wait()).max(settings.timers.probe_wait.0)
    }

    /// The same, but no less than the delay that contention has lately caused on any link. Only
    /// a node that expects acknowledgements of data measures that.
    pub fn timeout_under_load(&self, radio: &Radio, settings: &Settings) -> Duration {
        self.timeout(settings).max(radio.peak_delay())
    }

    /// The same on an idle channel.
    pub fn least_timeout(&self, settings: &Settings) -> Duration {
        let least = self.least_round_trip.map_or(settings.timers.next_hop_wait(), |it| 2 * it);
        least.max(settings.timers.probe_wait.0)
    }

    /// Whether the link is offered more than it can carry, so that retransmissions would only add
    /// to the losses.
    pub fn is_congested(&self) -> bool {
        self.round_trip.is_some_and(|round_trip| round_trip.indicates_queueing())
    }

    /// The same, or its packets wait so long on a contended channel that its queues must be full.
    pub fn is_overloaded(&self, radio: &Radio) -> bool {
        let is_late = self.smoothed_round_trip().is_some_and(|it| it > OVERLOADED);
        self.is_congested() || radio.is_contended() && is_late
    }

    /// This node's position, unless the neighbour was told it lately.
    pub fn position_if_due(&mut self, cx: &Context<A>) -> Option<Extension<A>> {
        if self.position_sent.is_some_and(|at| cx.now - at < POSITION_INTERVAL) {
            return None;
        }
        cx.position().inspect(|_| self.position_sent = Some(cx.now))
    }

    fn motion(&self, now: Time) -> Option<Motion> {
        let (at, motion) = self.reported_motion.filter(|&(at, _)| now - at < POSITION_LIFETIME)?;
        Some(motion.after(now - at))
    }

    pub fn health(&self, cx: &Context<A>) -> LinkHealth {
        let lasts =
            self.motion(cx.now).and_then(|other| cx.status.motion(cx.now)?.time_in_range(&other));
        LinkHealth { loss: self.losses.share(), lasts }
    }

    pub fn info(&self, in_flight: usize, radio: &Radio, cx: &Context<A>) -> LinkInfo {
        LinkInfo {
            is_broken: self.is_broken,
            acknowledges_data: self.acknowledges_data == Some(true),
            expects_acks: self.expects_acks(cx),
            packets_per_ack: self.promise.map(|(_, policy)| policy.packets.into()),
            in_flight,
            is_congested: self.is_congested() || radio.is_contended(),
            age: cx.now - self.up_since,
            silence: cx.now - self.last_heard,
            round_trip: self.smoothed_round_trip(),
            timeout: self.timeout_under_load(radio, &cx.settings),
            is_stalled: self.monitor.is_stalled(),
            blockage: radio.blockage(cx.now),
            health: self.health(cx),
            motion: self.motion(cx.now),
        }
    }
}
