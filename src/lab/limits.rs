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
