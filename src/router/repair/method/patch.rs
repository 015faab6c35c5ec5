//! PATCH and LRR: the first two-hop detour to the lost node itself is taken.

use super::api::{Method, Plan};
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::Path;
use crate::router::table::Table;

#[derive(Debug)]
pub struct Patch;

impl<A: Family> Method<A> for Patch {
    fn plan(&self, _: A::Net, lost: &Path<A>, _: &Table<A>, _: &Context<A>) -> Option<Plan<A>> {
        Some(Plan::Detour { targets: vec![lost.next_hop.address], floods: true })
    }
}
