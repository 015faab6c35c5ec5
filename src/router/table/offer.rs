//! A path as a neighbour advertises it. Every RREQ, RREP, HELLO and R-RREQ advertises one.

use std::time::Duration;

use crate::ip::Family;
use crate::router::context::{Context, Received};
use crate::router::model::Path;
use crate::wire::{Extension, HopCount, Rrep, SeqNo, find};

/// The most extensions that are kept with one path.
const MAX_EXTENSIONS: usize = 6;

/// An advertised path, with the destination sequence number that it stands for.
#[derive(Clone, Debug)]
pub struct Offer<A: Family> {
    pub seq: SeqNo,
    pub path: Path<A>,
}

impl<A: Family> Offer<A> {
    /// The path that a message advertises, one hop longer than `hop_count` (RFC 3561, 6.5 and
    /// 6.7). There is none if the sender is blacklisted, or if the hop count would overflow.
    pub fn new(
        received: Received<A>,
        seq: SeqNo,
        hop_count: HopCount,
        lifetime: Duration,
        cx: &Context<A>,
    ) -> Option<Offer<A>> {
        let mut path = Path::new(received.from, hop_count.next()?, cx.now);
        path.link = received.link?;
        if cx.policy.paths.rules().is_multipath {
            let is_direct = hop_count == HopCount::ZERO;
            let named = find!(received.extensions, LastHop).copied();
            path.last_hop = if is_direct { Some(cx.identity.address) } else { named };
        }
        let about_path = received.extensions.iter().filter(|extension| describes_path(extension));
        path.extensions = about_path.take(MAX_EXTENSIONS).cloned().collect();
        path.rating = cx.policy.metric.rate(&path, &[], &cx.settings.rating);

        let longest = rated_lifetime(&path, cx).unwrap_or(cx.settings.delete_period());
        path.expires = cx.now + lifetime.min(longest);
        Some(Offer { seq, path })
    }

    /// The forward route that an RREP advertises (RFC 3561, 6.7).
    pub fn in_reply(received: Received<A>, rrep: &Rrep<A>, cx: &Context<A>) -> Option<Offer<A>> {
        let lifetime = Duration::from_millis(rrep.lifetime_ms.into());
        Offer::new(received, rrep.destination_seq, rrep.hop_count, lifetime, cx)
    }
}

/// The lifetime that a path's rating earns it, if ratings set lifetimes.
pub fn rated_lifetime<A: Family>(path: &Path<A>, cx: &Context<A>) -> Option<Duration> {
    path.rating.lifetime.filter(|_| cx.policy.lifetime.follows_rating())
}

/// Whether an extension describes the path, and not the message or its sender.
fn describes_path<A: Family>(extension: &Extension<A>) -> bool {
    use Extension::{ControlCount, Energy, Opaque, Quality, ResidualTime, Trail};
    matches!(
        extension,
        Energy(_) | ControlCount(_) | ResidualTime(_) | Trail(_) | Quality(_) | Opaque { .. }
    )
}
