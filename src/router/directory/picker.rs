//! Choosing an address that seems free.

use std::net::Ipv4Addr;
use std::time::Duration;

use rand::RngExt;
use sha2::{Digest, Sha256};

use derive_where::derive_where;

use super::lookup::Lookup;
use super::state::Directory;
use super::tenure::Tenure;
use crate::ip::{Family, Network};
use crate::router::context::Context;
use crate::router::view::NodeView;
use crate::time::Time;

/// After so many losses to nodes that were there first, the prefix is crowded, and a roll call
/// finds a free address sooner than further guesses would.
const STRIKES: u8 = 2;
/// What was learned from a loss is forgotten after this long without another.
const MEMORY: Duration = Duration::from_secs(30);
/// After so many draws of addresses that are taken, the prefix is searched in order.
const DRAWS: usize = 64;

/// Every address of a prefix is in use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the prefix {0} is full, because other nodes use all of its addresses; give every node a wider --prefix"
)]
pub struct PrefixFull<A: Family = Ipv4Addr>(pub A::Net);

/// Picks a node's addresses. It outlives the routers, each of which has one address for its life.
#[derive(Clone, Debug)]
pub struct AddressPicker<A: Family = Ipv4Addr> {
    prefix: A::Net,
    subnet: Option<A::Net>,
    seed: Vec<u8>,
    draws: u64,
    crowd: Crowd<A>,
}

/// What a run of losses has shown of the other nodes.
#[derive_where(Default)]
#[derive(Clone, Debug)]
struct Crowd<A: Family> {
    taken: Vec<A::Net>,
    strikes: u8,
    has_roll_call: bool,
    /// When the last address was given up.
    since: Time,
}

fn addresses_of<A: Family>(node: &NodeView<A>) -> impl Iterator<Item = A::Net> + use<A> {
    node.subnet.into_iter().chain([node.address.into()])
}

impl<A: Family> AddressPicker<A> {
    /// The same `seed` gives the same first address. No address lies in the node's `subnet`.
    pub fn new(prefix: A::Net, subnet: Option<A::Net>, seed: &[u8]) -> AddressPicker<A> {
        AddressPicker { prefix, subnet, seed: seed.to_vec(), draws: 0, crowd: Crowd::default() }
    }

    /// Whether a node could have `address`, as far as this one knows.
    pub fn is_free(&self, address: A) -> bool {
        let is_host = self.prefix.network() < address && address < self.prefix.broadcast();
        is_host && self.obstacle(address).is_none()
    }

    fn obstacle(&self, address: A) -> Option<&A::Net> {
        self.subnet.iter().chain(&self.crowd.taken).find(|net| net.contains(&address))
    }

    /// The next address that seems free.
    pub fn pick(&mut self) -> Result<A, PrefixFull<A>> {
        for _ in 0..DRAWS {
            self.draws = self.draws.wrapping_add(1);
            let hash = Sha256::new_with_prefix(&self.seed).chain_update(self.draws.to_be_bytes());
            let hash = hash.finalize();
            let drawn = A::from_slice(&hash).map_or(0, A::to_number);
            let host = drawn & self.prefix.hostmask().to_number();
            let address = A::from_number(self.prefix.network().to_number() | host);
            if self.is_free(address) {
                return Ok(address);
            }
        }
        let after = |address: A| A::from_number(address.to_number().saturating_add(1));
        let mut address = after(self.prefix.network());
        while address < self.prefix.broadcast() {
            match self.obstacle(address) {
                Some(net) => address = after(net.broadcast()),
                None => return Ok(address),
            }
        }
        Err(PrefixFull(self.prefix))
    }

    /// The address to take next, once the node has lost its own and knows enough of the others.
    pub(in crate::router) fn replacement(
        &mut self,
        directory: &mut Directory<A>,
        cx: &mut Context<A>,
    ) -> Option<Result<A, PrefixFull<A>>> {
        let winner = directory.lost_to()?;
        if cx.now - self.crowd.since > MEMORY {
            self.crowd = Crowd { since: cx.now, ..Crowd::default() };
        }
        let lost = A::Net::from(cx.identity.address);
        let strikes = self.crowd.strikes.saturating_add((winner > Tenure::Claiming).into());
        self.crowd.taken.extend(directory.known(cx.now).flat_map(addresses_of).chain([lost]));
        self.crowd.taken = A::Net::aggregate(std::mem::take(&mut self.crowd.taken));
        // A prefix that seems full may have room where a node has just left.
        if !self.crowd.has_roll_call && (strikes >= STRIKES || self.clone().pick().is_err()) {
            match directory.roll_call(cx) {
                Lookup::Pending => return None,
                Lookup::Refused => {}
                Lookup::Done(nodes) => {
                    self.crowd.taken = nodes.iter().flat_map(addresses_of).collect();
                    self.crowd.has_roll_call = true;
                }
            }
        }
        (self.crowd.strikes, self.crowd.since) = (strikes, cx.now);
        // Clones that share a hardware address must not go on to pick the same addresses.
        self.draws = cx.rng.random();
        Some(self.pick())
    }
}
