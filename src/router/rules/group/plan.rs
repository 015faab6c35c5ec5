//! The source's plan: the routes that it chose. It goes out at each change and once an interval,
//! and every relay in it passes it on at once, so that it stays ahead of the packets.

use crate::router::group::{Duty, StreamId, supersedes};
use crate::router::rules::Heard;
use crate::router::settings::{MOST_RECEIVERS, Multicast};
use crate::router::{Action, Router};
use crate::wire::{Extension, GroupPlan, GroupRoute};

impl Router {
    pub(super) fn tend_origin(&mut self, id: StreamId) -> Option<()> {
        let origin = self.groups.get_mut(id)?.origin.as_mut()?;
        let has_ended = origin.ends <= self.now;
        if has_ended || origin.is_plan_due(self.now) {
            self.publish_plan(id);
        }
        if has_ended {
            self.groups.forget(id);
        } else if self.policy.multicast == Multicast::Mesh {
            self.seek_receivers(id);
        }
        Some(())
    }

    fn publish_plan(&mut self, id: StreamId) -> Option<()> {
        let serial = self.next_flood_id();
        let origin = self.groups.get_mut(id)?.origin.as_mut()?;
        let plan = origin.plan(self.now, serial, &self.settings);
        let waited = origin.release();
        if let Some((plan, routes)) = plan {
            self.broadcast_plan(id, plan, routes);
        }
        self.stats.group_packets_dropped += *waited.as_ref().err().unwrap_or(&0) as u64;
        for packet in waited.ok()? {
            self.stats.group_packets_sent += 1;
            self.outbox.push(Action::Multicast { packet });
        }
        Some(())
    }

    fn broadcast_plan(&mut self, id: StreamId, plan: GroupPlan, routes: Vec<GroupRoute>) {
        let routes = routes.into_iter().map(Extension::GroupRoute);
        let extensions = [Extension::GroupPlan(plan)].into_iter().chain(routes);
        self.broadcast_about(id.group, extensions.collect());
    }

    /// The latest plan replaces all earlier ones, at every node that hears it.
    pub(super) fn handle_plan(
        &mut self,
        heard: Heard,
        id: StreamId,
        plan: &GroupPlan,
    ) -> Option<()> {
        let known = self.groups.get_mut(id).and_then(|stream| stream.duty.as_ref());
        let is_news = known.is_none_or(|duty| supersedes(plan.serial, duty.plan.serial));
        // A plan can lead through every node, so all but the regular ones count as floods.
        let pace = self.settings.multicast.interval.0 / 2;
        let is_regular = known.is_some_and(|duty| self.now - duty.since >= pace);
        if !is_news
            || !self.identity.may_route(id.source)
            || !(is_regular || self.admit_flood(heard.from, id.source))
        {
            return None;
        }
        let routes: Vec<_> = (heard.extensions.iter())
            .filter_map(|extension| match extension {
                Extension::GroupRoute(route) => Some(route),
                _ => None,
            })
            .take(2 * MOST_RECEIVERS)
            .collect();
        if plan.ended
            && let Some(stream) = self.groups.get_mut(id)
        {
            (stream.listener, stream.round) = (None, None);
        }
        self.hear_of(id)?;
        let (now, own, stream) = (self.now, self.identity.address, self.groups.get_mut(id)?);
        let before = stream.duty.as_ref();
        let duty = Duty::new(now, own, (*plan, &routes), before, &self.settings.multicast);
        // One that has just been dropped passes it on too, for the relays behind it.
        let passes_on = duty.is_relay || before.is_some_and(|duty| duty.is_relay);
        stream.duty = Some(duty);
        if passes_on {
            self.broadcast_plan(id, *plan, routes.iter().copied().cloned().collect());
        }

        self.listen(id);
        let stream = self.groups.get_mut(id)?;
        let ending_here = routes.into_iter().filter(|route| route.nodes.last() == Some(&own));
        let own_routes = ending_here.take(2).cloned().collect();
        let settings = &self.settings.multicast;
        stream.listener.as_mut()?.hear_plan(now, (plan, own_routes), &stream.seen, settings);
        self.watch_stream(id);
        Some(())
    }
}
