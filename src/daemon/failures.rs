//! Troubles that can come many times a second, and must not flood the log.

use std::fmt::Display;
use std::time::Duration;

use tracing::warn;

use crate::router::Neighbor;
use crate::time::Time;

/// The least time between two warnings about the system, and about neighbours' keys.
const SYSTEM_INTERVAL: Duration = Duration::from_secs(10);
const KEY_INTERVAL: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(super) struct Failures {
    /// The calls that the system refused.
    pub count: u64,
    next_system_warning: Time,
    next_key_warning: Time,
}

impl Failures {
    /// The protocol recovers from a call that the system refuses as from a lost packet.
    pub fn note(&mut self, now: Time, what: &str, result: Result<(), impl Display>) {
        let Err(error) = result else { return };
        self.count += 1;
        if now >= self.next_system_warning {
            self.next_system_warning = now + SYSTEM_INTERVAL;
            warn!("cannot {what}: {error:#} (failures so far: {})", self.count);
        }
    }

    pub fn note_stranger(&mut self, now: Time, neighbor: Neighbor) {
        if now >= self.next_key_warning {
            self.next_key_warning = now + KEY_INTERVAL;
            warn!(
                "ignoring {neighbor}, which has none of this node's keys; give it one, or set permissive"
            );
        }
    }
}
