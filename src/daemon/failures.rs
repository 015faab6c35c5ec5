//! What the system refused. The protocol recovers from each as from a lost packet.

use std::fmt::Display;
use std::time::Duration;

use tracing::warn;

use crate::time::Time;

/// The least time between two warnings.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(super) struct Failures {
    pub count: u64,
    warned_at: Option<Time>,
}

impl Failures {
    pub fn note(&mut self, now: Time, what: &str, result: Result<(), impl Display>) {
        let Err(error) = result else { return };
        self.count += 1;
        if self.warned_at.is_none_or(|at| now - at >= WARNING_INTERVAL) {
            self.warned_at = Some(now);
            warn!("cannot {what}: {error:#} (failures so far: {})", self.count);
        }
    }
}
