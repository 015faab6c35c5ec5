//! Who must be sent an RERR, and the unreachable destinations that wait for one (RFC 3561, 6.11).

use std::collections::BTreeSet;

use derive_where::derive_where;

use crate::ip::Family;
use crate::router::collections::RateLimit;
use crate::router::model::{InterfaceId, Neighbor, Recipient};
use crate::time::Time;

/// This many destinations keep an RERR within 1,000 bytes.
pub fn max_rerr_destinations<A: Family>() -> usize {
    A::VERSION.pick(120, 48)
}

/// The recipient and the destinations of one RERR.
type Due<A, Net> = (Recipient<A>, Vec<Net>);

/// The neighbours that route through this node and need to hear of a loss.
#[derive_where(Default)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Precursors<A: Family> {
    #[derive_where(default)]
    Nobody,
    One(Neighbor<A>),
    /// Several, all on this interface (RFC 3561, 6.14).
    Several(InterfaceId),
    /// Those on several interfaces, or one that is not known.
    All,
}

impl<A: Family> Precursors<A> {
    pub fn and(self, other: Precursors<A>) -> Precursors<A> {
        match (self, other) {
            (Precursors::Nobody, precursors) | (precursors, Precursors::Nobody) => precursors,
            _ if self == other => self,
            _ => (self.interface().filter(|&shared| other.interface() == Some(shared)))
                .map_or(Precursors::All, Precursors::Several),
        }
    }

    fn interface(self) -> Option<InterfaceId> {
        match self {
            Precursors::One(Neighbor { interface, .. }) | Precursors::Several(interface) => {
                Some(interface)
            }
            Precursors::Nobody | Precursors::All => None,
        }
    }

    pub fn recipient(self) -> Option<Recipient<A>> {
        match self {
            Precursors::Nobody => None,
            Precursors::One(neighbor) => Some(Recipient::Neighbor(neighbor)),
            Precursors::Several(interface) => Some(Recipient::Interface(interface)),
            Precursors::All => Some(Recipient::All),
        }
    }
}

/// The destinations to report. What RERR_RATELIMIT holds back goes into the next RERR.
#[derive(Debug)]
pub struct ErrorQueue<A: Family> {
    lost: BTreeSet<A::Net>,
    precursors: Precursors<A>,
    limit: RateLimit,
    capacity: usize,
}

impl<A: Family> ErrorQueue<A> {
    pub fn new(per_second: u16, capacity: usize) -> ErrorQueue<A> {
        let limit = RateLimit::new(per_second);
        ErrorQueue { lost: BTreeSet::new(), precursors: Precursors::Nobody, limit, capacity }
    }

    pub fn report(&mut self, destination: A::Net, precursors: Precursors<A>) {
        if precursors != Precursors::Nobody && self.lost.len() < self.capacity {
            self.lost.insert(destination);
            self.precursors = self.precursors.and(precursors);
        }
    }

    /// Takes back a report that is only for a neighbour that has been told another way.
    pub fn withdraw(&mut self, destination: A::Net, told: Neighbor<A>) {
        if self.precursors == Precursors::One(told)
            && self.lost.remove(&destination)
            && self.lost.is_empty()
        {
            self.precursors = Precursors::Nobody;
        }
    }

    /// The destinations of the next RERR, or when the rate limit allows it.
    pub fn next(&mut self, now: Time) -> Result<Option<Due<A, A::Net>>, Time> {
        let Some(to) = self.precursors.recipient() else { return Ok(None) };
        self.limit.take(now)?;
        let lost = std::iter::from_fn(|| self.lost.pop_first())
            .take(max_rerr_destinations::<A>())
            .collect();
        if self.lost.is_empty() {
            self.precursors = Precursors::Nobody;
        }
        Ok(Some((to, lost)))
    }

    /// Counts an RERR that is sent on its own, if the rate limit allows it.
    pub fn allow_one(&mut self, now: Time) -> bool {
        self.limit.take(now).is_ok()
    }
}
