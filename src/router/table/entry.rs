//! What a node holds for one destination, and the rules that keep it free of loops.
//!
//! Along every path, (sequence number, −rank) grows strictly from node to node. A node keeps that
//! true by never lowering its sequence number, never raising its rank for one sequence number,
//! and taking only paths that were advertised with a lower rank than its own.

use super::offer::Offer;
use super::usage::Usage;
use crate::ip::Family;
use crate::router::model::{Neighbor, Path};
use crate::router::settings::PathSet;
use crate::time::Time;
use crate::wire::{HopCount, Rank, SeqNo};

/// What became of an offer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It is too old, could close a loop, or adds nothing.
    Refused,
    /// It renewed a path that was held.
    Refreshed,
    /// It is a new path.
    Accepted,
}

#[derive(Clone, Debug)]
pub struct Entry<A: Family> {
    seq: Option<SeqNo>,
    /// Whether a path was ever held for `seq`. If not, nobody routes through us with it.
    confirmed: bool,
    /// The lowest rank that this node has advertised for `seq`.
    rank: Rank,
    /// The first is the primary path, which carries the traffic. The others are backup paths.
    paths: Vec<Path<A>>,
    /// The length of the last path in use.
    hops: Option<HopCount>,
    pub usage: Usage<A>,
    /// Whether `seq` is known to be newer than this node's last reboot.
    pub is_seq_after_reboot: bool,
}

impl<A: Family> Entry<A> {
    pub fn new() -> Entry<A> {
        let (rank, paths, usage) = (Rank::INFINITE, Vec::new(), Usage::default());
        Entry {
            seq: None,
            confirmed: false,
            rank,
            paths,
            hops: None,
            usage,
            is_seq_after_reboot: false,
        }
    }

    pub fn seq(&self) -> Option<SeqNo> {
        self.seq
    }

    /// The sequence number, if a path is or was held for it.
    pub fn confirmed_seq(&self) -> Option<SeqNo> {
        self.seq.filter(|_| self.confirmed)
    }

    pub fn rank(&self) -> Rank {
        self.rank
    }

    pub fn paths(&self) -> &[Path<A>] {
        &self.paths
    }

    pub fn primary(&self) -> Option<&Path<A>> {
        self.paths.first()
    }

    pub fn path_via(&self, next_hop: Neighbor<A>) -> Option<&Path<A>> {
        self.paths.iter().find(|path| path.next_hop == next_hop)
    }

    /// The paths, so that their lifetimes, ratings and order can change. That cannot cause a loop.
    pub fn paths_mut(&mut self) -> &mut [Path<A>] {
        &mut self.paths
    }

    /// The distance now, or when there last was a path.
    pub fn hops(&self) -> Option<HopCount> {
        self.primary().map(|path| path.hops).or(self.hops)
    }

    /// Whether an offer starts the entry afresh (RFC 3561, 6.2).
    fn is_superseded_by(&self, offer: &Offer<A>) -> bool {
        self.seq
            .is_none_or(|seq| offer.seq.is_newer_than(seq) || (offer.seq == seq && !self.confirmed))
    }

    /// Whether taking an offer keeps the network free of loops.
    pub fn is_safe(&self, offer: &Offer<A>) -> bool {
        self.is_superseded_by(offer) || (self.seq == Some(offer.seq) && offer.path.rank < self.rank)
    }

    /// The update rule of RFC 3561, 6.2, and with several paths AOMDV's acceptance rule.
    pub fn update(&mut self, offer: Offer<A>, set: PathSet) -> Outcome {
        if !self.is_safe(&offer) {
            return Outcome::Refused;
        }
        if self.is_superseded_by(&offer) {
            (self.seq, self.confirmed, self.rank) = (Some(offer.seq), true, Rank::INFINITE);
            self.paths.clear();
        }
        let mut path = offer.path;
        let shares_last_hop = set.is_disjoint()
            && self
                .paths
                .iter()
                .any(|p| p.next_hop != path.next_hop && p.last_hop == path.last_hop);

        if let Some(held) = self.paths.iter_mut().find(|held| held.next_hop == path.next_hop) {
            path.expires = path.expires.max(held.expires);
            path.rank = path.rank.min(held.rank);
            path.last_hop = if shares_last_hop { held.last_hop } else { path.last_hop };
            *held = path;
            return Outcome::Refreshed;
        }
        if !set.rules().is_multipath {
            if self.primary().is_some_and(|held| held.hops <= path.hops) {
                return Outcome::Refused;
            }
            self.paths.clear();
        }
        if shares_last_hop {
            return Outcome::Refused;
        }
        self.paths.push(path);
        Outcome::Accepted
    }

    /// A route to a neighbour that was heard, without a sequence number (RFC 3561, 6.5 and 6.7).
    /// The link may be one-way, so it does not displace a path that works.
    pub fn hear_directly(&mut self, neighbor: Neighbor<A>, expires: Time) {
        if self.paths.is_empty() {
            self.paths.push(Path::new(neighbor, HopCount::ONE, expires));
        } else if let Some(path) = self.paths.iter_mut().find(|path| path.next_hop == neighbor) {
            path.expires = path.expires.max(expires);
        }
    }

    /// The rank to advertise: above all paths held. From then on it can only fall.
    pub fn advertise(&mut self) -> Option<Rank> {
        self.confirmed_seq()?;
        let longest = self.paths.iter().map(|path| path.rank).max()?;
        self.rank = self.rank.min(longest.next_whole());
        Some(self.rank)
    }

    /// Lowers the rank to below `limit`, to fit in between two nodes of a path. Gives up the
    /// paths that are too long for that, unless all are.
    pub fn descend_below(&mut self, limit: Rank) -> bool {
        let lowest_possible = self.paths.iter().filter_map(|path| path.rank.short_of(limit)).max();
        let Some(rank) = lowest_possible else { return self.rank < limit };
        self.rank = self.rank.min(rank);
        self.remove_paths(|path| path.rank >= rank);
        true
    }

    /// Removes paths, and says whether there were any such.
    pub fn remove_paths(&mut self, unwanted: impl Fn(&Path<A>) -> bool) -> bool {
        self.hops = self.hops();
        self.paths.extract_if(.., |path| unwanted(path)).count() > 0
    }

    pub fn keep_first(&mut self, count: usize) {
        self.paths.truncate(count);
    }

    /// Invalidates the route and increments its sequence number (RFC 3561, 6.11). A second call
    /// changes nothing.
    pub fn invalidate(&mut self) {
        self.remove_paths(|_| true);
        if std::mem::take(&mut self.confirmed) {
            self.seq = self.seq.map(SeqNo::next);
            self.rank = Rank::INFINITE;
        }
    }

    /// Invalidates, and from then on takes no path older than `seq`. The stored one never goes down.
    pub fn invalidate_up_to(&mut self, seq: SeqNo) {
        self.invalidate();
        self.seq = Some(self.seq.map_or(seq, |own| own.newest(seq)));
    }
}
