//! Everything about the protocol that a user can set.
//!
//! Start at [`Settings`]. A [`Protocol`] is a preset of independent policies ([`Policy`]).
//! The settings can override any of them, and hold the timers, limits and weights of RFC 3561, 10.

mod dns;
mod effects;
mod families;
mod gateway;
mod limits;
mod multicast;
mod policy;
mod preset;
mod repair;
mod timers;

use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use ipnet::Ipv6Net;
use serde::{Deserialize, Serialize};

pub use dns::DnsAddress;
pub(crate) use families::of_family;
#[doc(hidden)]
pub use gateway::MAX_PREFIXES as MOST_PREFIXES;
pub use gateway::{GatewaySettings, MAX_PREFIXES};
pub use limits::Limits;
#[doc(hidden)]
pub use multicast::MAX_RECEIVERS as MOST_RECEIVERS;
pub use multicast::{GroupRange, GroupSettings, LINK_LOCAL, MAX_RECEIVERS, MulticastSettings};
pub use policy::{
    Admission, Lifetime, Multicast, PathSet, Policy, PolicyOverrides, Repair, Reply, Search,
    Sensing, Upkeep,
};
pub use preset::Protocol;
pub use repair::RepairSettings;
pub use timers::Timers;

use crate::ip::Family;
pub use crate::router::metric::settings::{RatingSettings, Weights};
use crate::router::model::Name;
use crate::time::Span;

/// The router's configuration. Call [`validate`](Self::validate) on what a user wrote.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// The preset.
    pub protocol: Protocol,
    /// Whether the daemon passes a Wi-Fi driver's reports of failed frames to the router.
    pub link_reports: bool,
    /// Whether the daemon picks an address if its interfaces have none in the prefix.
    pub auto_address: bool,
    /// The node's name, in which `{mac}` stands for the end of its hardware address. The daemon
    /// takes the host name unless it is given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Where the daemon answers DNS queries for the names of nodes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dns: Option<DnsAddress>,
    /// The daemon's IPv6 prefix.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prefix6: Option<Ipv6Net>,
    /// A part of that prefix that is attached to this node.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subnet6: Option<Ipv6Net>,
    /// Departures from the preset.
    pub policy: PolicyOverrides,
    /// The times of RFC 3561, section 10, and those of the other policies.
    pub timers: Timers,
    /// Counts, rates and sizes.
    pub limits: Limits,
    /// How paths are rated.
    pub rating: RatingSettings,
    /// How detours are sought and graded.
    pub repair: RepairSettings,
    /// Which groups are routed, and how.
    pub multicast: MulticastSettings,
    /// The ways out of the mesh.
    pub gateway: GatewaySettings,
}

impl From<Protocol> for Settings {
    fn from(protocol: Protocol) -> Settings {
        Settings { protocol, ..Settings::default() }
    }
}

impl Settings {
    /// The preset with the overrides applied.
    pub fn policy(&self) -> Policy {
        self.policy.over(self.protocol.policy())
    }

    /// The same settings, with a value for each key that follows from the preset or from other keys.
    pub fn spelt_out(&self) -> Settings {
        let mut full = self.clone();
        full.policy = self.policy().into();
        full.dns.get_or_insert_default();
        full.limits.max_repair_ttl = Some(self.limits.max_repair_ttl());
        if self.policy().paths.is_disjoint() {
            full.limits.paths = self.max_paths().try_into().ok();
        }
        let timers = &mut full.timers;
        timers.net_traversal_time = Some(Span(self.net_traversal_time()));
        timers.path_discovery_time = Some(Span(self.path_discovery_time()));
        timers.my_route_timeout = Some(Span(self.timers.my_route_timeout()));
        timers.delete_period = Some(Span(self.delete_period()));
        timers.blacklist_timeout = Some(Span(self.blacklist_timeout()));
        timers.next_hop_wait = Some(Span(self.timers.next_hop_wait()));
        full
    }

    /// Refuses settings that contradict each other, with the reason.
    pub fn validate(&self) -> Result<()> {
        let policy = self.policy();
        policy.validate()?;
        self.limits.validate()?;
        self.timers.validate(&self.limits)?;
        self.rating.validate()?;
        self.repair.validate()?;
        self.multicast.validate()?;
        self.gateway.validate()?;
        if let Some(name) = &self.name {
            Name::from_template(name, [0; 6]).map_err(|cause| anyhow!("name: {cause}"))?;
        }
        ensure!(
            self.multicast.carry.is_empty() && self.multicast.carry6.is_empty()
                || policy.multicast != Multicast::Off,
            "multicast.carry needs multicast, which is off; set policy.multicast to \"mesh\" or \"flood\""
        );
        if policy.repair == Repair::Flrr {
            let (gather, timeout) = (self.repair.gather, self.timers.active_route_timeout);
            ensure!(
                self.silence_limit() + gather.0 < timeout.0,
                "repair.gather ({gather}) and the time to notice a break outlast \
                 timers.active_route_timeout ({timeout}), so the rest of the path would expire \
                 before it is rejoined; shorten the one or lengthen the other"
            );
        }
        if policy.lifetime.follows_rating() {
            let (least, most) = (self.rating.min_lifetime, self.rating.max_lifetime);
            ensure!(
                most.0 <= self.delete_period(),
                "rating.max_lifetime ({most}) is longer than timers.delete_period, so a route \
                 could outlive its next hop's memory of it; shorten the one or lengthen the other"
            );
            ensure!(
                least.0 >= 2 * self.traffic_sample(),
                "rating.min_lifetime ({least}) is under a third of timers.active_route_timeout, \
                 so a route could expire while in use; lengthen it"
            );
        }
        Ok(())
    }

