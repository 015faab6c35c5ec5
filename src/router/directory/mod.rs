//! The directory: which nodes are in the mesh, under which names, and who may keep an address.
//!
//! Start at [`Directory`] in `state`. Everything rests on one message, the *record* in which a node
//! describes itself, and which is flooded. Nothing here needs a route or a unicast frame, so it also
//! works while two nodes have one address. `docs/addresses.md` explains the protocol.
//!
//! | file | rules |
//! |---|---|
//! | `flooding` | passing records and queries on, several to a frame |
//! | `roster` | the records that were heard lately |
//! | `lookup` | asking for one name, or for all nodes |
//! | `tenure` | claiming an address, defending it and losing it |
//! | `epoch` | noticing that two partitions have merged |
//! | `picker` | choosing an address that seems free |

mod epoch;
mod flooding;
mod lookup;
mod picker;
mod roster;
mod state;
mod tenure;
#[cfg(test)]
mod tests;

pub use flooding::is_carrier;
pub use lookup::Lookup;
pub use picker::{AddressPicker, PrefixFull};
pub use state::{Directory, DirectoryEvent};
