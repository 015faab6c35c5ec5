//! Finding out that another node has this node's address.
//!
//! Nothing is sent to look for that. A node knows of a conflict when it hears a flood in its own
//! name that it did not start, or a *claim* of its address for another hardware address. It then
//! floods a claim of its own, so that the other node knows too.

use std::time::Duration;

use crate::ip::Family;
use crate::router::context::{Context, Timer};
use crate::router::model::Recipient;
use crate::router::view::AddressConflict;
use crate::time::Time;
use crate::wire::{Body, Extension, Message, Rreq, SeqNo, find};

/// The time between two claims while a conflict lasts.
const CLAIM_INTERVAL: Duration = Duration::from_secs(30);
/// A conflict is over when there has been no sign of the other node for this long.
const CONFLICT_LIFETIME: Duration = Duration::from_secs(100);
/// The least time between two notices that a neighbour's hardware address has changed.
const NOTICE_INTERVAL: Duration = Duration::from_secs(1);

/// A sign of another node with this node's address, and what it shows of that node.
#[must_use]
pub struct Twin {
    hardware: Option<[u8; 6]>,
    seq: Option<SeqNo>,
}

#[derive(Debug)]
pub struct Conflicts {
    /// The hardware addresses of this node's interfaces.
    pub own_hardware: Vec<[u8; 6]>,
    /// The RREQ ID before the first one of this run.
    first_id: u32,
    /// Until then, a flood in this node's name may be left over from its last run.
    echoes_until: Time,
    latest: Option<(Time, AddressConflict)>,
    next_claim: Time,
    next_notice: Time,
}

impl Conflicts {
    pub fn new<A: Family>(has_run_before: bool, cx: &Context<A>) -> Conflicts {
        Conflicts {
            own_hardware: Vec::new(),
            first_id: cx.rreq_id(),
            echoes_until: cx.now + cx.settings.net_traversal_time() * has_run_before.into(),
            latest: None,
            next_claim: cx.now,
            next_notice: cx.now,
        }
    }

    /// The conflict, if there is one.
    pub fn current(&self, now: Time) -> Option<AddressConflict> {
        self.latest.filter(|&(at, _)| now - at < CONFLICT_LIFETIME).map(|(_, conflict)| conflict)
    }

    /// Looks at a message for signs of another node with this node's address.
    pub fn on_message<A: Family>(&self, message: &Message<A>, cx: &Context<A>) -> Option<Twin> {
        let (originator, id, seq, about) = match message.body {
            Body::Rreq(it) => (it.originator, it.id, it.originator_seq, Some(it.destination)),
            Body::ReverseRreq(it) => (it.destination, it.id, it.destination_seq, None),
            _ => return None,
        };
        let hardware = find!(message.extensions, Claim).copied();
        if originator != cx.identity.address {
            return self.twin_at(hardware.filter(|_| about == Some(cx.identity.address))?);
        }
        let issued = 1..=cx.rreq_id().wrapping_sub(self.first_id);
        let is_echo =
            cx.now < self.echoes_until || issued.contains(&id.wrapping_sub(self.first_id));
        (!is_echo).then_some(Twin { hardware, seq: Some(seq) })
    }

    /// The interface with this hardware address uses this node's IP address.
    pub fn twin_at(&self, hardware: [u8; 6]) -> Option<Twin> {
        let is_foreign = !self.own_hardware.is_empty() && !self.own_hardware.contains(&hardware);
        is_foreign.then_some(Twin { hardware: Some(hardware), seq: None })
    }

    /// The other node has given the address up.
    pub fn forget(&mut self) {
        self.latest = None;
    }

    /// A neighbour's address is heard from a new hardware address. If the node that had it before
    /// is still there, this claim on behalf of the new one tells it of the conflict.
    pub fn on_hardware_change<A: Family>(
        &mut self,
        address: A,
        hardware: [u8; 6],
        cx: &mut Context<A>,
    ) {
        if cx.now >= self.next_notice && cx.identity.may_route(address) {
            self.next_notice = cx.now + NOTICE_INTERVAL;
            claim(address, Some(hardware), 1, cx);
        }
    }

    /// Records a conflict, and tells the other node.
    pub fn note<A: Family>(
        &mut self,
        Twin { hardware, seq: their_seq }: Twin,
        cx: &mut Context<A>,
    ) {
        let hardware = hardware.or(self.current(cx.now).and_then(|known| known.hardware));
        self.latest = Some((cx.now, AddressConflict { hardware }));
        if cx.now >= self.next_claim {
            // Relays would refuse a claim that is older than the other node's floods.
            cx.raise_seq(their_seq.unwrap_or(cx.seq()));
        }
        self.on_timeout(cx);
    }

    /// Floods a claim if one is due, for as long as the conflict lasts.
    pub fn on_timeout<A: Family>(&mut self, cx: &mut Context<A>) {
        if self.current(cx.now).is_none() {
            return;
        }
        if cx.now >= self.next_claim {
            self.next_claim = cx.now + CLAIM_INTERVAL;
            let (hardware, ttl) = (self.own_hardware.first(), cx.settings.limits.net_diameter);
            claim(cx.identity.address, hardware.copied(), ttl, cx);
        }
        cx.timers.arm(Timer::Claim, self.next_claim);
    }
}

/// A claim is an RREQ for the address, which only a node with that address may answer.
fn claim<A: Family>(address: A, hardware: Option<[u8; 6]>, ttl: u8, cx: &mut Context<A>) {
    if cx.is_waiting_after_reboot() || cx.rreq_limit.take(cx.now).is_err() {
        return;
    }
    let request =
        Rreq { destination_only: true, gratuitous: false, ..cx.new_request(address, None) };
    let message = Message::from(Body::Rreq(request)).with(hardware.map(Extension::Claim));
    cx.send(Recipient::All, ttl, message);
}
