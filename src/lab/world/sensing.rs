//! Who senses whose transmissions on a channel whose sensing range is given in metres.

use foldhash::HashSet;

use super::proximity::Proximity;
use super::script::{Script, Touched};
use crate::lab::channel::SensingChange;
use crate::lab::link::Link;
use crate::lab::mobility::Mover;

pub(super) struct SensingRange {
    proximity: Proximity,
    sensed: HashSet<Link>,
    /// What the last step changed.
    pub changes: Vec<SensingChange>,
}

impl SensingRange {
    pub fn new(nodes: usize, metres: f64) -> SensingRange {
        let proximity = Proximity::new(&vec![metres; nodes], false);
        SensingRange { proximity, sensed: HashSet::default(), changes: Vec::new() }
    }

    /// Follows the nodes, if any `moved`. What the script has cut is not sensed either.
    pub fn update(&mut self, moved: Option<&[Mover]>, touched: &Touched, script: &Script) {
        let mut suspects = moved.map(|movers| self.proximity.update(movers)).unwrap_or_default();
        match touched {
            Touched::Links(links) => suspects.extend(links),
            Touched::All => suspects.extend(self.proximity.links()),
        }
        let changes = suspects.into_iter().filter_map(|link| {
            let is_sensed = self.proximity.reach(link).is_some() && script.allows(link);
            let is_new =
                if is_sensed { self.sensed.insert(link) } else { self.sensed.remove(&link) };
            is_new.then_some((link, is_sensed))
        });
        self.changes = changes.collect();
    }
}
