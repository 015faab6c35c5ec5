//! Builds the nodes and plugs each into the medium.

use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use super::port::{BRIDGE, INTERFACE, MAX_NODES};
use super::{Medium, Namespace, neighbor_table};
use crate::ip::Version;
use crate::lab::node::{NodeId, PREFIX, PREFIX6};
use crate::lab::scenario::Plan;
use crate::lab::world::World;
use crate::text::hardware_address;

/// What is fixed for the life of a network.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wiring {
    /// How many nodes there are.
    pub nodes: usize,
    /// The most one-way links that will be up at once.
    pub links: usize,
    /// Every node in range hears a unicast, not only its addressee.
    pub overhearing: bool,
    /// Addresses carry the mesh prefix and its broadcast address. Otherwise each is a /32.
    pub subnet: bool,
    /// Nodes have IPv6 link-local addresses, which babeld needs. Otherwise IPv6 is off at first.
    pub ipv6: bool,
}

impl Wiring {
    /// What a plan needs. The most links are found by playing it through.
    pub fn of(plan: &Plan) -> Wiring {
        let (mut world, mut links) = (World::new(plan), 0);
        while let Some(now) = world.next_step() {
            if !world.advance(now).links.is_empty() {
                links = world.links().count().max(links);
            }
        }
        Wiring {
            nodes: plan.nodes.len(),
            links,
            overhearing: plan.overhearing,
            ipv6: plan.family == Version::V6,
            ..Wiring::default()
        }
    }

    /// Refuses more nodes than a bridge has ports for.
    pub fn check(&self) -> Result<()> {
        ensure!(
            self.nodes <= MAX_NODES,
            "one medium holds at most {MAX_NODES} nodes, not {}; use fewer, or --virtual",
            self.nodes
        );
        Ok(())
    }

    /// Whether ARP could overflow the neighbour table, so that nodes get permanent entries.
    ///
    /// All namespaces share the table's limit, and half is left for the rest of the machine.
    /// Permanent entries do not count towards it, so no machine-wide setting has to change.
    pub fn pins_neighbors(&self) -> bool {
        self.links > neighbor_table::limit() / 2
    }

    /// Tells a node every hardware address, if [that is needed](Self::pins_neighbors).
    pub(super) fn pin_neighbors(&self, inside: &Namespace) -> Result<()> {
        if self.pins_neighbors() { self.pin_all_neighbors(inside) } else { Ok(()) }
    }

    /// Tells a node every hardware address, so that it sends no ARP.
    pub(super) fn pin_all_neighbors(&self, inside: &Namespace) -> Result<()> {
        let mut script = String::new();
        for node in NodeId::all(self.nodes) {
            let mac = hardware_address(&node.mac());
            let entry = format!("lladdr {mac} dev {INTERFACE} nud permanent");
            script += &format!("neigh replace {} {entry}\n", node.address());
            if self.ipv6 {
                script += &format!("neigh replace fe80::{node} {entry}\n");
            }
        }
        inside.ip(&script).map(drop)
    }
}

/// Nodes with one interface each, on one medium with no uplink. At first no link is up.
#[derive(Debug)]
pub struct Network {
    /// Who hears whom.
    pub medium: Medium,
    nodes: Vec<Namespace>,
    has_subnets: bool,
}

impl Network {
    /// Builds a network in namespaces that vanish with it.
    pub fn new(wiring: Wiring) -> Result<Network> {
        Network::wire(wiring, Namespace::new()?, |_| Namespace::new())
    }

    /// Builds a network in empty namespaces: `air` for the medium, and one for each node.
    pub(super) fn wire(
        wiring: Wiring,
        air: Namespace,
        namespace: impl FnMut(NodeId) -> Result<Namespace>,
    ) -> Result<Network> {
        wiring.check()?;
        allow_many_files()?;
        let nodes = NodeId::all(wiring.nodes).map(namespace).collect::<Result<Vec<_>>>()?;
        hush(&air)?;
        let medium = Medium::new(air, wiring.overhearing)?;
        for (node, namespace) in NodeId::all(wiring.nodes).zip(&nodes) {
            medium.plug(node, namespace.as_fd())?;
            raise_interface(namespace, node, wiring)?;
            wiring.pin_neighbors(namespace)?;
        }
        await_ports(medium.namespace(), wiring.nodes)?;
        Ok(Network { medium, nodes, has_subnets: wiring.subnet })
    }

    /// Gives every node its IPv6 address, and takes its IPv4 address away unless it is to keep that.
    pub fn use_ipv6(&self, keeps_ipv4: bool) -> Result<()> {
        self.nodes().try_for_each(|node| {
            let inside = self.node(node);
            inside.set_sysctl("ipv6/conf/all/disable_ipv6", 0)?;
            let flush = if keeps_ipv4 {
                String::new()
            } else {
                format!("address del {} dev {INTERFACE}\n", self.address_of(node))
            };
            let length = if self.has_subnets { PREFIX6.prefix_len() } else { 128 };
            inside
                .ip(&format!(
                    "{flush}address add {}/{length} dev {INTERFACE} nodad\n",
                    node.address6()
                ))
                .map(drop)
        })
    }

    fn address_of(&self, node: NodeId) -> String {
        format!("{}/{}", node.address(), if self.has_subnets { PREFIX.prefix_len() } else { 32 })
    }

    /// The namespace of a node.
    pub fn node(&self, node: NodeId) -> &Namespace {
        &self.nodes[node.index()]
    }

    /// Every node.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + Clone + use<> {
        NodeId::all(self.nodes.len())
    }
}

/// Each node takes a few descriptors, and the usual soft limit is 1,024.
pub(super) fn allow_many_files() -> Result<()> {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, hard, hard)?)
}

/// Keeps the bridge from speaking, and the host's firewall modules from looking at its frames.
fn hush(air: &Namespace) -> Result<()> {
    air.set_sysctl("ipv6/conf/default/disable_ipv6", 1)?;
    (["iptables", "ip6tables", "arptables"].iter())
        .try_for_each(|table| air.set_sysctl(&format!("bridge/bridge-nf-call-{table}"), 0))
}

fn raise_interface(inside: &Namespace, node: NodeId, wiring: Wiring) -> Result<()> {
    let address = match wiring.subnet {
        true => format!("{}/{} broadcast +", node.address(), PREFIX.prefix_len()),
        false => format!("{}/32", node.address()),
    };
    let mut script = format!("link set lo up\naddress add {address} dev {INTERFACE}\n");
    if wiring.ipv6 {
        inside.set_sysctl(&format!("ipv6/conf/{INTERFACE}/accept_ra"), 0)?;
        script += &format!(
            "link set {INTERFACE} addrgenmode none\n\
             address add fe80::{node}/64 dev {INTERFACE} nodad\n"
        );
    } else {
        inside.set_sysctl("ipv6/conf/all/disable_ipv6", 1)?;
    }
    inside.ip(&format!("{script}link set {INTERFACE} up\n")).map(drop)
}

/// The kernel tells the bridge of a port's carrier a moment after the node raises its end.
fn await_ports(air: &Namespace, count: usize) -> Result<()> {
    let deadline = Instant::now() + Duration::from_secs(30);
    while air.ip(&format!("link show master {BRIDGE}"))?.matches("state UP").count() < count {
        ensure!(Instant::now() < deadline, "the medium's ports did not come up; see `dmesg`");
        std::thread::sleep(Duration::from_millis(5));
    }
    Ok(())
}
