//! The router's public methods: what goes in, what comes out, and what can be looked at.

use std::collections::BTreeSet;
use std::time::Duration;

use super::inspect;
use super::state::Router;
use crate::energy::Charge;
use crate::ip::Family;
use crate::motion::Motion;
use crate::router::context::{Context, Reboot};
use crate::router::directory::{AddressPicker, Directory, Lookup, PrefixFull};
use crate::router::discovery::{Conflicts, Discovery};
use crate::router::gateway::Gateways;
use crate::router::link::Links;
use crate::router::model::{
    Action, Envelope, Event, Flow, Identity, InterfaceId, Memory, Name, Neighbor, Packet, Path,
    Recipient, Stats, Traffic,
};
use crate::router::multicast::Groups;
use crate::router::repair::LocalRepair;
use crate::router::settings::Settings;
use crate::router::table::Table;
use crate::router::view::{
    AddressConflict, DuplicateName, Explanation, GatewayView, GroupView, NeighborView, NodeView,
    RouteView,
};
use crate::time::Time;
use crate::wire::{DecodeError, Kind, Message, SeqNo};

impl<A: Family> Router<A> {
    /// A router that has just started. The settings must have passed [`Settings::validate`].
    pub fn new(
        now: Time,
        identity: Identity<A>,
        settings: Settings,
        memory: Memory<A>,
        seed: u64,
    ) -> Router<A> {
        let mut cx = Context::new(now, identity, settings, memory.seq, seed);
        let (discovery, repair) = (Discovery::new(&cx, seed), LocalRepair::new(&cx, seed));
        cx.reboot = Reboot::new(now, &memory, discovery.has_flooded_replies(), &cx.settings);
        let mut router = Router {
            table: Table::new(&cx.settings, repair.needs_recorded_routes(), seed),
            links: Links::new(&cx),
            groups: Groups::new(&cx.settings, seed),
            gateways: Gateways::new(&cx),
            directory: Directory::new(&cx, seed),
            conflicts: Conflicts::new(memory != Default::default(), &cx),
            discovery,
            repair,
            cx,
        };
        router.handle(now, |router| {
            for (destination, seq) in memory.known {
                router.table.remember(destination, seq, &router.cx);
            }
            router.cx.raise_seq(memory.seq);
            if router.cx.settings.gateway.always {
                router.set_own_prefixes(router.cx.settings.gateway.announced::<A>());
            }
        });
        router
    }

    /// Handles one input, and then whatever that has changed in the table.
    fn handle<T>(&mut self, now: Time, input: impl FnOnce(&mut Router<A>) -> T) -> T {
        self.cx.now = self.cx.now.max(now);
        let result = input(self);
        self.apply_table_changes();
        result
    }

    /// Handles a datagram that has arrived on the control port.
    pub fn handle_datagram(&mut self, now: Time, envelope: Envelope<A>, bytes: &[u8]) {
        match Message::from_bytes(bytes) {
            Ok(message) => self.handle_message(now, envelope, &message),
            Err(DecodeError::UnknownType(_)) => self.cx.stats.unknown_type += 1,
            Err(_) => self.cx.stats.malformed += 1,
        }
    }

    /// Handles a control message that is already decoded.
    pub fn handle_message(&mut self, now: Time, envelope: Envelope<A>, message: &Message<A>) {
        self.handle(now, |router| router.on_message(envelope, message));
    }

    /// Handles a data packet for which the kernel has no route.
    pub fn handle_unrouted(&mut self, now: Time, packet: Packet<A>) {
        self.handle(now, |router| router.route_packet(packet));
    }

    /// Handles a sample of the data traffic. Report the first packet of each source and
    /// destination, and then one in each [`Settings::traffic_sample`].
    pub fn handle_traffic(&mut self, now: Time, traffic: Traffic<A>) {
        self.handle(now, |router| router.on_traffic(traffic));
    }

    /// Handles a copy of a data packet that the kernel has sent or forwarded. It is needed only
    /// if [`Settings::salvages`].
    pub fn handle_sent(&mut self, now: Time, next_hop: Neighbor<A>, packet: Packet<A>) {
        self.handle(now, |router| router.on_data_sent(next_hop, packet));
    }

