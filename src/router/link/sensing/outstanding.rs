//! When the acknowledgement of a link's packets is to be expected.

use crate::ip::Family;
use crate::router::link::ack_policy::AckPolicy;
use crate::router::link::neighbor::Link;
use crate::router::link::queue::Sent;
use crate::router::link::radio::Radio;
use crate::router::settings::Settings;
use crate::time::Time;
use crate::wire::MAX_DIGESTS;

/// What a link's retransmission queue waits for.
#[derive(Clone, Copy, Debug)]
pub struct Outstanding {
    /// When the neighbour should send its next acknowledgement, if the channel is idle.
    pub ack_expected: Option<Time>,
    /// When the oldest packet was sent that an acknowledgement has left out.
    pub oldest_skipped: Option<Time>,
    pub has_packets: bool,
}

impl Outstanding {
    /// Applies the neighbour's policy to the `queue` of packets that it should have got. A packet
    /// that may still wait in this node's own radio counts from when it can have left.
    pub fn of<'a, A: Family>(
        link: &Link<A>,
        queue: impl Iterator<Item = &'a Sent<A>>,
        radio: &Radio,
        settings: &Settings,
    ) -> Outstanding {
        let mut queue = queue.peekable();
        let oldest = queue.peek().copied();
        let (last_ack, policy) = link.promise.unwrap_or((Time::ZERO, AckPolicy::EAGER));
        let (mut left, mut weight, mut first, mut by_count) = (last_ack, 0, None, None);
        for (count, sent) in (1..).zip(queue.filter(|sent| !sent.is_skipped)) {
            left = left.max(sent.at) + radio.sending_time(sent.size());
            weight += sent.weight;
            first.get_or_insert(left);
            if policy.is_reached_by(weight) || count == MAX_DIGESTS {
                by_count = Some(left);
                break;
            }
        }
        let first = first.or(link.monitor.unacknowledged_since);
        let by_time = first.map(|first| first.max(last_ack + policy.max_delay));
        let interval = settings.timers.ack_interval();
        let ack_expected =
            by_time.into_iter().chain(by_count).min().map(|due| match link.promise {
                Some(_) => due.max(last_ack + interval),
                None => due + interval,
            });
        let oldest_skipped = oldest.filter(|sent| sent.is_skipped).map(|sent| sent.at);
        Outstanding { ack_expected, oldest_skipped, has_packets: oldest.is_some() }
    }
}
