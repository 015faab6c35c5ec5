//! What a node announces of the world outside the mesh, and what it believes of it.

use std::time::Duration;

use anyhow::{Result, ensure};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use serde::{Deserialize, Serialize};

use super::families::of_family;
use crate::ip::Family;
use crate::time::Span;

/// The most prefixes that one gateway may announce.
pub const MAX_PREFIXES: usize = 16;

/// The ways out of the mesh.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct GatewaySettings {
    /// The prefixes outside the mesh that this node leads to.
    pub announce: Vec<Ipv4Net>,
    /// Whether they are announced even while the host has no route to them.
    pub always: bool,
    /// The hops that other nodes add to their distance from this one.
    pub cost: u8,
    /// The time between two announcements.
    pub interval: Span,
    /// The host's own packets follow announced prefixes that lie within these.
    pub accept: Vec<Ipv4Net>,
    /// Whether the daemon turns forwarding on for every interface of the host.
    pub forward_all: bool,
    /// The IPv6 prefixes of `announce`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub announce6: Vec<Ipv6Net>,
    /// The IPv6 prefixes of `accept`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub accept6: Vec<Ipv6Net>,
}

impl Default for GatewaySettings {
    fn default() -> GatewaySettings {
        let (announce, always, accept, forward_all) = Default::default();
        GatewaySettings {
            announce,
            always,
            cost: 0,
            interval: Span::millis(5000),
            accept,
            forward_all,
            announce6: Vec::new(),
            accept6: Vec::new(),
        }
    }
}

impl GatewaySettings {
    /// The announced prefixes of one family.
    pub fn announced<A: Family>(&self) -> Vec<A::Net> {
        of_family::<A>(&self.announce, &self.announce6).collect()
    }

    /// The accepted prefixes of one family.
    pub fn accepted<A: Family>(&self) -> Vec<A::Net> {
        of_family::<A>(&self.accept, &self.accept6).collect()
    }

    /// How long an announcement holds: two may get lost.
    pub fn hold(&self) -> Duration {
        Duration::from_secs(self.interval.0.mul_f64(3.5).as_secs_f64().ceil() as u64)
    }

    pub(super) fn validate(&self) -> Result<()> {
        let (count, interval) = (self.announce.len().max(self.announce6.len()), self.interval);
        ensure!(
            count <= MAX_PREFIXES,
            "gateway.announce has {count} prefixes; give at most {MAX_PREFIXES}"
        );
        let ipv4 = self.announce.iter().chain(&self.accept).map(|&it| IpNet::V4(it));
        for prefix in ipv4.chain(self.announce6.iter().chain(&self.accept6).map(|&it| it.into())) {
            let network = prefix.trunc();
            ensure!(prefix == network, "the prefix {prefix} has host bits set; give {network}");
        }
        ensure!(
            (Duration::from_millis(200)..=Duration::from_secs(3600)).contains(&interval.0),
            "gateway.interval is {interval}; give 200ms to 1h"
        );
        Ok(())
    }
}
