//! The interfaces as a modelled battery sees them: their traffic is counted, and they can be
//! switched off.

use std::ffi::CStr;

use anyhow::{Context, Result};
use libc::{NF_DROP, NF_NETDEV_EGRESS, NF_NETDEV_INGRESS};
use netlink_bindings::rt_link;
use netlink_socket2::NetlinkSocket;

use super::Interface;
use super::link::ETHERNET_HEADER;
use super::nftables::{Hook, Rule, Table};
use crate::energy::{Tally, Usage};

/// A meter and a switch on the mesh's interfaces. Dropping it leaves them as they were.
pub struct Radio {
    netlink: NetlinkSocket,
    rules: Table,
    interfaces: Vec<(String, u32)>,
    last_reading: Usage,
    silent: bool,
}

impl Radio {
    /// Starts metering from now, in an nftables table of this name.
    pub fn meter(table: &'static CStr, interfaces: &[Interface]) -> Result<Radio> {
        Radio::meter_devices(
            table,
            &Vec::from_iter(interfaces.iter().map(|it| (it.name.clone(), it.index))),
        )
    }

    /// The same for the interfaces with these names and indexes.
    pub(crate) fn meter_devices(
        table: &'static CStr,
        interfaces: &[(String, u32)],
    ) -> Result<Radio> {
        const FAILURE: &str = "cannot meter the radio, which takes nftables' netdev family";
        let mut rules = Table::create(table, libc::NFPROTO_NETDEV).context(FAILURE)?;
        let overheard =
            Rule::default().meta(libc::NFT_META_PKTTYPE).equals(&[libc::PACKET_OTHERHOST]);
        let added = rules.change(|change| {
            for (name, _) in interfaces {
                let hook = Hook { number: NF_NETDEV_INGRESS, priority: 0, device: Some(name) };
                change.add_chain(&format!("overheard-{name}"), hook, [overheard.clone().count()]);
            }
        });
        added.context(FAILURE)?;
        let mut radio = Radio {
            netlink: NetlinkSocket::new(),
            rules,
            interfaces: interfaces.to_vec(),
            last_reading: Usage::default(),
            silent: false,
        };
        radio.usage()?;
        Ok(radio)
    }

    /// The traffic since the last call. A radio that is switched off has none.
    pub fn usage(&mut self) -> Result<Usage> {
        let mut overheard = self.rules.counted()?;
        // An interface's byte counter includes the link header, and an nftables counter does not.
        overheard.bytes += ETHERNET_HEADER as u64 * overheard.packets;
        let (mut sent, mut heard) = (Tally::default(), Tally::default());
        for &(_, index) in &self.interfaces {
            let (outgoing, incoming) = frames(&mut self.netlink, index)?;
            sent += outgoing;
            heard += incoming;
        }
        let reading = Usage { sent, received: heard.beyond(overheard), overheard };
        let usage = reading.since(std::mem::replace(&mut self.last_reading, reading));
        Ok(if self.silent { Usage::default() } else { usage })
    }

    /// Whether it drops every frame.
    pub fn is_silent(&self) -> bool {
        self.silent
    }

    /// Drops every frame in and out, ARP included, or stops doing so.
    pub fn set_silent(&mut self, silent: bool) -> Result<()> {
        self.rules.change(|change| {
            for (name, _) in &self.interfaces {
                for (state, number) in
                    [("drop-in", NF_NETDEV_INGRESS), ("drop-out", NF_NETDEV_EGRESS)]
                {
                    let chain = format!("{state}-{name}");
                    if silent {
                        let hook = Hook { number, priority: -1, device: Some(name) };
                        change.add_chain(&chain, hook, [Rule::default().verdict(NF_DROP)]);
                    } else {
                        change.delete_chain(&chain);
                    }
                }
            }
        })?;
        self.silent = silent;
        Ok(())
    }
}

/// All the frames that an interface has sent, and all that it has received or overheard.
fn frames(netlink: &mut NetlinkSocket, ifindex: u32) -> Result<(Tally, Tally)> {
    const LINK_64: u32 = 1;
    let header = rt_link::IfStatsMsg { ifindex, filter_mask: LINK_64, ..Default::default() };
    let mut reply = netlink.request(&rt_link::Request::new().op_getstats_do(&header))?;
    let stats = reply.recv_one()?.1.get_link_64()?;
    Ok((
        Tally { packets: stats.tx_packets, bytes: stats.tx_bytes },
        Tally { packets: stats.rx_packets, bytes: stats.rx_bytes },
    ))
}
