//! The one interface between the daemon and the kernel's data plane.

mod transmit;

use std::io;
use std::net::Ipv4Addr;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use bytes::Bytes;
use socket2::Socket;
use tracing::{debug, warn};

use super::fib::RouteKey;
use super::forwarding::{Forwarding, Reach};
use super::link_reports::LinkReports;
use super::moderation::{self, Moderation};
use super::multicast::{self, Multicast};
use super::neighbors::Neighbors;
use super::observer::Observer;
use super::port::Port;
use super::readiness::Readiness;
use super::records::{Notice, Records, View};
use super::routes::Routes;
use super::tun::Tun;
use super::{Budgets, Interface, Scope, Watch, holding, ipv6, privileges, sockets};
use crate::host::Input as Event;
use crate::ip::Family;
use crate::router::{Exit, Identity, InterfaceId, Neighbor, Packet};
use crate::time::Time;

/// The most items that are read from one source at a time, so that a flood cannot starve the
/// others.
const BATCH: usize = 1024;
/// More records than the log of copies can hold.
const WHOLE_LOG: usize = 16 * BATCH;
/// Room for the largest IP packet and for the headers of a log record.
const BUFFER_BYTES: usize = (1 << 16) + 512;

/// The kernel, set up for a mesh. Dropping this leaves it as it was found.
pub struct Kernel<A: Family = Ipv4Addr> {
    node: Identity<A>,
    budgets: Budgets<A>,
    interfaces: Vec<Interface<A>>,
    neighbors: Neighbors<A>,
    errors: Socket,
    link_reports: Option<LinkReports>,
    records: Records<A>,
    buffer: Vec<u8>,
    readiness: Readiness,
    /// Whether the last reading left something unread.
    behind: bool,
    moderation: Moderation,
    /// The control messages that were refused because they came from off the link.
    pub(crate) off_link: u64,
    // These fields are dropped, and so undone, in this order. The observer comes last, because its
    // nftables table keeps other daemons from starting.
    multicast: Option<Multicast<A>>,
    routes: Routes<A>,
    ports: Vec<Port<A>>,
    tun: Tun,
    forwarding: Forwarding<A>,
    observer: Observer<A>,
}

impl Kernel {
    /// Takes over the routing of the node's prefix on `interfaces`, and turns forwarding on for the
    /// whole host. Call it inside tokio.
    pub fn open(interfaces: Vec<Interface>, node: &Identity, watch: Watch) -> Result<Kernel> {
        let scope = watch.groups.map(|range| Scope { range, carried: Vec::new(), capacity: 0 });
        Kernel::open_within((Reach::All, scope), interfaces, node, Budgets { watch, bulk: 0 })
    }
}

impl<A: Family> Kernel<A> {
    /// The same as [`open`](Kernel::open), but forwarding is opened only within `reach`, and `scope` gives the groups.
    pub(crate) fn open_within(
        (reach, scope): (Reach<A>, Option<Scope<A>>),
        interfaces: Vec<Interface<A>>,
        node: &Identity<A>,
        budgets @ Budgets { watch, .. }: Budgets<A>,
    ) -> Result<Kernel<A>> {
        let mtu = interfaces.iter().map(|interface| interface.mtu).min().context("no interface")?;
        privileges::check()?;
        let observer = Observer::start(Observer::<A>::claim()?, budgets)?;
        let tun = Tun::create(mtu)?;
        if A::IS_V6 {
            ipv6::enable_on(&tun.name)?;
        }
        // If the kernel cannot support multicast, the daemon still routes unicast.
        let start = |scope| Multicast::start(scope, node.subnet).inspect_err(|it| warn!("{it:#}"));
        let mut multicast = scope.and_then(|scope| start(scope).ok());
        let watched = (budgets, multicast.as_ref().map(|it| &it.scope));
        let ports = interfaces.iter().map(|it| Port::open(it, node, watched, tun.index));
        let ports = ports.collect::<Result<Vec<_>>>()?;
        multicast.take_if(|_| !ports.iter().any(|port| port.diverts));
        let carried = multicast.as_ref().map_or(Vec::new(), |it| it.scope.carried.clone());
        let mut kernel = Kernel {
            node: node.clone(),
            budgets,
            interfaces: Vec::new(),
            neighbors: Neighbors::new(watch.neighbors as usize, node.prefix),
            errors: sockets::raw_socket::<A>().context("cannot open a raw socket")?,
            link_reports: None,
            records: Records::new(watch.copies.is_some()),
            buffer: vec![0; BUFFER_BYTES],
            readiness: Readiness::new(std::iter::empty())?,
            behind: false,
            moderation: Moderation::new(Instant::now()),
            off_link: 0,
            multicast,
            routes: Routes::new(node.prefix, node.address, tun.index, carried)?,
            ports,
            tun,
            forwarding: Forwarding::new(reach),
            observer,
        };
        kernel.use_ports()?;
        privileges::raise_priority();
        Ok(kernel)
    }

