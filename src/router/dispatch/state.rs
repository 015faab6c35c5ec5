//! What a router is made of.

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
pub struct Router {
    pub(super) cx: Context,
    pub(super) table: Table,
    pub(super) links: Links,
    pub(super) discovery: Discovery,
    pub(super) conflicts: Conflicts,
    pub(super) repair: LocalRepair,
    pub(super) groups: Groups,
    pub(super) gateways: Gateways,
    pub(super) directory: Directory,
}
