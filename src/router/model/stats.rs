//! Counters.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::wire::Kind;

/// What a router has done since it started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stats {
    /// Control messages sent, by kind.
    pub sent: BTreeMap<Kind, u64>,
    /// Control messages received, by kind.
    pub received: BTreeMap<Kind, u64>,
    /// Datagrams that could not be decoded.
    pub malformed: u64,
    /// Datagrams of a type that is not known.
    pub unknown_type: u64,
    /// Messages from or about an address that is not a unicast address of the mesh.
    pub foreign: u64,
    /// Datagrams with no MAC of any of the node's keys. A permissive node takes them all the same.
    pub unauthenticated: u64,
    /// Those with such a MAC that were seen before, or are too old.
    pub replayed: u64,
    /// Challenges sent to neighbours.
    pub challenges: u64,
    /// Messages that waited for a neighbour's response, and were dropped for want of room.
    pub unproven_dropped: u64,
    /// Copies of floods ignored because too many came.
    pub floods_refused: u64,
    /// Route discoveries, however many requests each took.
    pub discoveries: u64,
    /// Those that found none.
    pub discoveries_failed: u64,
    /// Route discoveries for a better route while the old one still worked.
    pub renewals: u64,
    /// Floods that the node asked a destination for, to shorten a route and to renew its backups.
    pub refreshes: u64,
    /// Link breaks.
    pub link_breaks: u64,
    /// Links that went silent, so that traffic looked for another path. Each then broke or recovered.
    pub link_stalls: u64,
    /// Frames that the link layer reported as undeliverable.
    pub link_failure_reports: u64,
    /// Neighbours blacklisted.
    pub blacklistings: u64,
    /// Routes that fell back on a backup path.
    pub failovers: u64,
    /// Local repairs tried.
    pub repairs: u64,
    /// Those that found no way.
    pub repairs_failed: u64,
    /// Packets that waited for a route.
    pub packets_buffered: u64,
    /// Packets sent over another path after their link broke.
    pub packets_salvaged: u64,
    /// Packets retransmitted over a working link that lost them.
    pub packets_repeated: u64,
    /// Packets handed back towards their source.
    pub packets_handed_back: u64,
    /// Packets dropped for want of a route.
    pub dropped_no_route: u64,
    /// Packets dropped because the buffer, or the list of route discoveries, was full.
    pub dropped_buffer_full: u64,
    /// Packets that a working link lost, and that were not retransmitted because the link is
    /// congested or too poor.
    pub dropped_not_repeated: u64,
    /// Packets evicted from the retransmission queue because it was full.
    pub salvage_evicted: u64,
    /// Routes refused because the table was full.
    pub routes_refused: u64,
    /// Messages ignored because the list of neighbours was full.
    pub neighbors_refused: u64,
    /// Announcements ignored because the list of gateways was full.
    pub gateways_refused: u64,
    /// Floods, replies, repair requests, multicast packets and neighbours' stamps that were
    /// forgotten early because a table was full.
    pub forgotten_early: u64,
    /// Clients of the daemon that were cut off to make room for newer ones.
    pub clients_dropped: u64,
    /// Events that a monitor was too slow for.
    pub events_missed: u64,
    /// Discovery rounds for the receivers of the node's own multicast streams.
    pub group_searches: u64,
    /// Routes to those receivers that stopped carrying packets.
    pub group_breaks: u64,
    /// The node's own multicast packets that it transmitted.
    pub group_packets_sent: u64,
    /// Those that it retransmitted for a receiver.
    pub group_packets_repeated: u64,
    /// Those that it did not transmit, for want of a receiver or of room.
    pub group_packets_dropped: u64,
    /// The multicast packets of other nodes that it relayed.
    pub group_packets_relayed: u64,
    /// Those that it gave to its host's programs.
    pub group_packets_delivered: u64,
    /// The copies that it heard of packets that it already had.
    pub group_duplicates: u64,
    /// Memberships, streams and receivers refused because their list was full.
    pub groups_refused: u64,
    /// The packets that wait now.
    pub packets_waiting: u64,
    /// The bytes in the retransmission queue.
    pub salvage_bytes: u64,
    /// The times that the node withdrew from a route because its host dropped the packets.
    pub transit_refusals: u64,
    /// Names from other nodes that were not valid.
    pub names_refused: u64,
    /// Multicast packets of carried groups that were dropped for exceeding their rate limit.
    pub group_packets_limited: u64,
    /// The times that packets other than those of TCP left without a copy, because they were too many.
    pub salvage_gaps: u64,
}
