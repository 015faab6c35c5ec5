//! Watching a link by the neighbour's HELLOs (RFC 3561, 6.9 and 6.10).

use super::task::Task;
use crate::ip::Family;
use crate::router::link::neighbor::Link;
use crate::router::settings::Settings;
use crate::time::Time;

/// A link is broken after ALLOWED_HELLO_LOSS × HELLO_INTERVAL of silence (RFC 3561, 6.9).
///
/// Probes start shortly before that limit, so that the verdict falls on it. A link in use is also
/// probed once in each ACTIVE_ROUTE_TIMEOUT, because HELLOs cross a unidirectional link too.
/// Silence from before its use counts, so a stale backup path costs only the time of the probes.
pub fn next_task<A: Family>(link: &Link<A>, settings: &Settings) -> Option<(Time, Task)> {
    let monitor = &link.monitor;
    let interval = monitor.hello_interval.unwrap_or(settings.timers.hello_interval.0);
    let limit = interval * settings.limits.allowed_hello_loss.into();
    let lead = limit / 4;

    if let Some(probing) = monitor.probing {
        let timeout = link.timeout(settings);
        let broken = (link.last_heard + limit).max(probing.since + lead.max(2 * timeout));
        let unidirectional = probing.since + limit.max(2 * timeout);
        let probe = probing.latest + timeout.max(lead / 4);
        let tasks = [
            (broken, Task::DeclareBroken),
            (unidirectional, Task::Blacklist),
            (probe, Task::Probe),
        ];
        return tasks.into_iter().min();
    }
    let quiet = link.last_heard + (limit - lead);
    let in_use = monitor.used.and_then(|(since, until)| {
        let timeout = settings.timers.active_route_timeout.0;
        let unconfirmed = link.last_confirmed.map_or(since, |at| at + timeout);
        Some(quiet.min(unconfirmed)).filter(|&at| at < until)
    });
    Some((in_use.or(monitor.hello_interval.and(Some(quiet)))?, Task::Probe))
}
