//! Groups as users see them. These types are also the JSON of `manetctl groups`.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::Stream;
use crate::router::Router;
use crate::router::metric::Rating;
use crate::router::settings::Multicast;
use crate::time::Time;
use crate::wire::{GroupRoute, Layer, Mode};

/// One group that the host has joined or that has a source.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GroupView {
    /// Its address.
    pub group: Ipv4Addr,
    /// Whether a program on this host has joined it.
    pub member: bool,
    /// Its sources.
    pub sources: Vec<SourceView>,
}

/// One source of a group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SourceView {
    /// Its address.
    pub source: Ipv4Addr,
    /// Whether it is this node.
    pub local: bool,
    /// Whether this node relays its packets.
    pub relaying: bool,
    /// What its spares are for, if this node has heard its plan.
    pub mode: Option<Mode>,
    /// Its chosen routes that start at, lead through or end at this node.
    pub routes: Vec<GroupRouteView>,
}

/// One chosen route.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct GroupRouteView {
    /// From the source's node to the receiver.
    pub nodes: Vec<Ipv4Addr>,
    /// Whether it is the receiver's spare.
    pub spare: bool,
    /// The layers that it carries. A spare on standby has none.
    pub carries: Vec<Layer>,
    /// Its rating, which only the source knows. The lowest wins.
    pub cost: Option<f64>,
    /// The lifetime that its rating earns it.
    pub lifetime_ms: Option<u64>,
}

impl Router {
    /// The groups, with their sources and routes.
    pub fn groups(&self, now: Time) -> Vec<GroupView> {
        let mut groups: BTreeSet<_> = self.groups.iter().map(|(id, _)| id.group).collect();
        groups.extend(&self.groups.members);
        let view = |group| {
            let streams = self.groups.iter().filter(|(id, _)| id.group == group);
            let sources = streams.map(|(id, stream)| self.source_view(now, id.source, stream));
            let member = self.groups.members.contains(&group);
            GroupView { group, member, sources: sources.collect() }
        };
        groups.into_iter().map(view).collect()
    }

    fn source_view(&self, now: Time, source: Ipv4Addr, stream: &Stream) -> SourceView {
        let (local, floods) = (stream.origin.is_some(), self.policy.multicast == Multicast::Flood);
        let relaying = floods && !local;
        let mut view = SourceView { source, local, relaying, mode: None, routes: Vec::new() };
        if let Some(origin) = stream.origin.as_ref().filter(|_| !floods) {
            let routes = origin.receivers.plan(origin.mode);
            view.mode = Some(origin.mode);
            view.routes = routes
                .map(|(planned, route, spare)| route_view(&planned, spare, Some(route.rating)))
                .collect();
        } else if let Some(duty) = &stream.duty {
            let routes = duty.routes.iter().filter(|_| duty.is_on_a_route(now));
            view.mode = Some(duty.plan.mode);
            view.relaying = Layer::ALL.iter().any(|&layer| duty.relays(now, layer));
            view.routes = routes.map(|(route, spare)| route_view(route, *spare, None)).collect();
        }
        view
    }
}

fn route_view(route: &GroupRoute, spare: bool, rating: Option<Rating>) -> GroupRouteView {
    GroupRouteView {
        nodes: route.nodes.clone(),
        spare,
        carries: Layer::ALL.into_iter().filter(|&layer| route.carries[layer as usize]).collect(),
        cost: rating.map(|rating| rating.cost),
        lifetime_ms: rating.and_then(|rating| rating.lifetime).map(|time| time.as_millis() as u64),
    }
}