    /// Handles the first [`HEAD`](crate::router::HEAD) bytes of a data packet from a neighbour.
    /// It is needed only if [`Settings::acknowledges_data`].
    pub fn handle_arrived(&mut self, now: Time, previous_hop: Neighbor<A>, head: &[u8]) {
        self.handle(now, |router| router.links.on_data_arrived(previous_hop, head, &mut router.cx));
    }

    /// The link layer gave up on a frame to `neighbor` after its last try. The link counts as
    /// broken at once (RFC 3561, 6.10).
    pub fn handle_link_failure(&mut self, now: Time, neighbor: Neighbor<A>) {
        self.handle(now, |router| {
            let event = router.links.on_link_layer_failure(neighbor, &mut router.cx);
            router.on_link_event(event);
        });
    }

    /// Data packets arrive that [`handle_arrived`](Self::handle_arrived) is not told of. Call it
    /// at least every 100 ms while that lasts.
    pub fn handle_overrun(&mut self, now: Time) {
        self.links.overruns.note::<A>(now, None);
    }

    /// The same where only the packets of one flow are affected, so that the others stay protected.
    pub fn handle_overrun_of(&mut self, now: Time, flow: Flow<A>) {
        self.links.overruns.note(now, Some(flow));
    }

    /// The host has dropped the packets that `previous_hop` has sent for `destination`, instead of
    /// forwarding them. The node withdraws from that route. Do not report them as arrived.
    pub fn handle_dropped_transit(&mut self, now: Time, previous_hop: Neighbor<A>, destination: A) {
        self.handle(now, |Router { cx, table, gateways, .. }| {
            let node = gateways.gateway_for(destination, cx);
            if cx.identity.may_route(node) {
                table.refuse_transit(node, previous_hop, cx);
            }
        });
    }

    /// A control message from `address` has come from a new hardware address. If `address` is this
    /// node's own, the frame has come from a node that uses it too.
    pub fn handle_hardware_change(&mut self, now: Time, address: A, hardware: [u8; 6]) {
        self.handle(now, |router| match address == router.cx.identity.address {
            true => router.on_twin(router.conflicts.twin_at(hardware)),
            false => router.conflicts.on_hardware_change(address, hardware, &mut router.cx),
        });
    }

    /// An interface has gone, so every link on it is broken.
    pub fn handle_interface_down(&mut self, now: Time, interface: InterfaceId) {
        for neighbor in self.links.neighbors_on(interface) {
            self.handle(now, |router| {
                let event = router.links.on_interface_down(neighbor, &mut router.cx);
                router.on_link_event(event);
            });
        }
    }

    /// Sets the node's other addresses in the prefix, and the hardware addresses of its interfaces.
    pub fn set_addresses(&mut self, now: Time, aliases: Vec<A>, hardware: Vec<[u8; 6]>) {
        self.directory.hardware = hardware.first().copied().unwrap_or_default();
        self.conflicts.own_hardware = hardware;
        self.handle(now, |Router { cx, table, .. }| {
            aliases.iter().for_each(|&own| table.invalidate(own.into(), cx));
            cx.identity.aliases = aliases;
        });
    }

    /// Sets whether none of the node's interfaces is known to be a radio. Such a node shortens the
    /// jitter of route requests, if a round trip shows that its medium is a wire.
    pub fn set_wired(&mut self, is_wired: bool) {
        self.links.set_wired(is_wired, &self.cx);
    }

    /// Sets the name under which other nodes find this one.
    pub fn set_name(&mut self, now: Time, name: Option<Name>) {
        self.handle(now, |router| router.directory.set_name(name, &mut router.cx));
    }

    /// The node has picked its address itself. It claims it, and loses it to a node with a better
    /// right. From now on, call [`poll_new_address`](Self::poll_new_address) after every input.
    pub fn claim_address(&mut self, now: Time) {
        self.handle(now, |router| router.directory.claim_address(&mut router.cx));
    }

    /// The address to move to, once the node has lost its own. Shut this router down then, and
    /// start another.
    pub fn poll_new_address(
        &mut self,
        now: Time,
        picker: &mut AddressPicker<A>,
    ) -> Option<Result<A, PrefixFull<A>>> {
        self.handle(now, |router| picker.replacement(&mut router.directory, &mut router.cx))
    }

    /// The node that has a name, if any has. The mesh is asked unless the answer is known.
    pub fn resolve(&mut self, now: Time, name: &Name) -> Lookup<Option<NodeView<A>>> {
        self.handle(now, |router| router.directory.resolve(name, &mut router.cx))
    }

