//! When to probe a link, and when to give it up (RFC 3561, 6.9 and 6.10).
//!
//! No link is given up on silence alone: it is probed first, so a lost HELLO or receipt costs one
//! small exchange and not a route.

use std::time::Duration;

use super::Link;
use crate::router::settings::{Sensing, Settings};
use crate::time::Time;

/// A slow flow gains little from a quick verdict, so its probes are up to this far apart.
const SLOWEST_PACE: Duration = Duration::from_millis(25);
/// The rounds of lost data, with every probe answered, that show a link to be a sieve.
const SIEVE_ROUNDS: u32 = 6;

/// What a link needs next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::router) enum Duty {
    /// It has gone silent.
    Mourn,
    /// It is heard, but does not hear us.
    Blacklist,
    /// Send an unacknowledged reply again.
    Resend,
    /// Ask it for an RREP-ACK.
    Probe,
    /// Nothing has come from it for long, and nothing depends on it.
    Forget,
}

/// Probes that are still unanswered.
#[derive(Clone, Copy, Debug)]
struct Doubt {
    since: Time,
    latest: Time,
    /// Those sent since the neighbour was last heard.
    into_silence: u32,
}

/// Data that was lost while probes were answered, with none as large arriving since.
#[derive(Clone, Copy, Debug)]
struct Misses {
    since: Time,
    rounds: u32,
    packets: usize,
    smallest: usize,
}

/// Why a link is being watched, and how that is going.
#[derive(Debug, Default)]
pub(in crate::router) struct Watch {
    /// The interval of its HELLOs, while they are expected.
    hello: Option<Duration>,
    /// From when until when it carries our traffic.
    used: Option<(Time, Time)>,
    /// When data was seen to go its way, with no answer of any kind since.
    unproven: Option<Time>,
    /// When the last data packet went, and how long after the one before.
    last_packet: Option<(Time, Duration)>,
    doubt: Option<Doubt>,
    misses: Option<Misses>,
}

impl Watch {
    pub fn expect_hellos(&mut self, interval: Option<Duration>) {
        self.hello = interval;
    }

    pub fn note_use(&mut self, now: Time, until: Time) {
        let since = self.used.filter(|&(_, until)| now < until).map_or(now, |(since, _)| since);
        self.used = Some((since, until));
        self.unproven.get_or_insert(now);
    }

    pub fn is_in_use(&self, now: Time) -> bool {
        self.used.is_some_and(|(_, until)| now < until)
    }

    pub fn note_packet(&mut self, now: Time) {
        self.last_packet = Some((now, self.last_packet.map_or(Duration::MAX, |(at, _)| now - at)));
    }

    pub fn note_probe(&mut self, now: Time) {
        let doubt = self.doubt.get_or_insert(Doubt { since: now, latest: now, into_silence: 0 });
        doubt.latest = now;
        doubt.into_silence += 1;
    }

    pub fn is_in_doubt(&self) -> bool {
        self.doubt.is_some()
    }

    pub(super) fn heard(&mut self) {
        if let Some(doubt) = &mut self.doubt {
            doubt.into_silence = 0;
        }
    }

    pub(super) fn verified(&mut self) {
        (self.doubt, self.unproven) = (None, None);
    }

    /// Notes a round of lost data. Says whether the link has now proved to be a sieve.
    pub fn miss(&mut self, now: Time, packets: usize, smallest: usize, patience: Duration) -> bool {
        let misses =
            self.misses.get_or_insert(Misses { since: now, rounds: 0, packets: 0, smallest });
        misses.rounds += 1;
        misses.packets += packets;
        misses.smallest = misses.smallest.min(smallest);
        misses.rounds >= SIEVE_ROUNDS && now - misses.since >= patience
    }

    /// A packet of `size` bytes has arrived. Gives the losses of the run that this ends.
    pub(super) fn end_misses(&mut self, size: usize) -> usize {
        self.misses.take_if(|misses| size >= misses.smallest).map_or(0, |misses| misses.packets)
    }
}

impl Link {
    /// Whether it is watched by receipts. One that has not shown its kind is, until it answers.
    pub fn takes_receipts(&self, sensing: Sensing) -> bool {
        sensing == Sensing::Receipts && self.gives_receipts != Some(false)
    }

