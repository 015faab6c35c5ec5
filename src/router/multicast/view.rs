//! The groups as users see them.

use std::collections::BTreeSet;

use super::state::{Groups, Stream, is_flooded};
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::{Rating, StreamId};
use crate::router::view::{GroupRouteView, GroupView, SourceView};
use crate::time::Time;
use crate::wire::{GroupRoute, Layer};

impl<A: Family> Groups<A> {
    /// The groups, with their sources and routes.
    pub fn views(&self, now: Time, cx: &Context<A>) -> Vec<GroupView<A>> {
        let mut groups: BTreeSet<_> = self.iter().map(|(id, _)| id.group).collect();
        groups.extend(&self.members);
        let view = |group| {
            let streams = self.iter().filter(|(id, _)| id.group == group);
            let sources = streams.map(|(id, stream)| source_view(now, id, stream, cx));
            let member = self.members.contains(&group);
            GroupView { group, member, sources: sources.collect() }
        };
        groups.into_iter().map(view).collect()
    }
}

fn source_view<A: Family>(
    now: Time,
    StreamId { source, group }: StreamId<A>,
    stream: &Stream<A>,
    cx: &Context<A>,
) -> SourceView<A> {
    let (local, floods) = (stream.origin.is_some(), is_flooded(group, cx));
    let relaying = floods && !local;
    let mut view = SourceView { source, local, relaying, mode: None, routes: Vec::new() };
    if let Some(origin) = stream.origin.as_ref().filter(|_| !floods) {
        let routes = origin.receivers.plan(origin.mode);
        view.mode = Some(origin.mode);
        view.routes = routes
            .map(|(planned, route, is_backup)| route_view(&planned, is_backup, Some(route.rating)))
            .collect();
    } else if let Some(forwarding) = &stream.forwarding {
        let routes = forwarding.routes.iter().filter(|_| forwarding.is_on_a_route(now));
        view.mode = Some(forwarding.plan.mode);
        view.relaying = Layer::ALL.iter().any(|&layer| forwarding.relays(now, layer));
        view.routes =
            routes.map(|(route, is_backup)| route_view(route, *is_backup, None)).collect();
    }
    view
}

fn route_view<A: Family>(
    route: &GroupRoute<A>,
    is_backup: bool,
    rating: Option<Rating>,
) -> GroupRouteView<A> {
    GroupRouteView {
        nodes: route.nodes.clone(),
        spare: is_backup,
        carries: Layer::ALL.into_iter().filter(|&layer| route.carries[layer as usize]).collect(),
        cost: rating.map(|rating| rating.cost),
        lifetime_ms: rating.and_then(|rating| rating.lifetime).map(|time| time.as_millis() as u64),
    }
}