    /// Asks every node of the mesh to describe itself.
    pub fn roll_call(&mut self, now: Time) -> Lookup<Vec<NodeView<A>>> {
        self.handle(now, |router| router.directory.roll_call(&mut router.cx))
    }

    /// Handles a packet that this host or one in its subnet has sent to a group, if
    /// [`Settings::routes_group`], and if its TTL is above 1 or the group is carried. It must not
    /// have been transmitted.
    pub fn handle_group_send(&mut self, now: Time, packet: Packet<A>) {
        self.handle(now, |router| router.groups.on_own_packet(packet, &mut router.cx));
    }

    /// Handles such a packet from a neighbour. It must not have been given to any program.
    pub fn handle_group_packet(&mut self, now: Time, packet: Packet<A>) {
        self.handle(now, |router| router.groups.on_packet(packet, &mut router.cx));
    }

    /// Does what is due. Pass in all that has arrived first, so that a late call does not look
    /// like a silent neighbour.
    pub fn handle_timeout(&mut self, now: Time) {
        while let Some(timer) = self.cx.timers.pop_due(now) {
            self.handle(now, |router| router.on_timer(timer));
        }
    }

    /// The node's router for the other family sends a frame that watches a link: a HELLO, a probe or
    /// an acknowledgement. This router sends its own ahead of time, so that they share the frame.
    pub(crate) fn join_in(&mut self, now: Time, to: Recipient<A>, kind: Kind) {
        self.handle(now, |Router { cx, table, links, .. }| match (to, kind) {
            _ if cx.is_waiting_after_reboot() => {}
            (Recipient::All, Kind::Hello) => links.send_hello(cx),
            (Recipient::Neighbor(to), Kind::Rrep) => links.probe_if_watched(to, table, cx),
            (Recipient::Neighbor(to), Kind::Receipt) => links.send_ack(to, cx),
            _ => {}
        });
    }

    /// Sets all the groups that the host's programs have joined.
    pub fn set_groups(&mut self, now: Time, groups: impl IntoIterator<Item = A>) {
        self.handle(now, |router| router.set_members(groups.into_iter().collect()));
    }

    fn set_members(&mut self, groups: BTreeSet<A>) {
        let leaves = self.groups.set_members(groups, &self.links, &mut self.cx);
        self.send_replies(leaves);
    }

    /// Sets the prefixes outside the mesh that this node leads to. It announces them at once.
    pub fn set_attached(&mut self, now: Time, prefixes: Vec<A::Net>) {
        self.handle(now, |router| router.set_own_prefixes(prefixes));
    }

    fn set_own_prefixes(&mut self, prefixes: Vec<A::Net>) {
        let replaced = self.gateways.set_own(prefixes, &self.table, &mut self.cx);
        self.on_gateways_replaced(replaced);
    }

    /// Sets the charge of the node's battery, or `None` if it runs on mains.
    pub fn set_charge(&mut self, _now: Time, charge: Option<Charge>) {
        self.cx.status.charge = charge;
    }

    /// Sets the node's own position and velocity.
    pub fn set_motion(&mut self, now: Time, motion: Motion) {
        self.cx.status.set_motion(now, motion);
    }

    /// The node no longer knows where it is.
    pub fn clear_motion(&mut self) {
        self.cx.status.clear_motion();
    }

    /// Takes the [live](Settings::with_live) part of other settings, which must be valid.
    pub fn reconfigure(&mut self, settings: &Settings) {
        self.cx.settings = self.cx.settings.with_live(settings);
    }

    /// Withdraws every route and tells the neighbours. Carry out the last actions, and then store
    /// what this returns.
    pub fn shut_down(&mut self, now: Time) -> Memory<A> {
        self.handle(now, |router| {
            router.set_members(BTreeSet::new());
            router.groups.shut_down(&router.links, &mut router.cx);
            // An RERR about this node would overtake a gateway's last announcement, and end it.
            let has_announced = router.gateways.shut_down(&mut router.cx);
            router.table.shut_down(!has_announced, &mut router.cx)
        })
    }

