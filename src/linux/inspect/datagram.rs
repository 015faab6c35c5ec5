//! An imagined UDP datagram, and the facts about it that a firewall rule can ask for.

use std::net::IpAddr;

use crate::ip::header::builder;
use crate::ip::{Family, Version};
use crate::linux::sockets::MARK;
use crate::linux::{Interface, numbers};
use crate::wire::PORT;

/// A port that no rule is likely to name.
const ANY_PORT: u16 = 40_654;

/// An interface as rules know it.
#[derive(Clone, Debug)]
pub struct Side {
    pub name: String,
    pub index: u32,
}

impl<A: Family> From<&Interface<A>> for Side {
    fn from(interface: &Interface<A>) -> Side {
        Side { name: interface.name.clone(), index: interface.index }
    }
}

/// A way through the host.
#[derive(Clone, Debug)]
pub enum Stage {
    Input { from: Side },
    Forward { from: Side, to: Side },
    Output { to: Side },
}

/// The bits by which nftables and iptables both know the states of conntrack.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    /// The packet answers one that this host has not seen, as happens where paths differ by
    /// direction.
    Invalid = 1,
    New = 8,
}

#[derive(Clone, Debug)]
pub struct Datagram {
    pub stage: Stage,
    pub source: IpAddr,
    pub destination: IpAddr,
    pub port: u16,
    pub is_broadcast: bool,
    pub state: State,
}

impl Datagram {
    /// The first packet of a program's flow.
    pub fn data<A: Family>(stage: Stage, source: A, destination: A) -> Datagram {
        Datagram {
            stage,
            source: source.to_ip(),
            destination: destination.to_ip(),
            port: ANY_PORT,
            is_broadcast: false,
            state: State::New,
        }
    }

    /// A control message.
    pub fn control<A: Family>(
        stage: Stage,
        source: A,
        (destination, is_broadcast): (A, bool),
    ) -> Datagram {
        Datagram { port: PORT, is_broadcast, ..Datagram::data(stage, source, destination) }
    }

    pub fn version(&self) -> Version {
        Version::of(self.source)
    }

    /// The `NF_INET_` hooks that it passes, in order.
    pub fn hooks(&self) -> &'static [i32] {
        use libc::{
            NF_INET_FORWARD, NF_INET_LOCAL_IN, NF_INET_LOCAL_OUT, NF_INET_POST_ROUTING,
            NF_INET_PRE_ROUTING,
        };
        match self.stage {
            Stage::Input { .. } => &[NF_INET_PRE_ROUTING, NF_INET_LOCAL_IN],
            Stage::Forward { .. } => &[NF_INET_PRE_ROUTING, NF_INET_FORWARD, NF_INET_POST_ROUTING],
            Stage::Output { .. } => &[NF_INET_LOCAL_OUT, NF_INET_POST_ROUTING],
        }
    }

    /// The interfaces by which it enters and leaves.
    pub fn sides(&self) -> [Option<&Side>; 2] {
        match &self.stage {
            Stage::Input { from } => [Some(from), None],
            Stage::Forward { from, to } => [Some(from), Some(to)],
            Stage::Output { to } => [None, Some(to)],
        }
    }

    /// From the IP header on.
    pub fn bytes(&self) -> Vec<u8> {
        let ip = builder(self.source, self.destination, 32);
        let mut bytes = Vec::new();
        _ = ip.udp(self.port, self.port).write(&mut bytes, &[]);
        bytes
    }

    /// The `RTN_` type of its source or of its destination.
    pub fn address_type(&self, of_destination: bool) -> u8 {
        match (&self.stage, of_destination) {
            (_, true) if self.is_broadcast => {
                self.version().pick(libc::RTN_BROADCAST, libc::RTN_MULTICAST)
            }
            (Stage::Input { .. }, true) | (Stage::Output { .. }, false) => libc::RTN_LOCAL,
            _ => libc::RTN_UNICAST,
        }
    }

    /// The value of one of the `NFT_META_` keys in `hook`, if it is known.
    pub fn meta(&self, key: i32, hook: i32) -> Option<Vec<u8>> {
        let [from, to] = self.sides();
        let to = to.filter(|_| hook != libc::NF_INET_PRE_ROUTING);
        let index = |side: Option<&Side>| side.map_or(0, |it| it.index).to_ne_bytes().to_vec();
        let name = |side: Option<&Side>| {
            let bytes = side.map_or("", |it| &it.name).bytes().chain(std::iter::repeat(0));
            bytes.take(libc::IFNAMSIZ).collect()
        };
        Some(match key {
            libc::NFT_META_IIF => index(from),
            libc::NFT_META_OIF => index(to),
            libc::NFT_META_IIFNAME => name(from),
            libc::NFT_META_OIFNAME => name(to),
            libc::NFT_META_PROTOCOL => numbers::ether_type(self.version()).to_be_bytes().into(),
            libc::NFT_META_NFPROTO => vec![numbers::netfilter(self.version()) as u8],
            libc::NFT_META_L4PROTO => vec![libc::IPPROTO_UDP as u8],
            libc::NFT_META_PKTTYPE => vec![
                u8::from(self.is_broadcast)
                    * self.version().pick(libc::PACKET_BROADCAST, libc::PACKET_MULTICAST),
            ],
            libc::NFT_META_MARK => if from.is_none() { MARK } else { 0 }.to_ne_bytes().into(),
            _ => return None,
        })
    }
}
