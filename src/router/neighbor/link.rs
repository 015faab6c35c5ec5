//! What is known of one neighbour.

use std::time::Duration;

use super::arrivals::Arrivals;
use super::asks::{Ask, Asks, Unacked};
use super::gauge::{Losses, RepeatBudget, RoundTrip};
use super::watch::Watch;
use crate::motion::Motion;
use crate::router::rate::RateLimit;
use crate::router::settings::Settings;
use crate::router::table::LinkHealth;
use crate::time::Time;

/// A neighbour's position is trusted for this long.
const FIX_LIFETIME: Duration = Duration::from_secs(10);
/// How often a neighbour is told ours.
const FIX_INTERVAL: Duration = Duration::from_secs(2);
/// An older ask was lost, unless the link is known to be that slow. Timing an answer from it would
/// give a link that has just healed a round trip as long as its outage.
const ASK_LIFETIME: Duration = Duration::from_secs(1);

/// Why a neighbour's routes are not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::router) enum Ban {
    /// It does not hear us (RFC 3561, 6.8). An RREP-ACK ends that.
    Deaf,
    /// It answers probes but gets no data, so answers prove nothing.
    Sieve,
}

#[derive(Debug)]
pub(in crate::router) struct Link {
    /// Since when it has been up.
    since: Time,
    pub(super) heard: Time,
    /// When it last showed that it hears us.
    pub(super) verified: Option<Time>,
    /// Whether it gives and takes receipts, once it has shown.
    pub gives_receipts: Option<bool>,
    is_down: bool,
    pub(super) ban: Option<(Ban, Time)>,
    pub(super) asks: Asks,
    pub(super) round_trip: Option<RoundTrip>,
    /// The same from answers alone.
    answer_time: Option<Duration>,
    pub(super) losses: Losses,
    pub repeats: RepeatBudget,
    pub watch: Watch,
    pub arrivals: Arrivals,
    floods: Option<RateLimit>,
    motion: Option<(Time, Motion)>,
    told_motion: Option<Time>,
}

impl Link {
    pub(super) fn new(now: Time) -> Link {
        Link {
            since: now,
            heard: now,
            verified: None,
            gives_receipts: None,
            is_down: false,
            ban: None,
            asks: Asks::default(),
            round_trip: None,
            answer_time: None,
            losses: Losses::default(),
            repeats: RepeatBudget::default(),
            watch: Watch::default(),
            arrivals: Arrivals::default(),
            floods: None,
            motion: None,
            told_motion: None,
        }
    }

    /// Any packet from it, control or data.
    pub fn hear(&mut self, now: Time) {
        if std::mem::take(&mut self.is_down) {
            self.since = now;
        }
        self.heard = now;
        self.watch.heard();
    }

    /// Counts a new flood that it brings, unless it has brought `per_second`.
    pub fn count_flood(&mut self, now: Time, per_second: u16) -> bool {
        self.floods.get_or_insert_with(|| RateLimit::new(per_second)).take(now).is_ok()
    }

    /// Notes an RREP with the A flag, and gives its token.
    pub fn ask(&mut self, now: Time, digests: Vec<u32>) -> u8 {
        self.asks.ask(now, digests)
    }

    /// The same for a reply that must get through.
    pub fn ask_until_answered(&mut self, now: Time, reply: Unacked, settings: &Settings) -> u8 {
        let token = self.ask(now, Vec::new());
        let wait = self.timeout(settings).max(settings.timers.next_hop_wait());
        self.asks.keep(now, reply, token, wait);
        token
    }

    pub fn take_unacked(&mut self) -> Option<Unacked> {
        self.asks.take_due()
    }

    /// An RREP-ACK that was asked for. Gives the ask that it answers.
    pub fn answered(&mut self, now: Time, token: Option<u8>) -> Option<Ask> {
        self.verify(now);
        let (ask, is_timed) = match token {
            Some(token) => {
                let (ask, skipped) = self.asks.answer(token)?;
                self.losses.count(skipped, 2);
                (ask, true)
            }
            None => {
                let timeout = self.round_trip.map(|round_trip| round_trip.timeout());
                self.asks.answer_plainly(now, timeout.unwrap_or_default().max(ASK_LIFETIME))?
            }
        };
        if is_timed || self.round_trip.is_none() {
            let sample = now - ask.at;
            self.time_round_trip(sample);
            self.answer_time = Some(self.answer_time.map_or(sample, |old| (old * 3 + sample) / 4));
        }
        Some(ask)
    }

