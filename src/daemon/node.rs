//! One turn of the event loop: the kernel's events go into the router, and its actions come out.

use std::fmt::Display;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, to_value};
use tracing::{debug, info, trace, warn};

use super::config::Config;
use super::control::{Request, Status};
use super::power::Power;
use super::state::StateFile;
use crate::linux::{Event, Interface, Kernel, Watch};
use crate::motion::Motion;
use crate::router::settings::Multicast;
use crate::router::{Action, Identity, Recipient, Router};
use crate::time::{Span, Time};
use crate::wire::Message;

/// The least time between two warnings about what failed.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);
/// How often the TUN is emptied before routes go in, when packets keep coming.
const CATCH_UP_ROUNDS: usize = 16;

/// Finds the node's addresses, and sets the kernel up for them.
pub(super) fn take_over(config: &Config) -> Result<(Identity, Kernel)> {
    let Config { host, settings, .. } = config;
    ensure!(!host.interfaces.is_empty(), "no interface is given; add one, like --interface wl0");
    let prefix = host.prefix.context("no prefix is given; add one, like --prefix 10.77.0.0/16")?;
    let interfaces = Interface::find_all(&host.interfaces, prefix)?;

    let addresses = interfaces.iter().flat_map(|interface| &interface.addresses);
    let address = interfaces[0].addresses[0].addr();
    let aliases = addresses.map(|net| net.addr()).filter(|&alias| alias != address).collect();
    let identity = Identity { aliases, subnet: host.subnet, ..Identity::new(address, prefix) };
    let budget = |wanted: bool| wanted.then_some(settings.limits.salvage_rate);
    let watch = Watch {
        sample: settings.traffic_sample(),
        copies: budget(settings.salvages()),
        arrivals: budget(settings.gives_receipts()),
        groups: (settings.policy().multicast != Multicast::Off)
            .then_some(settings.multicast.range.0),
    };
    let kernel = Kernel::open(interfaces, &identity, watch)?;
    Ok((identity, kernel))
}

pub(super) struct Node {
    router: Router,
    power: Power,
    kernel: Kernel,
    state: StateFile,
    motion: Option<Motion>,
    failures: Failures,
}

impl Node {
    pub fn new(
        now: Time,
        config: &Config,
        identity: Identity,
        kernel: Kernel,
        power: Power,
    ) -> Node {
        let Identity { address, prefix, .. } = identity;
        let directory = config.host.state_dir.as_deref();
        let state = StateFile::new(directory, address, &kernel.interfaces()[0].mac);
        let (mut settings, seed) = (config.settings.clone(), RandomState::new().hash_one(address));
        if !kernel.routes_groups() {
            settings.policy.multicast = Some(Multicast::Off);
        }
        let protocol = settings.protocol;
        let mut router = Router::new(now, identity, settings, state.recall(), seed);
        router.set_charge(now, power.charge());
        info!("{address} routes {prefix} with {protocol} on {}", config.host.interfaces.join(", "));
        if let Some(wait) = router.muted_for(now) {
            warn!("no clean stop is on record; waiting {} for old routes to expire", Span(wait));
        }
        let failures = Failures::default();
        Node { router, power, kernel, state, motion: None, failures }
    }

    /// When the next turn is due, even if nothing happens.
    pub fn deadline(&self) -> Option<Time> {
        self.router.poll_timeout().into_iter().chain(self.power.deadline()).min()
    }

    /// Waits until the kernel has something for the next turn.
    pub async fn readable(&self) {
        self.kernel.readable().await;
    }

    /// Does all that is due.
    pub fn turn(&mut self, now: Time) {
        if self.power.is_stale(now) {
            self.read_power(now);
        }
        // Reading comes before timers, so that waking late never looks like a silent neighbour.
        self.kernel.read();
        self.report_events(now);
        self.router.handle_timeout(now);
        self.carry_out(now);
    }

    /// Tells the neighbours, saves the state, and undoes all changes to the system.
    pub fn shut_down(mut self, now: Time) {
        let memory = self.router.shut_down(now);
        self.carry_out(now);
        self.perform(now, Action::Remember(memory));
    }

    fn read_power(&mut self, now: Time) {
        self.failures.note(now, "read the battery", self.power.read(now));
        self.router.set_charge(now, self.power.charge());
    }

    fn report_events(&mut self, now: Time) {
        let router = &mut self.router;
        for event in self.kernel.take_events() {
            match event {
                Event::Datagram(envelope, bytes) => {
                    trace!("from {}: {:?}", envelope.from.address, Message::decode(&bytes));
                    router.handle_datagram(now, envelope, &bytes);
                }
                Event::Unrouted(packet) => router.handle_unrouted(now, packet),
                Event::Traffic(traffic) => router.handle_traffic(now, traffic),
                Event::Sent(next_hop, packet) => router.handle_sent(now, next_hop, packet),
                Event::Arrived(from, head) => router.handle_arrived(now, from, &head),
                Event::Overrun => router.handle_overrun(now),
                Event::GroupSend(packet) => router.handle_group_send(now, packet),
                Event::GroupPacket(packet) => router.handle_group_packet(now, packet),
                Event::Memberships(groups) => router.set_groups(now, groups),
            }
        }
    }