    /// What is due next and when, given when the oldest packet without a receipt was sent.
    pub fn next_duty(
        &self,
        oldest: Option<Time>,
        sensing: Sensing,
        settings: &Settings,
    ) -> (Time, Duty) {
        let sensed = if self.takes_receipts(sensing) {
            self.by_receipts(oldest, settings)
        } else {
            self.by_hellos(settings)
        };
        let reply = self
            .asks
            .next_due()
            .map(|(due, has_tries)| (due, if has_tries { Duty::Resend } else { Duty::Blacklist }));
        let busy_until =
            [self.ban.map(|ban| ban.1), self.watch.used.map(|used| used.1), self.asks.latest];
        let forget = busy_until.into_iter().flatten().fold(self.heard, Time::max);
        sensed
            .into_iter()
            .chain(reply)
            .fold((forget + settings.delete_period(), Duty::Forget), Ord::min)
    }

    /// How long after a packet its receipt is overdue. It doubles with each round of losses.
    pub fn receipt_timeout(&self, settings: &Settings) -> Duration {
        let rounds = self.watch.misses.map_or(0, |misses| misses.rounds.min(4));
        (settings.timers.receipt_interval.0 + self.probe_pace(settings)) * (1 << rounds)
    }

    fn probe_pace(&self, settings: &Settings) -> Duration {
        let gap = self.watch.last_packet.map_or(Duration::MAX, |(_, gap)| gap);
        self.timeout(settings).max((gap / 8).min(SLOWEST_PACE))
    }

    /// An overdue receipt starts probes; enough of them into silence end the link.
    fn by_receipts(&self, oldest: Option<Time>, settings: &Settings) -> Option<(Time, Duty)> {
        let pace = self.probe_pace(settings);
        let Some(doubt) = self.watch.doubt else {
            let oldest = oldest.into_iter().chain(self.watch.unproven).min()?;
            let rested = self.asks.latest.map_or(Time::ZERO, |at| at + pace);
            return Some(((oldest + self.receipt_timeout(settings)).max(rested), Duty::Probe));
        };
        let needed = self.losses.probes_needed();
        let next = doubt.latest + pace.max((doubt.latest - doubt.since) / 4);
        if doubt.into_silence >= needed {
            return Some((next, Duty::Mourn));
        }
        let deaf = doubt.since + (settings.silence_limit() / 2).max(pace * 2 * needed);
        let is_heard = self.heard > doubt.since;
        Some(if is_heard && deaf < next { (deaf, Duty::Blacklist) } else { (next, Duty::Probe) })
    }

    /// Probes start shortly before the silence limit, so that the verdict falls on it. A link in
    /// use is also probed once in each route timeout, since HELLOs cross a one-way link too.
    /// Silence from before its use counts, so a stale spare costs only the time of the probes.
    fn by_hellos(&self, settings: &Settings) -> Option<(Time, Duty)> {
        let interval = self.watch.hello.unwrap_or(settings.timers.hello_interval.0);
        let limit = interval * settings.limits.allowed_hello_loss.into();
        let lead = limit / 4;

        if let Some(doubt) = self.watch.doubt {
            let timeout = self.timeout(settings);
            let silent = (self.heard + limit).max(doubt.since + lead.max(2 * timeout));
            let deaf = doubt.since + limit.max(2 * timeout);
            let probe = doubt.latest + timeout.max(lead / 4);
            return [(silent, Duty::Mourn), (deaf, Duty::Blacklist), (probe, Duty::Probe)]
                .into_iter()
                .min();
        }
        let quiet = self.heard + (limit - lead);
        let in_use = self.watch.used.and_then(|(since, until)| {
            let stale =
                self.verified.map_or(since, |at| at + settings.timers.active_route_timeout.0);
            Some(quiet.min(stale)).filter(|&at| at < until)
        });
        Some((in_use.or(self.watch.hello.and(Some(quiet)))?, Duty::Probe))
    }

    /// Stops watching a link that carries nothing.
    pub fn rest(&mut self) {
        self.watch = Watch::default();
    }
}
