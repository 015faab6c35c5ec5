//! Just enough of nftables, by netlink, to describe the daemon's few rules.

use std::ffi::CStr;
use std::io;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv4Net;
use netlink_bindings::nftables::{Chained, ExprOps, Nfgenmsg, Request};
use netlink_bindings::utils::{
    Pusher, align, finalize_nested_header, push_header, push_nested_header,
};
use netlink_socket2::NetlinkSocket;

use crate::energy::Tally;

/// A table that only its own socket can change, and that goes away with that socket.
pub(super) struct Table {
    netlink: NetlinkSocket,
    name: &'static CStr,
    family: Nfgenmsg,
}

/// Changes that take effect together or not at all.
pub(super) struct Transaction {
    messages: Chained<'static>,
    table: &'static CStr,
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
    pub timeout: Duration,
}

impl Table {
    /// Creates a table in one of the `NFPROTO_` families.
    pub fn create(name: &'static CStr, family: i32) -> io::Result<Table> {
        const OWNER: u32 = 2;
        Table::with_flags(name, family, OWNER)
    }

    /// Creates one that anyone can change, and that stays.
    #[cfg(feature = "lab")]
    pub fn create_lasting(name: &'static CStr, family: i32) -> io::Result<Table> {
        Table::with_flags(name, family, 0)
    }

    fn with_flags(name: &'static CStr, family: i32, flags: u32) -> io::Result<Table> {
        let family = Nfgenmsg { nfgen_family: family as u8, ..Default::default() };
        let mut table = Table { netlink: NetlinkSocket::new(), name, family: family.clone() };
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
        let mut change = Transaction { messages, table: self.name, family: self.family.clone() };
        change.messages.request().op_batch_begin_do(&batch);
        describe(&mut change);
        change.messages.request().op_batch_end_do(&batch);
        Ok(self.netlink.request_chained(&change.messages.finalize())?.recv_all()?)
    }

    /// The sum of all the counters in the table's rules.
    pub fn counted(&mut self) -> io::Result<Tally> {
        let mut request = Request::new().op_getrule_dump(&self.family);
        request.encode().push_table(self.name);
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
    /// Adds a chain that lets pass whatever its rules do not drop.
    pub fn add_chain(&mut self, name: &str, hook: Hook, rules: impl IntoIterator<Item = Rule>) {
        let mut request = self.messages.request().set_create().op_newchain_do(&self.family);
        let chain = request.encode().push_table(self.table).push_name_bytes(name.as_bytes());
        let attachment = chain.push_type(c"filter").nested_hook();
        let attachment = attachment.push_num(hook.number as u32).push_priority(hook.priority);
        match hook.device {
            Some(device) => drop(attachment.push_dev_bytes(device.as_bytes())),
            None => drop(attachment),
        }
        for Rule(expressions) in rules {
            let request = self.messages.request().set_create().set_append();
            let mut request = request.op_newrule_do(&self.family);
            let rule = request.encode().push_table(self.table).push_chain_bytes(name.as_bytes());
            rule.nested_expressions().as_vec_mut().extend(expressions);
        }
    }

    /// Deletes a chain with its rules.
    pub fn delete_chain(&mut self, name: &str) {
        let mut request = self.messages.request().op_delchain_do(&self.family);
        request.encode().push_table(self.table).push_name_bytes(name.as_bytes());
    }

    /// Adds a map from a pair of interfaces to a verdict.
    #[cfg(feature = "lab")]
    pub fn add_port_map(&mut self, name: &CStr) {
        // nft's number for the type `iface_index`.
        const INDEX: u32 = 20;
        let mut request = self.messages.request().set_create().op_newset_do(&self.family);
        let map = request.encode().push_table(self.table).push_name(name).push_id(0);
        let map = map.push_flags(libc::NFT_SET_MAP as u32).push_data_type(libc::NFT_DATA_VERDICT);
        map.push_key_type(INDEX << 6 | INDEX).push_key_len(8);
    }

    /// Adds a set of at most `size` elements.
    pub fn add_set(&mut self, set: &Set, size: u32) {
        // nft's number for the type `ipv4_addr`, six bits for each part of the key.
        let key_type = (0..set.addresses).fold(0, |parts, _| parts << 6 | 7);
        let timeout = set.timeout.as_millis().max(1) as u64;
        // An expired element stays in its hash bucket until collected, and a bucket holds 16.
        let collection = (10 * timeout).min(4000) as u32;
        let mut request = self.messages.request().set_create().op_newset_do(&self.family);
        // The bindings write these two times in the wrong byte order.
        encode(request.encode().as_vec_mut(), 11, &Wide(timeout));
        encode(request.encode().as_vec_mut(), 12, &Number(collection));
        request
            .encode()
            .push_table(self.table)
            .push_name(set.name)
            .push_id(0)
            .push_flags((libc::NFT_SET_TIMEOUT | libc::NFT_SET_EVAL) as u32)
            .push_key_type(key_type)
            .push_key_len(4 * set.addresses)
            .nested_desc()
            .push_size(size);
    }
}

/// Tests and statements, in order. The first test that fails ends the rule.
#[derive(Clone, Default)]
pub(super) struct Rule(Vec<u8>);

/// The value of one attribute of an expression.
enum Value<'a> {
    Number(u32),
    Wide(u64),
    Bytes(&'a [u8]),
    Nested(&'a [(u16, Value<'a>)]),
}

