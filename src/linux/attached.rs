//! Multicast for the hosts in a node's subnet, to which the daemon is an ordinary multicast router.
//!
//! Their IGMP or MLD messages and their packets for groups are logged to the daemon, and left alone
//! otherwise. Packets from the mesh go out through a packet socket, and only on a *LAN*: a device
//! that has an address in the subnet and is no uplink.

use std::collections::BTreeSet;
use std::ffi::CStr;
use std::io;

use anyhow::{Context, Result};
use ipnet::IpNet;
use socket2::Socket;
use tracing::{debug, warn};

use super::multicast::{
    Scope, group_mac, log_group, membership_protocol, transmit_on, with_mesh_source,
};
use super::nflog::Record;
use super::nftables::{Hook, Rule, Table};
use super::routes::Routes;
use super::{Device, Interface, link, packet, sockets};
use crate::host::querier::Querier;
use crate::ip::link_local::LINK_LOCAL;
use crate::ip::{Family, Network};
use crate::router::Packet;
use crate::time::Time;

/// Labels an attached host's packet for a group, and its IGMP message.
pub(super) const SENT: &CStr = c"attached";
pub(super) const REPORT: &CStr = c"report";
const CHAIN: &str = "attached";
/// The most IGMP messages that are read from one LAN in a second.
const REPORT_RATE: u32 = 1000;

/// What a LAN's rules and its querier depend on.
#[derive(Clone, Copy, PartialEq)]
struct Attachment<A: Family> {
    device: u32,
    address: A,
    mtu: u32,
}

struct Lan<A: Family> {
    attachment: Attachment<A>,
    querier: Querier<A>,
    /// While it is open, the device takes all multicast frames.
    socket: Socket,
}

pub(super) struct Attached<A: Family> {
    scope: Scope<A>,
    subnet: Option<A::Net>,
    lans: Vec<Lan<A>>,
    /// The IGMP messages that wait for [`poll`](Self::poll), each with its device.
    reports: Vec<(u32, Vec<u8>)>,
    /// Whether a LAN has come or gone since then.
    has_changed: bool,
    /// The names of the devices that are left out because they are uplinks.
    refused: Vec<String>,
}

/// The packets that carry an attached host's packet into a mesh with this MTU.
pub(super) fn prepare<A: Family>(sent: &[u8], node: A, mtu: u32) -> Vec<Packet<A>> {
    let Some(sent) = with_mesh_source(&packet::with_checksum::<A>(sent), node) else {
        return Vec::new();
    };
    let parts = packet::fitted_for_group(&sent, mtu as usize);
    parts.into_iter().filter_map(Packet::new).collect()
}

impl<A: Family> Attached<A> {
    pub fn new(scope: Scope<A>, subnet: Option<A::Net>) -> Attached<A> {
        let (lans, reports, has_changed, refused) = Default::default();
        Attached { scope, subnet, lans, reports, has_changed, refused }
    }

    /// Follows the host's devices and routes. A LAN that has not changed keeps its memberships.
    pub fn update(
        &mut self,
        mesh: &[Interface<A>],
        routes: &mut Routes<A>,
        table: &mut Table,
    ) -> Result<()> {
        let Some(subnet) = self.subnet else { return Ok(()) };
        let wanted = self.attachments(subnet, mesh, routes)?;
        if self.lans.iter().map(|lan| &lan.attachment).eq(&wanted) {
            return Ok(());
        }
        let mut added = Vec::new();
        for &attachment in
            wanted.iter().filter(|&&it| self.lans.iter().all(|lan| lan.attachment != it))
        {
            let socket = sockets::frame_socket()?;
            link::widen(&socket, attachment.device, libc::PACKET_MR_ALLMULTI)?;
            let querier = Querier::new(attachment.address, self.scope.capacity);
            added.push(Lan { attachment, querier, socket });
        }
        let changed = table.change(|change| {
            self.lans.first().inspect(|_| change.delete_chain(CHAIN));
            // This priority runs before the kernel reassembles fragments.
            let priority = libc::NF_IP_PRI_RAW_BEFORE_DEFRAG;
            let hook = Hook { number: libc::NF_INET_PRE_ROUTING, priority, device: None };
            let rules = wanted.iter().flat_map(|it| self.rules(it.device, subnet));
            wanted.first().inspect(|_| change.add_chain(CHAIN, hook, rules));
        });
        changed.context("cannot watch the subnet's multicast with nftables")?;
        self.lans.retain(|lan| wanted.contains(&lan.attachment));
        self.lans.extend(added);
        self.lans.sort_by_key(|lan| lan.attachment.device);
        self.has_changed = true;
        Ok(())
    }

