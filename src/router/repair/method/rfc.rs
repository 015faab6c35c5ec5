//! The local repair of RFC 3561, 6.12: a route discovery from the point of the break.

use super::api::{Method, Plan};
use crate::ip::Family;
use crate::router::context::Context;
use crate::router::model::Path;
use crate::router::table::{Entry, Table};

#[derive(Debug)]
pub struct Rfc;

impl<A: Family> Method<A> for Rfc {
    /// A relay repairs a route if the destination was at most MAX_REPAIR_TTL hops away. The TTL
    /// is max(MIN_REPAIR_TTL, half the hops to the source) + LOCAL_ADD_TTL (RFC 3561, 6.12).
    fn plan(
        &self,
        destination: A::Net,
        _: &Path<A>,
        table: &Table<A>,
        cx: &Context<A>,
    ) -> Option<Plan<A>> {
        let (entry, limits) = (table.get(destination)?, &cx.settings.limits);
        let source = entry.usage.transit_source(cx.now, cx.route_timeout())?;
        let lost = entry.hops().filter(|hops| hops.0 <= limits.max_repair_ttl())?;
        let half_way_back = table.get(source).and_then(Entry::hops).map_or(0, |hops| hops.0 / 2);
        let ttl = lost.0.max(half_way_back).saturating_add(limits.local_add_ttl);
        Some(Plan::Discover { lost, ttl })
    }
}