    /// Carries out the router's actions in the order that keeps packets in theirs.
    ///
    /// Once a route is in the kernel, new packets overtake those that still wait. So the packets
    /// go first, and those in the TUN after them. Messages go last, because a reply invites
    /// traffic that needs the routes. Multicast packets keep their place among the messages.
    fn carry_out(&mut self, now: Time) {
        loop {
            let mut held = Vec::new();
            for round in 1.. {
                let mut forwarded = false;
                while let Some(action) = self.router.poll_action() {
                    forwarded |= matches!(action, Action::Forward { .. });
                    match action {
                        Action::Forward { .. } => self.perform(now, action),
                        _ => held.push(action),
                    }
                }
                if !forwarded || round == CATCH_UP_ROUNDS || self.kernel.read_unrouted() == 0 {
                    break;
                }
                self.report_events(now);
            }
            if held.is_empty() {
                return;
            }
            held.sort_by_key(|action| {
                matches!(action, Action::Send { .. } | Action::Multicast { .. })
            });
            held.into_iter().for_each(|action| self.perform(now, action));
            self.report_events(now);
        }
    }

    fn perform(&mut self, now: Time, action: Action) {
        let kernel = &mut self.kernel;
        let (what, result) = match action {
            Action::Send { to, ttl, message } => {
                trace!("to {to:?}: {message:?}");
                let result = match to {
                    Recipient::All => kernel.broadcast(ttl, &message.encode()),
                    Recipient::Interface(id) => kernel.broadcast_on(id, ttl, &message.encode()),
                    Recipient::Neighbor(neighbor) => {
                        kernel.unicast(neighbor, ttl, &message.encode())
                    }
                };
                ("send a message", result)
            }
            Action::SetRoute { destination, next_hop } => {
                debug!("route to {destination} via {}", next_hop.address);
                ("set a route", kernel.route(destination, Some(next_hop)))
            }
            Action::RemoveRoute { destination } => {
                debug!("no route to {destination}");
                ("remove a route", kernel.route(destination, None))
            }
            Action::Forward { packet, next_hop } => {
                ("forward a packet", kernel.forward(&packet, next_hop))
            }
            Action::Multicast { packet } => ("send to a group", kernel.multicast(&packet)),
            Action::Deliver { packet } => ("deliver from a group", kernel.deliver(&packet)),
            Action::Reject { packet } => ("send an ICMP error", kernel.reject(&packet)),
            Action::Remember(memory) => ("save the state", self.state.save(&memory)),
        };
        self.failures.note(now, what, result);
    }

    /// The answer to a request from the control socket.
    pub fn answer(&mut self, now: Time, request: Request) -> Result<Value> {
        Ok(match request {
            Request::Status => to_value(self.status(now)),
            Request::Routes => to_value(self.router.routes(now)),
            Request::Neighbors => to_value(self.router.neighbors(now)),
            Request::Stats => to_value(self.router.stats()),
            Request::Groups => {
                let protocol = self.router.settings().protocol;
                ensure!(
                    self.kernel.routes_groups(),
                    "this node runs {protocol} without multicast; set policy.multicast = \"mesh\", \
                     and see its log"
                );
                to_value(self.router.groups(now))
            }
            Request::Explain { destination } => {
                to_value(self.router.explain(now, destination).with_context(|| {
                    format!("there is no route to {destination}; send it a packet first")
                })?)
            }
            Request::Battery => {
                self.read_power(now);
                to_value(self.power.view())
            }
            Request::SetBattery { percent } => {
                self.power.set_level(now, percent, self.kernel.interfaces())?;
                self.router.set_charge(now, self.power.charge());
                to_value(self.power.view())
            }
            Request::Position => to_value(self.motion),
            Request::SetPosition(motion) => {
                if let Some(range) = motion.range.filter(|&range| range <= 0.0) {
                    bail!("the range is {range}; give metres above 0");
                }
                self.router.set_motion(now, motion);
                to_value(self.motion.insert(motion))
            }
        }?)
    }

    fn status(&mut self, now: Time) -> Status {
        self.read_power(now);
        let identity = self.router.identity();
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            pid: std::process::id(),
            protocol: self.router.settings().protocol,
            address: identity.address,
            aliases: identity.aliases.clone(),
            prefix: identity.prefix,
            subnet: identity.subnet,
            interfaces: self.kernel.interfaces().iter().map(|it| it.name.clone()).collect(),
            tun: self.kernel.tun_name().into(),
            uptime_seconds: now.as_secs_f64(),
            seq: self.router.seq(),
            waiting_seconds: self.router.muted_for(now).map(|left| left.as_secs_f64()),
            routes: self.router.routes(now).len(),
            neighbors: self.router.neighbors(now).len(),
            battery: self.power.view(),
            position: self.motion,
            failures: self.failures.count,
        }
    }
}

/// What the system refused. The protocol recovers from each as from a lost packet.
#[derive(Default)]
struct Failures {
    count: u64,
    warned_at: Option<Time>,
}

impl Failures {
    fn note(&mut self, now: Time, what: &str, result: Result<(), impl Display>) {
        let Err(error) = result else { return };
        self.count += 1;
        if self.warned_at.is_none_or(|at| now - at >= WARNING_INTERVAL) {
            self.warned_at = Some(now);
            warn!("cannot {what}: {error:#} (failures so far: {})", self.count);
        }
    }
}
