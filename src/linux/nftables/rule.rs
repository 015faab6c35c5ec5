//! One rule, as the expressions that the kernel takes.

use std::ffi::CStr;
use std::net::IpAddr;

use ipnet::IpNet;
use netlink_bindings::utils::{align, finalize_nested_header, push_header, push_nested_header};

use super::Set;
use crate::ip::{Family, Version};

/// Tests and statements, in order. The first test that fails ends the rule.
#[derive(Clone, Default)]
pub(in crate::linux) struct Rule(pub(super) Vec<u8>, Version);

/// The value of one attribute of an expression.
pub(super) enum Value<'a> {
    Number(u32),
    Wide(u64),
    Bytes(&'a [u8]),
    Nested(&'a [(u16, Value<'a>)]),
}

use Value::{Bytes, Nested, Number, Wide};

/// The register that holds what is being tested.
const REGISTER: u32 = libc::NFT_REG32_00 as u32;
const IP_HEADER: i32 = libc::NFT_PAYLOAD_NETWORK_HEADER;
const FRAGMENT_OFFSET: u32 = 6;
const PROTOCOL_OFFSET: u32 = 9;
const NEXT_HEADER_OFFSET: u32 = 6;

// The attribute numbers below are those of `linux/netfilter/nf_tables.h`.
impl Rule {
    /// An empty rule about the packets of one family. The default is about those of IPv4.
    pub fn of<A: Family>() -> Rule {
        Rule(Vec::new(), A::VERSION)
    }

    /// Tests the EtherType, in a chain that sees frames of all kinds.
    pub fn of_its_family(self) -> Rule {
        let protocol = crate::linux::numbers::ether_type(self.1);
        self.meta(libc::NFT_META_PROTOCOL).equals(&protocol.to_be_bytes())
    }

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
    pub fn source(self, address: impl Family) -> Rule {
        self.address(REGISTER, 0).equals(address.octets().as_ref())
    }

    /// Tests that the source is in `network`, or that it is not if `wanted` is false.
    pub fn source_in(self, network: impl Into<IpNet>, wanted: bool) -> Rule {
        self.address(REGISTER, 0).within(network.into(), wanted)
    }

    /// `iif INDEX` or `oif INDEX`, by the `NFT_META_` key.
    pub fn device(self, direction: i32, index: u32) -> Rule {
        self.meta(direction).equals(&index.to_ne_bytes())
    }

    /// Tests that the firewall mark is `mark`, or that it is not if `wanted` is false.
    pub fn marked(self, mark: u32, wanted: bool) -> Rule {
        let operator = if wanted { libc::NFT_CMP_EQ } else { libc::NFT_CMP_NEQ };
        self.meta(libc::NFT_META_MARK).compare(operator, &mark.to_ne_bytes())
    }

    /// `rt ip nexthop ADDRESS`
    pub fn next_hop(self, address: impl Family) -> Rule {
        let key = Number(self.1.pick(1, 2));
        self.expression(c"rt", &[(1, Number(REGISTER)), (2, key)]).equals(address.octets().as_ref())
    }

    /// `ip frag-off & 0x3fff != 0`, or `exthdr frag exists`
    pub fn fragment(self) -> Rule {
        if self.1 == Version::V4 {
            let field = self.payload(REGISTER, IP_HEADER, FRAGMENT_OFFSET, 2);
            return field.masked(&[0x3f, 0xff]).differs_from(&[0, 0]);
        }
        let header = (2, Bytes(&[libc::IPPROTO_FRAGMENT as u8]));
        let is_present =
            [(1, Number(REGISTER)), header, (3, Number(0)), (4, Number(1)), (5, Number(1))];
        self.expression(c"exthdr", &is_present).equals(&[1])
    }

    /// Tests for a TCP packet that is no fragment, with a single load. Frames of other kinds may pass.
    pub fn whole_tcp(self) -> Rule {
        if self.1 == Version::V6 {
            let next = self.payload(REGISTER, IP_HEADER, NEXT_HEADER_OFFSET, 1);
            return next.equals(&[libc::IPPROTO_TCP as u8]);
        }
        let fields = self.payload(REGISTER, IP_HEADER, FRAGMENT_OFFSET, 4);
        fields.masked(&[0x3f, 0xff, 0, 0xff]).equals(&[0, 0, 0, libc::IPPROTO_TCP as u8])
    }

