//! QLR: the first neighbour that knows the lost node's successor becomes the detour.

use super::api::{Method, Plan};
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::Path;
use crate::router::table::Table;

#[derive(Debug)]
pub struct Qlr;

impl<A: Family> Method<A> for Qlr {
    fn plan(&self, _: A::Net, lost: &Path<A>, _: &Table<A>, _: &Context<A>) -> Option<Plan<A>> {
        let successor = lost.recorded_route().nth(1).unwrap_or(lost.next_hop.address);
        Some(Plan::Detour { targets: vec![successor], floods: false })
    }

    fn records_routes(&self) -> bool {
        true
    }
}
