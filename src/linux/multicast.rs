//! Multicast without the kernel's multicast routing: every routed packet passes through the daemon.
//!
//! | when | what carries the packet |
//! |---|---|
//! | a program sends it | an egress rule redirects it to the TUN device, fragmented and with its checksum |
//! | it is heard | a rule logs it to the daemon, and drops it |
//! | the daemon transmits it | a packet socket, as a link-layer multicast |
//! | the daemon delivers it | a raw socket loops it back on the interface; the egress rule drops the original |
//!
//! Programs use the mesh interface itself, so their sockets outlive a restart of the daemon.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::CStr;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};
use ipnet::IpNet;
use libc::{NF_ACCEPT, NF_DROP, NFT_META_IIF};
use nix::sys::socket::{self, MsgFlags, SockaddrStorage};
use socket2::{Domain, Socket, Type};

use super::attached::{self, Attached};
use super::link::ETHERNET_HEADER;
use super::nflog::Log;
use super::nftables::Rule;
use super::numbers;
use super::observer::{log_groups, on, subscribe};
use super::sockets::{MARK, Origin, enlarge_buffers, raw_socket};
use super::{Interface, link, packet};
use crate::host::Input as Event;
use crate::ip::header::Header;
use crate::ip::link_local::{LINK_LOCAL, is_link_local};
use crate::ip::{Family, Network};
use crate::router::{Identity, Packet};

/// Labels a packet for a group that has come from the mesh.
const HEARD: &CStr = c"group";
/// Labels an IGMP or MLD message of this host's, after which its memberships may have changed.
const MEMBERSHIP: &CStr = c"igmp";
/// The firewall mark of a packet that is only meant for this host's programs.
const DELIVERY_MARK: u32 = 655;

pub(super) fn log_group<A: Family>() -> u16 {
    log_groups(A::VERSION)[2]
}

fn all_groups<A: Family>() -> IpNet {
    let (first, length) = A::VERSION.pick((0xe0, 4), (0xff, 8));
    IpNet::new_assert(A::from_number(first << (A::BITS - 8)).to_ip(), length)
}

/// How every Ethernet address of a group starts (RFC 1112, 6.4, and RFC 2464, 7).
pub(super) fn group_mac<A: Family>() -> &'static [u8] {
    A::VERSION.pick(&[0x01, 0x00, 0x5e], &[0x33, 0x33])
}

/// The protocol of the messages with which hosts join groups.
pub(super) fn membership_protocol<A: Family>() -> i32 {
    A::VERSION.pick(libc::IPPROTO_IGMP, libc::IPPROTO_ICMPV6)
}

/// The sockets that carry routed groups. Dropping it leaves the interfaces as they were.
pub(super) struct Multicast<A: Family> {
    pub scope: Scope<A>,
    pub log: Log,
    pub attached: Attached<A>,
    air: Socket,
    host: Socket,
    interfaces: Vec<Interface<A>>,
    /// For each group that the host has joined, the interfaces on which it has.
    members: BTreeMap<A, Vec<u32>>,
}

/// The groups whose packets pass through the daemon.
#[derive(Clone, Debug)]
pub(crate) struct Scope<A: Family> {
    /// Those that are routed if a packet's TTL is above 1.
    pub range: A::Net,
    /// Those that are carried whatever the TTL.
    pub carried: Vec<A>,
    /// The most groups that the hosts on one LAN may join.
    pub capacity: usize,
}

impl<A: Family> Scope<A> {
    pub(super) fn contains(&self, group: A) -> bool {
        self.carried.contains(&group) || self.range.contains(&group) && !group.is_link_group()
    }

    /// Rules that together match those of the `packets` that are for one of the groups.
    fn to_any(&self, packets: Rule) -> Vec<Rule> {
        let carried = self.carried.iter().map(|&group| packets.clone().destination(group));
        let routed = packets.clone().destination_in(self.range, true);
        // The control messages of IPv6 go to a link-local group in the default range.
        carried.chain([if A::IS_V6 { routed.beyond_link() } else { routed }]).collect()
    }

    /// Rules that together match those of the `packets` that may cross the mesh. Any other packet
    /// stays on its link as usual, and so does IGMP, which is sent to the groups too.
    pub(super) fn crossing(&self, packets: Rule) -> Vec<Rule> {
        let routed = packets.clone().destination_in(self.range, true);
        let routed = routed.beyond_link().ttl_above(1);
        let carried = self
            .carried
            .iter()
            .map(|&it| packets.clone().destination(it).protocol(membership_protocol::<A>(), false));
        carried.chain([routed]).collect()
    }

    /// The same for the carried packets that an IPv6 host sends from its link-local address.
    pub(super) fn carried_from_link(&self, packets: &Rule) -> Vec<Rule> {
        let carried = self.carried.iter().filter(|_| A::IS_V6);
        let carried = carried.map(|&group| packets.clone().destination(group));
        carried.map(|it| it.protocol(libc::IPPROTO_UDP, true).source_in(LINK_LOCAL, true)).collect()
    }
}

