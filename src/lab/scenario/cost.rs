//! Refuses a plan that loads, but that would take too much memory or time to play.
//!
//! These checks are no part of loading, so a stored result always opens.

use anyhow::{Result, ensure};

use super::{Action, Flow, Plan, Rule, Traffic};
use crate::lab::channel::Sensing;
use crate::lab::limits;
use crate::lab::mobility::{Mover, Point, distance};
use crate::lab::node::NodeId;
use crate::lab::world;
use crate::time::Time;

impl Plan {
    /// Refuses a run that is past the limits.
    pub(crate) fn check_run(&self) -> Result<()> {
        /// How many times after the start the links are counted.
        const SAMPLES: u32 = 8;

        let (count, limit) = (self.datagrams(), limits::DATAGRAMS);
        ensure!(
            count <= limit as f64,
            "the flows send {count:.0} datagrams in a run, and the limit is {limit}; lower their \
             `rate`, or shorten the `duration`"
        );
        let tracks = self.nodes.iter().filter_map(|node| node.track.as_ref());
        let count = tracks.map(|track| track.waypoints().len()).sum::<usize>();
        let (events, limit) = (self.events.len(), limits::WAYPOINTS);
        ensure!(
            count + 4 * events <= limit,
            "a run has {count} waypoints and {events} events, which count as four each, and the \
             limit is {limit}; give a shorter `duration`, or fewer `nodes`"
        );
        self.check_legs(Time::ZERO + self.duration)?;
        self.check_links((0..=SAMPLES).map(|sample| Time::ZERO + self.duration * sample / SAMPLES))
    }

    /// Refuses to work out in one step what the network is like at a time.
    pub(super) fn check_snapshot(&self, at: Time) -> Result<()> {
        let (count, limit) = (self.flaps(at), limits::FLAPS);
        ensure!(
            count <= limit as f64,
            "links flap {count:.0} times before then, and the limit is {limit}; give an earlier \
             --at, or a longer `period`"
        );
        self.check_legs(at)?;
        self.check_links([at])
    }

    /// Refuses a mobility model that draws too many legs up to `end`.
    pub(super) fn check_legs(&self, end: Time) -> Result<()> {
        let roaming = self.nodes.iter().filter(|node| node.track.is_none()).count();
        let each = self.mobility.as_ref().map_or(0.0, |it| it.legs(self.area, end.as_secs_f64()));
        let (count, limit) = (each * roaming as f64, limits::LEGS);
        ensure!(
            count <= limit as f64,
            "the nodes would make about {count:.0} trips, and the limit is {limit}; give a shorter \
             `warm_up` or `duration`, a lower `max_speed`, or a larger `area`"
        );
        Ok(())
    }

    /// A response counts too, and a multicast datagram counts once for each member.
    fn datagrams(&self) -> f64 {
        let count = |flow: &Flow| {
            let (interval, copies) = match (flow.traffic, flow.to.node()) {
                (Traffic::Tcp { .. }, _) => return 0.0,
                (Traffic::Request { interval, .. }, _) => (interval, 2),
                (Traffic::Cbr { interval, .. }, Some(_)) => (interval, 1),
                (Traffic::Cbr { interval, .. }, None) => (interval, self.receivers(flow).len()),
            };
            (flow.stop - flow.start).div_duration_f64(interval).ceil() * copies.max(1) as f64
        };
        self.flows.iter().map(count).sum()
    }

    /// How often a direction of a link goes down by flapping, up to `end`.
    fn flaps(&self, end: Time) -> f64 {
        let counts = self.events.iter().map(|event| match &event.action {
            Action::Flap { links, period, until } if event.at < end => {
                (end.min(*until) - event.at).div_duration_f64(*period) * links.0.len() as f64
            }
            _ => 0.0,
        });
        counts.sum()
    }

    /// Refuses too many links at any of these times, which must be in order.
    fn check_links(&self, times: impl IntoIterator<Item = Time>) -> Result<()> {
        let added = self.events.iter().map(|event| match &event.action {
            Action::Up(links) | Action::Flap { links, .. } => links.0.len(),
            _ => 0,
        });
        let pairs = self.nodes.len() * self.nodes.len().saturating_sub(1);
        if let Some(listed) = &self.links {
            let (count, limit) =
                (pairs.min(listed.0.len() + added.sum::<usize>()), limits::IN_RANGE);
            ensure!(
                count <= limit,
                "events bring up more links than the limit of {limit}; list fewer"
            );
            return self.check_rules(count);
        }
        if pairs <= limits::IN_RANGE && self.check_rules(pairs).is_ok() {
            return Ok(());
        }
        let mut movers = self.movers();
        times.into_iter().try_for_each(|time| {
            let seconds = time.as_secs_f64();
            movers.iter_mut().for_each(|mover| _ = mover.advance(seconds));
            let (count, limit) = (self.links_among(&movers), limits::IN_RANGE);
            ensure!(
                count <= limit,
                "the nodes have {count} links at {seconds} s, counting each direction, and the \
                 limit is {limit}; give a larger `area`, a shorter `range` or `sensing_range`, or fewer nodes"
            );
            self.check_rules(count)
        })
    }

    /// Every link is compared with every rule that does not list its links.
    fn check_rules(&self, links: usize) -> Result<()> {
        let comparisons = |rule: &Rule| match &rule.links {
            // Such a rule is filed under each link, which costs as much as many comparisons.
            Some(listed) => listed.0.len() * 25,
            None => {
                let nodes = rule.from.iter().chain(&rule.to).map(|nodes| nodes.0.len());
                links * (1 + nodes.sum::<usize>() / 16)
            }
        };
        let (rules, limit) = (self.impairments.len(), limits::RULE_MATCHES);
        ensure!(
            self.impairments.iter().map(comparisons).fold(0, usize::saturating_add) <= limit,
            "{rules} impairments on {links} links pass the limit of {limit} comparisons; use fewer \
             [[impair]] tables"
        );
        Ok(())
    }

    fn movers(&self) -> Vec<Mover> {
        let nodes = NodeId::all(self.nodes.len());
        nodes
            .map(|node| world::mover(self, node).unwrap_or_else(|| Mover::standing([0.0; 3])))
            .collect()
    }

    /// The directed links between nodes at these places, with those that a channel only senses.
    fn links_among(&self, movers: &[Mover]) -> usize {
        let mut points: Vec<Point> = movers.iter().map(Mover::position).collect();
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let sensed = match self.channel.map(|channel| channel.sensing) {
            Some(Sensing::Range(metres)) => metres,
            _ => 0.0,
        };
        let hearers = movers.iter().zip(&self.nodes).map(|(mover, node)| {
            let (here, range) = (mover.position(), node.range.max(sensed));
            let first = points.partition_point(|point| point[0] < here[0] - range);
            let near = points[first..].iter().take_while(|point| point[0] <= here[0] + range);
            near.filter(|&&point| distance(here, point) <= range).count().saturating_sub(1)
        });
        hearers.sum()
    }
}
