//! The nftables map from (in port, out port) to a verdict, which is the set of links.
//!
//! `nft` loads the chains of impaired links. All else goes by netlink.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::CStr;
use std::fmt;

use anyhow::{Context, Result};
use netlink_bindings::nftables::{self, Nfgenmsg, VerdictCode};
use netlink_socket2::NetlinkSocket;

use super::{Namespace, port};
use crate::lab::link::{Impairment, Link};
use crate::linux::bridge;

const TABLE: &CStr = c"medium";
const MAP: &CStr = c"links";

/// The changes in one transaction. More would overflow the 16-bit length of an attribute.
const TRANSACTION: usize = 800;

/// The chains in one run of `nft`. Without root, it cannot enlarge its socket's buffer for more.
const DEFINITIONS: usize = 64;

/// Loss is counted in this many parts.
const PARTS: u32 = 100_000;

/// What the filter does to the frames of a link. Links that are treated alike share a chain.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Treatment {
    lost_parts: u32,
    largest_unicast: Option<u16>,
    to_netem: bool,
}

impl Treatment {
    /// Rounds a loss above 1% to 0.1%, so that loss by distance needs a bounded number of chains.
    pub fn new(impairment: &Impairment, to_netem: bool) -> Treatment {
        let step = if impairment.loss > 0.01 { 100 } else { 1 };
        let steps = (impairment.loss * f64::from(PARTS / step)).round() as u32;
        Treatment {
            lost_parts: steps * step,
            largest_unicast: impairment.largest_unicast,
            to_netem,
        }
    }

    /// The name of its chain, or nothing for a perfect link.
    fn chain(self) -> String {
        if self == Treatment::default() {
            return String::new();
        }
        let size = self.largest_unicast.map_or(String::new(), |bytes| format!("_max{bytes}"));
        format!("loss{}{size}{}", self.lost_parts, if self.to_netem { "_netem" } else { "" })
    }

    /// The `nft` commands that define its chain, whether or not it exists.
    fn definition(self) -> String {
        let rules = [
            self.largest_unicast
                .map(|bytes| format!("meta pkttype other ip length > {bytes} drop")),
            // The length of IPv6 leaves its header out.
            self.largest_unicast.map(|bytes| {
                format!("meta pkttype other ip6 length > {} drop", bytes.saturating_sub(40))
            }),
            match self.lost_parts {
                0 => None,
                PARTS.. => Some("drop".into()),
                lost => Some(format!("numgen random mod {PARTS} < {lost} drop")),
            },
            self.to_netem.then(|| "meta priority set iif map @classes".into()),
            Some("accept".into()),
        ];
        let chain = format!("bridge medium {}", self.chain());
        let rules = rules.into_iter().flatten().map(|rule| format!("add rule {chain} {rule}\n"));
        format!("add chain {chain}\nflush chain {chain}\n{}", rules.collect::<String>())
    }
}

/// The map, and a copy of what it holds.
pub struct Filter {
    namespace: Namespace,
    socket: NetlinkSocket,
    /// Each link's [chain](Treatment::chain).
    links: BTreeMap<Link, String>,
    defined: BTreeSet<Treatment>,
}

impl Filter {
    /// Loads the rules, with no link up.
    pub fn install(namespace: &Namespace) -> Result<()> {
        namespace
            .enter(|| bridge::filter(TABLE, MAP))
            .context("cannot filter a bridge with nftables")
    }

    /// Reads the links that are up.
    pub fn open(namespace: &Namespace) -> Result<Filter> {
        // The socket opens on first use, and stays in the namespace where that happens.
        let mut socket = NetlinkSocket::new();
        let links = namespace.enter(|| read_map(&mut socket)).context("cannot read the links")?;
        let defined = BTreeSet::from([Treatment::default()]);
        Ok(Filter { namespace: namespace.clone(), socket, links, defined })
    }

    /// The links that are up.
    pub fn links(&self) -> impl Iterator<Item = Link> {
        self.links.keys().copied()
    }

