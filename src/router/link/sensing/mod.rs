//! When to probe a link, and when to give it up (RFC 3561, 6.9 and 6.10).
//!
//! Start at [`next_task`]. A link is watched either by `hellos`, as the RFC describes, or by
//! `acks` for its data packets. Both are pure functions of the link's state, so a link needs only
//! one timer, which is set again after anything that can bring its next task forward.

mod acks;
mod hellos;
mod outstanding;
mod task;

pub use task::Task;

use self::outstanding::Outstanding;
use super::neighbor::Link;
use super::queue::RetransmitQueue;
use super::radio::Radio;
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::Neighbor;
use crate::time::Time;

/// What a link needs next, and when.
pub fn next_task<A: Family>(
    (neighbor, link): (Neighbor<A>, &Link<A>),
    queue: &RetransmitQueue<A>,
    radio: &Radio,
    cx: &Context<A>,
) -> (Time, Task) {
    let sensed = if link.expects_acks(cx) {
        let outstanding = Outstanding::of(link, queue.towards(neighbor), radio, &cx.settings);
        acks::Evidence { link, outstanding, radio, settings: &cx.settings }.next_task()
    } else {
        hellos::next_task(link, &cx.settings).filter(|_| cx.policy.sensing.tests_links())
    };
    // A neighbour that acknowledges no transmission of an RREP is blacklisted (RFC 3561, 6.8).
    let reply = link.probes.next_due().map(|(due, may_retransmit)| {
        (due, if may_retransmit { Task::RetransmitReply } else { Task::Blacklist })
    });
    let blacklisted_until = link.blacklist.map(|(_, until)| until);
    let used_until = link.monitor.used.map(|(_, until)| until);
    let busy_until = [blacklisted_until, used_until, link.probes.latest];
    let idle_since = busy_until.into_iter().flatten().fold(link.last_heard, Time::max);
    let forget = (idle_since + cx.settings.delete_period(), Task::Forget);
    sensed.into_iter().chain(reply).fold(forget, Ord::min)
}