    /// Routes on `interfaces` from now on, each with the id that it has or with a free one. An
    /// interface that has not changed is left alone. Returns the errors of those that cannot be used.
    pub(crate) fn set_interfaces(
        &mut self,
        interfaces: &[Interface<A>],
        aliases: Vec<A>,
    ) -> Result<Vec<anyhow::Error>> {
        // The waiting copies belong to the old routes, and the readiness keeps old sockets open.
        self.read_copies(None);
        self.readiness = Readiness::new(std::iter::empty())?;
        self.node.aliases = aliases;
        for port in self.ports.extract_if(.., |port| !interfaces.contains(&port.interface)) {
            if interfaces.iter().all(|it| it.index != port.interface.index) {
                self.neighbors.forget(port.interface.id);
            }
        }
        let mut errors = Vec::new();
        for interface in interfaces.iter().filter(|it| !self.interfaces.contains(it)) {
            let watched = (self.budgets, self.multicast.as_ref().map(|it| &it.scope));
            let port = Port::open(interface, &self.node, watched, self.tun.index);
            self.ports.extend(port.map_err(|error| errors.push(error)));
        }
        self.ports.sort_by_key(|port| interfaces.iter().position(|it| *it == port.interface));
        self.behind = true;
        self.use_ports().map(|()| errors)
    }

    /// Sets up everything that depends on the set of ports.
    fn use_ports(&mut self) -> Result<()> {
        self.interfaces = self.ports.iter().map(|port| port.interface.clone()).collect();
        let Kernel { node, interfaces, ports, multicast, observer, tun, .. } = self;
        let others = [observer.headers.as_fd(), observer.copies.as_fd(), tun.as_fd()];
        let others = others.into_iter().chain(multicast.iter().map(|it| it.log.as_fd()));
        self.readiness = Readiness::new(ports.iter().map(|it| it.sockets.as_fd()).chain(others))?;
        tun.set_mtu(
            interfaces.iter().map(|interface| interface.mtu).min().context("no interface")?,
        )?;
        multicast.iter_mut().try_for_each(|it| it.set_interfaces(interfaces))?;
        let first = multicast.as_ref().map(|it| multicast::rules(interfaces, node, &it.scope));
        observer.watch(interfaces, node, first.unwrap_or_default())?;
        // A held packet must fit whichever interface its route turns out to take.
        let mut holders: Vec<_> =
            ports.iter().filter(|it| it.holds()).map(|it| &it.interface).collect();
        holders.sort_by_key(|interface| interface.mtu);
        let routed =
            self.routes.set_interfaces(interfaces, holders.iter().map(|it| it.index).collect());
        routed.with_context(|| format!("cannot add the routes for {}", node.prefix))?;
        if let Some(linger) = self.link_reports.as_ref().map(LinkReports::linger) {
            self.enable_link_reports(linger)?;
        }
        self.read_memberships();
        self.update_forwarding()
    }

    /// Sets what the mesh may exchange packets with, from the next
    /// [`update_forwarding`](Self::update_forwarding) on.
    pub(crate) fn set_reach(&mut self, reach: Reach<A>) {
        self.forwarding.reach = reach;
    }

    /// Puts back the sysctls that something else has changed, and follows the host's uplinks and LANs.
    pub(crate) fn update_forwarding(&mut self) -> Result<()> {
        let devices = (&self.interfaces[..], self.tun.index);
        let (routes, table) = (&mut self.routes, &mut self.observer.table);
        self.forwarding.update(devices, routes, table)?;
        self.multicast.iter_mut().try_for_each(|it| it.attached.update(devices.0, routes, table))
    }

