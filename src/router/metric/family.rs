//! Lets each metric, which is written for IPv4, rate the paths of either family.
//!
//! A metric sees an IPv6 path with the last four bytes of each address, which still tell nodes apart.

use std::any::Any;
use std::borrow::Cow;
use std::net::Ipv4Addr;

use super::api::{Extension, Path};
use crate::ip::Family;
use crate::router::model::Neighbor;

pub fn seen_by_metric<A: Family>(path: &Path<A>) -> Cow<'_, Path> {
    if let Some(same) = (path as &dyn Any).downcast_ref() {
        return Cow::Borrowed(same);
    }
    let shorten = |address: A| Ipv4Addr::from_number(address.to_number());
    let extensions = path.extensions.iter().filter_map(|extension| match extension {
        Extension::Trail(nodes) => {
            Some(Extension::Trail(nodes.iter().copied().map(shorten).collect()))
        }
        _ => extension.in_family(),
    });
    let Path {
        next_hop: Neighbor { address, interface }, hops, rank, expires, link, rating, ..
    } = *path;
    let (next_hop, last_hop) =
        (Neighbor { address: shorten(address), interface }, path.last_hop.map(shorten));
    Cow::Owned(Path {
        next_hop,
        last_hop,
        hops,
        rank,
        expires,
        extensions: extensions.collect(),
        link,
        rating,
    })
}

pub fn all_seen_by_metric<A: Family>(paths: &[Path<A>]) -> Vec<Path> {
    paths.iter().map(|path| seen_by_metric(path).into_owned()).collect()
}

/// What a metric has advertised. Under IPv6 an extension with addresses is left out.
pub fn in_family<A: Family>(advertised: Vec<Extension>) -> Vec<Extension<A>> {
    let mut advertised = Some(advertised);
    let same = (&mut advertised as &mut dyn Any).downcast_mut().and_then(Option::take);
    same.unwrap_or_else(|| advertised.iter().flatten().filter_map(Extension::in_family).collect())
}
