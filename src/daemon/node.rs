//! One turn of the event loop: the kernel's events go into the router, and its actions come out.

use anyhow::{Context, Result};
use rand::TryRng;
use rand::rngs::SysRng;
use tracing::{info, warn};

use super::auto_address::Pick;
use super::config::Config;
use super::failures::Failures;
use super::faults::Faults;
use super::platform::System;
use super::state::{StateFile, StateWriter};
use super::station::Station;
use crate::host::Host;
use crate::ip::{Family, Network};
use crate::linux::{Budgets, Device, Interface, Kernel, Notice, Reach, Scope, Watch};
use crate::router::auth::Key;
use crate::router::settings::Multicast;
use crate::router::settings::Sensing;
use crate::router::{Identity, Memory, Name, Neighbor, Settings};
use crate::time::{Span, Time};

/// A router with one address, on whichever of its interfaces are ready.
pub(super) struct Node<A: Family> {
    pub host: Host<A>,
    pub system: System<A>,
    /// The prefixes that the node announces at present.
    attached: Option<Vec<A::Net>>,
}

/// What the kernel must watch for.
pub(super) fn watch<A: Family>(config @ Config { settings, .. }: &Config) -> Watch<A> {
    let budget = |wanted: bool| wanted.then_some(settings.limits.salvage_rate);
    // The kernel allocates a hash table of this size at once.
    let size = |limit: usize| limit.clamp(64, 1 << 20) as u32;
    let copies = budget(settings.salvages());
    Watch {
        sample: settings.traffic_sample(),
        flows: size(settings.limits.routes),
        neighbors: size(settings.limits.neighbors),
        copies,
        arrivals: budget(settings.acknowledges_data()),
        is_border: copies.is_some()
            || config.subnet::<A>().is_some()
            || !settings.gateway.announced::<A>().is_empty(),
        groups: (settings.policy().multicast != Multicast::Off)
            .then_some(settings.multicast.routed_range::<A>()),
    }
}

/// What the mesh may exchange packets with.
fn reach<A: Family>(config @ Config { settings, .. }: &Config) -> Reach<A> {
    match settings.gateway.forward_all {
        true => Reach::All,
        false => Reach::Only(
            settings.gateway.announced::<A>().into_iter().chain(config.subnet::<A>()).collect(),
        ),
    }
}

/// The groups that the daemon carries, if any.
fn scope<A: Family>(config: &Config) -> Option<Scope<A>> {
    let multicast = &config.settings.multicast;
    let (carried, capacity) = (multicast.carried().collect(), multicast.groups);
    watch::<A>(config).groups.map(|range| Scope { range, carried, capacity })
}

/// The configured name, or else the host's.
fn name(settings: &Settings, hardware: [u8; 6]) -> Option<Name> {
    match &settings.name {
        Some(template) => Name::from_template(template, hardware).ok(),
        None => Name::from_host_name(&nix::unistd::gethostname().ok()?.to_string_lossy()),
    }
}

/// The addresses of `interfaces` other than the node's own.
fn aliases<A: Family>(address: A, interfaces: &[Interface<A>]) -> Vec<A> {
    let addresses = interfaces.iter().flat_map(|interface| &interface.addresses);
    addresses.map(|net| net.addr()).filter(|&alias| alias != address).collect()
}

/// A node that has set the kernel up, but has sent and saved nothing yet.
pub(super) struct Prepared<A: Family>(Identity<A>, Kernel<A>);

impl<A: Family> Prepared<A> {
    /// There must be at least one interface.
    pub fn new(
        now: Time,
        config: &Config,
        (prefix, interfaces): (A::Net, Vec<Interface<A>>),
        station: &mut Station,
    ) -> Result<Prepared<A>> {
        let address = interfaces[0].addresses[0].addr();
        let aliases = aliases(address, &interfaces);
        let identity =
            Identity { aliases, subnet: config.subnet::<A>(), ..Identity::of(address, prefix) };
        let bounds = (reach(config), scope(config));
        let budgets = Budgets { watch: watch(config), bulk: config.settings.limits.bulk_rate };
        let mut kernel = Kernel::open_within(bounds, interfaces, &identity, budgets)?;
        if config.settings.link_reports {
            kernel.enable_link_reports(config.settings.timers.active_route_timeout.0)?;
        } else if config.settings.policy().sensing == Sensing::Reports {
            tracing::warn!(
                "policy.sensing = \"reports\" leaves broken links to the link layer; set \
                 link_reports = true, unless another program reports them"
            );
        }
        station.set_interfaces(now, config, kernel.interfaces())?;
        Ok(Prepared(identity, kernel))
    }

