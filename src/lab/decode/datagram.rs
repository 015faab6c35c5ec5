//! The datagrams of a capture that are to or from the control port.

use std::collections::{BTreeMap, VecDeque};
use std::io::Read;
use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use etherparse::{IpNumber, Ipv6ExtensionSlice, LaxNetSlice, LaxSlicedPacket, UdpHeader};

use super::file::{Fault, Frames};
use super::link::{self, Payload, Unread};
use crate::ip::{Address, Family};
use crate::wire::{Message, PORT};

/// One UDP datagram of a capture.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram<A = Ipv4Addr> {
    /// The number of its frame, from 1, as Wireshark counts.
    pub frame: u64,
    /// When it was captured, since 1970, if the capture says.
    pub time: Option<Duration>,
    /// The IP source.
    pub from: A,
    /// The IP destination.
    pub to: A,
    /// The IP TTL.
    pub ttl: u8,
    /// Whether it was for all in range.
    pub broadcast: bool,
    /// As much of the UDP payload as the frame holds.
    pub payload: Vec<u8>,
    /// The length of the payload, by the UDP header.
    pub length: usize,
}

impl Datagram {
    /// The message, or why it is none.
    pub fn message(&self) -> Result<Message> {
        self.message_of()
    }
}

impl<A: Address> Datagram<A> {
    /// Checksums are not looked at: simulators and offloading interfaces leave them unset.
    fn find(frame: u64, time: Option<Duration>, carried: &Payload) -> Option<Datagram<A>> {
        let net = LaxSlicedPacket::from_ether_type(carried.ether_type, carried.bytes).net?;
        let (from, to, ttl, is_first, is_for_all) = match &net {
            LaxNetSlice::Ipv4(ip) => {
                let (header, to) = (ip.header(), ip.header().destination_addr());
                let is_first = header.fragments_offset().value() == 0;
                (
                    header.source_addr().into(),
                    to.into(),
                    header.ttl(),
                    is_first,
                    to.octets()[3] == u8::MAX,
                )
            }
            LaxNetSlice::Ipv6(ip) => {
                let (header, to) = (ip.header(), ip.header().destination_addr());
                let is_later = |it| matches!(it, Ipv6ExtensionSlice::Fragment(it) if it.fragment_offset().value() > 0);
                let is_first = !ip.extensions().clone().into_iter().any(is_later);
                (
                    header.source_addr().into(),
                    to.into(),
                    header.hop_limit(),
                    is_first,
                    to.is_multicast(),
                )
            }
            LaxNetSlice::Arp(_) => return None,
        };
        let payload =
            net.ip_payload_ref().filter(|it| it.ip_number == IpNumber::UDP && is_first)?;
        let (udp, rest) = UdpHeader::from_slice(payload.payload).ok()?;
        let length = usize::from(udp.length).saturating_sub(UdpHeader::LEN);
        let (from, to) = (A::from_ip(from)?, A::from_ip(to)?);
        [udp.source_port, udp.destination_port].contains(&PORT).then(|| Datagram {
            frame,
            time,
            from,
            to,
            ttl,
            broadcast: carried.broadcast.unwrap_or(is_for_all),
            payload: rest[..length.min(rest.len())].to_vec(),
            length,
        })
    }

    /// The message of the family `F`, or why it is none.
    pub fn message_of<F: Family>(&self) -> Result<Message<F>> {
        let (held, length) = (self.payload.len(), self.length);
        ensure!(held == length, "the frame holds only {held} of its {length} bytes");
        Ok(Message::from_bytes(&self.payload)?)
    }
}

/// Reads a capture, frame by frame. It ends after the first error.
pub struct Datagrams<A = Ipv4Addr> {
    source: Option<Frames>,
    waiting: VecDeque<Datagram<A>>,
    frames: u64,
    start: Option<Duration>,
    unread: BTreeMap<Unread, u64>,
}

impl Datagrams {
    /// Starts to read pcap or pcapng, gzipped or not, for the datagrams of IPv4.
    pub fn new(input: impl Read + 'static) -> Result<Datagrams> {
        Datagrams::open(input)
    }
}

impl<A: Address> Datagrams<A> {
    /// The same for the datagrams whose addresses fit `A`.
    pub fn open(input: impl Read + 'static) -> Result<Datagrams<A>> {
        let source = Frames::open(Box::new(input)).map_err(|fault| explain(fault, "its header"))?;
        let (waiting, unread) = Default::default();
        Ok(Datagrams { source: Some(source), waiting, frames: 0, start: None, unread })
    }

    /// The frames read so far, of any kind.
    pub fn frames(&self) -> u64 {
        self.frames
    }

    /// The time of the first.
    pub fn start(&self) -> Duration {
        self.start.unwrap_or_default()
    }

    /// Why frames could not be looked into, and how many.
    pub fn unread(&self) -> impl Iterator<Item = (String, u64)> {
        self.unread.iter().map(|(reason, &count)| (reason.to_string(), count))
    }

    fn read_frame(&mut self) -> Result<Option<()>, Fault> {
        let Some(source) = &mut self.source else { return Ok(None) };
        source.next(|frame| {
            self.frames += 1;
            self.start = self.start.or(frame.time);
            match link::payloads(frame.link, &frame.bytes) {
                Ok(payloads) => self.waiting.extend(
                    payloads.iter().filter_map(|it| Datagram::find(self.frames, frame.time, it)),
                ),
                Err(reason) => *self.unread.entry(reason).or_default() += 1,
            }
        })
    }
}

impl<A: Address> Iterator for Datagrams<A> {
    type Item = Result<Datagram<A>>;

    fn next(&mut self) -> Option<Result<Datagram<A>>> {
        while self.waiting.is_empty() {
            if let Err(fault) = self.read_frame().transpose()? {
                self.source = None;
                return Some(Err(explain(fault, &format!("frame {}", self.frames + 1))));
            }
        }
        self.waiting.pop_front().map(Ok)
    }
}

fn explain(fault: Fault, place: &str) -> anyhow::Error {
    match fault {
        Fault::Empty => anyhow!("it is empty; give a pcap or pcapng capture"),
        Fault::NotACapture => anyhow!(
            "it is neither pcap nor pcapng; convert another capture with editcap, or unpack it"
        ),
        Fault::CutShort => {
            anyhow!("it is truncated in {place}; the rest of the capture is missing")
        }
        Fault::Damaged(cause) => anyhow!("it is damaged at {place} ({cause}); try pcapfix"),
        Fault::Io(error) => anyhow!("cannot read {place}: {error}"),
    }
}
