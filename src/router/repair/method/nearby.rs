//! The best short detour that the neighbours already know is taken, after a very brief wait.

use std::time::Duration;

use super::api::{Method, Plan};
use crate::ip::{Family, Network};
use crate::router::context::{Context, LinkInfo};
use crate::router::model::Path;
use crate::router::settings::Settings;
use crate::router::table::Table;

#[derive(Debug)]
pub struct Nearby;

impl<A: Family> Method<A> for Nearby {
    fn plan(
        &self,
        destination: A::Net,
        lost: &Path<A>,
        _: &Table<A>,
        _: &Context<A>,
    ) -> Option<Plan<A>> {
        let mut targets = vec![destination.addr(), lost.next_hop.address];
        targets.dedup();
        Some(Plan::Detour { targets, floods: false })
    }

    fn sends_position(&self) -> bool {
        true
    }

    fn answers_any_request(&self) -> bool {
        true
    }

    /// Packets must not be held up, so the wait is about two round trips of the broken link.
    fn reply_timeout(&self, broken: &LinkInfo) -> Option<Duration> {
        Some(broken.blockage + broken.timeout + broken.round_trip.unwrap_or_default())
    }

    fn gather_time(&self, settings: &Settings) -> Duration {
        settings.timers.jitter.0
    }

    fn predicts_breaks(&self) -> bool {
        true
    }
}
