//! Just enough of nftables, by netlink, to describe the daemon's few rules.
//!
//! Start at [`Table`]: a [`Transaction`] gives it sets, and chains of [`Rule`]s.

mod batch;
mod rule;
pub(super) mod ruleset;

use std::ffi::{CStr, CString};
use std::io;
use std::time::Duration;

use netlink_bindings::nftables::{Chained, ExprOps, Nfgenmsg, Request};
use netlink_bindings::utils::Pusher;
use netlink_socket2::NetlinkSocket;

pub(super) use rule::Rule;

use crate::energy::Tally;
use batch::Batch;
use rule::Value::{Number, Wide};
use rule::encode;

/// A table that only its own socket can change, and that goes away with that socket.
pub(super) struct Table {
    netlink: NetlinkSocket,
    name: CString,
    family: Nfgenmsg,
}

/// Changes that take effect together or not at all.
pub(super) struct Transaction {
    messages: Chained<'static>,
    table: CString,
    family: Nfgenmsg,
}

/// Where a chain is attached.
#[derive(Clone, Copy)]
pub(super) struct Hook<'a> {
    pub number: i32,
    pub priority: i32,
    pub device: Option<&'a str>,
}

/// A set that rules fill, and whose elements expire.
pub(super) struct Set {
    pub name: &'static CStr,
    /// The key is this many addresses of the IP header, from the source on.
    pub addresses: u32,
    /// Whether the sender's hardware address follows them in the key.
    pub has_hardware: bool,
    pub timeout: Duration,
}

impl Set {
    pub const fn new(name: &'static CStr, addresses: u32, timeout: Duration) -> Set {
        Set { name, addresses, has_hardware: false, timeout }
    }
}

impl Table {
    /// Creates a table in one of the `NFPROTO_` families.
    pub fn create(name: &CStr, family: i32) -> io::Result<Table> {
        const OWNER: u32 = 2;
        Table::with_flags(name, family, OWNER)
    }

    /// Creates a table that any process can change, and that outlives this socket.
    #[cfg(feature = "lab")]
    pub fn create_lasting(name: &CStr, family: i32) -> io::Result<Table> {
        Table::with_flags(name, family, 0)
    }

    fn with_flags(name: &CStr, family: i32, flags: u32) -> io::Result<Table> {
        let family = Nfgenmsg { nfgen_family: family as u8, ..Default::default() };
        let mut table =
            Table { netlink: NetlinkSocket::new(), name: name.into(), family: family.clone() };
        table.change(|change| {
            let request = change.messages.request().set_create().set_excl();
            request.op_newtable_do(&family).encode().push_name(name).push_flags(flags);
        })?;
        Ok(table)
    }

    pub fn change(&mut self, describe: impl FnOnce(&mut Transaction)) -> io::Result<()> {
        let mut batch = Nfgenmsg::new();
        batch.set_res_id(libc::NFNL_SUBSYS_NFTABLES as u16);
        let messages = Chained::new(self.netlink.reserve_seq(1 << 12));
        let mut change =
            Transaction { messages, table: self.name.clone(), family: self.family.clone() };
        change.messages.request().op_batch_begin_do(&batch);
        describe(&mut change);
        change.messages.request().op_batch_end_do(&batch);
        Ok(self.netlink.request_chained(&Batch::new(change.messages.finalize()))?.recv_all()?)
    }

    /// Whether the kernel would take a chain with these rules. Nothing is changed, because the
    /// transaction is never ended, as under `nft --check`.
    pub fn try_out(family: i32, hook: Hook, rules: Vec<Rule>) -> io::Result<()> {
        let mut netlink = NetlinkSocket::new();
        let mut batch = Nfgenmsg::new();
        batch.set_res_id(libc::NFNL_SUBSYS_NFTABLES as u16);
        let family = Nfgenmsg { nfgen_family: family as u8, ..Default::default() };
        let messages = Chained::new(netlink.reserve_seq(1 << 12));
        let mut change = Transaction { messages, table: c"manetd-trial".into(), family };
        change.messages.request().op_batch_begin_do(&batch);
        let mut request = change.messages.request().set_create().op_newtable_do(&change.family);
        request.encode().push_name(&change.table);
        drop(request);
        change.add_chain("trial", hook, rules);
        Ok(netlink.request_chained(&change.messages.finalize())?.recv_all()?)
    }

