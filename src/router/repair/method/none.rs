//! No local repair: a break is always reported with an RERR (RFC 3561, 6.11).

use super::api::{Method, Plan};
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::Path;
use crate::router::table::Table;

#[derive(Debug)]
pub struct NoRepair;

impl<A: Family> Method<A> for NoRepair {
    fn plan(&self, _: A::Net, _: &Path<A>, _: &Table<A>, _: &Context<A>) -> Option<Plan<A>> {
        None
    }
}