    /// Changes links, up to [`TRANSACTION`] of them at one instant.
    pub fn apply(
        &mut self,
        changes: impl Iterator<Item = (Link, Option<Treatment>)>,
    ) -> Result<()> {
        let wanted: BTreeMap<_, _> = changes.collect();
        self.define(wanted.values().flatten().copied())?;
        let changes: Vec<_> = (wanted.into_iter())
            .map(|(link, treatment)| (link, treatment.map(Treatment::chain)))
            .filter(|(link, chain)| self.links.get(link) != chain.as_ref())
            .collect();
        changes
            .chunks(TRANSACTION)
            .try_for_each(|changes| self.commit(changes))
            .context("cannot change links")
    }

    fn define(&mut self, treatments: impl Iterator<Item = Treatment>) -> Result<()> {
        let new = treatments.filter(|&treatment| self.defined.insert(treatment));
        let definitions: Vec<_> = new.map(Treatment::definition).collect();
        (definitions.chunks(DEFINITIONS))
            .try_for_each(|chains| self.namespace.nft(&chains.concat()).map(drop))
    }

    fn commit(&mut self, changes: &[(Link, Option<String>)]) -> Result<()> {
        let old: Vec<_> =
            changes.iter().filter(|(link, _)| self.links.contains_key(link)).collect();
        let new: Vec<_> =
            changes.iter().filter_map(|(link, chain)| Some((*link, chain.as_ref()?))).collect();

        let mut batch = nftables::Chained::new(self.socket.reserve_seq(4));
        batch.request().op_batch_begin_do(&batch_header());
        if !old.is_empty() {
            let mut request = batch.request().op_delsetelem_do(&bridge_header());
            let mut list = request.encode().push_table(TABLE).push_set(MAP).nested_elements();
            for (link, _) in &old {
                list = list
                    .nested_elem()
                    .nested_key()
                    .push_value(&key(*link))
                    .end_nested()
                    .end_nested();
            }
        }
        if !new.is_empty() {
            let mut request = batch.request().set_create().op_newsetelem_do(&bridge_header());
            let mut list = request.encode().push_table(TABLE).push_set(MAP).nested_elements();
            for (link, chain) in &new {
                let element = list.nested_elem().nested_key().push_value(&key(*link)).end_nested();
                let verdict = element.nested_data().nested_verdict();
                let verdict = match chain.as_bytes() {
                    [] => verdict.push_code(VerdictCode::Accept as u32),
                    name => verdict.push_code(VerdictCode::Goto as u32).push_chain_bytes(name),
                };
                list = verdict.end_nested().end_nested().end_nested();
            }
        }
        batch.request().op_batch_end_do(&batch_header());
        self.socket.request_chained(&batch.finalize())?.recv_all()?;

        for (link, _) in old {
            self.links.remove(link);
        }
        self.links.extend(new.into_iter().map(|(link, chain)| (link, chain.clone())));
        Ok(())
    }
}

impl fmt::Debug for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.links.fmt(f)
    }
}

fn read_map(socket: &mut NetlinkSocket) -> Result<BTreeMap<Link, String>> {
    let mut request = nftables::Request::new().op_getsetelem_dump(&bridge_header());
    request.encode().push_table(TABLE).push_set(MAP);
    let mut replies = socket.request(&request)?;
    let mut links = BTreeMap::new();
    while let Some((_, reply)) = replies.recv().transpose()? {
        for element in reply.get_elements()?.get_elem() {
            let link = link_at(element.get_key()?.get_value()?).context("a key is not a link")?;
            let chain = element.get_data()?.get_verdict()?.get_chain().unwrap_or_default();
            links.insert(link, chain.to_string_lossy().into());
        }
    }
    Ok(links)
}

fn key(link: Link) -> Vec<u8> {
    [link.from, link.to].map(|node| port::index(node).to_ne_bytes()).concat()
}

fn link_at(key: &[u8]) -> Option<Link> {
    let node = |index: &[u8; 4]| port::node_at(u32::from_ne_bytes(*index));
    Some(Link { from: node(key.first_chunk()?)?, to: node(key.last_chunk()?)? })
}

fn bridge_header() -> Nfgenmsg {
    Nfgenmsg { nfgen_family: libc::NFPROTO_BRIDGE as u8, ..Nfgenmsg::new() }
}

fn batch_header() -> Nfgenmsg {
    let mut header = Nfgenmsg::new();
    header.set_res_id(libc::NFNL_SUBSYS_NFTABLES as u16);
    header
}
