//! The copies of one request that a node has heard, and which of them it passes on or answers.
//!
//! If every node passed on its first copy only, all routes would lie in one tree, and those to one
//! receiver would mostly share their first relays. So a node passes on its best two, and after
//! that any that makes the two overlap less. A receiver can also splice the routes that it hears.

use derive_where::derive_where;

use super::route::{Overlap, Route, best_pair, overlap};
use super::splice::disjoint_pair;
use crate::ip::Family;
use crate::router::model::Path;
use crate::time::Time;
use crate::wire::GroupRequest;

/// The copies kept, and the copies after which no more are passed on.
const MAX_KEPT: usize = 32;
const MAX_PASSED: usize = 4;

#[derive(Debug)]
struct Copy<A: Family> {
    /// It ends at this node.
    route: Route<A>,
    /// What its relays said of it.
    path: Path<A>,
}

/// The routes that were passed on, or offered.
#[derive_where(Default)]
#[derive(Debug)]
struct Used<A: Family> {
    routes: Vec<Vec<A>>,
    /// That of the best pair among them.
    overlap: Option<Overlap>,
}

impl<A: Family> Used<A> {
    fn add(&mut self, route: &[A]) {
        if !self.routes.iter().any(|used| used == route) {
            self.routes.push(route.to_vec());
        }
    }

    /// Adds two routes if they overlap less than any two before.
    fn add_if_better(&mut self, pair: [&[A]; 2]) {
        let overlap = overlap(pair[0], pair[1]);
        if self.overlap.is_none_or(|so_far| overlap < so_far) {
            self.overlap = Some(overlap);
            pair.into_iter().for_each(|route| self.add(route));
        }
    }

    fn is_disjoint(&self) -> bool {
        self.overlap == Some((0, 0))
    }

    /// The same for the best two of `routes`. Among equals, those already used are preferred.
    fn add_best_of(&mut self, routes: &[&Route<A>]) {
        if self.is_disjoint() {
            return;
        }
        let bonus = |route: &Route<A>| f64::from(self.routes.contains(&route.nodes));
        match best_pair(routes, |place| [routes[place].cost() - bonus(routes[place]); 2])[..] {
            [primary, backup] => {
                self.add_if_better([&routes[primary].nodes, &routes[backup].nodes])
            }
            [only] => self.add(&routes[only].nodes),
            _ => {}
        }
    }
}

#[derive(Debug)]
pub struct Round<A: Family> {
    /// As it was first heard.
    pub request: GroupRequest<A>,
    copies: Vec<Copy<A>>,
    passed: Used<A>,
    offered: Used<A>,
    pub pass_at: Option<Time>,
    pub offer_at: Option<Time>,
}

impl<A: Family> Round<A> {
    pub fn new(request: GroupRequest<A>) -> Round<A> {
        let (copies, passed, offered) = Default::default();
        Round { request, copies, passed, offered, pass_at: None, offer_at: None }
    }

    /// Keeps a copy that came over `nodes`. Says whether it did.
    pub fn add(&mut self, nodes: Vec<A>, path: Path<A>) -> bool {
        let is_kept = self.copies.len() < MAX_KEPT && self.copy_over(&nodes).is_none();
        if is_kept {
            self.copies.push(Copy { route: Route { nodes, rating: path.rating }, path });
        }
        is_kept
    }

    fn copy_over(&self, nodes: &[A]) -> Option<&Copy<A>> {
        self.copies.iter().find(|copy| copy.route.nodes == nodes)
    }

    pub fn next_due(&self) -> Option<Time> {
        self.pass_at.into_iter().chain(self.offer_at).min()
    }

    /// The copies to pass on now.
    pub fn take_to_pass(&mut self) -> Vec<(Vec<A>, Path<A>)> {
        let before = self.passed.routes.len();
        if before < MAX_PASSED {
            let routes = self.copies.iter().map(|copy| &copy.route);
            let going_on = routes.filter(|route| route.nodes.len() <= self.request.reach.into());
            self.passed.add_best_of(&going_on.collect::<Vec<_>>());
        }
        let fresh = self.passed.routes[before..].iter().filter_map(|nodes| self.copy_over(nodes));
        fresh.map(|copy| (copy.route.nodes.clone(), copy.path.clone())).collect()
    }

    /// The routes to offer the source now: the best pair, and then the cheapest up to `most`.
    pub fn take_to_offer(&mut self, most: usize) -> Vec<Vec<A>> {
        let before = self.offered.routes.len();
        let mut routes: Vec<_> = self.copies.iter().map(|copy| &copy.route).collect();
        self.offered.add_best_of(&routes);
        if !self.offered.is_disjoint()
            && let Some(pair) = disjoint_pair(&Vec::from_iter(routes.iter().map(|it| &*it.nodes)))
            && pair.iter().all(|route| route.len() - 1 <= self.request.reach.into())
        {
            self.offered.add_if_better([&pair[0], &pair[1]]);
        }
        routes.sort_by(|a, b| a.cost().total_cmp(&b.cost()));
        for route in routes {
            if self.offered.routes.len() < most {
                self.offered.add(&route.nodes);
            }
        }
        self.offered.routes[before..].to_vec()
    }
}
