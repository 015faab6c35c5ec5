//! Looking at a host without changing it, for `manetctl doctor`.
//!
//! Start at [`Datagram`], which [`Ruleset::refusals`] takes through the host's firewall.

mod datagram;
mod evaluate;
pub mod features;
mod xtables;

use std::io;

pub use datagram::{Datagram, Side, Stage, State};
pub use evaluate::Refusal;

use super::fib::{Fib, ListedRoute, MAIN};
pub use super::nftables::ruleset::Ruleset;
pub use super::policy_rules::{MAIN_PRIORITY, PolicyRule};
pub use super::privileges::missing_capabilities;
pub use super::sysctl::Sysctl;
use crate::ip::Family;

/// The working routes of the main table that the daemon has not added, each with its device.
pub fn foreign_routes<A: Family>() -> io::Result<Vec<(A::Net, u32)>> {
    let is_wanted =
        |route: &ListedRoute<A>| route.key.table == MAIN && route.works && !route.is_ours;
    let routes = Fib::new(A::UNSPECIFIED).list(is_wanted)?;
    Ok(routes.iter().filter_map(|it| Some((it.key.destination, *it.devices.first()?))).collect())
}
