//! The state that belongs to the node as a whole, and the messages in which it describes itself.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::outbox::Outbox;
use super::reboot::Reboot;
use super::timers::Timers;
use crate::ip::Family;
use crate::router::collections::RateLimit;
use crate::router::model::{Action, EventQueue, Identity, NodeStatus, OwnSeq, Stats};
use crate::router::settings::{Policy, Settings};
use crate::time::Time;
use crate::wire::{Extension, Flags, HopCount, Rreq, SeqNo};

/// How long a break makes further ones likely.
pub const BREAK_MEMORY: Duration = Duration::from_secs(20);

/// The node's own state. It holds no mechanism, so no mechanism can reach another through it.
#[derive(Debug)]
pub struct Context<A: Family> {
    pub now: Time,
    pub identity: Identity<A>,
    pub settings: Settings,
    /// The policies that the settings come to. They never change while the router runs.
    pub policy: Policy,
    pub status: NodeStatus,
    pub reboot: Reboot,
    pub rng: Pcg32,
    /// RREQ_RATELIMIT, which covers every RREQ for a unicast route that this node originates.
    pub rreq_limit: RateLimit,
    pub outbox: Outbox<A>,
    pub timers: Timers<A>,
    pub stats: Stats,
    pub events: EventQueue<A>,
    seq: OwnSeq,
    rreq_id: u32,
}

impl<A: Family> Context<A> {
    pub fn new(
        now: Time,
        identity: Identity<A>,
        settings: Settings,
        seq: SeqNo,
        seed: u64,
    ) -> Self {
        let mut rng = Pcg32::seed_from_u64(seed);
        Context {
            now,
            identity,
            policy: settings.policy(),
            status: NodeStatus::new(settings.rating.control_window.0),
            reboot: Reboot::none(now),
            // If ids began at zero after each restart, new requests would pass for duplicates.
            rreq_id: rng.random(),
            rng,
            rreq_limit: RateLimit::new(settings.limits.rreq_ratelimit),
            outbox: Outbox::default(),
            timers: Timers::new(seed),
            stats: Stats::default(),
            events: EventQueue::default(),
            seq: OwnSeq::new(seq),
            settings,
        }
    }

    /// ACTIVE_ROUTE_TIMEOUT.
    pub fn route_timeout(&self) -> Duration {
        self.settings.timers.active_route_timeout.0
    }

    /// The lifetime that a new path starts from: `fixed`, unless ratings set lifetimes.
    pub fn initial_lifetime(&self, fixed: Duration) -> Duration {
        let is_rated = self.policy.lifetime.follows_rating();
        if is_rated { self.settings.rating.max_lifetime.0 } else { fixed }
    }

    /// Whether the node is in the wait after a reboot, and sends only RERRs (RFC 3561, 6.13).
    pub fn is_waiting_after_reboot(&self) -> bool {
        self.now < self.reboot.wait_until
    }

    /// Whether the node has lost its own sequence number, and the mesh may still remember that.
    pub fn has_lost_seq(&self) -> bool {
        self.reboot.is_seq_lost && self.is_waiting_after_reboot()
    }

    /// The node's own sequence number.
    pub fn seq(&self) -> SeqNo {
        self.seq.get()
    }

    /// Raises the node's own sequence number to `wanted` if that is newer (RFC 3561, 6.1).
    pub fn raise_seq(&mut self, wanted: SeqNo) -> SeqNo {
        if let Some(memory) = self.seq.raise(wanted, self.has_lost_seq()) {
            self.outbox.push_before_messages(Action::Remember(memory));
        }
        self.seq.get()
    }

    /// The RREQ ID that this node used last.
    pub fn rreq_id(&self) -> u32 {
        self.rreq_id
    }

    /// Takes a new RREQ ID. A node has one counter for all its floods (RFC 3561, 6.3).
    pub fn next_rreq_id(&mut self) -> u32 {
        self.rreq_id = self.rreq_id.wrapping_add(1);
        self.rreq_id
    }

    /// Makes an RREQ with a new id, and increments this node's sequence number. The U flag is set
    /// if no sequence number is `wanted` for the destination (RFC 3561, 6.1 and 6.3).
    pub fn new_request(&mut self, destination: A, wanted: Option<SeqNo>) -> Rreq<A> {
        Rreq {
            join: false,
            repair: false,
            gratuitous: self.policy.gratuitous,
            destination_only: self.policy.destination_only,
            unknown_seq: wanted.is_none(),
            hop_count: HopCount::ZERO,
            id: self.next_rreq_id(),
            destination,
            destination_seq: wanted.unwrap_or_default(),
            originator: self.identity.address,
            originator_seq: self.raise_seq(self.seq().next()),
        }
    }

    /// An RREQ that only carries extensions to the neighbours, and that nobody can answer.
    pub fn carrier(&mut self, destination: A) -> Rreq<A> {
        Rreq {
            join: false,
            repair: false,
            gratuitous: false,
            destination_only: true,
            unknown_seq: true,
            hop_count: HopCount::ZERO,
            id: self.next_rreq_id(),
            destination,
            destination_seq: SeqNo(0),
            originator: self.identity.address,
            originator_seq: self.seq(),
        }
    }

    /// The extension that asks relays to respect the battery floor, if the policy has a floor.
    pub fn battery_floor(&self) -> Option<Extension<A>> {
        let floor = self.settings.rating.battery_floor.value().round() as u8;
        self.policy.admission.rules().in_requests.then_some(Extension::BatteryFloor(floor))
    }

    /// This node's position, if it knows it.
    pub fn position(&self) -> Option<Extension<A>> {
        self.status.motion(self.now).map(|motion| Extension::Fix(motion.into()))
    }

    /// The position for a flood to carry. Where links are watched by acknowledgements, it lets
    /// each node that hears the flood predict how long its link to this node will last.
    pub fn position_for_flood(&self) -> Option<Extension<A>> {
        self.position().filter(|_| self.policy.sensing.uses_acks())
    }

    /// The flags with which a flood or a repair request starts. They tell all who hear it that
    /// links break around here, so that those look out for breaks too.
    pub fn flood_flags(&self) -> Flags {
        let has_broken = self.status.last_break.is_some_and(|at| self.now - at < BREAK_MEMORY);
        Flags::default().with(Flags::BREAKS, has_broken && self.policy.sensing.uses_acks())
    }

    /// The node's clock in milliseconds, as the wire carries it.
    pub fn clock(&self) -> u32 {
        self.now.elapsed().as_millis() as u32
    }
}
