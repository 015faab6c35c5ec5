//! Hash maps for the tables that every message looks into.

use foldhash::quality::FixedState;

/// Nothing may depend on its order.
pub(super) type HashMap<K, V> = std::collections::HashMap<K, V, FixedState>;

/// An empty map. Other nodes choose its keys, and cannot aim them at one bucket without the `seed`.
pub(super) fn seeded<K, V>(seed: u64) -> HashMap<K, V> {
    HashMap::with_hasher(FixedState::with_seed(seed))
}