    /// The sum of all the counters in the table's rules.
    pub fn counted(&mut self) -> io::Result<Tally> {
        let mut request = Request::new().op_getrule_dump(&self.family);
        request.encode().push_table(&self.name);
        let mut rules = self.netlink.request(&request)?;
        let mut sum = Tally::default();
        while let Some((_, rule)) = rules.recv().transpose()? {
            for expression in rule.get_expressions().into_iter().flat_map(|list| list.get_elem()) {
                if let Ok(ExprOps::Counter(counter)) = expression.get_data() {
                    let packets = counter.get_packets().unwrap_or(0);
                    sum += Tally { packets, bytes: counter.get_bytes().unwrap_or(0) };
                }
            }
        }
        Ok(sum)
    }
}

impl Transaction {
    /// Adds a chain that accepts every packet that its rules do not drop.
    pub fn add_chain(&mut self, name: &str, hook: Hook, rules: impl IntoIterator<Item = Rule>) {
        let mut request = self.messages.request().set_create().op_newchain_do(&self.family);
        let chain = request.encode().push_table(&self.table).push_name_bytes(name.as_bytes());
        let attachment = chain.push_type(c"filter").nested_hook();
        let attachment = attachment.push_num(hook.number as u32).push_priority(hook.priority);
        match hook.device {
            Some(device) => drop(attachment.push_dev_bytes(device.as_bytes())),
            None => drop(attachment),
        }
        for Rule { 0: expressions, .. } in rules {
            let request = self.messages.request().set_create().set_append();
            let mut request = request.op_newrule_do(&self.family);
            let rule = request.encode().push_table(&self.table).push_chain_bytes(name.as_bytes());
            rule.nested_expressions().as_vec_mut().extend(expressions);
        }
    }

    /// Deletes a chain with its rules.
    pub fn delete_chain(&mut self, name: &str) {
        let mut request = self.messages.request().op_delchain_do(&self.family);
        request.encode().push_table(&self.table).push_name_bytes(name.as_bytes());
    }

    /// Adds a map from a pair of interfaces to a verdict.
    #[cfg(feature = "lab")]
    pub fn add_port_map(&mut self, name: &CStr) {
        // nft's number for the type `iface_index`.
        const INDEX: u32 = 20;
        let mut request = self.messages.request().set_create().op_newset_do(&self.family);
        let map = request.encode().push_table(&self.table).push_name(name).push_id(0);
        let map = map.push_flags(libc::NFT_SET_MAP as u32).push_data_type(libc::NFT_DATA_VERDICT);
        map.push_key_type(INDEX << 6 | INDEX).push_key_len(8);
    }

    /// Adds a set of at most `size` elements.
    pub fn add_set(&mut self, set: &Set, size: u32) {
        // These are nft's numbers for the types, of which the key has six bits for each part.
        let is_ipv6 = i32::from(self.family.nfgen_family) == libc::NFPROTO_IPV6;
        let (address, length) = if is_ipv6 { (8, 16) } else { (7, 4) };
        const ETHERNET_ADDRESS: u32 = 9;
        let parts = (0..set.addresses).map(|_| address);
        let parts = parts.chain(set.has_hardware.then_some(ETHERNET_ADDRESS));
        let key_type = parts.fold(0, |parts, part| parts << 6 | part);
        let timeout = set.timeout.as_millis().max(1) as u64;
        // An expired element stays in its hash bucket until collected, and a bucket holds 16.
        let collection = (10 * timeout).min(4000) as u32;
        let mut request = self.messages.request().set_create().op_newset_do(&self.family);
        // The bindings write these two times in the wrong byte order.
        encode(request.encode().as_vec_mut(), 11, &Wide(timeout));
        encode(request.encode().as_vec_mut(), 12, &Number(collection));
        request
            .encode()
            .push_table(&self.table)
            .push_name(set.name)
            .push_id(0)
            .push_flags((libc::NFT_SET_TIMEOUT | libc::NFT_SET_EVAL) as u32)
            .push_key_type(key_type)
            .push_key_len(length * set.addresses + 8 * u32::from(set.has_hardware))
            .nested_desc()
            .push_size(size);
    }
}