/// The rules that must come first in the observer's two chains: one list for arriving packets, and
/// one for leaving packets.
pub(super) fn rules<A: Family>(
    interfaces: &[Interface<A>],
    node: &Identity<A>,
    scope: &Scope<A>,
) -> [Vec<Rule>; 2] {
    // With this rule first, the others need not be repeated for each interface.
    let elsewhere = interfaces
        .iter()
        .fold(Rule::of::<A>().destination_in(all_groups::<A>(), true), |rule, it| {
            rule.meta(NFT_META_IIF).differs_from(&it.index.to_ne_bytes())
        });
    // A packet that the kernel loops back has no link header, so it does not match and is let
    // through. On the air, a TTL of 1 always means a packet that has not passed through a daemon.
    let heard = scope.crossing(Rule::of::<A>()).into_iter().map(|rule| {
        let heard =
            rule.source_in(node.prefix, true).ttl_above(1).link_starts_with(group_mac::<A>());
        heard.log(log_group::<A>(), HEARD).verdict(NF_DROP)
    });
    let heard = [elsewhere.verdict(NF_ACCEPT)].into_iter().chain(heard);
    let igmp = interfaces.iter().flat_map(|interface| {
        let sent = on(libc::NFT_META_OIF, interface);
        let reports = match A::IS_V6 {
            true => vec![sent.clone().icmpv6(131..=132), sent.icmpv6(143..=143)],
            false => vec![sent.protocol(libc::IPPROTO_IGMP, true)],
        };
        reports.into_iter().map(|it| it.log(log_group::<A>(), MEMBERSHIP).verdict(NF_ACCEPT))
    });
    let unwatched = scope.to_any(Rule::of::<A>()).into_iter().map(|it| it.verdict(NF_ACCEPT));
    [heard.chain(unwatched.clone()).collect(), igmp.chain(unwatched).collect()]
}

/// Transmits an IP packet for a group on one device, through a packet socket.
pub(super) fn transmit_on<A: Family>(
    socket: &Socket,
    device: u32,
    packet: &[u8],
) -> io::Result<()> {
    let Some(header) = Header::<A>::parse(packet) else { return Ok(()) };
    let low = header.destination.to_number() as u64 & A::VERSION.pick(0x7f_ffff, 0xffff_ffff);
    let [_, _, mut mac @ ..] = low.to_be_bytes();
    mac[..group_mac::<A>().len()].copy_from_slice(group_mac::<A>());
    let to = link::address(device, numbers::ether_type(A::VERSION), Some(mac));
    Ok(socket::sendto(socket.as_raw_fd(), packet, &to, MsgFlags::empty()).map(drop)?)
}

/// Recognises a packet that the egress rule has redirected to the TUN device, and removes the link
/// header that it still has.
pub(super) fn sent_by_host<A: Family>(frame: &[u8], node: A) -> Option<Vec<u8>> {
    let packet = frame.get(ETHERNET_HEADER..).filter(|_| frame.starts_with(group_mac::<A>()))?;
    with_mesh_source(packet, node)
}

/// A link-local source means nothing beyond its link, so the `node`'s address replaces it.
pub(super) fn with_mesh_source<A: Family>(packet: &[u8], node: A) -> Option<Vec<u8>> {
    match is_link_local(Header::<A>::parse(packet)?.source) {
        true => packet::with_source(packet, node),
        false => Some(packet.to_vec()),
    }
}

impl<A: Family> Multicast<A> {
    pub fn start(scope: Scope<A>, subnet: Option<A::Net>) -> Result<Multicast<A>> {
        let log = subscribe(log_group::<A>(), u16::MAX.into())?;
        let (air, host) = open_sockets::<A>().context("cannot open a socket for multicast")?;
        let (attached, interfaces, members) =
            (Attached::new(scope.clone(), subnet), Vec::new(), BTreeMap::new());
        Ok(Multicast { scope, log, attached, air, host, interfaces, members })
    }

    pub fn set_interfaces(&mut self, interfaces: &[Interface<A>]) -> io::Result<()> {
        // A relay must hear groups that it has not joined.
        for new in interfaces.iter().filter(|it| !self.interfaces.contains(it)) {
            link::widen(&self.air, new.index, libc::PACKET_MR_ALLMULTI)?;
        }
        self.interfaces = interfaces.to_vec();
        Ok(())
    }

    /// The groups that the host has joined on any mesh interface, or that an attached host has.
    pub fn groups(&self) -> BTreeSet<A> {
        self.members.keys().copied().chain(self.attached.groups()).collect()
    }

    pub fn read_memberships(&mut self) -> io::Result<()> {
        let table = std::fs::read_to_string(format!(
            "/proc/thread-self/net/{}",
            A::VERSION.pick("igmp", "igmp6")
        ))?;
        self.members.clear();
        for (device, group) in memberships(&table) {
            if self.interfaces.iter().any(|interface| interface.index == device) {
                self.members.entry(group).or_default().push(device);
            }
        }
        Ok(())
    }

