//! What every node does around its router. The daemon and virtual time both run this code.
//!
//! Start at [`Host`]. It authenticates messages, passes [`Input`]s to the router, and carries out
//! the router's actions on a [`Platform`] in the order that keeps packets in theirs. `budget` limits
//! the copies of packets that the router gets, and `battery` switches the radio off while a modelled
//! battery is empty. `igmp` learns the groups of attached hosts. Like the router,
//! this module has no I/O and no clock.

mod battery;
pub mod budget;
pub(crate) mod igmp;
mod node;
mod platform;
#[cfg(test)]
mod tests;

pub use battery::{ModelledBattery, RadioSwitch};
pub use node::Host;
pub use platform::{Datagram, Input, Platform};
