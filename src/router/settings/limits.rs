//! Counts, rates and sizes.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

/// The counts of RFC 3561, section 10, under its names, and then the node's bounds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The HELLOs that may go missing before a link counts as broken.
    pub allowed_hello_loss: u8,
    /// The most hops between two nodes.
    pub net_diameter: u8,
    /// The network-wide requests after the first.
    pub rreq_retries: u8,
    /// The requests that a node originates in a second.
    pub rreq_ratelimit: u16,
    /// The route errors that a node sends in a second.
    pub rerr_ratelimit: u16,
    /// The hops of the first ring.
    pub ttl_start: u8,
    /// The hops by which a ring grows.
    pub ttl_increment: u8,
    /// The hops of the widest ring.
    pub ttl_threshold: u8,
    /// The hops' worth of time that are added to a ring's wait.
    pub timeout_buffer: u8,
    /// The hops that a local repair may add.
    pub local_add_ttl: u8,
    /// The farthest destination that is repaired locally; 0.3 × `net_diameter` unless given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_repair_ttl: Option<u8>,
    /// The disjoint paths held for one destination; unless given, 2 node-disjoint or 3 link-disjoint ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paths: Option<u8>,
    /// The alternates held for one destination.
    pub alternates: u8,
    /// The copies of one request that the destination answers, where it holds several paths.
    pub replies: u8,
    /// The floods of other nodes that it takes in a second, at most half of them from one neighbour.
    pub flood_ratelimit: u16,
    /// The destinations in the table.
    pub routes: usize,
    /// The neighbours known at once.
    pub neighbors: usize,
    /// The requests, replies and repair requests that are remembered, of each kind.
    pub remembered: usize,
    /// The route discoveries that may be under way at once.
    pub discoveries: usize,
    /// The gateways known at once.
    pub gateways: usize,
    /// The packets that wait for one destination.
    pub buffer_packets: usize,
    /// The bytes of all waiting packets.
    pub buffer_bytes: usize,
    /// The packets a second that are copied for salvage, and acknowledged one by one.
    pub salvage_rate: u32,
    /// The bytes of all packets in the retransmission queue.
    pub salvage_bytes: usize,
    /// The messages of one neighbour that wait while it is challenged.
    pub unproven: usize,
    /// The clients of the daemon's control socket, and those of its metrics port.
    pub clients: usize,
    /// The events that wait for one slow monitor.
    pub events: u16,
    /// The nodes whose names and addresses are known at once.
    pub nodes: usize,
    /// The further packets a second, other than those of TCP, that are copied for salvage.
    pub bulk_rate: u32,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            allowed_hello_loss: 2,
            net_diameter: 35,
            rreq_retries: 2,
            rreq_ratelimit: 10,
            rerr_ratelimit: 10,
            ttl_start: 1,
            ttl_increment: 2,
            ttl_threshold: 7,
            timeout_buffer: 2,
            local_add_ttl: 2,
            max_repair_ttl: None,
            paths: None,
            alternates: 8,
            replies: 4,
            flood_ratelimit: 250,
            routes: 8192,
            neighbors: 1024,
            remembered: 16_384,
            discoveries: 256,
            gateways: 32,
            buffer_packets: 4096,
            buffer_bytes: 8 << 20,
            salvage_rate: 1000,
            salvage_bytes: 4 << 20,
            unproven: 8,
            clients: 64,
            events: 256,
            nodes: 2048,
            bulk_rate: 50_000,
        }
    }
}

impl Limits {
    /// MAX_REPAIR_TTL.
    pub fn max_repair_ttl(&self) -> u8 {
        self.max_repair_ttl.unwrap_or((u16::from(self.net_diameter) * 3 / 10) as u8)
    }

    pub(super) fn validate(&self) -> Result<()> {
        for (name, value) in [
            ("allowed_hello_loss", self.allowed_hello_loss.into()),
            ("net_diameter", self.net_diameter.into()),
            ("rreq_ratelimit", self.rreq_ratelimit.into()),
            ("rerr_ratelimit", self.rerr_ratelimit.into()),
            ("ttl_start", self.ttl_start.into()),
            ("ttl_increment", self.ttl_increment.into()),
            ("paths", self.paths.map_or(1, usize::from)),
            ("alternates", self.alternates.into()),
            ("replies", self.replies.into()),
            ("flood_ratelimit", self.flood_ratelimit.into()),
            ("routes", self.routes),
            ("neighbors", self.neighbors),
            ("remembered", self.remembered),
            ("discoveries", self.discoveries),
            ("salvage_rate", self.salvage_rate as usize),
            ("unproven", self.unproven),
            ("clients", self.clients),
            ("events", self.events.into()),
            ("nodes", self.nodes),
        ] {
            ensure!(value > 0, "limits.{name} is 0; give a number from 1 up");
        }
        ensure!(
            self.rreq_retries <= 16,
            "limits.rreq_retries is {}, and each retry doubles the wait; give at most 16",
            self.rreq_retries
        );
        ensure!(
            self.ttl_start <= self.net_diameter,
            "limits.ttl_start ({}) is more than limits.net_diameter ({}); lower it",
            self.ttl_start,
            self.net_diameter
        );
        Ok(())
    }
}