    /// Transmits a packet on every interface.
    pub fn transmit(&self, packet: &Packet<A>) -> io::Result<()> {
        let transmit =
            |interface: &Interface<A>| transmit_on::<A>(&self.air, interface.index, packet.bytes());
        self.interfaces.iter().map(transmit).fold(Ok(()), Result::and)
    }

    /// Gives a packet from the mesh to the members on this host and on its LANs.
    pub fn deliver(&self, packet: &Packet<A>) -> io::Result<()> {
        self.attached.deliver(packet, None).and(self.deliver_locally(packet))
    }

    /// Reads the log until there are `count` events. Returns whether the host may have joined or left a
    /// group, which its own IGMP messages show.
    pub fn read(&mut self, buffer: &mut [u8], count: usize, events: &mut Vec<Event<A>>) -> bool {
        let mut has_changed = false;
        while events.len() < count
            && let Some(record) = self.log.receive(buffer)
        {
            match record.label {
                label if label == HEARD => {
                    events.extend(Packet::new(record.packet.to_vec()).map(Event::GroupPacket));
                }
                label if label == attached::REPORT => self.attached.on_report(&record),
                label if label == attached::SENT => {
                    let mtu = self.interfaces.iter().map(|it| it.mtu).min().unwrap_or(0);
                    let Some(node) = self.interfaces.first().map(|it| it.addresses[0].addr())
                    else {
                        continue;
                    };
                    for packet in attached::prepare(record.packet, node, mtu) {
                        // A member here that misses it must not keep it from the mesh.
                        _ = self.attached.deliver(&packet, record.device);
                        _ = self.deliver_locally(&packet);
                        events.push(Event::GroupSend(packet));
                    }
                }
                _ => has_changed = true,
            }
        }
        has_changed
    }

    /// Makes a packet arrive on each interface on which its group is joined.
    fn deliver_locally(&self, packet: &Packet<A>) -> io::Result<()> {
        // A raw socket replaces an IP id of 0 with one of its own. The fragments of a packet would
        // then get different ids.
        let (start, id, rest) = (&packet.bytes()[..4], &packet.bytes()[4..6], &packet.bytes()[6..]);
        let parts = [start, if id == [0, 0] && !A::IS_V6 { &[0x80, 0] } else { id }, rest]
            .map(IoSlice::new);
        let to = SockaddrStorage::from(SocketAddr::new(packet.destination().to_ip(), 0));
        for &device in self.members.get(&packet.destination()).into_iter().flatten() {
            // With the true source, IPv4 honours memberships that name their sources. IPv6 reads it
            // from the packet, and would refuse another host's address here.
            let origin = Origin::new(device, A::VERSION.pick(packet.source(), A::UNSPECIFIED));
            let notes = [origin.message()];
            socket::sendmsg(self.host.as_raw_fd(), &parts, &notes, MsgFlags::empty(), Some(&to))?;
        }
        Ok(())
    }
}

/// The egress rules that redirect the host's packets for the groups to the device `tun`.
pub(super) fn egress<A: Family>(
    packets: &Rule,
    node: &Identity<A>,
    scope: &Scope<A>,
    tun: u32,
) -> Vec<Rule> {
    let delivered = scope.to_any(packets.clone()).into_iter();
    let delivered = delivered.map(|rule| rule.marked(DELIVERY_MARK, true).verdict(NF_DROP));
    let sent = scope.crossing(packets.clone()).into_iter();
    let sent = sent.map(|it| it.source_in(node.prefix, true));
    let sent = sent
        .chain(scope.carried_from_link(packets))
        .map(|it| it.marked(MARK, false).forward_to(tun));
    delivered.chain(sent).collect()
}

/// Opens one socket that transmits on the interface, and one that delivers to the host's programs.
/// Neither receives anything.
fn open_sockets<A: Family>() -> io::Result<(Socket, Socket)> {
    let air = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)?;
    let host = raw_socket::<A>()?;
    for (socket, mark) in [(&air, MARK), (&host, DELIVERY_MARK)] {
        socket.set_mark(mark)?;
        enlarge_buffers(socket)?;
    }
    Ok((air, host))
}

/// Each interface's index with each of its groups, from the text of `/proc/net/igmp` or `igmp6`.
fn memberships<A: Family>(table: &str) -> Vec<(u32, A)> {
    let mut device: Option<u32> = None;
    let membership = |line: &str| {
        let (first, third) = (line.split_whitespace().next()?, line.split_whitespace().nth(2));
        if A::IS_V6 {
            return Some((
                first.parse().ok()?,
                A::from_number(u128::from_str_radix(third?, 16).ok()?),
            ));
        }
        if !line.starts_with('\t') {
            device = first.parse().ok();
            return None;
        }
        Some((device?, A::from_slice(&u32::from_str_radix(first, 16).ok()?.to_ne_bytes())?))
    };
    table.lines().filter_map(membership).collect()
}
