//! The datagrams of a capture that are to or from the control port.

use std::collections::{BTreeMap, VecDeque};
use std::io::Read;
use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use etherparse::{IpNumber, LaxNetSlice, LaxSlicedPacket, UdpHeader};

use super::file::{Fault, Frames};
use super::link::{self, Payload, Unread};
use crate::wire::{Message, PORT};

/// One UDP datagram of a capture.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// The number of its frame, from 1, as Wireshark counts.
    pub frame: u64,
    /// When it was captured, since 1970, if the capture says.
    pub time: Option<Duration>,
    /// The IP source.
    pub from: Ipv4Addr,
    /// The IP destination.
    pub to: Ipv4Addr,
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
    /// Checksums are not looked at: simulators and offloading interfaces leave them unset.
    fn find(frame: u64, time: Option<Duration>, carried: &Payload) -> Option<Datagram> {
        let packet = LaxSlicedPacket::from_ether_type(carried.ether_type, carried.bytes);
        let LaxNetSlice::Ipv4(ip) = packet.net? else { return None };
        let header = ip.header();
        if ip.payload().ip_number != IpNumber::UDP || header.fragments_offset().value() != 0 {
            return None;
        }
        let (udp, rest) = UdpHeader::from_slice(ip.payload().payload).ok()?;
        let length = usize::from(udp.length).saturating_sub(UdpHeader::LEN);
        let to = header.destination_addr();
        [udp.source_port, udp.destination_port].contains(&PORT).then(|| Datagram {
            frame,
            time,
            from: header.source_addr(),
            to,
            ttl: header.ttl(),
            broadcast: carried.broadcast.unwrap_or(to.octets()[3] == u8::MAX),
            payload: rest[..length.min(rest.len())].to_vec(),
            length,
        })
    }

    /// The message, or why it is none.
    pub fn message(&self) -> Result<Message> {
        let (held, length) = (self.payload.len(), self.length);
        ensure!(held == length, "the frame holds only {held} of its {length} bytes");
        Ok(Message::decode(&self.payload)?)
    }
}

/// Reads a capture, frame by frame. It ends after the first error.
pub struct Datagrams {
    source: Option<Frames>,
    waiting: VecDeque<Datagram>,
    frames: u64,
    start: Option<Duration>,
    unread: BTreeMap<Unread, u64>,
}

impl Datagrams {
    /// Starts to read pcap or pcapng, gzipped or not.
    pub fn new(input: impl Read + 'static) -> Result<Datagrams> {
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

impl Iterator for Datagrams {
    type Item = Result<Datagram>;

    fn next(&mut self) -> Option<Result<Datagram>> {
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
        Fault::NotACapture => anyhow!("it is neither pcap nor pcapng; convert it with editcap"),
        Fault::CutShort => {
            anyhow!("it is truncated in {place}; the rest of the capture is missing")
        }
        Fault::Damaged(cause) => anyhow!("it is damaged at {place} ({cause}); try pcapfix"),
        Fault::Io(error) => anyhow!("cannot read {place}: {error}"),
    }
}