    /// When [`poll_attached`](Self::poll_attached) is due, even if nothing was read.
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.multicast.as_ref()?.attached.deadline()
    }

    /// Follows the memberships of the hosts in the node's subnet.
    pub(crate) fn poll_attached(&mut self, now: Time) {
        if let Some(multicast) = &mut self.multicast
            && multicast.attached.poll(now)
        {
            self.records.events.push(Event::Memberships(multicast.groups()));
        }
    }

    /// The interfaces that it routes on.
    pub fn interfaces(&self) -> &[Interface<A>] {
        &self.interfaces
    }

    /// How often packets other than TCP's have left without a copy.
    pub(crate) fn salvage_gaps(&self) -> u64 {
        self.records.gaps
    }

    /// The name of the TUN device.
    pub fn tun_name(&self) -> &str {
        &self.tun.name
    }

    /// Waits until there may be something to [`read`](Self::read).
    pub async fn readable(&self) {
        match &self.link_reports {
            _ if self.behind => tokio::task::yield_now().await,
            _ if self.moderation.is_busy => tokio::time::sleep(moderation::PAUSE).await,
            None => self.readiness.wait().await,
            Some(reports) => tokio::select! {
                () = self.readiness.wait() => {}
                () = reports.wait() => {}
            },
        }
    }

    /// Takes failure reports from the Wi-Fi drivers, until `linger` after each unicast frame.
    pub(crate) fn enable_link_reports(&mut self, linger: Duration) -> io::Result<()> {
        self.link_reports = Some(LinkReports::start(&self.interfaces, linger)?);
        Ok(())
    }

    /// The neighbours to which a driver has failed to deliver a frame since the last call.
    pub(crate) fn take_link_failures(&mut self) -> Vec<Neighbor<A>> {
        let stations = self.link_reports.iter().flat_map(LinkReports::take);
        stations.filter_map(|(interface, mac)| self.neighbors.identify(interface, mac)).collect()
    }

    /// The events that were read since the last call, in order.
    pub fn take_events(&mut self) -> Vec<Event<A>> {
        std::mem::take(&mut self.records.events)
    }

    /// The notices since the last call, which go before the events. None are kept until the first.
    pub(crate) fn take_notices(&mut self) -> Vec<Notice<A>> {
        self.records.notices.replace(Vec::new()).unwrap_or_default()
    }

    /// Reads every source without waiting.
    pub fn read(&mut self) {
        // A control message can refer to data packets that were logged before it arrived. So
        // messages are read first and reported last, and the router knows of those packets by then.
        // Multicast needs the opposite order, because a forwarding plan must be reported before the
        // packets that it applies to.
        let for_groups = self.read_groups();
        let (mut datagrams, mut is_flooded) = (Vec::new(), false);
        for Port { sockets, .. } in &self.ports {
            let mut receive = || {
                let (envelope, message) = sockets.receive(&mut self.buffer)?;
                self.off_link += u64::from(envelope.is_none());
                Some(envelope.map(|it| Event::Datagram(it, Bytes::copy_from_slice(message))))
            };
            let read = Vec::from_iter(std::iter::from_fn(&mut receive).take(BATCH));
            is_flooded |= read.len() == BATCH;
            datagrams.extend(read.into_iter().flatten());
        }
        let logged = [self.read_headers(), self.read_copies(None)];
        let batches = [datagrams, for_groups, self.read_tun()];
        self.behind =
            is_flooded || batches.iter().map(Vec::len).chain(logged).any(|count| count >= BATCH);
        self.moderation.note(Instant::now(), logged[1] + batches[2].len());
        self.records.events.extend(batches.into_iter().flatten());
        if !self.behind {
            self.records.on_all_read();
        }
    }

    /// Reads the packets that have no route, and returns their number.
    pub fn read_unrouted(&mut self) -> usize {
        let packets = self.read_tun();
        let count = packets.len();
        self.records.events.extend(packets);
        count
    }

    fn read_tun(&mut self) -> Vec<Event<A>> {
        let (mut events, parse) = (Vec::new(), |it: &[u8]| Packet::new(Bytes::copy_from_slice(it)));
        while events.len() < BATCH
            && let Some(frame) = self.tun.receive(&mut self.buffer)
        {
            events.extend(match multicast::sent_by_host(frame, self.node.address) {
                Some(packet) => {
                    let (packet, multicast) = (Packet::new(packet), self.multicast.as_ref());
                    // A LAN that misses it must not keep it from the mesh.
                    _ = packet
                        .as_ref()
                        .zip(multicast)
                        .map(|(it, to)| to.attached.deliver(it, None));
                    packet.map(Event::GroupSend)
                }
                None => {
                    let packet = parse(holding::packet_in::<A>(frame));
                    packet.inspect(|packet| self.records.on_held(packet)).map(Event::Unrouted)
                }
            });
        }
        self.fitting(events)
    }

    fn read_groups(&mut self) -> Vec<Event<A>> {
        let mut events = Vec::new();
        if self.multicast.as_mut().is_some_and(|it| it.read(&mut self.buffer, BATCH, &mut events)) {
            self.read_memberships();
        }
        self.fitting(events)
    }

    fn read_memberships(&mut self) {
        let Some(multicast) = &mut self.multicast else { return };
        match multicast.read_memberships() {
            Ok(()) => self.records.events.push(Event::Memberships(multicast.groups())),
            Err(error) => warn!("cannot read the host's groups in /proc/net/igmp: {error}"),
        }
    }

    /// Reads the copies of sent packets. If a route has just changed, `before` gives its
    /// destination and its old next hop, to which the waiting copies were sent.
    fn read_copies(&mut self, before: Option<(A::Net, Neighbor<A>)>) -> usize {
        let most = if before.is_some() { WHOLE_LOG } else { BATCH };
        for count in 0..most {
            let Some(record) = self.observer.copies.receive(&mut self.buffer) else { return count };
            let view =
                View { node: &self.node, interfaces: &self.interfaces, routes: &self.routes };
            self.records.on_copy(&record, view, before);
        }
        most
    }

    fn read_headers(&mut self) -> usize {
        for count in 0..BATCH {
            let Some(record) = self.observer.headers.receive(&mut self.buffer) else {
                self.records.on_headers_read();
                return count;
            };
            let view =
                View { node: &self.node, interfaces: &self.interfaces, routes: &self.routes };
            if let Some(next_hop) = self.records.on_header(&record, view, &mut self.neighbors) {
                self.note_unicast(next_hop);
            }
        }
        BATCH
    }

    /// Makes the kernel forward through `next_hop`, or with `None`, give packets to the daemon.
    pub fn route(&mut self, destination: A::Net, next_hop: Option<Neighbor<A>>) -> io::Result<()> {
        if let Some(old) = self.routes.set(destination, next_hop)? {
            self.read_copies(Some((destination, old)));
        }
        Ok(())
    }

    /// Sets or removes the route to a prefix outside the mesh.
    pub fn route_out(&mut self, prefix: A::Net, exit: Option<Exit<A>>) -> io::Result<()> {
        if let Some(old) = self.routes.set_exit(prefix, exit)? {
            self.read_copies(Some((prefix, old)));
        }
        Ok(())
    }

    /// Sets the prefixes within which the host's own packets use the routes to gateways.
    pub fn accept(&mut self, prefixes: &[A::Net]) -> io::Result<()> {
        self.routes.accept(prefixes)
    }

    /// Returns those of `prefixes` that the host can reach without the mesh.
    pub fn attached(&mut self, prefixes: &[A::Net]) -> io::Result<Vec<A::Net>> {
        self.routes.attached(prefixes)
    }

    /// Puts back the routes that something else has removed.
    pub fn restore_routes(&mut self) -> io::Result<()> {
        let mut addresses = self.ports.iter().flat_map(|port| &port.link_local);
        addresses.try_for_each(|it| it.restore().map_err(io::Error::other))?;
        self.routes.restore()
    }

    pub(super) fn wants(&self, route: RouteKey<A>) -> bool {
        self.routes.wants(route)
    }

    /// Sets whether a neighbour's hardware address is learned from the source address of its
    /// frames. If not, it is learned only through
    /// [`learn_hardware_address`](Self::learn_hardware_address).
    pub fn trust_frames(&mut self, trusts: bool) {
        self.records.trusts_frames = trusts;
    }

    /// Records a neighbour's hardware address, as an authenticated message has given it.
    pub fn learn_hardware_address(&mut self, neighbor: Neighbor<A>, hardware: [u8; 6]) {
        if self.neighbors.heard(neighbor, hardware) {
            self.records.notify(Notice::Hardware(neighbor.address, hardware));
        }
    }

    /// Another name for [`learn_hardware_address`](Self::learn_hardware_address).
    #[doc(hidden)]
    pub fn vouch(&mut self, neighbor: Neighbor<A>, hardware: [u8; 6]) {
        self.learn_hardware_address(neighbor, hardware);
    }

    /// Notes that frames are going to `neighbor`, whether from the daemon or from the kernel.
    fn note_unicast(&mut self, neighbor: Neighbor<A>) {
        if let Some(reports) = &self.link_reports {
            reports.note_unicast();
        }
        if let Some(device) = self.port(neighbor.interface).map(|port| port.interface.index)
            && let Err(error) = self.neighbors.confirm(neighbor, device)
        {
            debug!("leaving {} to ARP: {error}", neighbor.address);
        }
    }

    /// The port with this id, unless its interface has gone.
    fn port(&self, id: InterfaceId) -> Option<&Port<A>> {
        self.ports.iter().find(|port| port.interface.id == id)
    }
}