    /// `notrack`
    pub fn untrack(self) -> Rule {
        self.expression(c"notrack", &[])
    }

    /// Tests that the destination is in `network`, or that it is not if `wanted` is false.
    pub fn destination_in(self, network: impl Into<IpNet>, wanted: bool) -> Rule {
        self.address(REGISTER, 1).within(network.into(), wanted)
    }

    /// Tests that the group that the packet is for may leave its link.
    pub fn beyond_link(self) -> Rule {
        match self.1 {
            Version::V4 => self.destination_in(crate::router::settings::LINK_LOCAL, false),
            Version::V6 => self
                .payload(REGISTER, IP_HEADER, 25, 1)
                .masked(&[0x0f])
                .compare(libc::NFT_CMP_GT, &[2]),
        }
    }

    /// `ip ttl > TTL`
    pub fn ttl_above(self, ttl: u8) -> Rule {
        let offset = self.1.pick(8, 7);
        self.payload(REGISTER, IP_HEADER, offset, 1).compare(libc::NFT_CMP_GT, &[ttl])
    }

    /// Tests for one of the `IPPROTO_` numbers, or for any other if `wanted` is false.
    pub fn protocol(self, number: i32, wanted: bool) -> Rule {
        let operator = if wanted { libc::NFT_CMP_EQ } else { libc::NFT_CMP_NEQ };
        let protocol = match self.1 {
            Version::V4 => self.payload(REGISTER, IP_HEADER, PROTOCOL_OFFSET, 1),
            Version::V6 => self.meta(libc::NFT_META_L4PROTO),
        };
        protocol.compare(operator, &[number as u8])
    }

    /// `icmpv6 type FIRST-LAST`
    pub fn icmpv6(self, types: std::ops::RangeInclusive<u8>) -> Rule {
        let icmp = self.protocol(libc::IPPROTO_ICMPV6, true);
        let kind = icmp.payload(REGISTER, libc::NFT_PAYLOAD_TRANSPORT_HEADER, 0, 1);
        kind.compare(libc::NFT_CMP_GTE, &[*types.start()])
            .compare(libc::NFT_CMP_LTE, &[*types.end()])
    }

    /// `ip daddr ADDRESS`
    pub fn destination(self, address: impl Family) -> Rule {
        self.address(REGISTER, 1).equals(address.octets().as_ref())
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

    /// Tests that the packet's addresses are in `set`, or that they are not if `wanted` is false.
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

    /// Loads the source address, or at the next `place` the destination.
    fn address(self, register: u32, place: u32) -> Rule {
        let (first, length) = self.1.pick((12, 4), (8, 16));
        self.payload(register, IP_HEADER, first + place * length, length)
    }

    fn within(self, network: IpNet, wanted: bool) -> Rule {
        let operator = if wanted { libc::NFT_CMP_EQ } else { libc::NFT_CMP_NEQ };
        let [mask, start] = [network.netmask(), network.network()].map(|it| match it {
            IpAddr::V4(it) => it.octets().to_vec(),
            IpAddr::V6(it) => it.octets().to_vec(),
        });
        self.masked(&mask).compare(operator, &start)
    }

    fn masked(self, mask: &[u8]) -> Rule {
        let (length, zero) = (Number(mask.len() as u32), vec![0; mask.len()]);
        let (mask, zero) = ([(1, Bytes(mask))], [(1, Bytes(&zero))]);
        let [from, to] = [1, 2].map(|field| (field, Number(REGISTER)));
        self.expression(
            c"bitwise",
            &[from, to, (3, length), (4, Nested(&mask)), (5, Nested(&zero))],
        )
    }

    fn compare(self, operator: i32, value: &[u8]) -> Rule {
        let value = Nested(&[(1, Bytes(value))]);
        self.expression(c"cmp", &[(1, Number(REGISTER)), (2, Number(operator as u32)), (3, value)])
    }

    /// Loads one address at a time, which the kernel does inline.
    fn key(self, set: &Set) -> Rule {
        let words = self.1.pick(1, 4);
        let rule = (0..set.addresses).fold(self, |rule, i| rule.address(REGISTER + words * i, i));
        match set.has_hardware {
            true => {
                rule.payload(REGISTER + words * set.addresses, libc::NFT_PAYLOAD_LL_HEADER, 6, 6)
            }
            false => rule,
        }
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

pub(super) fn encode(out: &mut Vec<u8>, field: u16, value: &Value) {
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
