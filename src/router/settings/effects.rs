//! What each choice of the simple policies means. No rule compares a policy with a variant.
//!
//! The three policies whose variants are algorithms are each matched beside those algorithms:
//! `Search` in `discovery/search/`, `Reply` in `discovery/reply_style/` and `Repair` in
//! `repair/method/`.

use super::limits::Limits;
use super::policy::{Admission, Lifetime, Multicast, PathSet, Sensing, Upkeep};

/// What a [`PathSet`] asks of the paths to one destination.
#[derive(Clone, Copy)]
pub struct PathRules {
    /// Whether a node holds more than one path.
    pub is_multipath: bool,
    /// Whether the paths must differ in their last hops as well as in their next hops.
    pub is_link_disjoint: bool,
    /// Whether a relay may be on only one of the paths between two nodes.
    pub is_node_disjoint: bool,
    /// The most paths that a node holds.
    pub capacity: fn(&Limits) -> u8,
}

impl PathSet {
    pub(in crate::router) fn rules(self) -> PathRules {
        let alternates = PathRules {
            is_multipath: true,
            is_link_disjoint: false,
            is_node_disjoint: false,
            capacity: |limits| limits.alternates,
        };
        let disjoint = PathRules { is_link_disjoint: true, ..alternates };
        match self {
            PathSet::Single => PathRules { is_multipath: false, capacity: |_| 1, ..alternates },
            PathSet::Alternates => alternates,
            PathSet::LinkDisjoint => PathRules { capacity: |it| it.paths.unwrap_or(3), ..disjoint },
            PathSet::NodeDisjoint => PathRules {
                is_node_disjoint: true,
                capacity: |it| it.paths.unwrap_or(2),
                ..disjoint
            },
        }
    }

    /// Whether paths are told apart by their last hops too.
    pub fn is_disjoint(self) -> bool {
        self.rules().is_link_disjoint
    }
}

impl Lifetime {
    /// Whether the metric's rating of a path sets its lifetime.
    pub(in crate::router) fn follows_rating(self) -> bool {
        match self {
            Lifetime::Fixed => false,
            Lifetime::Rated => true,
        }
    }
}

impl Sensing {
    /// Whether the node acknowledges data packets, and expects its neighbours to do so.
    pub(in crate::router) fn uses_acks(self) -> bool {
        match self {
            Sensing::Hello | Sensing::Reports => false,
            Sensing::Receipts => true,
        }
    }

    /// Whether the node tests its links with messages of its own: HELLOs, probes and the A flag.
    pub(in crate::router) fn tests_links(self) -> bool {
        match self {
            Sensing::Hello | Sensing::Receipts => true,
            Sensing::Reports => false,
        }
    }
}

/// Where an [`Admission`] applies the battery floor.
#[derive(Clone, Copy)]
pub struct FloorRules {
    /// Whether the node's requests ask all relays to respect the floor.
    pub in_requests: bool,
    /// Whether they still do after a network-wide request has failed, and whether the node
    /// respects the floor even when a request does not name one.
    pub is_strict: bool,
}

impl Admission {
    pub(in crate::router) fn rules(self) -> FloorRules {
        match self {
            Admission::Any => FloorRules { in_requests: false, is_strict: false },
            Admission::Floor => FloorRules { in_requests: true, is_strict: true },
            Admission::SoftFloor => FloorRules { in_requests: true, is_strict: false },
        }
    }
}

/// Which paths an [`Upkeep`] checks.
#[derive(Clone, Copy)]
pub struct CheckRules {
    /// Whether the source checks its backup paths.
    pub checks_backups: bool,
    /// Whether it checks the primary path too, and acts on the new ratings.
    pub rates_again: bool,
}

impl Upkeep {
    pub(in crate::router) fn rules(self) -> CheckRules {
        match self {
            Upkeep::None => CheckRules { checks_backups: false, rates_again: false },
            Upkeep::Spares => CheckRules { checks_backups: true, rates_again: false },
            Upkeep::All => CheckRules { checks_backups: true, rates_again: true },
        }
    }
}

/// How a [`Multicast`] policy carries packets.
#[derive(Clone, Copy)]
pub struct MulticastRules {
    /// Whether sources and receivers build a forwarding mesh with control messages.
    pub builds_mesh: bool,
    /// Whether every node relays every packet.
    pub floods: bool,
}

impl Multicast {
    pub(in crate::router) fn rules(self) -> MulticastRules {
        match self {
            Multicast::Off => MulticastRules { builds_mesh: false, floods: false },
            Multicast::Mesh => MulticastRules { builds_mesh: true, floods: false },
            Multicast::Flood => MulticastRules { builds_mesh: false, floods: true },
        }
    }
}
