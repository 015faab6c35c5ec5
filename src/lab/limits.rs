//! The most that the lab takes on. Anything larger is refused before work starts.

use std::time::Duration;

/// The bytes of a file, before and after decompression.
pub const FILE_BYTES: u64 = 64 << 20;
/// The nodes of a network.
pub const NODES: usize = 5000;
/// The listed links of a network, each direction counted.
pub const LINKS: usize = 200_000;
/// The flows of a run; also its joins, and the receivers of all its multicast flows.
pub const FLOWS: usize = 10_000;
/// The length of a run, and any time within it.
pub const DURATION: Duration = Duration::from_secs(7 * 24 * 3600);
/// The size of a coordinate or a range, in metres.
pub const DISTANCE: f64 = 1e8;
/// The seed. JSON readers lose the last digits of larger numbers.
pub const SEED: u64 = 1 << 53;
/// The plans of a scenario: sweep points times seeds.
pub const PLANS: usize = 10_000;
/// The nodes, listed links, flows and events of all the plans of a scenario together.
pub const ITEMS: usize = 5_000_000;
/// The values of all the plans of a scenario together, with every range of nodes written out.
pub const VALUES: usize = 100_000_000;
/// The tokens of a scenario's TOML: words, signs and spaces. An array counts as 4 more, and a key
/// as 16 more.
pub const TOML_TOKENS: usize = 30_000_000;
/// The links that are up or sensed at one time, each direction counted.
pub const IN_RANGE: usize = 8_000_000;
/// The links that are up, times the impairment rules that each is compared with.
pub const RULE_MATCHES: usize = 100_000_000;
/// The straight legs that a mobility model draws for all nodes of a run, with its warm-up.
pub const LEGS: usize = 200_000_000;
/// The datagrams of a run. The lab keeps the fate of each, at each of its receivers.
pub const DATAGRAMS: usize = 20_000_000;
/// The waypoints of a run, which its result file lists. An event counts as four.
pub const WAYPOINTS: usize = 4_000_000;
/// The falls of flapping links that `inspect` plays through to reach its time.
pub const FLAPS: usize = 50_000_000;
