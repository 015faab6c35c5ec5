//! How often data is acknowledged. A small frame takes nearly as much of a radio channel as a
//! large one, so one acknowledgement covers several packets.
//!
//! As in QUIC's ACK frequency extension, each side knows the other's policy. The receiver states
//! it whenever it changes, so the sender can tell to the packet when the next one is overdue.

use std::time::Duration;

use super::radio::Radio;
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::is_tcp;
use crate::wire::{AckFrequency, Extension};

/// So many TCP segments count as one packet. TCP discards the duplicates that a late
/// acknowledgement causes at a break, and its own acknowledgements already fill the way back.
const SEGMENTS_PER_PACKET: u32 = 8;
/// A battery with less time left than this is more likely to end a route than a link is.
const SHORT_BATTERY_LIFE: Duration = Duration::from_secs(300);

/// An acknowledgement is due after so many packets, or so long after the last acknowledgement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AckPolicy {
    pub packets: u8,
    pub max_delay: Duration,
}

impl AckPolicy {
    /// Every packet is acknowledged, as often as `timers.ack_interval` allows.
    pub const EAGER: AckPolicy = AckPolicy { packets: 1, max_delay: Duration::ZERO };
    /// For a contended channel or a failing battery. No policy is lazier, whatever a neighbour says.
    pub const SPARING: AckPolicy = AckPolicy { packets: 32, max_delay: Duration::from_secs(1) };
    /// For a flow that is quick, or whose link may well break, or whose frames cost little.
    const PROMPT: AckPolicy = AckPolicy { packets: 4, max_delay: Duration::from_millis(200) };
    /// For a slow flow on a radio whose links hold.
    const RELAXED: AckPolicy = AckPolicy { packets: 8, max_delay: Duration::from_secs(1) };

    /// The policy that suits this node's channel and battery, and a flow that `is_quick` or not.
    pub fn suited_to<A: Family>(radio: &Radio, is_quick: bool, cx: &Context<A>) -> AckPolicy {
        let battery_life = cx.status.charge.and_then(|charge| charge.residual_time());
        if radio.is_contended() || battery_life.is_some_and(|it| it < SHORT_BATTERY_LIFE) {
            AckPolicy::SPARING
        } else if is_quick || radio.expects_breaks() || !radio.is_scarce() {
            AckPolicy::PROMPT
        } else {
            AckPolicy::RELAXED
        }
    }

    /// Whether packets of this total [`weight`] call for an acknowledgement.
    pub fn is_reached_by(self, weight: u32) -> bool {
        self == AckPolicy::EAGER || weight >= u32::from(self.packets) * SEGMENTS_PER_PACKET
    }

    /// The extension that states it, in a message that has been held back for `delay`.
    pub fn extension<A: Family>(self, delay: Duration) -> Extension<A> {
        let millis = |time: Duration| time.as_millis().try_into().unwrap_or(u16::MAX);
        let (max_delay_ms, delay_ms) = (millis(self.max_delay), millis(delay));
        Extension::AckFrequency(AckFrequency { packets: self.packets, max_delay_ms, delay_ms })
    }
}

impl From<AckFrequency> for AckPolicy {
    fn from(stated: AckFrequency) -> AckPolicy {
        let (max_delay, limit) = (Duration::from_millis(stated.max_delay_ms.into()), Self::SPARING);
        AckPolicy {
            packets: stated.packets.clamp(1, limit.packets),
            max_delay: max_delay.min(limit.max_delay),
        }
    }
}

/// How much the packet that starts with `head` counts towards the next acknowledgement.
pub fn weight(head: &[u8]) -> u32 {
    if is_tcp(head) { 1 } else { SEGMENTS_PER_PACKET }
}
