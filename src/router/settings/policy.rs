//! The independent choices that make a protocol.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

use crate::router::metric::MetricName;

/// Declares a policy: an enum that is written in kebab case in files.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        #[non_exhaustive]
        pub enum $name { $($(#[$variant_doc])* $variant,)* }
    };
}

choice! {
    /// How far a request travels.
    Search {
        /// The expanding ring of RFC 3561, 6.4.
        Ring,
        /// The whole network at once, so that longer paths are found too.
        Flood,
        /// One ring if the distance is known, then the whole network. Waits follow the measured
        /// round trip.
        Measured,
    }
}

choice! {
    /// How the destination answers.
    Reply {
        /// With an RREP along the reverse path.
        Unicast,
        /// By flooding an R-RREQ.
        Flood,
        /// By RREP, and by R-RREQ once the source shows that an RREP was lost.
        Fallback,
    }
}

choice! {
    /// Which paths to one destination a node holds.
    PathSet {
        /// The shortest.
        Single,
        /// One through each neighbour that offers one.
        Alternates,
        /// Paths that share no link.
        LinkDisjoint,
        /// Paths that share no relay.
        NodeDisjoint,
    }
}

choice! {
    /// Which nodes may relay.
    Admission {
        /// All.
        Any,
        /// Those whose battery is above the floor.
        Floor,
        /// Those above the floor, and the others if no route is found without them.
        SoftFloor,
    }
}

choice! {
    /// How long an unused path lives.
    Lifetime {
        /// As RFC 3561 says.
        Fixed,
        /// The better its rating, the longer.
        Rated,
    }
}

choice! {
    /// How a link break is noticed.
    Sensing {
        /// By missing HELLOs.
        Hello,
        /// By missing acknowledgements of data packets, and by HELLOs beside neighbours that send
        /// none. A file may also spell it `acks`.
        #[serde(alias = "acks")]
        Receipts,
        /// By the reports of the link layer alone, as in ns-2's AODV. The node sends no HELLO and
        /// no probe, and asks for no RREP-ACK.
        Reports,
    }
}

choice! {
    /// What the node before a broken link does when it has no backup path.
    Repair {
        /// It reports the break.
        None,
        /// It discovers a route to the destination itself (RFC 3561, 6.12).
        Rfc,
        /// It takes the first neighbour that knows the lost node's successor.
        Qlr,
        /// It takes the first two-hop detour to the lost node.
        Patch,
        /// The same as `Patch`.
        Lrr,
        /// It takes the best two-hop detour to any later node of the path.
        Flrr,
        /// It takes the best short detour that its neighbours already know, and waits only briefly.
        Nearby,
    }
}

choice! {
    /// Which of its paths a source checks while it sends.
    Upkeep {
        /// None, so backup paths expire.
        None,
        /// The backup paths, so that they last as long as the traffic.
        Spares,
        /// All. It leaves a path that has become worse, and replaces one that is about to fail.
        All,
    }
}

choice! {
    /// How packets for a multicast group travel.
    Multicast {
        /// They stay on their link.
        Off,
        /// Over a primary and a backup route to each receiver (FMAR).
        Mesh,
        /// Every node relays each one once.
        Flood,
    }
}

/// Declares [`Policy`] and, with the same fields, [`PolicyOverrides`].
macro_rules! policy {
    ($($(#[$doc:meta])* $field:ident: $kind:ty,)*) => {
        /// One choice for each policy.
        #[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub struct Policy { $($(#[$doc])* pub $field: $kind,)* }

        /// The policies that differ from the preset's.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        pub struct PolicyOverrides {
            $($(#[$doc])* #[serde(skip_serializing_if = "Option::is_none")] pub $field: Option<$kind>,)*
        }

        impl From<Policy> for PolicyOverrides {
            fn from(policy: Policy) -> PolicyOverrides {
                PolicyOverrides { $($field: Some(policy.$field),)* }
            }
        }

        impl PolicyOverrides {
            pub(super) fn over(self, preset: Policy) -> Policy {
                Policy { $($field: self.$field.unwrap_or(preset.$field),)* }
            }
        }
    };
}

policy! {
    /// How far a request travels.
    search: Search,
    /// Whether requests carry the D flag.
    destination_only: bool,
    /// Whether requests carry the G flag.
    gratuitous: bool,
    /// How the destination answers.
    reply: Reply,
    /// Which paths a node holds.
    paths: PathSet,
    /// Which nodes may relay.
    admission: Admission,
    /// Which of the held paths carries traffic.
    metric: MetricName,
    /// How long an unused path lives.
    lifetime: Lifetime,
    /// Which paths a source checks.
    upkeep: Upkeep,
    /// How a link break is noticed.
    sensing: Sensing,
    /// Whether packets sent over a link that turns out to be broken are sent again.
    salvage: bool,
    /// What the node before a broken link does.
    repair: Repair,
    /// Whether a relay with no way on returns its packets towards their source.
    hand_back: bool,
    /// How packets for a multicast group travel.
    multicast: Multicast,
}

impl Policy {
    pub(super) fn validate(&self) -> Result<()> {
        let single = self.paths == PathSet::Single;
        let (metric, rated) = (self.metric, self.lifetime == Lifetime::Rated);
        ensure!(
            !rated || metric.get().sets_lifetimes(),
            "policy.lifetime = \"rated\" needs a fuzzy cost, which metric \"{metric}\" does not \
             give; choose metric \"fmar\" or \"fusion\", or lifetime \"fixed\""
        );
        ensure!(
            !single || rated || metric == MetricName::FIRST,
            "policy.metric = \"{metric}\" has nothing to choose from with paths = \"single\"; \
             hold several paths, or choose metric \"first\""
        );
        ensure!(
            !single || self.upkeep != Upkeep::Spares,
            "policy.upkeep = \"spares\" has no backup path to check with paths = \"single\"; hold \
             several paths, or choose upkeep \"none\""
        );
        ensure!(
            self.upkeep != Upkeep::All || metric != MetricName::FIRST,
            "policy.upkeep = \"all\" rates paths again, but metric \"first\" rates nothing; \
             choose another metric, or upkeep \"spares\""
        );
        ensure!(
            self.reply != Reply::Flood || self.destination_only,
            "policy.reply = \"flood\" needs the request to reach the destination; set \
             destination_only = true"
        );
        ensure!(
            self.sensing != Sensing::Receipts || self.salvage,
            "policy.sensing = \"receipts\" works on the packets that salvage holds; set \
             salvage = true, or sensing = \"hello\""
        );
        ensure!(
            self.sensing != Sensing::Reports || !self.salvage,
            "policy.sensing = \"reports\" never learns that a packet has arrived, so salvage would \
             send them all again; set salvage = false, or sensing = \"hello\""
        );
        ensure!(
            !self.hand_back || self.sensing == Sensing::Receipts,
            "policy.hand_back returns packets to neighbours that acknowledge data; set \
             sensing = \"receipts\", or hand_back = false"
        );
        Ok(())
    }

    /// Whether it uses nothing beyond RFC 3561, and so neither reads nor sends our extensions.
    pub fn is_plain(&self) -> bool {
        self.reply == Reply::Unicast
            && self.paths == PathSet::Single
            && self.admission == Admission::Any
            && self.metric == MetricName::FIRST
            && !self.sensing.uses_acks()
            && matches!(self.repair, Repair::None | Repair::Rfc)
    }
}
