//! Who keeps an address that two nodes have.
//!
//! Both nodes apply the same order to each other's records, so exactly one of them yields. The
//! record of a node that has lost has the lowest tenure, so it cannot make the winner yield too.

use std::time::Duration;

use crate::ip::{Family, Network};
use crate::router::context::Context;
use crate::time::Time;
use crate::wire::NodeRecord;

/// How long a node claims an address before it counts as its holder.
pub const CLAIM_TIME: Duration = Duration::from_secs(3);
/// For this long after a rival's record, other signs of a second node are put down to that rival.
const RIVAL_MEMORY: Duration = Duration::from_secs(10);

/// How firmly a node holds its address. The higher one wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tenure {
    Lost = 0,
    Claiming = 1,
    Holding = 2,
    Configured = 3,
}

impl Tenure {
    pub fn of<A: Family>(record: &NodeRecord<A>) -> Tenure {
        match record.tenure {
            0 => Tenure::Lost,
            1 => Tenure::Claiming,
            2 => Tenure::Holding,
            _ => Tenure::Configured,
        }
    }
}

/// The subnet that a record names, if it names a valid one.
pub fn subnet_of<A: Family>(record: &NodeRecord<A>) -> Option<A::Net> {
    let subnet = A::Net::new(record.subnet, record.subnet_length).ok();
    subnet.filter(|subnet| subnet.prefix_len() > 0).map(|subnet| subnet.trunc())
}

/// What another node's record means for this node's addresses.
#[derive(Debug, PartialEq)]
pub enum Contest {
    /// The two have no address in common.
    None,
    /// The node that had this node's address has given it up.
    Over,
    /// The other node must yield, and has to be told.
    Won,
    Lost,
    /// Both were configured with the address, so neither yields.
    Stalemate,
}

/// This node's hold on its address.
#[derive(Debug, Default)]
pub struct Claim {
    /// When the node began to claim the address. A configured address is not claimed.
    since: Option<Time>,
    /// The tenure of the node that has taken the address from this one.
    pub lost_to: Option<Tenure>,
    /// The hardware address of the last node that has lost to this one, and when.
    rival: Option<([u8; 6], Time)>,
    /// When this node yields to a node that uses its address but sends no record.
    yields_at: Option<Time>,
}

impl Claim {
    pub fn start(now: Time) -> Claim {
        Claim { since: Some(now), ..Claim::default() }
    }

    pub fn is_automatic(&self) -> bool {
        self.since.is_some()
    }

    pub fn tenure(&self, now: Time) -> Tenure {
        match self.since {
            None => Tenure::Configured,
            Some(_) if self.lost_to.is_some() => Tenure::Lost,
            Some(since) if now - since < CLAIM_TIME => Tenure::Claiming,
            Some(_) => Tenure::Holding,
        }
    }

    /// A subnet or a further address is always configured, also on a node that picks its own address.
    pub fn on_record<A: Family>(
        &mut self,
        theirs: &NodeRecord<A>,
        hardware: [u8; 6],
        cx: &Context<A>,
    ) -> Contest {
        let own = cx.identity.address;
        let (our_tenure, their_tenure) = if theirs.address == own {
            (self.tenure(cx.now), Tenure::of(theirs))
        } else if subnet_of(theirs).is_some_and(|subnet| subnet.contains(&own)) {
            (self.tenure(cx.now), Tenure::Configured)
        } else if cx.identity.owns(theirs.address) {
            (Tenure::Configured, Tenure::of(theirs))
        } else if self.recent_rival(cx.now) == Some(theirs.hardware) {
            return Contest::Over;
        } else {
            return Contest::None;
        };
        if our_tenure == Tenure::Configured && their_tenure == Tenure::Configured {
            return if theirs.address == own { Contest::Stalemate } else { Contest::None };
        }
        if self.lost_to.is_some() {
            return Contest::None;
        }
        self.yields_at = None;
        // The serials, which start at random, decide between clones that share a hardware address.
        if (our_tenure, hardware, cx.rreq_id()) > (their_tenure, theirs.hardware, theirs.serial) {
            self.rival = Some((theirs.hardware, cx.now));
            return if their_tenure == Tenure::Lost { Contest::Over } else { Contest::Won };
        }
        self.lost_to = Some(their_tenure);
        Contest::Lost
    }

    /// Routing messages show that another node uses the address. If it stays silent while this
    /// node claims the address again, it has no directory, so it is configured and keeps the address.
    /// Returns whether that claim must start.
    pub fn on_foreign_use(&mut self, now: Time) -> bool {
        let is_news = self.yields_at.is_none() && self.recent_rival(now).is_none();
        if is_news {
            self.yields_at = Some(now + CLAIM_TIME);
        }
        is_news
    }

    pub fn next_due(&self) -> Option<Time> {
        self.yields_at
    }

    pub fn on_timeout(&mut self, now: Time) {
        if self.yields_at.take_if(|at| *at <= now).is_some() {
            self.lost_to = Some(Tenure::Configured);
        }
    }

    fn recent_rival(&self, now: Time) -> Option<[u8; 6]> {
        self.rival.filter(|&(_, at)| now - at < RIVAL_MEMORY).map(|(hardware, _)| hardware)
    }
}
