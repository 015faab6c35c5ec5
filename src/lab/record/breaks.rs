//! Judges the links that routers give up, against the links that in truth worked.

use std::time::Duration;

use foldhash::HashMap;

use crate::lab::link::{Link, LinkChange};
use crate::time::Time;

/// A verdict may fall this long after the outage that earned it. HELLOs take up to 2 s to miss.
const LATE_VERDICT: Duration = Duration::from_secs(3);

/// For each link that has ever worked, the span in which giving it up was a mistake.
#[derive(Default)]
pub(super) struct WorkingLinks(HashMap<Link, (Time, Option<Time>)>);

impl WorkingLinks {
    pub fn apply(&mut self, now: Time, &(link, state): &LinkChange) {
        let works = state.is_some_and(|it| it.loss < 1.0 && it.largest_unicast.is_none());
        match (self.0.get_mut(&link), works) {
            (None, true) => drop(self.0.insert(link, (now, None))),
            (Some(span @ (_, Some(_))), true) => *span = (now + LATE_VERDICT, None),
            (Some((_, until @ None)), false) => *until = Some(now),
            _ => {}
        }
    }

    /// Whether `link` passed frames of any size both ways at `time`, with no recent outage.
    pub fn worked(&self, time: Time, link: Link) -> bool {
        [link, link.reversed()].iter().all(|way| {
            let span = self.0.get(way);
            span.is_some_and(|&(from, until)| from <= time && until.is_none_or(|end| time < end))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::link::Impairment;
    use crate::lab::node::NodeId;

    #[test]
    fn a_verdict_is_false_only_on_a_link_with_no_recent_fault_either_way() {
        let link = Link { from: NodeId::from_index(0), to: NodeId::from_index(1) };
        let (at, up) =
            (Time::from_secs_f64, Some(Impairment { loss: 0.3, ..Impairment::default() }));
        let mut links = WorkingLinks::default();
        links.apply(at(0.0), &(link, up));
        assert!(!links.worked(at(1.0), link));
        links.apply(at(2.0), &(link.reversed(), up));
        links.apply(at(5.0), &(link.reversed(), None));
        assert!(links.worked(at(2.1), link) && !links.worked(at(5.1), link));
        links.apply(at(6.0), &(link.reversed(), up));
        assert!(!links.worked(at(8.0), link) && links.worked(at(9.1), link));
        links.apply(
            at(10.0),
            &(link, Some(Impairment { largest_unicast: Some(99), ..up.unwrap() })),
        );
        assert!(!links.worked(at(11.0), link));
    }
}