    pub fn start(
        self,
        now: Time,
        config: &Config,
        (keys, pick): (Vec<Key>, Option<&Pick<A>>),
        (carried, station): (Option<Memory<A>>, &Station),
    ) -> Result<Node<A>> {
        let Prepared(identity, kernel) = self;
        let directory = pick.map(|it| &*it.directory).or(config.host.state_dir.as_deref());
        let state = StateFile::new(directory, identity.address, &kernel.interfaces()[0].mac);
        let mut settings = config.settings.clone();
        if !kernel.routes_groups() {
            settings.policy.multicast = Some(Multicast::Off);
        }
        let seeds = [SysRng.try_next_u64()?, SysRng.try_next_u64()?];
        // A saved state belongs to the address that it was saved with, and may be another device's.
        let unused = pick.filter(|pick| !pick.is_restored).map(|_| Default::default());
        let memory = carried.or(unused).unwrap_or_else(|| state.load());
        let mut host = Host::new(now, identity, settings, memory, seeds);
        host.router.set_charge(now, station.charge());
        station.motion.inspect(|&motion| host.router.set_motion(now, motion));

        let (failures, faults) = (Failures::default(), Faults::default());
        let system = System { kernel, failures, faults, state: StateWriter::new(state) };
        let mut node = Node { host, system, attached: Some(Vec::new()) };
        node.adopt_interfaces(now);
        if let Some(wait) = node.host.router.reboot_wait(now) {
            warn!("no clean stop is on record; waiting {} so that no loop can form", Span(wait));
        }
        node.handle_notices(now);
        node.reconfigure(now, config, keys);
        pick.inspect(|_| node.host.router.claim_address(now));
        Ok(node)
    }
}

impl<A: Family> Node<A> {
    /// Applies the settings that can change while the node runs.
    pub fn reconfigure(&mut self, now: Time, config: &Config, keys: Vec<Key>) {
        let Settings { gateway, .. } = &config.settings;
        self.host.guard.set_keys(keys, config.host.permissive);
        self.system.kernel.trust_frames(!self.host.guard.is_strict());
        let before = &self.host.router.settings().gateway;
        if (before.cost, before.interval) != (gateway.cost, gateway.interval) {
            // This makes `review_prefixes` announce the prefixes again, with the new values.
            self.attached = None;
        }
        self.host.router.reconfigure(&config.settings);
        let hardware = self.system.kernel.interfaces().first().map_or([0; 6], Interface::hardware);
        self.host.router.set_name(now, name(&config.settings, hardware));
        let accepted = self.system.kernel.accept(&gateway.accepted::<A>());
        self.system.failures.note(now, "route to gateways", accepted);
        self.system.faults.forget_strangers(|_| true);
        self.system.kernel.set_reach(reach(config));
        let opened = self.system.kernel.update_forwarding();
        self.system.failures.note(now, "open forwarding", opened);
        self.review_prefixes(now);
    }

    /// Whether the host still has the node's address, and its TUN device is still up.
    pub fn is_viable(&self) -> bool {
        let (address, tun) = (self.host.router.identity().address, self.system.kernel.tun_name());
        Device::<A>::list().is_ok_and(|devices| {
            devices.iter().any(|device| device.has_address(address))
                && devices.iter().any(|device| device.name == tun && device.is_up)
        })
    }

    /// Routes on the interfaces that were `found`, and leaves those alone that have not changed.
    /// Returns what has failed.
    pub fn follow_interfaces(
        &mut self,
        now: Time,
        mut found: Vec<Interface<A>>,
    ) -> Vec<anyhow::Error> {
        let before = self.system.kernel.interfaces().to_vec();
        Interface::renumber(&mut found, &before);
        if found == before {
            return Vec::new();
        }
        let aliases = aliases(self.host.router.identity().address, &found);
        let errors =
            self.system.kernel.set_interfaces(&found, aliases).unwrap_or_else(|it| vec![it]);
        self.host.handle_all(now, &mut self.system);
        let interfaces = self.system.kernel.interfaces();
        for gone in before.iter().filter(|old| interfaces.iter().all(|it| it.id != old.id)) {
            self.host.router.handle_interface_down(now, gone.id);
        }
        if interfaces != before {
            self.adopt_interfaces(now);
        }
        errors
    }

