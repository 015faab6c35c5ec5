//! What a router is made of.

use std::net::Ipv4Addr;

use crate::ip::Family;
use crate::router::context::Context;
use crate::router::directory::Directory;
use crate::router::discovery::{Conflicts, Discovery};
use crate::router::gateway::Gateways;
use crate::router::link::Links;
use crate::router::multicast::Groups;
use crate::router::repair::LocalRepair;
use crate::router::table::Table;

/// One node's side of the protocol.
///
/// After each `handle_` call, carry out what [`poll_action`](Self::poll_action) returns, and call
/// [`handle_timeout`](Self::handle_timeout) when [`poll_timeout`](Self::poll_timeout) says.
#[derive(Debug)]
pub struct Router<A: Family = Ipv4Addr> {
    pub(super) cx: Context<A>,
    pub(super) table: Table<A>,
    pub(super) links: Links<A>,
    pub(super) discovery: Discovery<A>,
    pub(super) conflicts: Conflicts,
    pub(super) repair: LocalRepair<A>,
    pub(super) groups: Groups<A>,
    pub(super) gateways: Gateways<A>,
    pub(super) directory: Directory<A>,
}
