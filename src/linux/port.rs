//! What the daemon has open on one interface. Dropping a port leaves the other interfaces alone.

use std::ffi::CString;
use std::io;

use anyhow::Result;
use tracing::warn;

use super::nftables::{Hook, Rule, Table};
use super::sockets::Sockets;
use super::{Budgets, Interface, Scope, holding, multicast, observer};
use crate::router::Identity;

pub(super) struct Port {
    pub interface: Interface,
    pub sockets: Sockets,
    /// Whether the egress rules divert frames to the TUN device.
    pub diverts: bool,
    _egress: Option<Table>,
}

impl Port {
    pub fn open(
        interface: &Interface,
        node: &Identity,
        (Budgets { watch, bulk }, scope): (Budgets, Option<&Scope>),
        tun: u32,
    ) -> Result<Port> {
        let sockets = Sockets::open(interface, node.address)?;
        let protocol = (libc::ETH_P_IP as u16).to_be_bytes();
        let ipv4 = Rule::default().meta(libc::NFT_META_PROTOCOL).equals(&protocol);
        let (mut diverting, mut copying) = (Vec::new(), Vec::new());
        if interface.is_ethernet() {
            diverting.push(holding::rule(tun));
            copying.extend(
                watch
                    .copies
                    .map(|rate| observer::copy_fragments(ipv4.clone(), rate.saturating_add(bulk))),
            );
        }
        diverting.extend(scope.iter().flat_map(|it| multicast::egress(&ipv4, node, it, tun)));

        let full = egress(interface, [diverting, copying.clone()].concat()).inspect_err(|error| {
            warn!(
                "cannot divert frames on {} with nftables: {error}; multicast and NAT into the mesh \
                 need Linux 5.17 or later with the module nft_fwd_netdev",
                interface.name
            )
        });
        let diverts = full.is_ok();
        let _egress = full.or_else(|_| egress(interface, copying)).ok();
        Ok(Port { interface: interface.clone(), sockets, diverts, _egress })
    }

    /// Whether packets that have no route can be [held](holding) by way of this interface.
    pub fn holds(&self) -> bool {
        self.diverts && self.interface.is_ethernet()
    }
}

fn egress(Interface { name, .. }: &Interface, rules: Vec<Rule>) -> io::Result<Table> {
    let mut table = Table::create(&CString::new(format!("manetd-{name}"))?, libc::NFPROTO_NETDEV)?;
    let hook = Hook { number: libc::NF_NETDEV_EGRESS, priority: -2, device: Some(name) };
    table.change(|change| change.add_chain("egress", hook, rules))?;
    Ok(table)
}
