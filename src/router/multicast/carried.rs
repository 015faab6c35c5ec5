//! The groups of `multicast.carry`, which cross the mesh although their senders meant them for one link.
//!
//! Such a group has the usual routes if it is in the routed range. Any other is flooded, which suits
//! discovery protocols such as mDNS, in which every node sends a little and listens to all.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rand::RngExt;

use derive_where::derive_where;

use super::packet::GroupPacket;
use crate::ip::Family;
use crate::router::collections::RateLimit;
use crate::router::context::{Context, Timer};
use crate::router::model::{Action, Packet};
use crate::time::Time;

/// A relay waits for up to this long, and for that much more for each byte. That is ten times the
/// frame's airtime at 1 Mbit/s, so two relays that cannot hear each other seldom collide.
const JITTER: Duration = Duration::from_millis(10);
const JITTER_PER_BYTE: Duration = Duration::from_micros(80);
/// A relay passes on this many times `multicast.carry_rate` for one group, from all its sources.
const RELAYED_SHARES: u16 = 4;

#[derive_where(Default)]
#[derive(Debug)]
pub struct Carried<A: Family> {
    own_limits: BTreeMap<A, RateLimit>,
    relay_limits: BTreeMap<A, RateLimit>,
    /// The flooded packets that wait out their jitter, in order. The limits bound their number.
    waiting: VecDeque<(Time, Packet<A>)>,
}

/// Whether a group is flooded only because it is carried.
pub fn is_unrouted<A: Family>(group: A, cx: &Context<A>) -> bool {
    !cx.settings.multicast.routes(group)
}

/// The TTL with which programs get a packet. A link-local protocol may take anything below 255 as
/// a sign that the packet has come from elsewhere (RFC 6762, 11).
pub fn delivered_ttl<A: Family>(group: A, ttl: u8) -> u8 {
    if group.is_link_group() { u8::MAX } else { ttl }
}

fn is_within<A: Family>(limit: &mut RateLimit, cx: &mut Context<A>) -> bool {
    let has_room = limit.take(cx.now).is_ok();
    cx.stats.group_packets_limited += u64::from(!has_room);
    has_room
}

impl<A: Family> Carried<A> {
    /// Gives a packet that would have stayed on its link a TTL for the whole mesh. Returns whether
    /// the packet may enter the mesh.
    pub fn admit(&mut self, packet: &mut GroupPacket<A>, cx: &mut Context<A>) -> bool {
        let (group, settings) = (packet.stream().group, &cx.settings.multicast);
        let would_stay = packet.header.ttl <= 1 || is_unrouted(group, cx);
        if !would_stay || settings.carried().all(|it: A| it != group) {
            return true;
        }
        packet.header.ttl = cx.settings.limits.net_diameter;
        let rate = settings.carry_rate;
        is_within(self.own_limits.entry(group).or_insert_with(|| RateLimit::new(rate)), cx)
    }

    /// Passes a flooded packet on after a random wait, unless its group is over its limit.
    pub fn relay(&mut self, packet: Packet<A>, cx: &mut Context<A>) {
        let rate = cx.settings.multicast.carry_rate.saturating_mul(RELAYED_SHARES);
        let limit = self.relay_limits.entry(packet.destination());
        if !is_within(limit.or_insert_with(|| RateLimit::new(rate)), cx) {
            return;
        }
        cx.stats.group_packets_relayed += 1;
        let longest = JITTER + JITTER_PER_BYTE * packet.bytes().len() as u32;
        self.waiting.push_back((cx.now + cx.rng.random_range(Duration::ZERO..longest), packet));
        self.on_timeout(cx);
    }

    pub fn on_timeout(&mut self, cx: &mut Context<A>) {
        while let Some(&(due, _)) = self.waiting.front() {
            if due > cx.now {
                return cx.timers.arm(Timer::GroupFloods, due);
            }
            let released = self.waiting.pop_front().map(|(_, packet)| Action::Multicast { packet });
            released.into_iter().for_each(|action| cx.outbox.push(action));
        }
    }
}
