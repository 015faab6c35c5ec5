//! The programs at the ends of the flows, and as much of an IP stack as they need.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

use anyhow::Result;
use etherparse::defrag::IpDefragPool;
use etherparse::{
    IpFragOffset, IpNumber, Ipv4Header, Ipv6FragmentHeader, Ipv6Header, SlicedPacket,
    TransportSlice, UdpHeader, UdpSlice,
};

use super::stream::{MTU, Stream};
use crate::ip::Version;
use crate::ip::header::{FRAGMENT_HEADER, Header, IPV6_HEADER};
use crate::lab::node::{NodeId, address_in};
use crate::lab::record::{Recorder, Stamp, TTL, flow_at, port};
use crate::lab::scenario::{Flow, Traffic};
use crate::time::Time;

/// The IP payload of a full fragment, which is a multiple of eight.
const FRAGMENT: usize = MTU - Ipv4Header::MIN_LEN;
/// Linux's `ipfrag_time`.
const REASSEMBLY: Duration = Duration::from_secs(30);

/// All the flows of a run.
pub(super) struct Endpoints<'a> {
    flows: &'a [Flow],
    family: Version,
    sources: Vec<Source>,
    /// When each flow next has work, and the same in order of time.
    deadlines: Vec<Option<Time>>,
    agenda: BTreeSet<(Time, usize)>,
    fragments: IpDefragPool<Time, NodeId>,
    identification: u16,
    /// IP packets that nodes have sent, for the caller to put on the network.
    pub outbox: Vec<(NodeId, Vec<u8>)>,
}

enum Source {
    Datagrams { number: u32, departures: Box<dyn Iterator<Item = Time>> },
    Stream(Box<Stream>),
}

