//! A two-hop repair that is under way, and the detours that its repair replies have offered.

use std::time::Duration;

use crate::fuzzy::flrr::{Grade, Inputs};
use crate::ip::Family;
use crate::router::metric::Input;
use crate::router::model::Neighbor;
use crate::router::table::Offer;
use crate::router::view::DetourView;
use crate::time::Time;

/// The most detours that are kept for one repair.
const MAX_CANDIDATES: usize = 32;

/// A detour that a repair reply offers.
#[derive(Clone, Debug)]
pub struct Candidate<A: Family> {
    pub offer: Offer<A>,
    /// FLRR's inputs, where the detour is chosen by them.
    pub inputs: Option<Inputs>,
}

/// A repair that waits for its repair replies.
#[derive(Debug)]
pub struct PendingRepair<A: Family> {
    /// The next hop that is lost, or soon will be.
    pub lost: Neighbor<A>,
    pub due: Time,
    candidates: Vec<Candidate<A>>,
}

impl<A: Family> PendingRepair<A> {
    pub fn new(lost: Neighbor<A>, due: Time) -> PendingRepair<A> {
        PendingRepair { lost, due, candidates: Vec::new() }
    }

    /// Adds a detour, which replaces an earlier one through the same neighbour. The first detour
    /// starts the time in which others are gathered.
    pub fn add(&mut self, now: Time, candidate: Candidate<A>, gather: Duration) {
        if self.candidates.is_empty() {
            self.due = now + gather;
        }
        let next_hop = candidate.offer.path.next_hop;
        self.candidates.retain(|earlier| earlier.offer.path.next_hop != next_hop);
        if self.candidates.len() < MAX_CANDIDATES {
            self.candidates.push(candidate);
        }
    }

    /// The detours, the best first: by FLRR's merit, then by cost, then by length.
    pub fn into_ranking(mut self) -> Vec<Candidate<A>> {
        self.candidates.sort_by(|a, b| {
            let merit = |candidate: &Candidate<A>| candidate.inputs.map(|inputs| inputs.merit());
            let (first, second) = (&a.offer.path, &b.offer.path);
            (merit(b).cmp(&merit(a)))
                .then(first.rating.cost.total_cmp(&second.rating.cost))
                .then(first.hops.cmp(&second.hops))
        });
        self.candidates
    }
}

impl<A: Family> Candidate<A> {
    pub fn view(&self, taken: bool) -> DetourView<A> {
        let path = &self.offer.path;
        let reserve = |name, value| Input::new(name, value).graded(Grade::of_reserve(value));
        let reach = |name, value| Input::new(name, value).graded(Grade::of_reach(value));
        let inputs = self.inputs.iter().flat_map(|inputs| {
            [
                reserve("helper's battery", inputs.battery),
                reserve("stability of first link", inputs.stability[0]),
                reserve("stability of second link", inputs.stability[1]),
                reach("nearness of first link", inputs.nearness[0]),
                reach("nearness of second link", inputs.nearness[1]),
                reach("own range", inputs.range[0]),
                reach("helper's range", inputs.range[1]),
            ]
        });
        DetourView {
            helper: path.next_hop.address,
            hops: path.hops,
            taken,
            cost: self.inputs.is_none().then_some(path.rating.cost),
            inputs: inputs.collect(),
            grades: self
                .inputs
                .iter()
                .flat_map(Inputs::steps)
                .map(|grade| grade.to_string())
                .collect(),
        }
    }
}