use Value::{Bytes, Nested, Number, Wide};

/// The register that holds what is being tested.
const REGISTER: u32 = libc::NFT_REG32_00 as u32;
const IP_HEADER: i32 = libc::NFT_PAYLOAD_NETWORK_HEADER;
const TTL_OFFSET: u32 = 8;
const SOURCE_OFFSET: u32 = 12;

// The attribute numbers below are those of `linux/netfilter/nf_tables.h`.
impl Rule {
    /// Loads one of the `NFT_META_` facts about the packet.
    pub fn meta(self, key: i32) -> Rule {
        self.expression(c"meta", &[(1, Number(REGISTER)), (2, Number(key as u32))])
    }

    /// Tests that what was loaded is `value`.
    pub fn equals(self, value: &[u8]) -> Rule {
        self.compare(libc::NFT_CMP_EQ, value)
    }

    /// Tests that what was loaded is not `value`.
    pub fn differs_from(self, value: &[u8]) -> Rule {
        self.compare(libc::NFT_CMP_NEQ, value)
    }

    /// `ip saddr ADDRESS`
    pub fn source(self, address: Ipv4Addr) -> Rule {
        self.payload(REGISTER, IP_HEADER, SOURCE_OFFSET, 4).equals(&address.octets())
    }

    /// `ip saddr NETWORK`
    pub fn source_in(self, network: Ipv4Net) -> Rule {
        self.address_in(SOURCE_OFFSET, network, true)
    }

    /// Tests whether the destination being in `network` is `wanted`.
    pub fn destination_in(self, network: Ipv4Net, wanted: bool) -> Rule {
        self.address_in(SOURCE_OFFSET + 4, network, wanted)
    }

    /// `ip ttl > TTL`
    pub fn ttl_above(self, ttl: u8) -> Rule {
        self.payload(REGISTER, IP_HEADER, TTL_OFFSET, 1).compare(libc::NFT_CMP_GT, &[ttl])
    }

    /// Tests the first bytes of the link header.
    pub fn link_starts_with(self, bytes: &[u8]) -> Rule {
        self.payload(REGISTER, libc::NFT_PAYLOAD_LL_HEADER, 0, bytes.len() as u32).equals(bytes)
    }

    /// `udp dport PORT`
    pub fn udp_port(self, port: u16) -> Rule {
        let udp = self.meta(libc::NFT_META_L4PROTO).equals(&[libc::IPPROTO_UDP as u8]);
        udp.payload(REGISTER, libc::NFT_PAYLOAD_TRANSPORT_HEADER, 2, 2).equals(&port.to_be_bytes())
    }

    /// Tests whether the packet's addresses being in `set` is `wanted`.
    pub fn member(self, set: &Set, wanted: bool) -> Rule {
        let name = Bytes(set.name.to_bytes_with_nul());
        let inverted = Number((!wanted).into());
        self.key(set).expression(c"lookup", &[(1, name), (2, Number(REGISTER)), (5, inverted)])
    }

    /// `iif . oif vmap @MAP`
    #[cfg(feature = "lab")]
    pub fn verdict_by_ports(self, map: &CStr) -> Rule {
        let second = [(1, Number(REGISTER + 1)), (2, Number(libc::NFT_META_OIF as u32))];
        let (name, verdict) = (Bytes(map.to_bytes_with_nul()), libc::NFT_REG_VERDICT as u32);
        (self.meta(libc::NFT_META_IIF).expression(c"meta", &second))
            .expression(c"lookup", &[(1, name), (2, Number(REGISTER)), (3, Number(verdict))])
    }