    /// Tells the router, the log and systemd of the interfaces that the kernel now routes on.
    fn adopt_interfaces(&mut self, now: Time) {
        let (interfaces, router) = (self.system.kernel.interfaces(), &mut self.host.router);
        let Identity { address, prefix, .. } = *router.identity();
        let hardware = interfaces.iter().map(Interface::hardware).collect();
        router.set_addresses(now, aliases(address, interfaces), hardware);
        router.set_wired(interfaces.iter().all(Interface::is_wired));
        let names = Vec::from_iter(interfaces.iter().map(|it| it.name.as_str())).join(", ");
        let summary =
            format!("{address} routes {prefix} with {} on {names}", router.settings().protocol);
        info!("{summary}");
        super::systemd::status(&summary);
    }

    /// Puts back the routes, rules and sysctls that something else has changed.
    pub fn restore(&mut self) -> Result<()> {
        let routed = self.system.kernel.restore_routes().context("cannot restore the routes");
        self.system.kernel.update_forwarding().and(routed)
    }

    /// Announces those of the configured prefixes that the host can reach.
    pub fn review_prefixes(&mut self, now: Time) {
        let gateway = &self.host.router.settings().gateway;
        let announced = gateway.announced::<A>();
        let attached = match gateway.always || announced.is_empty() {
            true => Ok(announced),
            false => self.system.kernel.attached(&announced),
        };
        let attached = match attached {
            Ok(attached) => attached,
            Err(error) => return self.system.failures.note(now, "list the routes", Err(error)),
        };
        if self.attached.replace(attached.clone()).as_ref() != Some(&attached) {
            info!("announcing {attached:?}");
            self.host.router.set_attached(now, attached);
        }
    }

    /// When the next turn is due, even if nothing happens.
    pub fn deadline(&self) -> Option<Time> {
        let deadlines = [self.system.kernel.deadline(), self.host.router.poll_timeout()];
        deadlines.into_iter().flatten().min()
    }

    /// Waits until the kernel has something for the next turn.
    pub async fn readable(&self) {
        self.system.kernel.readable().await;
    }

    /// The first half of a turn: gives the router all that has come in.
    ///
    /// Timers run up to before the reading, and what is read counts from after it. So wherever the
    /// process is held up, that never looks like a silent neighbour.
    pub fn read(&mut self, clock: impl Fn() -> Time) {
        // Failures are taken first and reported last, so the router knows the packets that failed.
        let failed = self.system.kernel.take_link_failures();
        self.system.kernel.read();
        let now = clock();
        self.system.failures.note(now, "save the state", self.system.state.poll());
        self.system.kernel.poll_attached(now);
        self.handle_notices(now);
        self.host.handle_all(now, &mut self.system);
        failed.into_iter().for_each(|neighbor| self.host.router.handle_link_failure(now, neighbor));
    }

    /// The second half: runs the timers that were due when the daemon `woke`, and acts.
    pub fn act(&mut self, woke: Time, now: Time) {
        self.host.router.handle_timeout(woke);
        self.host.carry_out(now, &mut self.system);
        self.system.faults.poll(now, &mut self.host.router);
    }

    fn handle_notices(&mut self, now: Time) {
        let (router, System { kernel, faults, .. }) = (&mut self.host.router, &mut self.system);
        for notice in kernel.take_notices() {
            match notice {
                Notice::Overrun(flow) => router.handle_overrun_of(now, flow),
                Notice::Hardware(address, mac) => router.handle_hardware_change(now, address, mac),
                Notice::Dropped(flow) => {
                    let onward = router.paths(router.gateway_for(flow.destination)).first();
                    let ids = [flow.from, onward.map_or(flow.from, |path| path.next_hop)];
                    let find = |hop: Neighbor<A>| {
                        kernel.interfaces().iter().find(|it| it.id == hop.interface)
                    };
                    if let [Some(from), Some(to)] = ids.map(find) {
                        faults.note_dropped(now, &flow, [from, to]);
                    }
                    router.handle_dropped_transit(now, flow.from, flow.destination);
                }
            }
        }
    }

    /// Tells the neighbours, saves the state, and undoes all changes to the system.
    pub fn shut_down(mut self, now: Time) -> Memory<A> {
        let memory = self.host.shut_down(now, &mut self.system);
        self.system.failures.note(now, "save the state", self.system.state.flush());
        memory
    }
}
