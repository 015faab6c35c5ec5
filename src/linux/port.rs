//! What the daemon has open on one interface. Dropping a port leaves the other interfaces alone.

use std::ffi::CString;
use std::io;

use anyhow::Result;
use tracing::warn;

use super::ipv6::LinkLocalAddress;
use super::nftables::{Hook, Rule, Table};
use super::sockets::Sockets;
use super::{Budgets, Interface, Scope, holding, multicast, observer};
use crate::ip::Family;
use crate::router::Identity;

pub(super) struct Port<A: Family> {
    pub interface: Interface<A>,
    pub sockets: Sockets<A>,
    /// Whether the egress rules divert frames to the TUN device.
    pub diverts: bool,
    _egress: Option<Table>,
    pub link_local: Option<LinkLocalAddress<A>>,
}

impl<A: Family> Port<A> {
    pub fn open(
        interface: &Interface<A>,
        node: &Identity<A>,
        (Budgets { watch, bulk }, scope): (Budgets<A>, Option<&Scope<A>>),
        tun: u32,
    ) -> Result<Port<A>> {
        let link_local = A::IS_V6.then(|| LinkLocalAddress::add(interface, node)).transpose()?;
        let sockets = Sockets::open(interface, node)?;
        let packets = Rule::of::<A>().of_its_family();
        let (mut diverting, mut copying) = (Vec::new(), Vec::new());
        if interface.is_ethernet() {
            diverting.push(holding::rule::<A>(tun));
            copying.extend(watch.copies.map(|rate| {
                observer::copy_fragments::<A>(packets.clone(), rate.saturating_add(bulk))
            }));
        }
        // No later rule concerns TCP, whose speed is often bound by the processor.
        diverting.push(Rule::of::<A>().whole_tcp().verdict(libc::NF_ACCEPT));
        diverting.extend(scope.iter().flat_map(|it| multicast::egress(&packets, node, it, tun)));

        let full = egress(interface, [diverting, copying.clone()].concat()).inspect_err(|error| {
            warn!(
                "cannot divert frames on {} with nftables: {error}; multicast and NAT into the mesh \
                 need Linux 5.17 or later with the module nft_fwd_netdev",
                interface.name
            )
        });
        let diverts = full.is_ok();
        let _egress = full.or_else(|_| egress(interface, copying)).ok();
        Ok(Port { interface: interface.clone(), sockets, diverts, _egress, link_local })
    }

    /// Whether packets that have no route can be [held](holding) by way of this interface.
    pub fn holds(&self) -> bool {
        self.diverts && self.interface.is_ethernet()
    }
}

fn egress<A: Family>(Interface { name, .. }: &Interface<A>, rules: Vec<Rule>) -> io::Result<Table> {
    let mut table = Table::create(
        &CString::new(format!("{}-{name}", A::VERSION.pick("manetd", "manetd6")))?,
        libc::NFPROTO_NETDEV,
    )?;
    let hook = Hook { number: libc::NF_NETDEV_EGRESS, priority: -2, device: Some(name) };
    table.change(|change| change.add_chain("egress", hook, rules))?;
    Ok(table)
}