    /// `add @set { KEY }`
    pub fn add_to(self, set: &Set) -> Rule {
        let name = Bytes(set.name.to_bytes_with_nul());
        let add = Number(libc::NFT_DYNSET_OP_ADD as u32);
        self.key(set).expression(c"dynset", &[(1, name), (3, add), (4, Number(REGISTER))])
    }

    /// `limit rate RATE/second burst BURST packets`
    pub fn limit(self, rate: u32, burst: u32) -> Rule {
        self.expression(c"limit", &[(1, Wide(rate.into())), (2, Wide(1)), (3, Number(burst))])
    }

    /// `log prefix LABEL group GROUP`
    pub fn log(self, group: u16, label: &CStr) -> Rule {
        let label = Bytes(label.to_bytes_with_nul());
        self.expression(c"log", &[(1, Bytes(&group.to_be_bytes())), (2, label)])
    }

    /// `counter`
    pub fn count(self) -> Rule {
        self.expression(c"counter", &[])
    }

    /// `fwd to DEVICE`. The sender is told that the packet has gone.
    pub fn forward_to(self, device: u32) -> Rule {
        let device = [(1, Bytes(&device.to_ne_bytes()))];
        self.expression(c"immediate", &[(1, Number(REGISTER)), (2, Nested(&device))])
            .expression(c"fwd", &[(1, Number(REGISTER))])
    }

    /// Ends the chain with `NF_ACCEPT` or `NF_DROP`.
    pub fn verdict(self, code: i32) -> Rule {
        let code = [(1, Number(code as u32))];
        let register = Number(libc::NFT_REG_VERDICT as u32);
        self.expression(c"immediate", &[(1, register), (2, Nested(&[(2, Nested(&code))]))])
    }

    fn address_in(self, offset: u32, network: Ipv4Net, wanted: bool) -> Rule {
        let (mask, zero) = ([(1, Bytes(&network.netmask().octets()))], [(1, Bytes(&[0; 4]))]);
        let registers = [(1, Number(REGISTER)), (2, Number(REGISTER)), (3, Number(4))];
        let fields: Vec<_> =
            registers.into_iter().chain([(4, Nested(&mask)), (5, Nested(&zero))]).collect();
        let operator = if wanted { libc::NFT_CMP_EQ } else { libc::NFT_CMP_NEQ };
        let masked = self.payload(REGISTER, IP_HEADER, offset, 4).expression(c"bitwise", &fields);
        masked.compare(operator, &network.network().octets())
    }

    fn compare(self, operator: i32, value: &[u8]) -> Rule {
        let value = Nested(&[(1, Bytes(value))]);
        self.expression(c"cmp", &[(1, Number(REGISTER)), (2, Number(operator as u32)), (3, value)])
    }

    /// Loads one address at a time, which the kernel does inline.
    fn key(self, set: &Set) -> Rule {
        (0..set.addresses)
            .fold(self, |rule, i| rule.payload(REGISTER + i, IP_HEADER, SOURCE_OFFSET + 4 * i, 4))
    }

    fn payload(self, register: u32, header: i32, offset: u32, length: u32) -> Rule {
        let fields = [(1, register), (2, header as u32), (3, offset), (4, length)];
        self.expression(c"payload", &fields.map(|(field, value)| (field, Number(value))))
    }

    fn expression(mut self, name: &CStr, fields: &[(u16, Value)]) -> Rule {
        let element = [(1, Bytes(name.to_bytes_with_nul())), (2, Nested(fields))];
        encode(&mut self.0, 1, &Nested(&element));
        self
    }
}

fn encode(out: &mut Vec<u8>, field: u16, value: &Value) {
    match value {
        Number(number) => encode(out, field, &Bytes(&number.to_be_bytes())),
        Wide(number) => encode(out, field, &Bytes(&number.to_be_bytes())),
        Bytes(bytes) => {
            push_header(out, field, bytes.len() as u16);
            out.extend_from_slice(bytes);
            align(out);
        }
        Nested(fields) => {
            let start = push_nested_header(out, field);
            fields.iter().for_each(|(field, value)| encode(out, *field, value));
            finalize_nested_header(out, start);
        }
    }
}