    /// It has shown that it hears us.
    pub fn verify(&mut self, now: Time) {
        self.verified = Some(now);
        self.ban.take_if(|(ban, _)| *ban == Ban::Deaf);
        self.watch.verified();
    }

    pub fn time_round_trip(&mut self, sample: Duration) {
        self.round_trip = Some(RoundTrip::after(self.round_trip, sample));
    }

    /// The round trip to show. A receipt may have been held, so it counts only until an answer comes.
    pub fn answer_time(&self) -> Option<Duration> {
        self.answer_time.or(self.round_trip())
    }

    /// So many packets were sent within the last round trip; `None` for too many to count.
    pub fn note_load(&mut self, packets: Option<usize>) {
        if let Some(round_trip) = &mut self.round_trip {
            round_trip.note_load(packets);
        }
    }

    /// Receipts have come for `count` packets, the largest of `size` bytes.
    pub fn confirm(&mut self, count: usize, size: usize) {
        self.losses.count(self.watch.end_misses(size), count);
    }

    /// So many packets are lost, and will not be asked after.
    pub fn write_off(&mut self, count: usize) {
        self.losses.count(count, 0);
    }

    /// The link has broken. What was asked of it is void.
    pub fn lose(&mut self, ban: Option<(Ban, Time)>) {
        self.is_down = true;
        self.verified = None;
        self.ban = ban.or(self.ban);
        self.asks.clear();
        self.watch = Watch::default();
    }

    pub fn is_down(&self) -> bool {
        self.is_down
    }

    pub fn ban(&self, now: Time) -> Option<Ban> {
        self.ban.filter(|&(_, until)| now < until).map(|(ban, _)| ban)
    }

    pub fn pardon(&mut self, ban: Ban) {
        self.ban.take_if(|(held, _)| *held == ban);
    }

    pub fn age(&self, now: Time) -> Duration {
        now - self.since
    }

    pub fn silence(&self, now: Time) -> Duration {
        now - self.heard
    }

    pub fn is_verified(&self, now: Time, within: Duration) -> bool {
        self.verified.is_some_and(|at| now - at < within)
    }

    pub fn was_asked(&self, now: Time, within: Duration) -> bool {
        self.asks.latest.is_some_and(|at| now - at < within)
    }

    pub fn round_trip(&self) -> Option<Duration> {
        self.round_trip.map(|round_trip| round_trip.smoothed)
    }

    /// How long it gets to answer.
    pub fn timeout(&self, settings: &Settings) -> Duration {
        let measured = self.round_trip.map(|round_trip| round_trip.timeout());
        measured.unwrap_or(settings.timers.next_hop_wait()).max(settings.timers.probe_wait.0)
    }

    pub fn loss(&self) -> f64 {
        self.losses.share()
    }

    /// Whether it is offered more than it can carry, so that repeats would only add to the losses.
    pub fn is_congested(&self) -> bool {
        self.round_trip.is_some_and(|trip| trip.shows_a_queue())
    }

    pub fn set_motion(&mut self, now: Time, motion: Motion) {
        self.motion = Some((now, motion));
    }

    pub fn motion(&self, now: Time) -> Option<Motion> {
        let (at, motion) = self.motion.filter(|&(at, _)| now - at < FIX_LIFETIME)?;
        Some(motion.after(now - at))
    }

    /// Whether it is time to tell it our position again.
    pub fn take_turn_to_tell(&mut self, now: Time) -> bool {
        let due = self.told_motion.is_none_or(|at| now - at >= FIX_INTERVAL);
        if due {
            self.told_motion = Some(now);
        }
        due
    }

    pub fn health(&self, now: Time, own: Option<Motion>) -> LinkHealth {
        let lasts = own.and_then(|own| own.time_in_range(&self.motion(now)?));
        LinkHealth { loss: self.loss(), lasts }
    }
}
