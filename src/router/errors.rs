//! Lost destinations that wait to be reported.

use std::collections::BTreeSet;

use ipnet::Ipv4Net;

use super::rate::RateLimit;
use super::{InterfaceId, Neighbor, Recipient};
use crate::time::Time;

/// So many destinations keep an RERR within 1,000 bytes.
pub(super) const PER_MESSAGE: usize = 120;

/// The neighbours that route through this node and need to hear of a loss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Audience {
    #[default]
    Nobody,
    One(Neighbor),
    /// Several, all on this interface (RFC 3561, 6.14).
    Several(InterfaceId),
    /// Those on several interfaces, or one that is not known.
    All,
}

impl Audience {
    pub fn and(self, other: Audience) -> Audience {
        match (self, other) {
            (Audience::Nobody, audience) | (audience, Audience::Nobody) => audience,
            _ if self == other => self,
            _ => (self.interface().filter(|&shared| other.interface() == Some(shared)))
                .map_or(Audience::All, Audience::Several),
        }
    }

    fn interface(self) -> Option<InterfaceId> {
        match self {
            Audience::One(Neighbor { interface, .. }) | Audience::Several(interface) => {
                Some(interface)
            }
            Audience::Nobody | Audience::All => None,
        }
    }

    pub fn recipient(self) -> Option<Recipient> {
        match self {
            Audience::Nobody => None,
            Audience::One(neighbor) => Some(Recipient::Neighbor(neighbor)),
            Audience::Several(interface) => Some(Recipient::Interface(interface)),
            Audience::All => Some(Recipient::All),
        }
    }
}

/// What the rate limit holds back is gathered into the next RERR, not dropped.
#[derive(Debug)]
pub(super) struct Errors {
    lost: BTreeSet<Ipv4Net>,
    audience: Audience,
    limit: RateLimit,
    capacity: usize,
}

impl Errors {
    pub fn new(per_second: u16, capacity: usize) -> Errors {
        let limit = RateLimit::new(per_second);
        Errors { lost: BTreeSet::new(), audience: Audience::Nobody, limit, capacity }
    }

    pub fn report(&mut self, destination: Ipv4Net, audience: Audience) {
        if audience != Audience::Nobody && self.lost.len() < self.capacity {
            self.lost.insert(destination);
            self.audience = self.audience.and(audience);
        }
    }

    /// Takes back a report that is only for a neighbour that has been told another way.
    pub fn withdraw(&mut self, destination: Ipv4Net, told: Neighbor) {
        if self.audience == Audience::One(told)
            && self.lost.remove(&destination)
            && self.lost.is_empty()
        {
            self.audience = Audience::Nobody;
        }
    }

    /// The destinations of the next RERR, or when the rate limit allows it.
    pub fn next(&mut self, now: Time) -> Result<Option<(Recipient, Vec<Ipv4Net>)>, Time> {
        let Some(to) = self.audience.recipient() else { return Ok(None) };
        self.limit.take(now)?;
        let lost = std::iter::from_fn(|| self.lost.pop_first()).take(PER_MESSAGE).collect();
        if self.lost.is_empty() {
            self.audience = Audience::Nobody;
        }
        Ok(Some((to, lost)))
    }

    /// Counts an RERR that is sent on its own, if the rate limit allows it.
    pub fn allow_one(&mut self, now: Time) -> bool {
        self.limit.take(now).is_ok()
    }
}
