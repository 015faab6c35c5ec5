//! A node's forwarding state for one stream: what the source's latest plan asks of it.

use super::route::relays;
use crate::ip::Family;
use crate::router::settings::MulticastSettings;
use crate::time::Time;
use crate::wire::{GroupPlan, GroupRoute, Layer};

#[derive(Debug)]
pub struct Forwarding<A: Family> {
    pub plan: GroupPlan<A>,
    /// The plan's routes that lead through or to this node, each with whether it is a backup route.
    pub routes: Vec<(GroupRoute<A>, bool)>,
    /// Whether this node is a relay on any of them.
    pub is_relay: bool,
    /// When the plan came, and when it lapses.
    pub since: Time,
    until: Time,
    /// Until when it relays each layer.
    relays_until: [Time; 2],
}

impl<A: Family> Forwarding<A> {
    /// The state of the node at `own`. It goes on relaying what it relayed `before` for a moment,
    /// for the sake of the packets that the plan has overtaken.
    pub fn new(
        now: Time,
        own: A,
        (plan, routes): (GroupPlan<A>, &[&GroupRoute<A>]),
        before: Option<&Forwarding<A>>,
        settings: &MulticastSettings,
    ) -> Forwarding<A> {
        let until = if plan.ended { now } else { now + settings.abandon_after() };
        let through = || routes.iter().filter(|route| relays(&route.nodes).contains(&own));
        let relays_until = std::array::from_fn(|layer| {
            let earlier = before.map_or(now, |before| before.relays_until[layer]);
            let carries = through().any(|route| route.carries[layer]);
            if carries { until } else { earlier.min(now + settings.patience.0) }
        });
        let own_routes = routes.iter().enumerate().filter(|(_, route)| route.nodes.contains(&own));
        let with_role = own_routes.map(|(place, &route)| {
            let is_backup = place > 0 && routes[place - 1].nodes.last() == route.nodes.last();
            (route.clone(), is_backup)
        });
        let is_relay = through().next().is_some();
        Forwarding { plan, routes: with_role.collect(), is_relay, since: now, until, relays_until }
    }

    pub fn relays(&self, now: Time, layer: Layer) -> bool {
        now < self.relays_until[layer as usize]
    }

    pub fn is_on_a_route(&self, now: Time) -> bool {
        now < self.until && !self.routes.is_empty()
    }
}
