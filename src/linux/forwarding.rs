//! Opens forwarding between the mesh and what was configured, and nowhere else.
//!
//! The kernel has a switch for each interface, which lets the packets that arrive there go anywhere.
//! So on a host that forwards nothing by itself, the daemon turns on the switches that it needs, and
//! adds a chain that drops what they would let through beyond that. On a host whose owner has set
//! `ip_forward`, it restricts nothing.
//!
//! Before Linux 6.17, IPv6 has only the switch for all interfaces. The chain then also drops what
//! arrives on the others.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, Result};
use libc::{NF_ACCEPT, NF_DROP, NFT_META_IIF, NFT_META_OIF};
use nix::net::if_::{if_indextoname, if_nametoindex};

use super::nftables::{Hook, Rule, Table};
use super::routes::Routes;
use super::sysctl::{Sysctl, Sysctls, interface_names};
use super::{Device, Interface};
use crate::ip::Family;

const CHAIN: &str = "forwarding";

/// What the mesh may exchange packets with.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Reach<A: Family> {
    /// Anything that the host has a route to.
    All,
    /// Only the node's subnet and the prefixes that it announces.
    Only(Vec<A::Net>),
}

pub(super) struct Forwarding<A: Family> {
    pub reach: Reach<A>,
    sysctls: Sysctls,
    installed: Option<Confinement<A>>,
}

/// All that the chain's rules depend on. Devices are given by their indexes.
#[derive(PartialEq)]
struct Confinement<A: Family> {
    /// Whether the daemon has had to open forwarding on every device.
    opens_all: bool,
    /// The devices on which the daemon has opened forwarding.
    opened: Vec<u32>,
    /// The devices to which any packet may go: those of the mesh, and those that the owner opened.
    free: Vec<u32>,
    /// The configured prefixes behind each other device.
    uplinks: BTreeMap<u32, Vec<A::Net>>,
    /// The devices that have ports. With the module `br_netfilter`, the frames that a bridge
    /// switches pass the chain too, as if they came from the bridge and went to it.
    bridges: BTreeSet<u32>,
}

impl<A: Family> Forwarding<A> {
    pub fn new(reach: Reach<A>) -> Forwarding<A> {
        Forwarding { reach, sysctls: Sysctls::default(), installed: None }
    }

    /// Brings the sysctls and the chain in line with the host's present interfaces and routes.
    pub fn update(
        &mut self,
        (interfaces, tun): (&[Interface<A>], u32),
        routes: &mut Routes<A>,
        table: &mut Table,
    ) -> Result<()> {
        let mut uplinks = BTreeMap::<_, Vec<_>>::new();
        if let Reach::Only(prefixes) = &self.reach {
            for &prefix in prefixes {
                for device in routes.uplinks(prefix).context("cannot list the routes")? {
                    uplinks.entry(device).or_default().push(prefix);
                }
            }
        }
        let switch = |&device: &u32| {
            Some(Sysctl::forwarding(A::VERSION, Some(if_indextoname(device).ok()?.to_str().ok()?)))
        };
        let global = (self.reach == Reach::All).then(|| Sysctl::forwarding(A::VERSION, None));
        let names: Vec<_> = interfaces.iter().map(|interface| interface.name.as_str()).collect();
        let wanted = global.into_iter().chain(Sysctl::for_mesh(A::VERSION, &names));
        let wanted: Vec<_> = wanted.chain(uplinks.keys().filter_map(switch)).collect();

        // The chain goes in first, so that nothing else is ever forwarded.
        let all = Sysctl::forwarding(A::VERSION, None);
        let is_confined =
            self.reach != Reach::All && (!all.holds() || self.sysctls.has_changed(&all));
        let opens_all = wanted.contains(&all);
        let confinement =
            is_confined.then(|| self.confinement((interfaces, tun), uplinks, opens_all));
        let confinement = confinement.transpose().context("cannot list interfaces")?;
        self.install(confinement, table).context("cannot restrict forwarding with nftables")?;
        self.sysctls.apply(wanted)
    }

    fn confinement(
        &self,
        (interfaces, tun): (&[Interface<A>], u32),
        uplinks: BTreeMap<u32, Vec<A::Net>>,
        opens_all: bool,
    ) -> Result<Confinement<A>> {
        let by_owner = interface_names().into_iter().filter(|name| {
            let switch = Sysctl::forwarding(A::VERSION, Some(name));
            switch.holds() && !self.sysctls.has_changed(&switch)
        });
        let by_owner: Vec<_> = by_owner.filter_map(|name| if_nametoindex(&*name).ok()).collect();
        let mesh = interfaces.iter().map(|interface| interface.index);
        let opened = uplinks.keys().copied().filter(|device| !by_owner.contains(device));
        let opened: Vec<_> = mesh.clone().chain(opened).collect();
        let masters = Device::<A>::list()?.into_iter().filter_map(|device| device.master);
        Ok(Confinement {
            opens_all,
            bridges: masters.filter(|it| opens_all || opened.contains(it)).collect(),
            opened,
            free: mesh.chain([tun]).chain(by_owner).collect(),
            uplinks,
        })
    }

    fn install(
        &mut self,
        wanted: Option<Confinement<A>>,
        table: &mut Table,
    ) -> std::io::Result<()> {
        if wanted == self.installed {
            return Ok(());
        }
        table.change(|change| {
            self.installed.as_ref().inspect(|_| change.delete_chain(CHAIN));
            if let Some(confinement) = &wanted {
                let hook = Hook { number: libc::NF_INET_FORWARD, priority: 0, device: None };
                change.add_chain(CHAIN, hook, confinement.rules());
            }
        })?;
        self.installed = wanted;
        Ok(())
    }
}

impl<A: Family> Confinement<A> {
    /// Accepting a packet here only ends this chain. The owner's chains still decide.
    fn rules(&self) -> Vec<Rule> {
        let [from, to] =
            [NFT_META_IIF, NFT_META_OIF].map(|key| move |it| Rule::of::<A>().device(key, it));
        let others = self.opened.iter().fold(Rule::of::<A>(), |rule, device| {
            rule.meta(NFT_META_IIF).differs_from(&device.to_ne_bytes())
        });
        let switched = |&bridge| from(bridge).device(NFT_META_OIF, bridge).verdict(NF_ACCEPT);
        let mut rules = Vec::from_iter(self.bridges.iter().map(switched));
        rules.extend(self.opens_all.then(|| others.verdict(NF_DROP)));
        for (&device, prefixes) in self.uplinks.iter().filter(|it| self.opened.contains(it.0)) {
            let stranger =
                prefixes.iter().fold(from(device), |rule, &it| rule.source_in(it, false));
            rules.push(stranger.verdict(NF_DROP));
        }
        rules.extend(self.free.iter().map(|&device| to(device).verdict(NF_ACCEPT)));
        for (&device, prefixes) in &self.uplinks {
            let accept = |&prefix| to(device).destination_in(prefix, true).verdict(NF_ACCEPT);
            rules.extend(prefixes.iter().map(accept));
        }
        rules.extend(self.opened.iter().map(|&device| from(device).verdict(NF_DROP)));
        rules
    }
}
