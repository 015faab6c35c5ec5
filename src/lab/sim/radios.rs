//! The 802.11 channel in virtual time: what goes into it, and when the hosts hear of what comes out.

use std::ops::RangeInclusive;
use std::time::Duration;

use rand::{Rng, RngExt};

use super::{Frame, Input, Payload};
use crate::ip::Family;
use crate::lab::channel::{Channel, Class, Event, Outgoing};
use crate::lab::node::NodeId;
use crate::time::Time;

/// The nanoseconds from a radio to its host. They vary, as they do on real hosts, or else all who
/// act at once on the same broadcast would collide every time.
const HOST_LATENCY: RangeInclusive<u64> = 50_000..=150_000;

pub(super) fn outgoing<A: Family>(frame: &Frame<A>) -> Outgoing<Frame<A>> {
    let class = match *frame.payload {
        Payload::Control(_) => Class::Control,
        Payload::Data(_) => Class::Data,
    };
    Outgoing { from: frame.from, to: frame.to, bytes: frame.size(), class, payload: frame.clone() }
}

/// The channel's next event that concerns a host: when, whose, and what.
pub(super) fn next_input<A: Family>(
    channel: &mut Channel<Frame<A>>,
    has_battery: impl Fn(NodeId) -> bool,
    rng: &mut impl Rng,
) -> Option<(Time, NodeId, Input<A>)> {
    loop {
        return Some(match channel.poll_event()? {
            (at, Event::Delivered(node, frame)) => {
                let latency = Duration::from_nanos(rng.random_range(HOST_LATENCY));
                (at + latency, node, Input::Frame(frame))
            }
            (at, Event::Failed(link)) if channel.parameters().link_reports => {
                (at, link.from, Input::LinkFailure(link.to))
            }
            (at, Event::Worked(node, usage)) if has_battery(node) => {
                (at, node, Input::Work(Box::new(usage)))
            }
            _ => continue,
        });
    }
}