impl<'a> Endpoints<'a> {
    pub fn new(flows: &'a [Flow], family: Version) -> Result<Endpoints<'a>> {
        let mut endpoints = Endpoints {
            flows,
            family,
            sources: Vec::new(),
            deadlines: vec![None; flows.len()],
            agenda: BTreeSet::new(),
            fragments: IpDefragPool::new(),
            identification: 0,
            outbox: Vec::new(),
        };
        for (index, flow) in flows.iter().enumerate() {
            let (first, source) = match flow.traffic {
                Traffic::Cbr { .. } | Traffic::Request { .. } => {
                    let mut departures = Box::new(flow.departures());
                    (departures.next(), Source::Datagrams { number: 0, departures })
                }
                Traffic::Tcp { bytes } => (
                    Some(flow.start),
                    Source::Stream(Box::new(Stream::new(index, (flow, family), bytes)?)),
                ),
            };
            endpoints.sources.push(source);
            endpoints.schedule(index, first);
        }
        Ok(endpoints)
    }

    /// When to call [`work`](Self::work) next.
    pub fn deadline(&self) -> Option<Time> {
        self.agenda.first().map(|&(time, _)| time)
    }

    /// Sends what is due.
    pub fn work(&mut self, now: Time, recorder: &mut Recorder) -> Result<()> {
        while let Some(&(_, flow)) = self.agenda.first().filter(|&&(due, _)| due <= now) {
            self.poll(now, flow, recorder)?;
        }
        Ok(())
    }

    /// Takes an IP packet that reached `node`.
    pub fn receive(
        &mut self,
        now: Time,
        node: NodeId,
        packet: &[u8],
        recorder: &mut Recorder,
    ) -> Result<()> {
        let sliced = SlicedPacket::from_ip(packet)?;
        let header = Header::<IpAddr>::parse(packet).filter(|it| it.destination.is_multicast());
        let ttl = header.map(|it| it.ttl);
        match &sliced.transport {
            Some(TransportSlice::Udp(udp)) => self.read(now, node, udp.payload(), ttl, recorder),
            Some(TransportSlice::Tcp(tcp)) => {
                let Some(flow) = flow_at(tcp.destination_port()) else { return Ok(()) };
                let Some(Source::Stream(stream)) = self.sources.get_mut(flow) else {
                    return Ok(());
                };
                stream.deliver(node, packet.to_vec());
                self.poll(now, flow, recorder)
            }
            Some(_) => Ok(()),
            None => {
                self.fragments.retain(|&seen| now - seen < REASSEMBLY);
                match self.fragments.process_sliced_packet(&sliced, now, node)? {
                    Some(whole) => self.read(
                        now,
                        node,
                        UdpSlice::from_slice(&whole.payload)?.payload(),
                        ttl,
                        recorder,
                    ),
                    None => Ok(()),
                }
            }
        }
    }

    fn poll(&mut self, now: Time, flow: usize, recorder: &mut Recorder) -> Result<()> {
        let next = match &mut self.sources[flow] {
            Source::Datagrams { number, departures } => {
                let stamp = Stamp { flow, number: *number, response: false };
                *number += 1;
                let next = departures.next();
                self.send(now, stamp, recorder)?;
                next
            }
            Source::Stream(stream) => {
                let read = stream.poll(now, |node, packet| self.outbox.push((node, packet)));
                recorder.streamed(now, flow, read);
                stream.deadline(now)
            }
        };
        self.schedule(flow, next);
        Ok(())
    }

    fn schedule(&mut self, flow: usize, deadline: Option<Time>) {
        if let Some(old) = std::mem::replace(&mut self.deadlines[flow], deadline) {
            self.agenda.remove(&(old, flow));
        }
        self.agenda.extend(deadline.map(|new| (new, flow)));
    }

    fn read(
        &mut self,
        now: Time,
        node: NodeId,
        data: &[u8],
        ttl: Option<u8>,
        recorder: &mut Recorder,
    ) -> Result<()> {
        let response = recorder.received(now, node, data, ttl);
        response.map_or(Ok(()), |stamp| self.send(now, stamp, recorder))
    }

    /// Sends a datagram, in fragments if it does not fit the MTU.
    fn send(&mut self, now: Time, stamp: Stamp, recorder: &mut Recorder) -> Result<()> {
        recorder.sent(now, stamp);
        let flow = self.flows[stamp.flow];
        let (from, to) = match flow.to.node() {
            Some(responder) if stamp.response => (responder, flow.from.address()),
            _ => (flow.from, flow.to.address()),
        };
        let size = flow.size(stamp.response);
        let udp = UdpHeader::without_ipv4_checksum(port(stamp.flow), port(stamp.flow), size)?;
        let datagram = [&udp.to_bytes()[..], &stamp.payload(size)].concat();
        self.identification = self.identification.wrapping_add(1);
        if self.family == Version::V6 {
            let ends = [from.address(), to].map(address_in);
            let packets = ipv6_packets(ends, flow.dscp(), self.identification, datagram)?;
            self.outbox.extend(packets.into_iter().map(|packet| (from, packet)));
            return Ok(());
        }
        let mut header =
            Ipv4Header::new(0, TTL, IpNumber::UDP, from.address().octets(), to.octets())?;
        header.dscp = flow.dscp().try_into()?;
        (header.identification, header.dont_fragment) = (self.identification, false);
        for (offset, part) in (0..).step_by(FRAGMENT).zip(datagram.chunks(FRAGMENT)) {
            header.set_payload_len(part.len())?;
            header.fragment_offset = IpFragOffset::try_new((offset / 8) as u16)?;
            header.more_fragments = offset + part.len() < datagram.len();
            header.header_checksum = header.calc_header_checksum();
            self.outbox.push((from, [&header.to_bytes()[..], part].concat()));
        }
        Ok(())
    }
}

/// A UDP datagram with its checksum, in one IPv6 packet or in fragments.
fn ipv6_packets(
    ends: [Ipv6Addr; 2],
    dscp: u8,
    id: u16,
    mut datagram: Vec<u8>,
) -> Result<Vec<Vec<u8>>> {
    let [source, destination] = ends.map(|it| it.octets());
    let mut ip = Ipv6Header {
        source,
        destination,
        hop_limit: TTL,
        traffic_class: dscp << 2,
        next_header: IpNumber::UDP,
        ..Default::default()
    };
    let (udp, data) = UdpHeader::from_slice(&datagram)?;
    let checksum = udp.calc_checksum_ipv6(&ip, data)?;
    datagram[6..8].copy_from_slice(&checksum.to_be_bytes());
    if IPV6_HEADER + datagram.len() <= MTU {
        ip.set_payload_length(datagram.len())?;
        return Ok(vec![[&ip.to_bytes()[..], &datagram].concat()]);
    }
    let size = (MTU - IPV6_HEADER - FRAGMENT_HEADER) / 8 * 8;
    ip.next_header = IpNumber::IPV6_FRAGMENTATION_HEADER;
    let fragment = |(offset, part): (usize, &[u8])| {
        let (place, more) =
            (IpFragOffset::try_new((offset / 8) as u16)?, offset + part.len() < datagram.len());
        ip.set_payload_length(FRAGMENT_HEADER + part.len())?;
        let header = Ipv6FragmentHeader::new(IpNumber::UDP, place, more, id.into());
        Ok([&ip.to_bytes()[..], &header.to_bytes(), part].concat())
    };
    (0..).step_by(size).zip(datagram.chunks(size)).map(fragment).collect()
}