    /// The next thing that the caller must do.
    pub fn poll_action(&mut self) -> Option<Action<A>> {
        self.cx.outbox.pop()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout). An idle router has no deadline.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.cx.timers.next()
    }

    /// Starts or stops the recording of [`Event`]s. While it is on, poll them after every call.
    pub fn record_events(&mut self, on: bool) {
        self.cx.events.set_enabled(on);
    }

    /// The next thing that has happened.
    pub fn poll_event(&mut self) -> Option<Event<A>> {
        self.cx.events.pop()
    }

    /// The node's addresses.
    pub fn identity(&self) -> &Identity<A> {
        &self.cx.identity
    }

    /// The settings that it runs with.
    pub fn settings(&self) -> &Settings {
        &self.cx.settings
    }

    /// The node's own sequence number.
    pub fn seq(&self) -> SeqNo {
        self.cx.seq()
    }

    /// What is left of the wait after a reboot (RFC 3561, 6.13).
    pub fn reboot_wait(&self, now: Time) -> Option<Duration> {
        let until = self.cx.reboot.first_discovery();
        (now < until).then(|| until - now)
    }

    /// The neighbours that were heard lately, but that have shown that they do not hear this node.
    pub fn one_way_neighbors(&self, now: Time) -> Vec<Neighbor<A>> {
        self.links.one_way_neighbors(now)
    }

    /// The other node that has this node's address, if there is one.
    pub fn address_conflict(&self, now: Time) -> Option<AddressConflict> {
        self.conflicts.current(now)
    }

    /// The node's name.
    pub fn name(&self) -> Option<&Name> {
        self.directory.name()
    }

    /// The name of the node at an address, if it is known without asking the mesh.
    pub fn name_at(&self, now: Time, address: A) -> Option<Name> {
        self.directory.name_at(now, address, &self.cx)
    }

    /// Whether the node has picked its address itself.
    pub fn has_auto_address(&self) -> bool {
        self.directory.is_automatic()
    }

    /// The names that several nodes have lately given as theirs.
    pub fn duplicate_names(&self, now: Time) -> Vec<DuplicateName<A>> {
        self.directory.duplicate_names(now, &self.cx)
    }

    /// Whether such a name has been heard since the last call.
    pub fn poll_duplicate_name(&mut self) -> bool {
        self.directory.take_new_duplicate()
    }

    /// The DS field with which a message must be sent if it must not overtake data packets, or
    /// `None` if it may go as network control.
    pub fn traffic_class(&self, to: Neighbor<A>, message: &Message<A>) -> Option<u8> {
        self.links.traffic_class(to, message)
    }

    /// The gateway for an address outside the mesh, or else the address itself.
    pub fn gateway_for(&self, address: A) -> A {
        self.gateways.gateway_for(address, &self.cx)
    }

    /// The routing table.
    pub fn routes(&self, now: Time) -> Vec<RouteView<A>> {
        self.table.iter().map(|route| inspect::route_view(self, now, route)).collect()
    }

    /// The paths that packets for `destination` can take, the primary path first.
    pub fn paths(&self, destination: A) -> &[Path<A>] {
        let mut paths = self.table.covering(destination).map(|(_, entry)| entry.paths());
        paths.find(|paths| !paths.is_empty()).unwrap_or_default()
    }

    /// Why packets for `address` go the way they do, or `None` if the table does not know it.
    pub fn explain(&self, now: Time, address: A) -> Option<Explanation<A>> {
        inspect::explain(self, now, address)
    }

    /// The nodes that were heard lately.
    pub fn neighbors(&self, now: Time) -> Vec<NeighborView<A>> {
        self.links.views(now, &self.cx)
    }

    /// The ways out of the mesh, by prefix, the chosen one first.
    pub fn gateways(&self, now: Time) -> Vec<GatewayView<A>> {
        self.gateways.views(now, &self.table, &self.cx)
    }

    /// The multicast groups, with their sources and routes.
    pub fn groups(&self, now: Time) -> Vec<GroupView<A>> {
        self.groups.views(now, &self.cx)
    }

    /// The counters.
    pub fn stats(&self) -> Stats {
        inspect::stats(self)
    }

    // The same methods under their released names.

    #[doc(hidden)]
    pub fn keep_news(&mut self, on: bool) {
        self.record_events(on);
    }

    #[doc(hidden)]
    pub fn poll_news(&mut self) -> Option<Event<A>> {
        self.poll_event()
    }

    #[doc(hidden)]
    pub fn muted_for(&self, now: Time) -> Option<Duration> {
        self.reboot_wait(now)
    }

    #[doc(hidden)]
    pub fn stand_in(&self, address: A) -> A {
        self.gateway_for(address)
    }
}
