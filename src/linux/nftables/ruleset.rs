//! A copy of the host's nftables rules, as the kernel holds them. It includes those that `iptables`
//! has written through nftables, as it does on every current distribution.

use std::collections::BTreeMap;
use std::io;

use netlink_bindings::traits::{NetlinkRequest, Protocol};
use netlink_bindings::utils::IterableChunks;
use netlink_socket2::NetlinkSocket;

use super::rule::{Value, encode};
use crate::ip::Version;
use crate::linux::numbers;

/// The length of the header that precedes the attributes of every message.
const HEADER_BYTES: usize = 4;

/// Netlink attributes. Their numbers are those of `linux/netfilter/nf_tables.h`.
#[derive(Clone, Copy, Default)]
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn all(self) -> impl Iterator<Item = Fields<'a>> {
        IterableChunks::new(self.0).map(|(_, value)| Fields(value))
    }

    pub fn get(self, field: u16) -> Option<Fields<'a>> {
        IterableChunks::new(self.0)
            .find(|(header, _)| header.r#type == field)
            .map(|it| Fields(it.1))
    }

    pub fn number(self, field: u16) -> Option<u32> {
        self.get(field)?.0.try_into().ok().map(u32::from_be_bytes)
    }

    pub fn text(self, field: u16) -> Option<&'a str> {
        std::ffi::CStr::from_bytes_until_nul(self.get(field)?.0).ok()?.to_str().ok()
    }

    /// The bytes of a constant, which is nested once more.
    pub fn data(self, field: u16) -> Option<&'a [u8]> {
        Some(self.get(field)?.get(1)?.0)
    }
}

/// Identifies a chain or a set.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name {
    /// One of the `NFPROTO_` families.
    pub family: u8,
    pub table: String,
    pub name: String,
}

impl Name {
    /// Another chain or set of the same table.
    pub fn sibling(&self, name: &str) -> Name {
        Name { name: name.into(), ..self.clone() }
    }
}

#[derive(Default)]
pub struct Chain {
    /// The `NF_INET_` hook and the priority of a base chain that filters.
    pub hook: Option<(u32, i32)>,
    pub drops_by_default: bool,
    /// The list of expressions of each rule.
    pub rules: Vec<Vec<u8>>,
}

pub struct Ruleset {
    pub chains: BTreeMap<Name, Chain>,
    /// The flags of each set.
    sets: BTreeMap<Name, u32>,
}

impl Ruleset {
    /// Reads the tables that see the packets of a version of IP, and are not dormant.
    pub fn read(version: Version) -> io::Result<Ruleset> {
        const DORMANT: u32 = 1;
        let mut netlink = NetlinkSocket::new();
        let mut list = |message| dump(&mut netlink, Dump::new(message, 0, &[]));
        let tables = list(libc::NFT_MSG_GETTABLE)?;
        let is_active = |name: &Name| {
            [numbers::netfilter(version), libc::NFPROTO_INET].contains(&name.family.into())
                && tables.iter().any(|(family, table)| {
                    let table = Fields(table);
                    (*family, table.text(1)) == (name.family, Some(&name.table))
                        && table.number(2).unwrap_or(0) & DORMANT == 0
                })
        };
        let name = |family, fields: Fields, field| {
            let name =
                Name { family, table: fields.text(1)?.into(), name: fields.text(field)?.into() };
            Some(name).filter(is_active)
        };
        let mut ruleset = Ruleset { chains: BTreeMap::new(), sets: BTreeMap::new() };
        for (family, chain) in list(libc::NFT_MSG_GETCHAIN)? {
            let fields = Fields(&chain);
            let hook = fields.get(4).filter(|_| fields.text(7) != Some("nat"));
            let hook = hook.and_then(|hook| Some((hook.number(1)?, hook.number(2)? as i32)));
            let drops_by_default = fields.number(5) == Some(libc::NF_DROP as u32);
            let chain = Chain { hook, drops_by_default, rules: Vec::new() };
            ruleset.chains.extend(name(family, fields, 3).map(|name| (name, chain)));
        }
        for (family, rule) in list(libc::NFT_MSG_GETRULE)? {
            let fields = Fields(&rule);
            if let Some(chain) = name(family, fields, 2).and_then(|it| ruleset.chains.get_mut(&it))
            {
                chain.rules.extend(fields.get(4).map(|expressions| expressions.0.to_vec()));
            }
        }
        for (family, set) in list(libc::NFT_MSG_GETSET)? {
            let fields = Fields(&set);
            ruleset
                .sets
                .extend(name(family, fields, 2).map(|it| (it, fields.number(3).unwrap_or(0))));
        }
        Ok(ruleset)
    }