    fn attachments(
        &mut self,
        subnet: A::Net,
        mesh: &[Interface<A>],
        routes: &mut Routes<A>,
    ) -> Result<Vec<Attachment<A>>> {
        let uplinks =
            routes.uplinks(A::Net::new(A::UNSPECIFIED, 0)?).context("cannot list the routes")?;
        let (mut attachments, mut refused) = (Vec::new(), Vec::new());
        for Device { name, index, mac, mtu, is_up, addresses, link_local, .. } in
            Device::<A>::list()?
        {
            let is_usable = is_up && mac.len() == 6 && mac != [0; 6];
            let address = addresses.iter().map(|it| it.0.addr()).find(|it| subnet.contains(it));
            // Hosts take an MLD query only from a link-local address.
            let address = if A::IS_V6 {
                address.and(link_local.first()).map(|it| it.0.addr())
            } else {
                address
            };
            match address.filter(|_| is_usable && mesh.iter().all(|it| it.index != index)) {
                None => {}
                Some(_) if uplinks.contains(&index) => refused.push(name),
                Some(address) => attachments.push(Attachment { device: index, address, mtu }),
            }
        }
        for name in refused.iter().filter(|name| !self.refused.contains(name)) {
            warn!(
                "the hosts on {name} get no multicast, because a default route makes it an uplink; \
                 give the subnet an interface of its own"
            );
        }
        self.refused = refused;
        Ok(attachments)
    }

    fn rules(&self, device: u32, subnet: A::Net) -> Vec<Rule> {
        // A packet that the kernel loops back has no link header, so it does not match.
        let heard = Rule::of::<A>()
            .device(libc::NFT_META_IIF, device)
            .link_starts_with(&group_mac::<A>()[..1]);
        let mut sent = self.scope.crossing(heard.clone().source_in(subnet, true));
        sent.extend(self.scope.carried_from_link(&heard));
        // A host that has no address yet reports from 0.0.0.0.
        let sources = [subnet.into(), A::UNSPECIFIED.to_ip().into()];
        let sources: &[IpNet] = if A::IS_V6 { &[LINK_LOCAL.into()] } else { &sources };
        let reports = sources.iter().map(|&sources| {
            let reports =
                heard.clone().protocol(membership_protocol::<A>(), true).source_in(sources, true);
            reports.limit(REPORT_RATE, REPORT_RATE).log(log_group::<A>(), REPORT)
        });
        let sent =
            sent.into_iter().map(|rule| rule.log(log_group::<A>(), SENT).verdict(libc::NF_ACCEPT));
        reports.chain(sent).collect()
    }

    pub fn on_report(&mut self, record: &Record) {
        self.reports.extend(record.device.map(|device| (device, record.packet.to_vec())));
    }

    pub fn deadline(&self) -> Option<Time> {
        let due = self.lans.iter().map(|lan| lan.querier.next_due());
        due.chain(self.has_changed.then_some(Time::ZERO)).min()
    }

    /// Takes the IGMP messages in, and sends the queries that are due. Returns whether the groups
    /// may have changed.
    pub fn poll(&mut self, now: Time) -> bool {
        if self.reports.is_empty() && self.deadline().is_none_or(|due| now < due) {
            return false;
        }
        for Lan { attachment, querier, socket } in &mut self.lans {
            for (_, report) in self.reports.iter().filter(|it| it.0 == attachment.device) {
                querier.on_packet(now, report, |group| self.scope.contains(group));
            }
            for query in querier.on_timeout(now) {
                if let Err(error) = transmit_on::<A>(socket, attachment.device, &query) {
                    debug!("cannot send a membership query: {error}");
                }
            }
        }
        self.reports.clear();
        self.has_changed = false;
        true
    }

    /// The groups that are wanted on any LAN. Hosts need not report a link-local group (RFC 4541,
    /// 2.1.2), so a carried one is always wanted.
    pub fn groups(&self) -> BTreeSet<A> {
        let link_local = self.scope.carried.iter().copied().filter(|it| it.is_link_group());
        self.lans
            .iter()
            .flat_map(|it| it.querier.groups().into_iter().chain(link_local.clone()))
            .collect()
    }

    /// The LANs that want a group's packets.
    fn wanting(&self, group: A) -> impl Iterator<Item = &Lan<A>> {
        self.lans.iter().filter(move |lan| group.is_link_group() || lan.querier.has_member(group))
    }

    /// The smallest MTU among those.
    pub fn mtu_for(&self, group: A) -> Option<u32> {
        self.wanting(group).map(|lan| lan.attachment.mtu).min()
    }

    /// Transmits a packet on each LAN that wants its group, except the one that it has come `from`.
    pub fn deliver(&self, packet: &Packet<A>, from: Option<u32>) -> io::Result<()> {
        let wanting = self.wanting(packet.destination());
        let wanting = wanting.filter(|lan| Some(lan.attachment.device) != from);
        let results = wanting.map(|Lan { attachment, socket, .. }| {
            let parts = packet::fitted_for_group(packet.bytes(), attachment.mtu as usize);
            // An IPv6 packet stays whole, and its source is told of the MTU.
            let mut parts = parts.iter().filter(|part| part.len() <= attachment.mtu as usize);
            parts.try_for_each(|part| transmit_on::<A>(socket, attachment.device, part))
        });
        results.fold(Ok(()), Result::and)
    }
}
