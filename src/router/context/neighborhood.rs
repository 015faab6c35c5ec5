//! What other mechanisms may read of the links. They can change nothing through it.

use std::time::Duration;

use super::node::Context;
use crate::ip::Family;
use crate::motion::Motion;
use crate::router::model::{LinkHealth, Neighbor};

/// A snapshot of the link to one neighbour.
#[derive(Clone, Copy, Debug, Default)]
pub struct LinkInfo {
    pub is_broken: bool,
    /// Whether the neighbour has shown that it acknowledges data.
    pub acknowledges_data: bool,
    /// Whether it is expected to, until it shows that it does not.
    pub expects_acks: bool,
    /// After how many packets it has promised to do so.
    pub packets_per_ack: Option<usize>,
    /// The packets that it has yet to acknowledge.
    pub in_flight: usize,
    pub is_congested: bool,
    /// The time since the link came up.
    pub age: Duration,
    /// The time since the neighbour was last heard.
    pub silence: Duration,
    /// The smoothed round-trip time, once it has been measured.
    pub round_trip: Option<Duration>,
    /// The time that the neighbour is given to answer a probe.
    pub timeout: Duration,
    /// Whether the link has gone silent, but is not yet known to be broken.
    pub is_stalled: bool,
    /// How long a frame may now wait behind those for a silent neighbour.
    pub blockage: Duration,
    pub health: LinkHealth,
    /// The neighbour's position and velocity, if it has lately reported them.
    pub motion: Option<Motion>,
}

/// The node's links. The link mechanism implements it, and a unit test can use a plain list.
pub trait Neighborhood<A: Family> {
    /// The link to a neighbour, if the neighbour is known.
    fn link(&self, neighbor: Neighbor<A>, cx: &Context<A>) -> Option<LinkInfo>;

    /// The neighbour with this address, on the usable link where it was heard last.
    fn find(&self, address: A, cx: &Context<A>) -> Option<(Neighbor<A>, LinkInfo)>;

    /// The longest that sending so many bytes can take on an idle channel.
    fn sending_time(&self, _bytes: usize) -> Duration {
        Duration::ZERO
    }

    /// Whether frames cost much, because the medium is slow or has to be waited for. Only a
    /// node that expects acknowledgements of data measures that.
    fn is_scarce(&self, _: &Context<A>) -> bool {
        false
    }

    /// Whether links have lately broken nearby, so that a path soon goes stale.
    fn has_seen_breaks(&self) -> bool {
        false
    }

    /// The longest timeout of any link whose round trip has been measured.
    fn longest_timeout(&self, cx: &Context<A>) -> Option<Duration>;
}
