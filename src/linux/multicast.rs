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
use std::net::{Ipv4Addr, SocketAddrV4};
use std::os::fd::AsRawFd;

use anyhow::{Context, Result};
use ipnet::Ipv4Net;
use libc::{NF_ACCEPT, NF_DROP, NFT_META_IIF};
use nix::sys::socket::{self, ControlMessage, MsgFlags, SockaddrIn};
use socket2::{Domain, Socket, Type};

use super::attached::{self, Attached};
use super::link::ETHERNET_HEADER;
use super::nflog::Log;
use super::nftables::Rule;
use super::observer::{on, subscribe};
use super::sockets::{MARK, enlarge_buffers};
use super::{Interface, link};
use crate::host::Input as Event;
use crate::router::settings::LINK_LOCAL;
use crate::router::{Identity, Packet};

pub(super) const LOG_GROUP: u16 = 656;
/// Labels a packet for a group that has come from the mesh.
const HEARD: &CStr = c"group";
/// Labels an IGMP message of this host's, after which its memberships may have changed.
const MEMBERSHIP: &CStr = c"igmp";
/// The firewall mark of a packet that is only meant for this host's programs.
const DELIVERY_MARK: u32 = 655;
const ALL_GROUPS: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(224, 0, 0, 0), 4);
/// How every Ethernet address of an IPv4 group starts (RFC 1112, 6.4).
const GROUP_MAC: [u8; 3] = [0x01, 0x00, 0x5e];

/// The sockets that carry routed groups. Dropping it leaves the interfaces as they were.
pub(super) struct Multicast {
    pub scope: Scope,
    pub log: Log,
    pub attached: Attached,
    air: Socket,
    host: Socket,
    interfaces: Vec<Interface>,
    /// For each group that the host has joined, the interfaces on which it has.
    members: BTreeMap<Ipv4Addr, Vec<u32>>,
}

/// The groups whose packets pass through the daemon.
#[derive(Clone, Debug)]
pub(crate) struct Scope {
    /// Those that are routed if a packet's TTL is above 1.
    pub range: Ipv4Net,
    /// Those that are carried whatever the TTL.
    pub carried: Vec<Ipv4Addr>,
    /// The most groups that the hosts on one LAN may join.
    pub capacity: usize,
}

impl Scope {
    pub(super) fn contains(&self, group: Ipv4Addr) -> bool {
        self.carried.contains(&group) || self.range.contains(&group) && !LINK_LOCAL.contains(&group)
    }

    /// Rules that together match those of the `packets` that are for one of the groups.
    fn to_any(&self, packets: Rule) -> Vec<Rule> {
        let carried = self.carried.iter().map(|&group| packets.clone().destination(group));
        carried.chain([packets.clone().destination_in(self.range, true)]).collect()
    }

    /// Rules that together match those of the `packets` that may cross the mesh. Any other packet
    /// stays on its link as usual, and so does IGMP, which is sent to the groups too.
    pub(super) fn crossing(&self, packets: Rule) -> Vec<Rule> {
        let routed = packets.clone().destination_in(self.range, true);
        let routed = routed.destination_in(LINK_LOCAL, false).ttl_above(1);
        let carried = self
            .carried
            .iter()
            .map(|&it| packets.clone().destination(it).protocol(libc::IPPROTO_IGMP, false));
        carried.chain([routed]).collect()
    }
}

/// The rules that must come first in the observer's two chains: one list for arriving packets, and
/// one for leaving packets.
pub(super) fn rules(interfaces: &[Interface], node: &Identity, scope: &Scope) -> [Vec<Rule>; 2] {
    // With this rule first, the others need not be repeated for each interface.
    let elsewhere =
        interfaces.iter().fold(Rule::default().destination_in(ALL_GROUPS, true), |rule, it| {
            rule.meta(NFT_META_IIF).differs_from(&it.index.to_ne_bytes())
        });
    // A packet that the kernel loops back has no link header, so it does not match and is let
    // through. On the air, a TTL of 1 always means a packet that has not passed through a daemon.
    let heard = scope.crossing(Rule::default()).into_iter().map(|rule| {
        let heard = rule.source_in(node.prefix, true).ttl_above(1).link_starts_with(&GROUP_MAC);
        heard.log(LOG_GROUP, HEARD).verdict(NF_DROP)
    });
    let heard = [elsewhere.verdict(NF_ACCEPT)].into_iter().chain(heard);
    let igmp = interfaces.iter().map(|interface| {
        on(libc::NFT_META_OIF, interface)
            .protocol(libc::IPPROTO_IGMP, true)
            .log(LOG_GROUP, MEMBERSHIP)
            .verdict(NF_ACCEPT)
    });
    let unwatched = scope.to_any(Rule::default()).into_iter().map(|it| it.verdict(NF_ACCEPT));
    [heard.chain(unwatched.clone()).collect(), igmp.chain(unwatched).collect()]
}

/// Transmits an IP packet for a group on one device, through a packet socket.
pub(super) fn transmit_on(socket: &Socket, device: u32, packet: &[u8]) -> io::Result<()> {
    let Some(&[_, second, third, fourth]) = packet.get(16..20) else { return Ok(()) };
    let mac = [GROUP_MAC[0], GROUP_MAC[1], GROUP_MAC[2], second & 0x7f, third, fourth];
    let to = link::address(device, libc::ETH_P_IP as u16, Some(mac));
    Ok(socket::sendto(socket.as_raw_fd(), packet, &to, MsgFlags::empty()).map(drop)?)
}

/// Recognises a packet that the egress rule has redirected to the TUN device, and removes the link
/// header that it still has.
pub(super) fn sent_by_host(frame: &[u8]) -> Option<&[u8]> {
    frame.get(ETHERNET_HEADER..).filter(|_| frame.starts_with(&GROUP_MAC))
}

