//! A control message while it is being handled.

use super::node::Context;
use crate::ip::Family;
use crate::router::model::{LinkHealth, Neighbor};
use crate::router::settings::MAX_PREFIXES;
use crate::wire::{Extension, Flags, find};

/// All that is known of a message, apart from its fixed part.
#[derive(Clone, Copy)]
pub struct Received<'a, A: Family> {
    pub from: Neighbor<A>,
    pub ttl: u8,
    /// A node that speaks plain AODV sees only the extensions of a gateway's announcement here.
    pub extensions: &'a [Extension<A>],
    pub flags: Flags,
    /// The health of the link that the message came over, or `None` if the sender is blacklisted.
    pub link: Option<LinkHealth>,
}

impl<A: Family> Received<'_, A> {
    /// Whether the sender may be a plain RFC 3561 node.
    pub fn is_plain(&self) -> bool {
        self.extensions.is_empty()
    }

    /// Whether this node may relay or answer the request for others. It may not if its battery is
    /// at or below the floor that the request names, or else at or below its own (FTPC).
    pub fn may_relay(&self, cx: &Context<A>) -> bool {
        let Some(charge) = cx.status.charge else { return true };
        let own = cx.policy.admission.rules().is_strict.then_some(cx.settings.rating.battery_floor);
        let asked = find!(self.extensions, BatteryFloor).map(|&floor| f64::from(floor));
        asked.or(own.map(|floor| floor.value())).is_none_or(|floor| charge.level().value() > floor)
    }
}

/// The extensions that make up a gateway's announcement. Relays of every preset pass them on.
pub fn announcement_in<A: Family>(extensions: &[Extension<A>]) -> Vec<Extension<A>> {
    let Some(&gateway) = find!(extensions, Gateway) else { return Vec::new() };
    let prefixes = extensions.iter().filter(|it| matches!(it, Extension::Prefix(_)));
    [Extension::Gateway(gateway)].into_iter().chain(prefixes.take(MAX_PREFIXES).cloned()).collect()
}