    /// These settings, with what a running router can take of `other`: all that no table's size,
    /// no kernel rule and no neighbour's memory of this node depends on.
    pub fn with_live(&self, other: &Settings) -> Settings {
        let RatingSettings { control_window, max_lifetime, .. } = self.rating;
        let rating = RatingSettings { control_window, max_lifetime, ..other.rating };
        let Timers { hello_interval, jitter, buffer_timeout, reply_window, .. } = other.timers;
        let Timers { check_interval, receipt_interval, probe_wait, .. } = other.timers;
        let timers = Timers {
            hello_interval,
            jitter,
            buffer_timeout,
            reply_window,
            check_interval,
            receipt_interval,
            probe_wait,
            ..self.timers
        };
        let (repair, gateway) = (other.repair, other.gateway.clone());
        let (name, dns) = (other.name.clone(), other.dns);
        Settings { name, dns, timers, rating, repair, gateway, ..self.clone() }
    }

    /// How often the router wants to hear of each flow: see `Router::handle_traffic`.
    pub fn traffic_sample(&self) -> Duration {
        self.timers.active_route_timeout.0 / 6
    }

    /// Whether the router wants copies of sent packets: see `Router::handle_sent`.
    pub fn salvages(&self) -> bool {
        self.policy().salvage
    }

    /// Whether the router wants to hear of each arrival: see `Router::handle_arrived`.
    pub fn acknowledges_data(&self) -> bool {
        self.policy().sensing.uses_acks()
    }

    #[doc(hidden)]
    pub fn gives_receipts(&self) -> bool {
        self.acknowledges_data()
    }

    /// Whether packets for `address` are multicast that the router carries: see
    /// `Router::handle_group_send`.
    pub fn routes_group(&self, address: std::net::Ipv4Addr) -> bool {
        self.carries_group(address)
    }

    /// The same for a group of either family.
    pub fn carries_group<A: Family>(&self, address: A) -> bool {
        (self.multicast.routes(address) || self.multicast.carried().any(|it: A| it == address)) && {
            let rules = self.policy().multicast.rules();
            rules.builds_mesh || rules.floods
        }
    }

    /// The most paths held for one destination.
    pub fn max_paths(&self) -> usize {
        (self.policy().paths.rules().capacity)(&self.limits).into()
    }

    #[doc(hidden)]
    pub fn most_paths(&self) -> usize {
        self.max_paths()
    }

    /// NET_TRAVERSAL_TIME.
    pub fn net_traversal_time(&self) -> Duration {
        self.timers.net_traversal_time(&self.limits)
    }

    /// RING_TRAVERSAL_TIME. A measured `hop_time` replaces NODE_TRAVERSAL_TIME, but however slow
    /// it is, the wait for a ring is then no longer than NET_TRAVERSAL_TIME.
    pub(in crate::router) fn ring_traversal_time(
        &self,
        ttl: u8,
        hop_time: Option<Duration>,
    ) -> Duration {
        let hops = u32::from(ttl) + u32::from(self.limits.timeout_buffer);
        match hop_time {
            Some(measured) => (measured * 2 * hops).min(self.net_traversal_time()),
            None => self.timers.node_traversal_time.0 * 2 * hops,
        }
    }

    /// PATH_DISCOVERY_TIME.
    pub fn path_discovery_time(&self) -> Duration {
        self.timers.path_discovery_time(&self.limits)
    }

    /// DELETE_PERIOD. Unless it is given, it outlasts the longest rated lifetime.
    pub fn delete_period(&self) -> Duration {
        let period = self.timers.delete_period(&self.limits);
        let follows_ratings = period < self.rating.max_lifetime.0
            && self.timers.delete_period.is_none()
            && self.policy().lifetime.follows_rating();
        if follows_ratings { self.rating.max_lifetime.0 } else { period }
    }

    /// BLACKLIST_TIMEOUT.
    pub fn blacklist_timeout(&self) -> Duration {
        self.timers.blacklist_timeout(&self.limits)
    }

    /// ALLOWED_HELLO_LOSS × HELLO_INTERVAL: the silence that ends a link.
    pub fn silence_limit(&self) -> Duration {
        self.timers.hello_interval.0 * self.limits.allowed_hello_loss.into()
    }
}