impl Multicast {
    pub fn start(scope: Scope, subnet: Option<Ipv4Net>) -> Result<Multicast> {
        let log = subscribe(LOG_GROUP, u16::MAX.into())?;
        let (air, host) = open_sockets().context("cannot open a socket for multicast")?;
        let (attached, interfaces, members) =
            (Attached::new(scope.clone(), subnet), Vec::new(), BTreeMap::new());
        Ok(Multicast { scope, log, attached, air, host, interfaces, members })
    }

    pub fn set_interfaces(&mut self, interfaces: &[Interface]) -> io::Result<()> {
        // A relay must hear groups that it has not joined.
        for new in interfaces.iter().filter(|it| !self.interfaces.contains(it)) {
            link::widen(&self.air, new.index, libc::PACKET_MR_ALLMULTI)?;
        }
        self.interfaces = interfaces.to_vec();
        Ok(())
    }

    /// The groups that the host has joined on any mesh interface, or that an attached host has.
    pub fn groups(&self) -> BTreeSet<Ipv4Addr> {
        self.members.keys().copied().chain(self.attached.groups()).collect()
    }

    pub fn read_memberships(&mut self) -> io::Result<()> {
        let table = std::fs::read_to_string("/proc/thread-self/net/igmp")?;
        self.members.clear();
        for (device, group) in memberships(&table) {
            if self.interfaces.iter().any(|interface| interface.index == device) {
                self.members.entry(group).or_default().push(device);
            }
        }
        Ok(())
    }

    /// Transmits a packet on every interface.
    pub fn transmit(&self, packet: &Packet) -> io::Result<()> {
        let transmit =
            |interface: &Interface| transmit_on(&self.air, interface.index, packet.bytes());
        self.interfaces.iter().map(transmit).fold(Ok(()), Result::and)
    }

    /// Gives a packet from the mesh to the members on this host and on its LANs.
    pub fn deliver(&self, packet: &Packet) -> io::Result<()> {
        self.attached.deliver(packet, None).and(self.deliver_locally(packet))
    }

    /// Reads the log until there are `count` events. Returns whether the host may have joined or left a
    /// group, which its own IGMP messages show.
    pub fn read(&mut self, buffer: &mut [u8], count: usize, events: &mut Vec<Event>) -> bool {
        let mut has_changed = false;
        while events.len() < count
            && let Some(record) = self.log.receive(buffer)
        {
            match record.label {
                label if label == HEARD => {
                    events.extend(Packet::parse(record.packet.to_vec()).map(Event::GroupPacket));
                }
                label if label == attached::REPORT => self.attached.on_report(&record),
                label if label == attached::SENT => {
                    let mtu = self.interfaces.iter().map(|it| it.mtu).min().unwrap_or(0);
                    for packet in attached::prepare(record.packet, mtu) {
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
    fn deliver_locally(&self, packet: &Packet) -> io::Result<()> {
        // A raw socket replaces an IP id of 0 with one of its own. The fragments of a packet would
        // then get different ids.
        let (start, id, rest) = (&packet.bytes()[..4], &packet.bytes()[4..6], &packet.bytes()[6..]);
        let parts = [start, if id == [0, 0] { &[0x80, 0] } else { id }, rest].map(IoSlice::new);
        let to = SockaddrIn::from(SocketAddrV4::new(packet.destination(), 0));
        for &device in self.members.get(&packet.destination()).into_iter().flatten() {
            // With the true source, the kernel honours memberships that name their sources.
            let origin = libc::in_pktinfo {
                ipi_ifindex: device as _,
                ipi_spec_dst: libc::in_addr { s_addr: packet.source().to_bits().to_be() },
                ipi_addr: libc::in_addr { s_addr: 0 },
            };
            let notes = [ControlMessage::Ipv4PacketInfo(&origin)];
            socket::sendmsg(self.host.as_raw_fd(), &parts, &notes, MsgFlags::empty(), Some(&to))?;
        }
        Ok(())
    }
}

/// The egress rules that redirect the host's packets for the groups to the device `tun`.
pub(super) fn egress(ipv4: &Rule, node: &Identity, scope: &Scope, tun: u32) -> Vec<Rule> {
    let delivered = scope.to_any(ipv4.clone()).into_iter();
    let delivered = delivered.map(|rule| rule.marked(DELIVERY_MARK, true).verdict(NF_DROP));
    let sent = scope.crossing(ipv4.clone()).into_iter();
    let sent = sent.map(|it| it.source_in(node.prefix, true).marked(MARK, false).forward_to(tun));
    delivered.chain(sent).collect()
}

/// Opens one socket that transmits on the interface, and one that delivers to the host's programs.
/// Neither receives anything.
fn open_sockets() -> io::Result<(Socket, Socket)> {
    let air = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), None)?;
    let host = Socket::new(Domain::IPV4, Type::RAW.nonblocking(), Some(libc::IPPROTO_RAW.into()))?;
    for (socket, mark) in [(&air, MARK), (&host, DELIVERY_MARK)] {
        socket.set_mark(mark)?;
        enlarge_buffers(socket)?;
    }
    Ok((air, host))
}

/// Each interface's index with each of its groups, from the text of `/proc/net/igmp`.
fn memberships(table: &str) -> Vec<(u32, Ipv4Addr)> {
    let mut device = None;
    let membership = |line: &str| {
        let first = line.split_whitespace().next()?;
        if !line.starts_with('\t') {
            device = first.parse().ok();
            return None;
        }
        Some((device?, u32::from_str_radix(first, 16).ok()?.to_ne_bytes().into()))
    };
    table.lines().filter_map(membership).collect()
}
