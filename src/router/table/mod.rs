//! The routing table, and the rules that change it.
//!
//! Start at [`Entry`], which holds the rules that prevent loops. Every other mechanism is handed
//! the [`Table`], and changes routes only through the rules in this folder.
//!
//! | file | holds | RFC 3561 |
//! |---|---|---|
//! | `entry` | one destination's sequence number, rank and paths | 6.1, 6.2 |
//! | `state` | all entries, their expiry and their deletion | 6.11 |
//! | `offer` | a path as a neighbour advertises it | 6.5, 6.7 |
//! | `update` | accepting such paths, and choosing the primary path | 6.2 |
//! | `advert` | what this node advertises in turn | 6.6 |
//! | `traffic`, `usage` | lifetimes and precursors, as data packets renew them | 6.2 |
//! | `error`, `precursors` | lost routes and RERRs | 6.11, 6.12 |
//! | `refusal` | routes whose packets the host's firewall drops | |
//! | `reboot` | starting and stopping without causing a loop | 6.13 |

mod advert;
mod entry;
mod error;
mod offer;
mod precursors;
mod reboot;
mod refusal;
mod state;
mod suspend;
#[cfg(test)]
mod tests;
mod traffic;
mod update;
mod usage;
mod warning;

pub use advert::Advert;
pub use entry::{Entry, Outcome};
pub use offer::Offer;
pub use state::{Change, Table};
