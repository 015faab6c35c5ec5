//! What every node does around its router. The daemon and virtual time both run this code.
//!
//! Start at [`Host`]. It authenticates messages, passes [`Input`]s to the router, and carries out
//! the router's actions on a [`Platform`] in the order that keeps packets in theirs. `budget` limits
//! the copies of packets that the router gets, and `battery` switches the radio off while a modelled
//! battery is empty. `querier` learns the groups of attached hosts, and `dual` lets the routers
//! of both families share frames. Like the router,
//! this module has no I/O and no clock.

mod battery;
pub mod budget;
mod dual;
mod node;
mod platform;
pub(crate) mod querier;
#[cfg(test)]
mod tests;

pub use battery::{ModelledBattery, RadioSwitch};
pub use dual::DualStack;
pub use node::Host;
pub use platform::{Datagram, Input, Platform};
