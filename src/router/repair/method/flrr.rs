//! FLRR: the best two-hop detour to any later node of the path is taken, by fuzzy grades.

use std::time::Duration;

use super::api::{DetourLink, Method, Plan};
use crate::fuzzy::flrr::{self, Inputs};
use crate::ip::Family;
use crate::router::context::{Context, Received};
use crate::router::model::Path;
use crate::router::settings::Settings;
use crate::router::table::Table;
use crate::wire::{Detour, Extension, find, max_addresses};

/// The nearness γ of a link whose length is not known.
const NEUTRAL_NEARNESS: f64 = 0.5;
/// The byte that stands for 1 on the wire. With it, every bound of a grade is a whole number.
const FULL: f64 = 200.0;

#[derive(Debug)]
pub struct Flrr;

impl<A: Family> Method<A> for Flrr {
    fn plan(&self, _: A::Net, lost: &Path<A>, _: &Table<A>, cx: &Context<A>) -> Option<Plan<A>> {
        let targets = lost.recorded_route().take(max_addresses::<A>(cx.identity.prefix)).collect();
        Some(Plan::Detour { targets, floods: true })
    }

    fn records_routes(&self) -> bool {
        true
    }

    fn sends_position(&self) -> bool {
        true
    }

    fn gather_time(&self, settings: &Settings) -> Duration {
        settings.repair.gather.0
    }

    fn describe(&self, links: [DetourLink; 2], cx: &Context<A>) -> Option<Extension<A>> {
        let byte = |value: f64| (value * FULL + 1e-9) as u8;
        let links = links.map(|link| stability_and_nearness(link, cx));
        Some(Extension::Detour(Detour {
            battery: byte(cx.status.relay(cx.now).level().fraction()),
            range: byte(own_range(cx)),
            stability: links.map(|(stability, _)| byte(stability)),
            nearness: links.map(|(_, nearness)| byte(nearness)),
        }))
    }

    /// Adds this node's range to what the relay said. A relay that said nothing grades worst.
    fn inputs(&self, reply: Received<A>, cx: &Context<A>) -> Option<Inputs> {
        let nothing = Detour { battery: 0, range: 0, stability: [0; 2], nearness: [0; 2] };
        let detour = find!(reply.extensions, Detour).copied().unwrap_or(nothing);
        let value = |byte: u8| (f64::from(byte) / FULL).min(1.0);
        Some(Inputs {
            battery: value(detour.battery),
            stability: detour.stability.map(value),
            nearness: detour.nearness.map(value),
            range: [own_range(cx), value(detour.range)],
        })
    }
}

fn network(settings: &Settings) -> flrr::Network {
    flrr::Network {
        least_range: settings.repair.least_range,
        greatest_range: settings.repair.greatest_range,
        hop_limit: settings.limits.net_diameter,
        queue_wait: settings.timers.node_traversal_time.0,
    }
}

/// The input r: this node's radio range, scaled from 0 to 1.
fn own_range<A: Family>(cx: &Context<A>) -> f64 {
    let known = cx.status.motion(cx.now).and_then(|motion| motion.range);
    network(&cx.settings).range(known.unwrap_or(cx.settings.repair.greatest_range))
}

/// The inputs β and γ of a link. γ depends on the range of the end that sends the data.
fn stability_and_nearness<A: Family>(link: DetourLink, cx: &Context<A>) -> (f64, f64) {
    let Some(info) = link.info else { return (0.0, NEUTRAL_NEARNESS) };
    let ends = cx.status.motion(cx.now).zip(info.motion);
    let speed = ends.map_or(0.0, |(own, other)| own.relative_speed(&other));
    let nearness = ends.map_or(NEUTRAL_NEARNESS, |(own, other)| {
        let range = if link.is_outgoing { own.range } else { other.range };
        flrr::nearness(own.distance(&other), range.unwrap_or(cx.settings.repair.greatest_range))
    });
    (network(&cx.settings).stability(info.age, speed), nearness)
}
