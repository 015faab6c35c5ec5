//! Listens to the medium: every transmission once, whoever hears it.

use std::fs::File;
use std::io::BufWriter;
use std::os::fd::{AsRawFd, RawFd};
use std::path::Path;
use std::time::SystemTime;

use anyhow::{Context, Result};
use etherparse::{LaxSlicedPacket, TransportSlice};
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};

use super::{Medium, port};
use crate::lab::node::NodeId;
use crate::linux::frames::{FrameSocket, OFFLOAD_HEADER};

/// Room for any frame that a socket can return.
pub const LARGEST_FRAME: usize = 1 << 17;

const ETHERNET_HEADER: usize = 14;

/// One transmission.
#[derive(Clone, Debug)]
pub struct Frame {
    /// When it was sent, by the kernel's clock.
    pub time: SystemTime,
    /// The sender.
    pub from: NodeId,
    /// The neighbour that it is for, unless it is for all.
    pub to: Option<NodeId>,
    /// The whole Ethernet frame.
    pub bytes: Vec<u8>,
}

impl Frame {
    pub(super) fn new(time: SystemTime, bytes: &[u8]) -> Option<Frame> {
        let header = bytes.get(..ETHERNET_HEADER)?;
        let (to, from) = (port::node_with(&header[..6]), port::node_with(&header[6..12])?);
        Some(Frame { time, from, to, bytes: bytes.into() })
    }

    /// What follows the Ethernet header.
    pub fn payload(&self) -> &[u8] {
        &self.bytes[ETHERNET_HEADER..]
    }

    /// Its headers, as far as they can be read.
    pub fn packet(&self) -> Option<LaxSlicedPacket<'_>> {
        LaxSlicedPacket::from_ethernet(&self.bytes).ok()
    }

    /// The payload, if this is a UDP datagram for `port`.
    pub fn udp_payload(&self, port: u16) -> Option<&[u8]> {
        match self.packet()?.transport? {
            TransportSlice::Udp(udp) if udp.destination_port() == port => Some(udp.payload()),
            _ => None,
        }
    }
}

/// The transmissions since it was opened. The kernel keeps them until they are read.
#[derive(Debug)]
pub struct Capture {
    socket: FrameSocket,
    buffer: Vec<u8>,
}

impl Capture {
    /// Starts to listen.
    pub fn open(medium: &Medium) -> Result<Capture> {
        let socket = medium.namespace().enter(|| FrameSocket::open(port::BRIDGE_INDEX));
        let socket = socket.context("cannot listen to the medium")?;
        Ok(Capture { socket, buffer: vec![0; LARGEST_FRAME] })
    }

    /// The next frame, if one is waiting.
    pub fn read(&mut self) -> Result<Option<Frame>> {
        while let Some((length, time)) = self.socket.receive(&mut self.buffer)? {
            if let Some(frame) = Frame::new(time, &self.buffer[OFFLOAD_HEADER..length]) {
                return Ok(Some(frame));
            }
        }
        Ok(None)
    }

    /// The frames that came faster than they were read, since the last call.
    pub fn missed(&self) -> Result<u32> {
        Ok(self.socket.dropped()?)
    }
}

impl AsRawFd for Capture {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

/// A capture file for Wireshark.
pub struct Pcap(PcapWriter<BufWriter<File>>);

impl Pcap {
    /// Creates or empties the file.
    pub fn create(path: &Path) -> Result<Pcap> {
        let file =
            File::create(path).with_context(|| format!("cannot write {}", path.display()))?;
        let header = PcapHeader { snaplen: LARGEST_FRAME as u32, ..PcapHeader::default() };
        Ok(Pcap(PcapWriter::with_header(BufWriter::new(file), header)?))
    }

    /// Appends a frame.
    pub fn write(&mut self, frame: &Frame) -> Result<()> {
        let time = frame.time.duration_since(SystemTime::UNIX_EPOCH)?;
        self.0.write_packet(&PcapPacket::new(time, frame.bytes.len() as u32, &frame.bytes[..])?)?;
        Ok(())
    }

    /// Writes out what is still buffered.
    pub fn finish(mut self) -> Result<()> {
        Ok(self.0.flush()?)
    }
}
