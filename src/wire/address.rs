//! Addresses in messages, and the lists of them with which an extension may end.
//!
//! An IPv6 list starts with the number of leading bytes that its addresses share, and those bytes.
//! Each address then adds only the rest, as in an address block of RFC 5444.

use bytes::{Buf, TryGetError};

use crate::ip::{Family, Network};

/// The most addresses that fit in any extension that lists them, under IPv4.
pub const MAX_ADDRESSES: usize = 62;
/// The most nodes on a route, both ends included, that fit in each extension of multicast.
pub const MAX_ROUTE_NODES: usize = 60;
/// The bytes that are left for the list in the fullest extension of IPv6.
const LIST_BYTES: usize = 255 - 24;

/// [`MAX_ADDRESSES`] for the nodes of a mesh of either family.
pub fn max_addresses<A: Family>(mesh: A::Net) -> usize {
    let shared = usize::from(mesh.prefix_len() / 8).min(A::BYTES - 1);
    A::VERSION.pick(MAX_ADDRESSES, (LIST_BYTES - shared) / (A::BYTES - shared)).min(MAX_ADDRESSES)
}

/// [`MAX_ROUTE_NODES`] for the nodes of a mesh of either family.
pub fn max_route_nodes<A: Family>(mesh: A::Net) -> usize {
    max_addresses::<A>(mesh).min(MAX_ROUTE_NODES)
}

pub(super) fn address<A: Family>(data: &mut &[u8]) -> Result<A, TryGetError> {
    completed(&[], data)
}

/// The address that starts with `shared` and goes on with the next bytes of `data`.
fn completed<A: Family>(shared: &[u8], data: &mut &[u8]) -> Result<A, TryGetError> {
    let mut bytes = [0; 16];
    let (head, rest) = bytes[16 - A::BYTES..].split_at_mut(shared.len());
    head.copy_from_slice(shared);
    data.try_copy_to_slice(rest).map(|()| A::from_number(u128::from_be_bytes(bytes)))
}

/// Reads addresses until the data ends.
pub(super) fn addresses<A: Family>(data: &mut &[u8]) -> Result<Vec<A>, TryGetError> {
    let requested = if A::IS_V6 && data.has_remaining() { data.try_get_u8()?.into() } else { 0 };
    let error = TryGetError { requested, available: data.len() };
    let shared = data.split_off(..requested).filter(|it| it.len() < A::BYTES).ok_or(error)?;
    std::iter::from_fn(|| data.has_remaining().then(|| completed(shared, data))).collect()
}

pub(super) fn put_addresses<A: Family>(out: &mut Vec<u8>, nodes: &[A]) {
    let mut shared = 0;
    if A::IS_V6
        && let Some(first) = nodes.first()
    {
        let differing = nodes.iter().fold(1, |bits, it| bits | it.to_number() ^ first.to_number());
        shared = differing.leading_zeros() as usize / 8;
        out.push(shared as u8);
        out.extend(first.octets().into_iter().take(shared));
    }
    out.extend(nodes.iter().flat_map(|node| node.octets().into_iter().skip(shared)));
}
