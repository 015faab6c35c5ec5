//! How long a node takes care after a reboot in which it lost its table (RFC 3561, 6.13).
//!
//! After a crash, a path with a sequence number that this node once advertised may lead back
//! through it. The RFC has the node wait until all such paths have expired. But every flood
//! carries a new sequence number, so a node that can ask for flooded replies need only wait for
//! the floods from before the crash to die down. It is then *recovering*: it accepts paths to a
//! destination once a flood has confirmed that destination's sequence number.
//!
//! `table/reboot.rs` holds what the node does during the wait and the recovery.

use std::ops::Range;

use crate::ip::Family;
use crate::router::model::Memory;
use crate::router::settings::Settings;
use crate::time::Time;

#[derive(Debug)]
pub struct Reboot {
    /// The end of the RFC's wait.
    pub wait_until: Time,
    /// The time of recovery, which takes the place of that wait.
    pub recovery: Range<Time>,
    /// Whether the node started without its own sequence number.
    pub is_seq_lost: bool,
}

impl Reboot {
    /// The state of a node that has lost nothing.
    pub fn none(now: Time) -> Reboot {
        Reboot { wait_until: now, recovery: now..now, is_seq_lost: false }
    }

    /// The state of a node that starts from `memory`. It can recover early only if it
    /// `has_flooded_replies` and still knows its own sequence number.
    pub fn new<A: Family>(
        now: Time,
        memory: &Memory<A>,
        has_flooded_replies: bool,
        settings: &Settings,
    ) -> Self {
        let (mut reboot, all_expired) = (Reboot::none(now), now + settings.delete_period());
        reboot.is_seq_lost = memory.lost;
        if memory.crashed && (memory.lost || !has_flooded_replies) {
            reboot.wait_until = all_expired;
        } else if memory.crashed {
            reboot.recovery = now + settings.net_traversal_time() / 2..all_expired;
        }
        reboot
    }

    /// The earliest time at which the node may start a route discovery.
    pub fn first_discovery(&self) -> Time {
        self.wait_until.max(self.recovery.start)
    }
}