    /// Looks `key` up in a set. Returns the attributes of the element that matches, if one does.
    pub fn look_up(
        &self,
        set: &Name,
        key: impl Fn(usize) -> Option<Vec<u8>>,
    ) -> Option<Option<Vec<u8>>> {
        const INTERVAL_END: u32 = 1;
        let has_intervals = self.sets.get(set)? & libc::NFT_SET_INTERVAL as u32 != 0;
        let request = Dump::new(libc::NFT_MSG_GETSETELEM, set.family, &[&set.table, &set.name]);
        let parts = dump(&mut NetlinkSocket::new(), request).ok()?;
        let elements =
            parts.iter().filter_map(|(_, part)| Fields(part).get(3)).flat_map(Fields::all);
        let elements: Vec<_> = elements.filter_map(|it| Some((it.data(1)?, it))).collect();
        let Some(&(first, _)) = elements.first() else { return Some(None) };
        // Ranges in a concatenation have a second key, and are not evaluated.
        let key = key(first.len()).filter(|_| elements.iter().all(|it| it.1.get(10).is_none()))?;
        let is_start = |element: Fields| element.number(3).unwrap_or(0) & INTERVAL_END == 0;
        let candidates =
            elements.into_iter().filter(|&(at, _)| at == key || has_intervals && at < &key[..]);
        let nearest = candidates.max_by_key(|&(at, element)| (at, is_start(element)));
        Some(
            nearest
                .filter(|&(_, element)| is_start(element))
                .map(|(_, element)| element.0.to_vec()),
        )
    }
}

/// A request for all objects of one kind. Its replies are a family and the attributes.
struct Dump {
    message: i32,
    payload: Vec<u8>,
}

impl Dump {
    /// The `names`, if any, are those of a table and of an object in it.
    fn new(message: i32, family: u8, names: &[&str]) -> Dump {
        let mut payload = vec![family, 0, 0, 0];
        for (field, name) in (1..).zip(names) {
            encode(&mut payload, field, &Value::Bytes(&[name.as_bytes(), &[0]].concat()));
        }
        Dump { message, payload }
    }
}

impl NetlinkRequest for Dump {
    type ReplyType<'a> = (u8, &'a [u8]);

    fn protocol(&self) -> Protocol {
        let request_type = (libc::NFNL_SUBSYS_NFTABLES << 8 | self.message) as u16;
        Protocol::Raw { protonum: libc::NETLINK_NETFILTER as u16, request_type }
    }

    fn flags(&self) -> u16 {
        libc::NLM_F_DUMP as u16
    }

    fn payload(&self) -> &[u8] {
        &self.payload
    }

    fn decode_reply(message: &[u8]) -> (u8, &[u8]) {
        (message.first().copied().unwrap_or(0), message.get(HEADER_BYTES..).unwrap_or_default())
    }
}

fn dump(netlink: &mut NetlinkSocket, request: Dump) -> io::Result<Vec<(u8, Vec<u8>)>> {
    let (mut replies, mut objects) = (netlink.request(&request)?, Vec::new());
    while let Some((family, fields)) = replies.recv().transpose()? {
        objects.push((family, fields.to_vec()));
    }
    Ok(objects)
}
